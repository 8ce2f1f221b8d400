"""A table's times, made to run evenly through changes of the clock."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from plants.errors import PlantDataError
from plants.profile import Floats
from plants.tables import changes
from plants.tables.changes import HOUR_S
from plants.tables.dates import DAY_S, day_at
from plants.tables.hours import hour_starts_s, within_hour_s
from plants.tables.names import listed, words_of
from plants.tables.options import DateOrder
from plants.tables.stamps import interval_columns, read_midnights, read_times, split_stamps
from plants.tables.table import Column, DataTable, NoHeaderError
from plants.tables.time_columns import TimeSource, time_columns, time_sources
from plants.tables.time_titles import WANTED
from plants.tables.units import DURATION

_EXCEL_EPOCH_S = -25_569 * DAY_S
_LATEST_S = 7e9
_USUAL_DATES = {"excel": (30_000, 60_000), "unix": (5e8, 3e12)}
_OWN_CLOCK = "the file's own clock"
_REPEAT_FLAGS = ("dstflag", "repeatedhourflag")


class _Habits(NamedTuple):
    """What is known of a file from its source, for use where it does not say."""

    order: DateOrder | None
    zone: str | None
    of_periods: bool


@dataclass(frozen=True, eq=False)
class Clock:
    kind: Literal["dated", "time-of-day", "elapsed"]
    shown_s: Floats
    """What the wall clock showed; for dates, from the start of 1970."""
    even_s: Floats
    """The same moments without the clock's changes, up to a constant."""
    columns: list[Column]
    """All that are about time, with those that were read first."""
    order: DateOrder | None = None
    """If the dates showed which they have."""
    lengths_s: Floats | None = None
    """How long each row holds, if the table gives the ends of its periods too."""
    zone: str = _OWN_CLOCK
    """In words: where the wall clock comes from."""
    read_from: tuple[str, ...] = ()
    """The titles of the columns that were read."""
    marks_end: bool = False
    """Whether the table gives the end of each period. The times here are the starts."""

    def describe(self, shown_s: float) -> str:
        minutes = round(shown_s % DAY_S if self.kind == "dated" else shown_s) // 60
        day = f"{day_at(shown_s)} " if self.kind == "dated" else ""
        return f"{day}{minutes // 60:02}:{minutes % 60:02}"


class _Reading(NamedTuple):
    """A source's times as they are written."""

    is_dated: bool
    shown_s: Floats
    offsets_s: Floats
    """From UTC, or NaN."""
    is_utc: bool
    order: DateOrder | None
    marks_end: bool
    """Whether `shown_s` are still the ends of periods."""


def read_clock(
    table: DataTable,
    likely_order: DateOrder | None = None,
    *,
    zone: str | None = None,
    of_periods: bool = False,
) -> Clock:
    """The start of each row, from whichever columns give it best.

    Parameters
    ----------
    likely_order
        That of files from the same source, for dates that could be either.
    zone
        The time zone of the source, such as a market's.
    of_periods
        Whether the values hold for periods, as prices do, and are not readings at a moment.

    Raises
    ------
    PlantDataError
        For a cell that is no time; and for what is ambiguous, unless the table gathers questions.
    """
    habits = _Habits(likely_order, zone, of_periods)
    found = time_columns(table)
    sources = time_sources(found)
    if not sources:
        titles = listed(column.title for column in table.columns)
        raise NoHeaderError(f"{table.path}: it needs {WANTED}, and has {titles}")
    starts = _starts(sources)
    in_utc = next((source for source in starts if source.is_utc), None)
    local = next((source for source in starts if not source.is_utc), None)
    source = in_utc or starts[0]
    if source.main.shape in ("number", "hour"):
        clock = _of_numbers(table, source.main.column.with_suffix_as_unit(DURATION))
    elif in_utc and local and not (table.options.time_zone or habits.zone):
        clock = _of_two_clocks(table, in_utc, local, habits)
    else:
        clock = _of_source(table, source, habits)
    ends = [own for own in sources if own.is_end and own.is_utc == source.is_utc]
    lengths_s = None if clock.marks_end else _lengths_s(table, source, ends, clock, habits)
    flags = [column for column in table.columns if is_repeat_flag(column)]
    columns = [*(part.column for part in source.parts), *(own.column for own in found), *flags]
    read_from = tuple(part.column.title for part in source.parts) + clock.read_from
    columns = list(dict.fromkeys(columns))
    return replace(clock, columns=columns, lengths_s=lengths_s, read_from=read_from)


