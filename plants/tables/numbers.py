"""Numbers as people write them."""

import math
import re
import unicodedata
from collections.abc import Iterable

_MISSING = re.compile(
    r"|-+|\?+|nan|n/?a|n/e|null|none|no data|data loss|#n/a|#[a-z/0]+[!?]", re.IGNORECASE
)
_ACCOUNTANTS_MINUS = re.compile(r"([$€£¥]?) ?\(([$€£¥]?[\d.,' ]+)\)(.*)")
_NUMBER = re.compile(
    r"[$€£¥]? ?(?P<sign>[-+]?)[$€£¥]?(?P<digits>[.,]?\d(?:[\d.,]|[ ']\d{3})*)"
    r"(?P<power>e[-+]?\d+)? ?(?P<unit>.*)",
    re.IGNORECASE,
)
_NUMERIC_START = re.compile(
    r"[-+\u2212('$€£¥ ]*[.,]?\d[\d.,'\u2019]*+(?:[eE][-+]?\d+)?(?:$|[\s)%°$€£¥]|[A-Za-z]{1,3}\b)"
)
_EITHER_WAY = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_DECIMAL = re.compile(
    r"[-+(]?(?:(?:\d{1,3}(?:[., ']\d{3})+|\d*)([.,])(?:\d{1,2}|\d{4,})|0([.,])\d+)"
    r"(?:\)|\s?[^\d.,:\s'][^.,:]*)?"
)


class UnclearMarkError(ValueError):
    """The number could have a decimal mark, or a mark of thousands."""


def is_missing(text: str) -> bool:
    """Whether a cell is empty, or has one of the usual marks for no value."""
    return bool(_MISSING.fullmatch(text))


def looks_numeric(text: str) -> bool:
    """Whether it begins as a number does. Names such as `7RNCHSLR_ALL` and dates do not."""
    return bool(_NUMERIC_START.match(text))


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """Those that some cell shows beyond doubt."""
    return {found[1] or found[2] for found in map(_DECIMAL.fullmatch, cells) if found}


def read_number(text: str, marks: set[str], stated: str | None) -> tuple[float, str]:
    """The number, or NaN for a missing one; and any unit beside it. Raises ValueError.

    `marks` are the decimal marks that the table shows, and `stated` is the user's word on them.
    """
    plain = unicodedata.normalize("NFKC", text).replace("\u2212", "-").replace("\u2019", "'")
    if _MISSING.fullmatch(plain):
        return math.nan, ""
    if negative := _ACCOUNTANTS_MINUS.fullmatch(plain):
        plain = f"{negative[1]}-{negative[2].strip()}{negative[3]}"
    found = _NUMBER.fullmatch(plain.removeprefix("'"))
    if not found:
        raise ValueError
    digits = re.sub("[ ']", "", found["digits"])
    mark = _decimal_mark(digits, marks, stated)
    whole, _, fraction = digits.partition(mark)
    if not re.fullmatch(r"\d*|[1-9]\d{0,2}(?:[.,]\d{3})+", whole):
        raise ValueError
    value = float(f"{found['sign']}{re.sub('[.,]', '', whole)}.{fraction}{found['power'] or ''}")
    if not math.isfinite(value):
        raise ValueError
    return value, found["unit"].strip("$€£¥ ")


def _decimal_mark(digits: str, marks: set[str], stated: str | None) -> str:
    used = re.findall("[.,]", digits)
    if not used:
        return "."
    if used.count(used[-1]) > 1:
        return "," if used[-1] == "." else "."
    if not _EITHER_WAY.fullmatch(digits):
        return used[-1]
    if stated:
        return stated
    # Tables with decimal commas often have a column or two with points all the same.
    if used == ["."] and "," not in marks:
        return "."
    if used == [","] and len(marks) == 1:
        return next(iter(marks))
    raise UnclearMarkError
