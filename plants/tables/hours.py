"""Hours that a column numbers within each date, as markets do: `Hour Ending` 1 begins at 00:00."""

import re

import numpy as np

from plants.profile import Floats
from plants.tables.changes import HOUR_S, counted_hours_s
from plants.tables.table import Column, DataTable
from plants.tables.time_titles import TimeTitle

_HOUR = re.compile(r"(?:he ?)?(\d\d?)(?:\.0+|:00(?::00)?)? ?[x*]?", re.IGNORECASE)
_MARKET_WORDS = {"delivery", "opr", "oper", "operating", "trade", "trading"}
_START_WORDS = {"start", "starting", "begin", "beginning", "from"}
_INTERVALS_AN_HOUR = (4, 12)


def is_hour(column: Column) -> bool:
    """`02X` and `2*` are the repeated hour of autumn."""
    return bool(_HOUR.fullmatch(column.sample))


def hour_starts_s(
    table: DataTable, column: Column, title: TimeTitle, midnights_s: Floats, zone: str | None
) -> Floats:
    """What the clock shows as each row's hour begins, in seconds from midnight."""
    found = [_HOUR.fullmatch(cell) for cell in column.cells]
    hours = np.array([int(own[1]) if own else -1 for own in found])
    table.require(column, (hours >= 0) & (hours <= 25), "an hour from 0 to 25")
    if not _counts_from_one(table, column, title, hours.min(), hours.max()):
        table.require(column, hours < 24, "an hour that begins from 0 to 23")
        return hours * HOUR_S
    table.require(column, hours > 0, "an hour that ends from 1 to 24")
    starts_s = (hours - 1) * HOUR_S
    days_s, codes = np.unique(midnights_s, return_inverse=True)
    last = np.zeros(len(days_s), dtype=np.int64)
    np.maximum.at(last, codes, hours)
    for day in np.flatnonzero((last == 23) | (last == 25)).tolist():
        rows = np.flatnonzero(codes == day)
        shown_s = counted_hours_s(days_s[day], int(last[day]), zone)
        if shown_s is None:
            table.require(column, (codes != day) | (hours < 25), "an hour of a day of 24")
        elif (order := list(dict.fromkeys(hours[rows].tolist())))[-1] != 25 and 25 in order[1:]:
            # It stands where it falls, after the hour that it repeats.
            starts_s[rows[hours[rows] == 25]] = (order[order.index(25) - 1] - 1) * HOUR_S
        elif len(order) == last[day]:
            starts_s[rows] = shown_s[hours[rows] - 1]
            line = table.lines[rows[0]]
            table.note(f"line {line}: this day's {last[day]} hours are counted from its midnight")
    return starts_s


def _counts_from_one(
    table: DataTable, column: Column, title: TimeTitle, least: int, most: int
) -> bool:
    if table.options.time_marks:
        return table.options.time_marks == "end"
    if title.is_end or title.words & _START_WORDS or least == 0:
        return title.is_end
    if most >= 24 or title.words & _MARKET_WORDS:
        table.note(f"column {column.title!r} counts from 1, so hour 1 is read as 00:00 to 01:00")
        return True
    cure = 'set plant.files.time_marks to "start" or "end"'
    table.ask("time_marks", f"hour {least} could begin or end at {least}:00; {cure}", column)
    return False


def within_hour_s(table: DataTable, column: Column, title: TimeTitle) -> Floats:
    """The start of each row's minute, or of its interval: 1 to 4 or 1 to 12."""
    numbers = table.numbers(column)[0]
    if "minute" in title.words:
        table.require(column, (numbers >= 0) & (numbers < 60), "a minute from 0 to 59")
        return 60 * numbers
    if not numbers.any():  # Hourly files keep the column, and fill it with zeros.
        return numbers
    count = next((n for n in _INTERVALS_AN_HOUR if np.nanmax(numbers) <= n), _INTERVALS_AN_HOUR[-1])
    table.require(column, (numbers >= 1) & (numbers <= count), f"an interval from 1 to {count}")
    return (numbers - 1) * HOUR_S / count
