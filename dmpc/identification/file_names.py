"""What a log's file name says of its room or point, once the date of the export is taken off."""

import re
from pathlib import Path

from dmpc.identification.layouts import unescaped
from plants.tables.names import look_up
from plants.tables.options import FileOptions

_JOIN = r"[-_. ]"
_YEAR = r"(?:19|20)\d\d"
_MONTH = (
    r"(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    r"|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)"
)
_DATE = (
    rf"{_YEAR}{_JOIN}?[01]\d{_JOIN}?[0-3]\d(?:[T_ -]\d\d{_JOIN}?\d\d(?:{_JOIN}?\d\d)?)?"
    rf"|[0-3]?\d{_JOIN}[0-3]?\d{_JOIN}{_YEAR}|{_MONTH}{_JOIN}?{_YEAR}|{_YEAR}{_JOIN}{_MONTH}"
)
_SURELY_WHEN = re.compile(rf"(?<![a-z\d])(?:{_DATE})(?:{_JOIN}to)?(?![a-z\d])|\(\d\d?\)", re.I)
# Rooms are called `May` and `2014-03` too.
_PERHAPS_WHEN = re.compile(
    rf"(?<![a-z\d])(?:{_MONTH}|{_YEAR}(?:{_JOIN}?[01]\d)?|q[1-4]"
    rf"|(?:week|wk|part|day|month|log|export|data|trend|report|file){_JOIN}?\d+)(?![a-z\d])",
    re.IGNORECASE,
)


def own_name(path: Path, options: FileOptions) -> str:
    """As the user renamed it, or else without a full date."""
    return look_up(options.columns, path.stem) or _without(_SURELY_WHEN, unescaped(path.stem))


def name_without_period(name: str) -> str:
    """What files such as `attic_march` and `attic_april` have in common."""
    return _without(_PERHAPS_WHEN, name)


def _without(pattern: re.Pattern[str], name: str) -> str:
    return (
        re.sub(rf"({_JOIN}){_JOIN}+", r"\1", pattern.sub("", name)).strip("-_. ")
        if pattern.search(name)
        else name
    )
