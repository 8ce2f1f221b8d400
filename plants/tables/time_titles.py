"""Which columns are about time, and what their titles say of it."""

import re
from functools import lru_cache
from typing import NamedTuple

from plants.tables.names import words_of
from plants.tables.table import Column
from plants.tables.units import DURATION

WANTED = "a column time, timestamp or date"

# The clocks that markets name. Each changes for the summer.
_ZONES = {
    "cet": "Europe/Berlin", "cest": "Europe/Berlin", "mez": "Europe/Berlin",
    "eet": "Europe/Athens", "eest": "Europe/Athens", "wet": "Europe/Lisbon",
    "west": "Europe/Lisbon", "bst": "Europe/London", "ept": "America/New_York",
    "cpt": "America/Chicago", "mpt": "America/Denver", "ppt": "America/Los_Angeles",
}  # fmt: skip
_MOMENT = r"times?|stamps?|timestamps?|dates?|datetime|ts|datum|zeit|zeitstempel|uhrzeit|mtu|dt"
_PERIOD = r"hours?|hr|he|period|interval|day|minute"
_START = r"start|starting|begin|beginning|from|von|anfang"
_END = r"end|ending|to|until|bis|ende|he"
_OTHER = (
    r"local|utc|gmt|delivery|settlement|valid|opr|oper|operating|trade|trading|sample|record|log|"
    r"of|and|the|at|unix|epoch|prevailing|eastern|central|mountain|pacific|number|"
    r"dk|uk|[aecmp][sd]?t|a[ecw][sd]t|nz[sd]t|[hjks]st|sgt|"
    r"yyyy|yy|mm|dd|hh|ss|" + "|".join(_ZONES)
)
_KNOWN = re.compile(f"(?:(?:{_MOMENT}|{_PERIOD}|{_START}|{_END}|{_OTHER}) )+")
_RUN_TOGETHER = re.compile(
    "interval|delivery|settlement|local|hour|date|time|stamp|start|beginning|ending|end|utc|gmt|dk"
)
_OFFSET = re.compile(r"\b(?:utc|gmt) ?([-+\u2212])(\d\d?)(?::?(\d\d))?", re.IGNORECASE)


class TimeTitle(NamedTuple):
    is_sure: bool
    """Words such as `hour` and `from` are about time only if the cells are."""
    words: frozenset[str]
    is_end: bool
    offset_s: float | None
    """From UTC, if it names one that never changes."""
    zone: str | None


def time_title(column: Column) -> TimeTitle | None:
    """None if it is about something else. Renaming `Hour Ending` to `time` keeps its meaning."""
    called = _read(column.label) or _read(column.with_suffix_as_unit(DURATION).label)
    if called and column.renamed and called.words <= {"time", "date", "timestamp"}:
        own = _read(column.title) or _traits(column.title, words_of(column.title))
        return own._replace(is_sure=True)
    return called


def is_time(column: Column) -> bool:
    """Whether its title is enough to mark the header of a time series."""
    title = time_title(column)
    return bool(title and (title.is_sure or len(title.words) > 1 or "hours" in title.words))


@lru_cache(maxsize=1024)
def _read(title: str) -> TimeTitle | None:
    if title.endswith(":"):  # The label of a detail above the table.
        return None
    text = words_of(_OFFSET.sub("", title))
    if text == "5 minutes":  # As PeMS has it.
        text = "time"
    parts = (part for word in text.split() for part in _apart(word))
    text = " ".join(parts)
    if not _KNOWN.fullmatch(text + " "):
        return None
    if not re.search(rf"\b({_MOMENT}|{_PERIOD}|{_START}|{_END})\b", text):
        return None
    return _traits(title, text)


def _apart(word: str) -> list[str]:
    """Titles in capitals lose the marks between their words, as `INTERVALSTARTTIME` does."""
    parts = _RUN_TOGETHER.findall(word)
    return parts if "".join(parts) == word else [word]


def _traits(title: str, text: str) -> TimeTitle:
    words = frozenset(text.split())
    zone = next((_ZONES[word] for word in text.split() if word in _ZONES), None)
    offset_s = 0.0 if words & {"utc", "gmt"} and not zone else None
    if (found := _OFFSET.search(title)) and not zone:
        size_s = 3600.0 * int(found[2]) + 60 * int(found[3] or 0)
        offset_s = size_s if found[1] == "+" else -size_s
    is_end = bool(re.search(rf"\b({_END})\b", text)) and not re.search(rf"\b({_START})\b", text)
    return TimeTitle(bool(re.search(rf"\b({_MOMENT})\b", text)), words, is_end, offset_s, zone)
