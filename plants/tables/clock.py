"""A table's column of times, made to run evenly through changes of the clock."""

import re
from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np

from plants.errors import PlantDataError
from plants.profile import Floats
from plants.tables.dates import DAY_S, day_at, read_date, read_time, seconds_of, split_stamp
from plants.tables.names import plain_name
from plants.tables.options import DateOrder
from plants.tables.table import Column, DataTable
from plants.tables.units import DURATION

WANTED = "a column time, timestamp or date"

_TITLE = re.compile(
    r"(?:local |utc |interval |start )?(?:times?|time ?stamps?|dates?|date ?[/&]? ?time|5 minutes"
    r"|datum|zeit(?:stempel)?|uhrzeit)(?: \(?(?:local|utc|start|[a-z]{1,3}t)\)?)?"
)
_NUMBER = re.compile(r"[-+]?\d*+[.,]?\d*+(?<=\d)(e[-+]?\d+)?( ?[a-z]+)?", re.IGNORECASE)
_EXCEL_EPOCH_S = -25_569 * DAY_S
_LATEST_S = 7e9
# Between them they have the dates on which most of the world's clocks change.
_CHANGING_ZONES = (
    "America/Chicago", "Europe/Berlin", "Europe/London", "Europe/Athens", "Australia/Sydney",
    "Pacific/Auckland",
)  # fmt: skip


class UnclearDatesError(PlantDataError):
    """Day and month could be either way round."""


@dataclass(frozen=True, eq=False)
class Clock:
    kind: Literal["dated", "time-of-day", "elapsed"]
    shown_s: Floats
    """What the wall clock showed; for dates, from the start of 1970."""
    even_s: Floats
    """The same moments without the clock's changes, up to a constant."""
    columns: list[Column]
    order: DateOrder | None = None
    """If the dates showed which they have."""

    def describe(self, shown_s: float) -> str:
        minutes = round(shown_s % DAY_S if self.kind == "dated" else shown_s) // 60
        day = f"{day_at(shown_s)} " if self.kind == "dated" else ""
        return f"{day}{minutes // 60:02}:{minutes % 60:02}"


def is_time(column: Column) -> bool:
    return any(_TITLE.fullmatch(own.name) for own in (column, column.with_suffix_as_unit(DURATION)))


def read_clock(table: DataTable, likely_order: DateOrder | None = None) -> Clock:
    """`likely_order` is that of files from the same source, for dates that could be either."""
    columns = [column for column in table.columns if is_time(column)]
    column = columns[0].with_suffix_as_unit(DURATION)
    timed = [c for c in columns if re.match(r"\d+:", c.cells[0])]
    dated = [c for c in columns if c not in timed and re.search("[-/. ].*[-/. ]", c.cells[0])]
    if dated and timed:  # The date and the time of day each have a column.
        pairs = zip(dated[0].cells, timed[0].cells, strict=True)
        stamps = [f"{split_stamp(day)[0]} {time}" for day, time in pairs]
        column = replace(dated[0], cells=stamps, unit=None)
    is_compact_date = re.fullmatch(r"(19|20)\d{6}", column.cells[0]) and "date" in column.name
    if _NUMBER.fullmatch(column.cells[0]) and not is_compact_date:
        return _of_numbers(table, column, columns)
    return _of_stamps(table, column, columns, likely_order)


def _of_numbers(table: DataTable, column: Column, columns: list[Column]) -> Clock:
    numbers, own_units = table.numbers(column)
    unit = table.unit_of(column) or table.options.time_unit
    if not (unit or own_units):
        cause = f"{column.cells[0]!r} is a time without a unit"
        cure = "name the column time_h, time_min or time_s, or set plant.files.time_unit"
        raise table.refuse(f"{cause}; {cure}", column, 0)
    if unit == "excel":
        seconds = np.round(_EXCEL_EPOCH_S + numbers * DAY_S)
    else:
        seconds = numbers if unit == "unix" else table.values(column, DURATION, unit)
    table.require(column, (seconds >= 0) & (seconds < _LATEST_S), "a time of 0 or more")
    if unit == "unix":
        return Clock("dated", _from_utc(table, column, seconds), seconds, columns)
    if unit == "excel":
        return Clock("dated", seconds, _evened(table, column, seconds), columns)
    return Clock("elapsed", seconds, seconds, columns)


