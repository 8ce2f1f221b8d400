"""Time series: rows in order and each once, with their gaps and duplicates reported."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from plants.profile import Floats, Ints, Profile
from plants.tables.clock import Clock, read_clock
from plants.tables.dates import DAY_S
from plants.tables.grid import collector_paused
from plants.tables.options import DateOrder, FileOptions
from plants.tables.questions import Questions
from plants.tables.split_dates import with_dates_joined
from plants.tables.table import Column, DataTable, read_table
from plants.tables.time_titles import WANTED, is_time

# A list of changes typed by hand has no usual step, and so no gaps.
_LEAST_REGULAR_ROWS, _REGULAR_SHARE = 6, 0.7
_CLOCKS_CHANGE_BEFORE_S = 4 * 3600.0


@dataclass(frozen=True, eq=False)
class Series:
    table: DataTable
    clock: Clock
    rows: Ints
    """The table's, in order of time, with the first of any that share a time."""

    @property
    def columns(self) -> list[Column]:
        return [column for column in self.table.columns if column not in self.clock.columns]

    @property
    def shown_s(self) -> Floats:
        return self.clock.shown_s[self.rows]

    @cached_property
    def step_s(self) -> float | None:
        """The usual time between rows, if there is one."""
        steps = np.diff(self.clock.even_s[self.rows])
        if len(self.rows) < _LEAST_REGULAR_ROWS:
            return None
        usual_s = float(np.median(steps))
        return usual_s if np.mean(abs(steps - usual_s) <= usual_s / 4) >= _REGULAR_SHARE else None

    def times_s(self, shown_s: float) -> Floats:
        """From the moment when the clock showed this, running evenly through its changes."""
        then = self.rows[np.argmin(abs(self.shown_s - shown_s))]
        shift_s = self.clock.even_s[then] - self.clock.shown_s[then]
        return self.clock.even_s[self.rows] - shift_s - shown_s

    def end_s(self, times_s: Floats) -> float:
        """The last row holds for the usual step, or else as long as the one before it."""
        if self.clock.lengths_s is not None:
            return float(times_s[-1] + self.clock.lengths_s[self.rows[-1]])
        last_s = self.step_s or (times_s[-1] - times_s[-2] if len(times_s) > 1 else np.inf)
        return float(times_s[-1] + last_s)

    def in_order(self, column: Column, values: Floats, strict: bool = True) -> Floats:
        """Rows that share a time and disagree are refused if `strict`, and else are missing."""
        kept = values[self.rows]
        if len(kept) == len(values):
            return kept
        place = np.searchsorted(self.clock.even_s[self.rows], self.clock.even_s)
        differ = np.flatnonzero((values != kept[place]) & ~np.isnan(values))
        for row in differ.tolist():
            if np.isnan(values[self.rows[place[row]]]) and np.isnan(kept[place[row]]):
                kept[place[row]] = values[row]
            elif strict and kept[place[row]] != values[row]:
                line = self.table.lines[self.rows[place[row]]]
                cause = f"line {line} has the same time and another value"
                cause += self._cure_for_repeat(row)
                raise self.table.refuse(cause, column, row)
            elif kept[place[row]] != values[row]:
                kept[place[row]] = np.nan
        return kept

    def _cure_for_repeat(self, row: int) -> str:
        if self.clock.kind != "dated":
            return ""
        if not (self.clock.shown_s % DAY_S).any():
            return "; no column was found that gives the time of day, such as 06:30"
        is_at_night = self.clock.shown_s[row] % DAY_S < _CLOCKS_CHANGE_BEFORE_S
        is_rare = len(self.rows) > len(self.clock.shown_s) / 2
        return "; if the clocks changed, set plant.files.time_zone" * bool(is_at_night and is_rare)

    def gaps(self, times_s: Floats, values: Floats) -> list[tuple[float, float]]:
        """From when each value fell due until the next one came."""
        ends_s = np.append(times_s[1:], self.end_s(times_s))
        covered_s = ends_s
        if self.clock.lengths_s is not None:
            covered_s = np.minimum(times_s + self.clock.lengths_s[self.rows], ends_s)
        elif self.step_s:
            late = ends_s - times_s > 1.5 * self.step_s
            covered_s = np.where(late, times_s + self.step_s, ends_s)
        known = ~np.isnan(values)
        starts = np.append(times_s[0], covered_s[known])
        stops = np.append(times_s[known], ends_s[-1])
        return list(
            zip(starts[starts < stops].tolist(), stops[starts < stops].tolist(), strict=True)
        )

    def held(
        self, column: Column, values: Floats, origin_s: float, needed: list[tuple[float, float]]
    ) -> Profile:
        """Values that each hold until the next, in time from `origin_s` on the file's clock.

        Gaps are reported, or refused, as far as they fall in the `needed` spans.
        """
        times_s, values = self.times_s(origin_s), self.in_order(column, values)
        known = ~np.isnan(values)
        if not known.any():
            raise self.table.refuse("it holds no values", column)
        gaps = [
            (start_s, stop_s)
            for start_s, stop_s in self.gaps(times_s, values)
            if any(start_s < last_s and stop_s > first_s for first_s, last_s in needed)
        ]
        if gaps:
            start_s, stop_s = max(gaps, key=lambda gap: gap[1] - gap[0])
            span = f"{self.clock.describe(origin_s + start_s)} for {duration(stop_s - start_s)}"
            if stop_s - start_s > self.table.options.longest_gap_s:
                cure = "fill it in, or raise plant.files.longest_gap_s to hold the value before it"
                raise self.table.refuse(f"there is no value from {span}; {cure}", column)
            self.table.note(
                f"column {column.title!r}: held the last value over {counted(len(gaps), 'gap')}, "
                f"the longest from {span}"
            )
        return Profile(times_s[known], values[known, None])