def _starts(sources: list[TimeSource]) -> list[TimeSource]:
    """Or the ends, if it has no starts. A plain `time` that repeats the ends is no start."""

    def cells(source: TimeSource) -> list[Sequence[str]]:
        return [part.column.cells for part in source.parts]

    ends = [source for source in sources if source.is_end]
    return [source for source in sources if cells(source) not in map(cells, ends)] or ends


def is_repeat_flag(column: Column) -> bool:
    """ERCOT marks the hour that autumn repeats. The order of the rows shows it too."""
    return words_of(column.title).replace(" ", "") in _REPEAT_FLAGS


def _of_numbers(table: DataTable, column: Column) -> Clock:
    numbers, own_units = table.numbers(column)
    unit = table.unit_of(column) or table.options.time_unit
    if not (unit or own_units):
        cause = f"{column.cells[0]!r} is a time without a unit"
        cure = "name the column time_h, time_min or time_s, or set plant.files.time_unit"
        likely = (own for own, (low, high) in _USUAL_DATES.items() if low < numbers[0] < high)
        unit = next(likely, "s")
        cure += f', perhaps to "{unit}"' * (unit != "s")
        table.ask("time_unit", f"{cause}; {cure}", column, 0)
    if unit == "excel":
        seconds = np.round(_EXCEL_EPOCH_S + numbers * DAY_S)
    elif unit == "unix":  # Loggers count in milliseconds as often as in seconds.
        seconds = numbers / 1000 if numbers[0] > 10 * _LATEST_S else numbers
    else:
        seconds = table.values(column, DURATION, unit)
    table.require(column, (seconds >= 0) & (seconds < _LATEST_S), "a time of 0 or more")
    if unit == "unix":
        return _on_site(table, column, seconds, None)
    if unit == "excel":
        return _of_wall_clock(table, column, seconds, None)
    return Clock("elapsed", seconds, seconds, [], zone="none")


def _read(table: DataTable, source: TimeSource, habits: _Habits) -> _Reading:
    column = interval_columns(source.main.column)[0]
    days, times = split_stamps(column)
    is_dated = any(days.texts)
    midnights_s, order = np.zeros(len(column.cells)), None
    if is_dated:
        midnights_s, order = read_midnights(table, column, days, habits.order)
    if source.time and source.time.shape == "hour":
        zone = source.zone or habits.zone
        seconds = hour_starts_s(table, source.time.column, source.time.title, midnights_s, zone)
        if within := source.within_hour:
            seconds = seconds + within_hour_s(table, within.column, within.title)
        offsets_s = np.full(len(seconds), np.nan if source.offset_s is None else source.offset_s)
        return _Reading(True, midnights_s + seconds, offsets_s, source.is_utc, order, False)
    if source.time:
        column = interval_columns(source.time.column)[0]
        no_days, times = split_stamps(column)
        table.require(column, np.array([not day for day in no_days.texts])[no_days.codes], "a time")
    seconds, offsets_s, is_utc = read_times(table, column, times)
    if is_dated:
        fine = (seconds <= DAY_S) & (abs(midnights_s) < _LATEST_S)
        table.require(column, fine, "a date and a time")
    else:
        table.require(column, np.array(list(map(bool, times.texts)))[times.codes], "a time")
    if source.offset_s is not None:
        offsets_s = np.where(np.isnan(offsets_s), source.offset_s, offsets_s)
    marks_end = source.is_end
    if table.options.time_marks:
        marks_end = table.options.time_marks == "end"
    elif habits.of_periods and not marks_end and seconds.min() > 0 and seconds.max() == DAY_S:
        marks_end = is_dated
        if is_dated:
            table.note("its days run to 24:00, so each time is read as the end of its period")
    in_utc = source.offset_s == 0 or bool(is_utc.all())
    if in_utc and is_dated:  # A cell's own offset counts for more than a title that says GMT.
        seconds = seconds - offsets_s
    return _Reading(is_dated, midnights_s + seconds, offsets_s, in_utc, order, bool(marks_end))


