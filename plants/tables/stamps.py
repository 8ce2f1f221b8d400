"""A column of dates and times as numbers. Each distinct date and time of day is read once."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import repeat
from operator import itemgetter
from typing import NamedTuple, get_args

import numpy as np

from plants.profile import Floats, Ints, Mask
from plants.tables.dates import DAY_S, read_date, read_time, seconds_of, split_interval, split_stamp
from plants.tables.grid import collector_paused
from plants.tables.options import DateOrder
from plants.tables.table import Column, DataTable, distinct

_LEAST_ROWS_A_DAY = 12
_MOST_ROWS_REMEMBERED = 200_000


class Texts(NamedTuple):
    codes: Ints
    """For each row, its place among the texts."""
    texts: list[str]

    def first_row(self, place: int) -> int:
        return int(np.argmax(self.codes == place))


class Times(NamedTuple):
    seconds: Floats
    """From midnight."""
    offsets_s: Floats
    """From UTC. NaN for a row that does not say."""
    is_utc: Mask


def interval_columns(column: Column) -> tuple[Column, Column | None]:
    """The starts of a column of intervals, and their ends. Any other column is its own start."""
    if not split_interval(column.sample)[1]:
        return column, None
    starts, ends = zip(*map(split_interval, column.cells), strict=True)
    return replace(column, cells=starts), replace(column, cells=ends)


def split_stamps(column: Column) -> tuple[Texts, Texts]:
    """The dates and the times of day. Either may be empty."""
    if len(column.cells) <= _MOST_ROWS_REMEMBERED:
        return _split_again(tuple(column.cells))
    return _split(column.cells)


@lru_cache(maxsize=2)
def _split_again(cells: tuple[str, ...]) -> tuple[Texts, Texts]:
    """The points of a long table, and the files of a folder, often have the very same times."""
    return _split(cells)


def _split(cells: Sequence[str]) -> tuple[Texts, Texts]:
    # Few rows differ before the first colon, and few after it.
    with collector_paused():
        parts = list(map(str.partition, cells, repeat(":")))
        heads, tails = (Texts(*distinct(map(itemgetter(part), parts))) for part in (0, 2))
        del parts
    tails = Texts(tails.codes, [tail and f":{tail}" for tail in tails.texts])
    with_colon = np.array([bool(tail) for tail in tails.texts])[tails.codes]
    kinds, kind_codes = np.unique(2 * heads.codes + with_colon, return_inverse=True)
    pairs = [_day_and_hour(heads.texts[kind // 2], kind % 2) for kind in kinds.tolist()]
    days, hours = (Texts(*distinct(own)) for own in zip(*pairs, strict=True))
    count = len(tails.texts)
    times, codes = np.unique(hours.codes[kind_codes] * count + tails.codes, return_inverse=True)
    texts = [hours.texts[time // count] + tails.texts[time % count] for time in times.tolist()]
    return Texts(days.codes[kind_codes], days.texts), Texts(codes, texts)


def _day_and_hour(head: str, had_colon: int) -> tuple[str, str]:
    if not had_colon:
        return split_stamp(head)
    day, space, hour = head.rpartition(" ")
    if space and len(hour) == 2 and hour.isdigit() and day[-1:].isdigit():  # The usual case.
        return day, hour
    day, time = split_stamp(f"{head}:00")
    return (day, time.removesuffix(":00")) if time else (head, "")


def read_times(table: DataTable, column: Column, times: Texts) -> Times:
    readings, unread = [], []
    for place, text in enumerate(times.texts):
        try:
            readings.append(read_time(text))
        except ValueError:
            unread.append(place)
    if unread:
        raise not_a_time(table, column, int(np.argmax(np.isin(times.codes, unread))))
    seconds, offsets_s, is_utc = zip(*readings, strict=True)
    return Times(
        np.array(seconds, dtype=np.float64)[times.codes],
        np.array(offsets_s, dtype=np.float64)[times.codes],
        np.array(is_utc)[times.codes],
    )


def not_a_time(table: DataTable, column: Column, row: int) -> Exception:
    cause = f"{column.cells[row]!r} is not a time such as 06:30 or 2024-03-31 06:30"
    return table.refuse(cause, column, row)


def read_midnights(
    table: DataTable, column: Column, days: Texts, likely_order: DateOrder | None
) -> tuple[Floats, DateOrder | None]:
    """Each row's date in seconds from 1970; and the order of day and month, if they show it."""
    readable: dict[DateOrder, Floats] = {}
    furthest = 0
    for order in get_args(DateOrder):
        midnights: list[float] = []
        try:
            for day in days.texts:
                midnights.append(seconds_of(read_date(day, order)))
            readable[order] = np.array(midnights)
        except ValueError:
            furthest = max(furthest, days.first_row(len(midnights)))
    if not readable:
        raise not_a_time(table, column, furthest)
    (order, first), *others = readable.items()
    if not others:
        return first[days.codes], order
    differ = first != others[0][1]
    if not differ.any():
        return first[days.codes], None
    if chosen := table.options.date_order or likely_order:
        return readable[chosen][days.codes], None
    if chosen := _order_without_jumps(readable, len(days.codes)):
        table.note(f"the dates are read {chosen}, since only then do its days follow one another")
        return readable[chosen][days.codes], chosen
    place = int(np.argmax(differ))
    cause = f"{days.texts[place]!r} could have the day or the month first, as could all the dates"
    cure = 'set plant.files.date_order to "day-first" or "month-first"'
    table.ask("date_order", f"{cause}; {cure}", column, days.first_row(place))
    return first[days.codes], None


def _order_without_jumps(readable: dict[DateOrder, Floats], rows: int) -> DateOrder | None:
    """Nobody logs all through the day, but only on the same day of each month."""
    steps = {order: np.diff(np.unique(midnights)) for order, midnights in readable.items()}
    unbroken = [order for order, own in steps.items() if own.size and np.mean(own == DAY_S) > 0.5]
    is_dense = all(rows >= _LEAST_ROWS_A_DAY * (len(own) + 1) for own in steps.values())
    return unbroken[0] if len(unbroken) == 1 and is_dense else None