def read_series(path: Path, options: FileOptions, likely_order: DateOrder | None = None) -> Series:
    """`likely_order` is that of files from the same source, for dates that could be either."""
    questions = Questions()
    series = series_of(read_timed_table(path, options, questions), likely_order)
    questions.settle(path)
    return replace(series, table=replace(series.table, questions=None))


def read_timed_table(path: Path, options: FileOptions, questions: Questions) -> DataTable:
    """A table that has times, which are yet to be read."""
    table = read_table(path, options, is_time, WANTED, questions=questions, above_dates=True)
    return with_dates_joined(table)


def series_of(
    table: DataTable,
    likely_order: DateOrder | None = None,
    *,
    zone: str | None = None,
    of_periods: bool = False,
) -> Series:
    """Put a table's rows in order of time. The other arguments are those of `read_clock`."""
    with collector_paused():
        clock = read_clock(table, likely_order, zone=zone, of_periods=of_periods)
    steps = np.diff(clock.even_s)
    if (steps < 0).any() and (steps > 0).any():
        row = int(np.argmax(steps < 0)) + 1
        if clock.kind != "dated":
            cause = f"{clock.columns[0].cells[row]!r} is before the row above"
            raise table.refuse(cause, clock.columns[0], row)
        table.note(f"put the rows in order of time; line {table.lines[row]} is the first out of it")
    _, rows = np.unique(clock.even_s, return_index=True)
    if repeats := len(clock.even_s) - len(rows):
        first = table.lines[int(np.setdiff1d(np.arange(len(clock.even_s)), rows)[0])]
        table.note(f"{counted(repeats, 'duplicate time')}, the first on line {first}")
    return Series(table, clock, rows)


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"


def duration(seconds: float) -> str:
    if seconds >= 48 * 3600:
        return f"{seconds / 86_400:.3g} days"
    return f"{seconds / 3600:.3g} h" if seconds >= 3600 else f"{seconds / 60:.3g} min"
