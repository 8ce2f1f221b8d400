"""Which of a table's columns give the time of a row, when several are about time."""

import re
from dataclasses import dataclass
from typing import Literal, NamedTuple

from plants.tables.dates import begins_with_date, split_interval, split_stamp
from plants.tables.hours import is_hour
from plants.tables.table import Column, DataTable
from plants.tables.time_titles import TimeTitle, time_title

Shape = Literal["stamp", "date", "time", "hour", "within hour", "number"]

_NUMBER = re.compile(r"[-+]?\d*+[.,]?\d*+(?<=\d)(e[-+]?\d+)?( ?[a-z]+)?", re.IGNORECASE)
_COMPACT_DATE = re.compile(r"(19|20)\d{6}")
_MIDNIGHT = re.compile(r"|0?0:00(:00(\.0+)?)?|12:00(:00)? ?am", re.IGNORECASE)
_HOUR_WORDS = {"hour", "hours", "hr", "he"}
_WITHIN_HOUR_WORDS = {"interval", "minute", "delivery", "opr", "operating", "settlement"}
_PLAIN = TimeTitle(True, frozenset({"time"}), False, None, None)


class TimeColumn(NamedTuple):
    column: Column
    title: TimeTitle
    shape: Shape


@dataclass(frozen=True)
class TimeSource:
    """One column, or a date's with those that give the time on it."""

    main: TimeColumn
    time: TimeColumn | None = None
    within_hour: TimeColumn | None = None

    @property
    def parts(self) -> list[TimeColumn]:
        return [part for part in (self.main, self.time, self.within_hour) if part]

    @property
    def is_end(self) -> bool:
        return (self.time or self.main).title.is_end

    @property
    def offset_s(self) -> float | None:
        return next((p.title.offset_s for p in self.parts if p.title.offset_s is not None), None)

    @property
    def zone(self) -> str | None:
        return next((part.title.zone for part in self.parts if part.title.zone), None)

    @property
    def is_utc(self) -> bool:
        sample = (self.time or self.main).column.sample
        return self.offset_s == 0 or bool(re.search(r"(?:\dZ|UTC|[-+]00:?00)$", sample))


def time_columns(table: DataTable) -> list[TimeColumn]:
    """By their titles; or if no title gives a date, the first column that holds dates."""
    found = []
    for column in table.columns:
        title = time_title(column)
        if title and (shape := _shape(column, title)):
            found.append(TimeColumn(column, title, shape))
    if not any(own.shape in ("stamp", "date") or own.title.is_sure for own in found):
        for column in [c for c in table.columns if begins_with_date(c.sample)][:1]:
            table.note(f"column {column.title!r} holds dates, and is taken for the time")
            found.insert(0, TimeColumn(column, _PLAIN, _shape(column, _PLAIN) or "stamp"))
    return found


def time_sources(found: list[TimeColumn]) -> list[TimeSource]:
    """The ways in which these columns give a time, the most complete first."""

    def of(*shapes: Shape) -> list[TimeColumn]:
        return [own for own in found if own.shape in shapes]

    sources = [TimeSource(own) for own in of("stamp")]
    times, hours = of("time"), of("hour")
    within = next(iter(of("within hour")), None)
    for time in times or hours if of("date") else ():
        alike = [
            date
            for date in of("date")
            if (date.title.is_end, date.title.offset_s) == (time.title.is_end, time.title.offset_s)
        ]
        sources.append(TimeSource((alike or of("date"))[0], time, None if times else within))
    alone = of("date") or times or sorted(of("number", "hour"), key=lambda c: not c.title.is_sure)
    return sources or [TimeSource(own) for own in alone]


def _shape(column: Column, title: TimeTitle) -> Shape | None:
    sample = split_interval(column.sample)[0]
    is_ending_hour = title.is_end and all(map(_is_on_the_hour, column.cells[:100]))
    if title.words & _HOUR_WORDS and is_hour(column) and (":" not in sample or is_ending_hour):
        return "hour"
    if re.match(r"\d+:|\d\d? ?[ap]m$", sample, re.IGNORECASE):
        return "time"
    is_compact = _COMPACT_DATE.fullmatch(sample) and title.words & {"date", "day", "dt"}
    if _NUMBER.fullmatch(sample) and not is_compact:
        if title.words & {"interval", "minute"} and title.words <= _WITHIN_HOUR_WORDS:
            return "within hour"
        return "number" if title.is_sure or title.words & _HOUR_WORDS else None
    if not (is_compact or begins_with_date(sample) or title.is_sure):
        return None
    # A workbook gives its dates a time of midnight.
    spread = column.cells[:: max(len(column.cells) // 50, 1)], column.cells[:50]
    times = {split_stamp(split_interval(cell)[0])[1] for cells in spread for cell in cells}
    return "date" if all(map(_MIDNIGHT.fullmatch, times)) else "stamp"


def _is_on_the_hour(cell: str) -> bool:
    return not re.search(r":(?!00)", cell) and not cell.startswith(("0:", "00:"))