def _of_source(table: DataTable, source: TimeSource, habits: _Habits) -> Clock:
    reading = _read(table, source, habits)
    column, shown_s = source.main.column, reading.shown_s
    stated = ~np.isnan(reading.offsets_s)
    if reading.marks_end:
        shown_s = shown_s - _usual_step_s(shown_s)
    if not reading.is_dated:
        clock = Clock("time-of-day", shown_s, shown_s, [], zone="none")
    elif reading.is_utc:
        clock = _on_site(table, column, shown_s, habits.zone)
    elif stated.any():
        utc_s = shown_s - reading.offsets_s
        if source.zone:  # Such a file names the zone only in the rows around a change.
            utc_s = np.where(stated, utc_s, changes.to_utc(shown_s, source.zone))
        table.require(column, ~np.isnan(utc_s), "in a zone, as others are")
        clock = Clock("dated", shown_s, utc_s, [], zone="as the file states it")
        clock = _on_site(table, column, utc_s, None) if table.options.time_zone else clock
    else:
        clock = _of_wall_clock(table, column, shown_s, source.zone or habits.zone)
    counts_hours = source.time is not None and source.time.shape == "hour" and source.is_end
    return replace(clock, order=reading.order, marks_end=reading.marks_end or counts_hours)


def _usual_step_s(shown_s: Floats) -> float:
    steps = np.diff(np.unique(shown_s))
    return float(np.median(steps)) if len(steps) else HOUR_S


def _of_two_clocks(
    table: DataTable, in_utc: TimeSource, local: TimeSource, habits: _Habits
) -> Clock:
    """UTC says how much time passes, and the other clock what the site's showed."""
    utc = _read(table, in_utc, habits)
    wall = _read(table, local, habits._replace(order=utc.order or habits.order))
    utc_s, shown_s = (r.shown_s - r.marks_end * _usual_step_s(r.shown_s) for r in (utc, wall))
    wanted = f"within a day of its row's {in_utc.main.column.title!r}"
    table.require(local.main.column, abs(shown_s - utc_s) < DAY_S, wanted)
    titles = tuple(part.column.title for part in local.parts)
    zone = f"as {titles[0]!r} shows it beside UTC"
    return Clock("dated", shown_s, utc_s, [], utc.order, None, zone, titles, utc.marks_end)


def _on_site(table: DataTable, column: Column, utc_s: Floats, usual_zone: str | None) -> Clock:
    zone = table.options.time_zone or usual_zone
    if not zone:
        cure = 'set plant.files.time_zone to the site\'s, such as "America/Chicago", or to "UTC"'
        cause = f"the times are in UTC, and schedules in local time; {cure}"
        table.ask("time_zone", cause, column)
        return Clock("dated", utc_s, utc_s, [], zone="UTC")
    return Clock("dated", changes.from_utc(utc_s, zone), utc_s, [], zone=f"shown in {zone}")


def _of_wall_clock(
    table: DataTable, column: Column, shown_s: Floats, own_zone: str | None
) -> Clock:
    """`own_zone` is the file's, if its title or its source says. Else it is the site's."""
    site = table.options.time_zone
    if zone := own_zone or site:
        utc_s = changes.to_utc(shown_s, zone)
        if site:
            table.require(column, ~np.isnan(utc_s), f"a time that clocks show in {zone}")
        if site and site != zone:
            return _on_site(table, column, utc_s, None)
        # Some files that say CET keep to it all summer, and so have the hour that clocks skip.
        if not np.isnan(utc_s).any():
            return Clock("dated", shown_s, utc_s, [], zone=zone)
    if change := changes.find_change(shown_s):
        table.note(f"line {table.lines[change[1]]}: taken for a change of the clock")
        return Clock("dated", shown_s, change[0], [])
    return Clock("dated", shown_s, shown_s, [])


def _lengths_s(
    table: DataTable, start: TimeSource, ends: list[TimeSource], clock: Clock, habits: _Habits
) -> Floats | None:
    """From the times of day alone, for periods of under a day. None if the table has no ends."""
    if clock.kind != "dated" or start.main.shape == "number" or not habits.of_periods:
        return None
    first, last = interval_columns((start.time or start.main).column)
    last = last or next(((end.time or end.main).column for end in ends), None)
    if last is None or _usual_step_s(clock.even_s) > HOUR_S:
        return None
    try:
        since_s, until_s = (read_times(table, c, split_stamps(c)[1]).seconds for c in (first, last))
    except PlantDataError:
        return None
    lengths_s = np.ceil((until_s - since_s) / 300) * 300 % DAY_S  # An end may be written 00:59.
    # Where the clocks go back, a period seems to end as it begins, or before.
    lengths_s = np.where(lengths_s > DAY_S - HOUR_S, lengths_s - DAY_S + HOUR_S, lengths_s)
    return np.where(lengths_s > 0, lengths_s, HOUR_S)
