"""Names, whatever their letter case and spacing."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from functools import lru_cache

# A run of capitals, a word, or a number: `HourUTC`, `zoneTemp` and `VAV12` each have two.
WORD = re.compile(r"[A-Z]+(?![^\W\dA-Z_])|[A-Z]?[^\W\dA-Z_]+|\d+")

_MOST_LISTED = 12


@lru_cache(maxsize=4096)
def plain_name(name: str) -> str:
    spaced = re.sub(r"[\s_\-\u2010-\u2014]+", " ", unicodedata.normalize("NFKC", name))
    return re.sub(" ?: ?", ":", spaced).strip().casefold()


@lru_cache(maxsize=65_536)
def words_of(name: str) -> str:
    """In lower case with one space between them, however they were joined."""
    return " ".join(WORD.findall(unicodedata.normalize("NFKC", name))).casefold()


def wildcard(key: str) -> re.Pattern[str]:
    """For plain names. A * in the key stands for any text."""
    return re.compile(".*".join(map(re.escape, plain_name(key).split("*"))))


def look_up(table: Mapping[str, str], *names: str) -> str | None:
    """The entry for any of these names. A key with a * counts only if no other fits."""
    for key in sorted(table, key=lambda key: "*" in key):
        if any(wildcard(key).fullmatch(plain_name(name)) for name in names):
            return table[key]
    return None


def listed(names: Iterable[str], most: int = _MOST_LISTED) -> str:
    """For a message: the first few in quotes, and how many more there are."""
    every = list(names)
    more = f" and {len(every) - most:,} more" * (len(every) > most)
    return ", ".join(map(repr, every[:most])) + more
