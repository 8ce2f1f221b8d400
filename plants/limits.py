"""The limits on what is read. Each is checked before anything of that size is allocated."""

import re
from pathlib import Path

from plants.errors import PlantDataError

MOST_FILE_BYTES = 256 * 2**20
"""Of any text file, and of a workbook once unpacked."""
MOST_NESTING = 64
MOST_COLUMNS = 20_000
MOST_CELLS = 50_000_000
MOST_ZONES = 100_000

# Strings and comments, whose brackets do not count; then the brackets that do.
_STRINGS = (r'"""(?:[^\\]|\\.)*?"""', r"'''.*?'''", r'"(?:[^"\\\n]++|\\.)*+"?', r"'[^'\n]*+'?")
_TOKENS = re.compile("|".join([*_STRINGS, r"#[^\n]*+", r"([\[\]{}])"]), re.DOTALL)
_KEY_PART = r"""(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+') *+\. *+"""
_LONG_KEY = re.compile(rf"^[ \t\[]*+(?:{_KEY_PART}){{{MOST_NESTING}}}", re.MULTILINE)


def require_size(path: Path, size: int, what: str = "it has") -> None:
    if size > MOST_FILE_BYTES:
        raise PlantDataError(f"{path}: {what} {size:,} bytes; the limit is {MOST_FILE_BYTES:,}")


def too_deep(path: Path, line: int | None = None) -> PlantDataError:
    place = f"line {line}: " if line else ""
    return PlantDataError(f"{path}: {place}nested too deeply; the limit is {MOST_NESTING} levels")


def require_shallow(path: Path, text: str) -> None:
    """For the text of JSON or TOML."""
    depth = 0
    for token in _TOKENS.finditer(text):
        if token[1]:
            depth += 1 if token[1] in "[{" else -1
            if depth > MOST_NESTING:
                raise too_deep(path, text.count("\n", 0, token.start()) + 1)
    if key := _LONG_KEY.search(text):
        raise too_deep(path, text.count("\n", 0, key.start()) + 1)