def _of_stamps(
    table: DataTable, column: Column, columns: list[Column], likely_order: DateOrder | None
) -> Clock:
    days, times = zip(*map(split_stamp, column.cells), strict=True)
    readings = {}
    for text in dict.fromkeys(times):
        try:
            readings[text] = read_time(text)
        except ValueError:
            raise _not_a_time(table, column, times.index(text)) from None
    seconds = np.array([readings[text].seconds for text in times])
    if not any(days):
        table.require(column, list(map(bool, times)), "a time")
        return Clock("time-of-day", seconds, seconds, columns)
    midnights, order = _midnights(table, column, days, likely_order)
    shown_s = seconds + np.array([midnights[day] for day in days])
    table.require(column, (seconds <= DAY_S) & (abs(shown_s) < _LATEST_S), "a date and a time")
    in_utc = "utc" in plain_name(column.title)
    if not in_utc and all(reading.offset_s is None for reading in readings.values()):
        return Clock("dated", shown_s, _evened(table, column, shown_s), columns, order)
    offsets = [0.0 if in_utc else readings[text].offset_s for text in times]
    table.require(column, [offset is not None for offset in offsets], "in a zone, as others are")
    utc_s = shown_s - np.array(offsets)
    if table.options.time_zone or in_utc or all(r.is_utc for r in readings.values()):
        shown_s = _from_utc(table, column, utc_s)
    return Clock("dated", shown_s, utc_s, columns, order)


def _not_a_time(table: DataTable, column: Column, row: int) -> Exception:
    cause = f"{column.cells[row]!r} is not a time such as 06:30 or 2024-03-31 06:30"
    return table.refuse(cause, column, row)


def _midnights(
    table: DataTable, column: Column, days: tuple[str, ...], likely_order: DateOrder | None
) -> tuple[dict[str, float], DateOrder | None]:
    readable: dict[DateOrder, dict[str, float]] = {}
    furthest = 0
    for order in get_args(DateOrder):
        midnights = {}
        try:
            for day in dict.fromkeys(days):
                midnights[day] = seconds_of(read_date(day, order))
            readable[order] = midnights
        except ValueError:
            furthest = max(furthest, days.index(day))
    if not readable:
        raise _not_a_time(table, column, furthest)
    (order, first), *others = readable.items()
    if not others:
        return first, order
    if first == others[0][1]:
        return first, None
    if chosen := table.options.date_order or likely_order:
        return readable[chosen], None
    day = next(day for day in first if first[day] != others[0][1][day])
    cause = f"{day!r} could have the day or the month first, as could all the dates"
    cure = 'set plant.files.date_order to "day-first" or "month-first"'
    raise UnclearDatesError(str(table.refuse(f"{cause}; {cure}", column, days.index(day))))


def _from_utc(table: DataTable, column: Column, utc_s: Floats) -> Floats:
    import pandas as pd

    if not table.options.time_zone:
        cure = 'set plant.files.time_zone to the site\'s, such as "America/Chicago", or to "UTC"'
        raise table.refuse(f"the times are in UTC, and schedules in local time; {cure}", column)
    moments = pd.to_datetime(utc_s, unit="s", utc=True)
    shown = moments.tz_convert(table.options.time_zone).tz_localize(None)
    return utc_s + (shown - moments.tz_localize(None)).total_seconds().to_numpy()


def _evened(table: DataTable, column: Column, shown_s: Floats) -> Floats:
    """Without a time zone, a change shows as an hour that is skipped or repeated on its day."""
    if zone := table.options.time_zone:
        even_s = _to_utc(shown_s, zone)
        table.require(column, ~np.isnan(even_s), f"a time that clocks show in {zone}")
        return even_s
    steps = np.diff(shown_s)
    usual_s = np.median(steps) if len(steps) else 0.0
    if not (abs(abs(steps - usual_s) - 3600) < 60).any():
        return shown_s
    for zone in _CHANGING_ZONES:
        even_s = _to_utc(shown_s, zone)
        odd_before, odd_after = (abs(s - usual_s) > 1800 for s in (steps, np.diff(even_s)))
        if not np.isnan(even_s).any() and odd_after.sum() < odd_before.sum():
            line = table.lines[int(np.argmax(odd_before & ~odd_after)) + 1]
            table.note(f"line {line}: taken for a change of the clock")
            return even_s
    return shown_s


def _to_utc(shown_s: Floats, zone: str) -> Floats:
    """NaN in the hour that the clocks skip."""
    import pandas as pd

    if shown_s[0] > shown_s[-1]:
        return _to_utc(shown_s[::-1], zone)[::-1]
    moments = pd.to_datetime(shown_s, unit="s")
    first, second = (
        shown_s + (local.tz_convert(None) - moments).total_seconds().to_numpy()
        for summer in (True, False)
        for local in [moments.tz_localize(zone, np.full(len(moments), summer), "NaT")]
    )
    seen_before = np.append(False, shown_s[1:] <= np.maximum.accumulate(shown_s)[:-1])
    return np.where(seen_before, second, first)
