"""Dates and times of day, however they are spelled. Each reader raises ValueError."""

import re
from datetime import date
from functools import lru_cache
from typing import NamedTuple

from plants.tables.options import DateOrder

DAY_S = 86_400.0

_MONTHS = "january february march april may june july august september october november december"
_ZONE_HOURS = {
    **dict.fromkeys(("Z", "UTC", "GMT", "WET"), 0),
    **dict.fromkeys(("BST", "WEST", "CET", "MEZ"), 1),
    **dict.fromkeys(("CEST", "MESZ", "EET", "SAST"), 2), "EEST": 3, "SGT": 8, "HKT": 8, "AWST": 8,
    "JST": 9, "KST": 9, "ACST": 9.5, "AEST": 10, "ACDT": 10.5, "AEDT": 11, "NZST": 12, "NZDT": 13,
    "ADT": -3, "AST": -4, "EDT": -4, "EST": -5, "CDT": -5, "CST": -6, "MDT": -6, "MST": -7,
    "PDT": -7, "PST": -8, "AKDT": -8, "AKST": -9, "HST": -10,
}  # fmt: skip
_WHERE_TIME_BEGINS = re.compile(r"(?:^|[T_,\s]+(?:at )?)(?=\d{1,5}:\d\d|\d{1,2}\s?[ap]m\b)", re.I)
_TIME = re.compile(
    r"(\d+)(?::([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?)? ?(?:([ap])\.?m\.?)?"
    r" ?\(?([a-z]{1,4})? ?(?:([-+])(\d\d?):?(\d\d)?(?: [a-z_]{3,}|\[[a-z_/]+\])?)?\)?",
    re.IGNORECASE,
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_MONTH_NAME = "(?:" + "|".join(name[:3] for name in _MONTHS.split()) + ")[a-z]{0,6}"
_DATE = re.compile(
    rf"(?:[a-z]{{3,9}}\.?,? )?(?:\d{{1,4}}([-/.]) ?\d\d?\1 ?\d{{1,4}}(?![\d.]\d)"
    rf"|\d{{1,4}}(?:st|nd|rd|th)?[-/. ]+{_MONTH_NAME}[-/., ]+\d"
    rf"|{_MONTH_NAME}[-/. ]+\d\d?(?:st|nd|rd|th)?[-/, ]+\d\d)",
    re.IGNORECASE,
)
_BETWEEN_TIMES = re.compile(r"\s+(?:[-\u2013]|to)\s+|(?<=\d)\u2013(?=\d)")
# Nord Pool's no-break spaces come out of spreadsheets as Â or Ê.
_SPAN_OF_HOURS = re.compile(r"(\d\d?)(:\d\d)?Â?[\WÊ]?[-\u2013]Â?[\WÊ]?(\d\d?)(:\d\d)?")
_DATE_PARTS = {
    **dict.fromkeys(("year", "yr", "yyyy", "jahr"), "year"),
    **dict.fromkeys(("month", "mo", "mon", "monat"), "month"),
    **dict.fromkeys(("day", "dy", "dd", "tag"), "day"),
}


class TimeOfDay(NamedTuple):
    seconds: float
    offset_s: float | None
    """From UTC, if it says."""
    is_utc: bool


def begins_with_date(text: str) -> bool:
    """By its look alone: the date may still be an impossible one."""
    return bool(_DATE.match(text))


def date_part(title: str) -> str | None:
    """`year`, `month` or `day`, for the title of a column that holds only that."""
    return _DATE_PARTS.get(title.casefold())


def split_interval(text: str) -> tuple[str, str]:
    """The start and the end of `00 - 01` or `15.07.2025 00:00 - 15.07.2025 01:00`.

    The end is empty for a text that is no interval.
    """
    if found := _SPAN_OF_HOURS.fullmatch(text):
        return found[1] + (found[2] or ":00"), found[3] + (found[4] or ":00")
    start, *end = _BETWEEN_TIMES.split(text, maxsplit=1)
    return (start, end[0]) if end and ":" in start else (text, "")


def split_stamp(text: str) -> tuple[str, str]:
    """The date and the time of day. Either may be empty."""
    found = _WHERE_TIME_BEGINS.search(text)
    return (text[: found.start()], text[found.end() :]) if found else (text, "")


@lru_cache(maxsize=4096)
def read_time(text: str) -> TimeOfDay:
    """Hours may pass 24, as they do in elapsed times."""
    found = _TIME.fullmatch(" ".join(text.split()) or "0")
    if not found:
        raise ValueError
    hour, minute, second, half, zone, sign, zone_hours, zone_minutes = found.groups()
    if (half and not 1 <= int(hour) <= 12) or (zone and zone.upper() not in _ZONE_HOURS):
        raise ValueError
    hours = int(hour) % 12 + 12 * (half.lower() == "p") if half else int(hour)
    seconds = 3600 * hours + 60 * int(minute or 0) + float((second or "0").replace(",", "."))
    if sign:
        offset_s = int(f"{sign}1") * (3600.0 * int(zone_hours) + 60 * int(zone_minutes or 0))
        return TimeOfDay(seconds, offset_s, offset_s == 0)
    if zone:
        return TimeOfDay(seconds, 3600.0 * _ZONE_HOURS[zone.upper()], zone.upper() in ("Z", "UTC"))
    return TimeOfDay(seconds, None, False)


@lru_cache(maxsize=4096)
def read_date(text: str, order: DateOrder) -> date:
    """`order` matters only to dates such as 4/3/2016. With dots, the day always comes first."""
    plain = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", _WEEKDAY.sub("", text.strip().lower()))
    if re.fullmatch(r"\d{8}", plain):
        return date.fromisoformat(plain)
    parts = re.split(r"[-/.,\s]+", plain.rstrip("."))
    first, second, _ = parts
    if len(first) == 4 and first.isdigit():
        year, month, day = parts
    elif second.isalpha() or (first.isdigit() and (order == "day-first" or "." in plain)):
        day, month, year = parts
    else:
        month, day, year = parts
    if len(year) not in (2, 4) or not (year + day).isdigit() or len(day) > 2:
        raise ValueError
    century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900
    return date(century + int(year), _month(month), int(day))


def _month(text: str) -> int:
    if text.isdigit() and len(text) <= 2:
        return int(text)
    (number,) = (n for n, name in enumerate(_MONTHS.split(), 1) if name.startswith(text[:9]))
    return number


def seconds_of(day: date) -> float:
    """From the start of 1970, on a clock that never changes."""
    return (day - date(1970, 1, 1)).days * DAY_S


def day_at(seconds: float) -> date:
    return date.fromordinal(date(1970, 1, 1).toordinal() + int(seconds // DAY_S))
