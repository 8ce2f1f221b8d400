"""Names, whatever their letter case and spacing."""

import re
import unicodedata
from collections.abc import Mapping


def plain_name(name: str) -> str:
    spaced = re.sub(r"[\s_\-\u2010-\u2014]+", " ", unicodedata.normalize("NFKC", name))
    return re.sub(" ?: ?", ":", spaced).strip().casefold()


def look_up(table: Mapping[str, str], *names: str) -> str | None:
    """The entry for any of these names. A key with a * counts only if no other fits."""
    wanted = [plain_name(name) for name in names]
    for key in sorted(table, key=lambda key: "*" in key):
        pattern = ".*".join(map(re.escape, plain_name(key).split("*")))
        if any(re.fullmatch(pattern, name) for name in wanted):
            return table[key]
    return None
