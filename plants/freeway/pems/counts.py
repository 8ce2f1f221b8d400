"""What every layout of PeMS comes to: flows in time, and how far they can be trusted."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from plants.freeway.road import HOUR_S
from plants.profile import Floats, Mask
from plants.tables.clock import read_clock
from plants.tables.dates import day_at
from plants.tables.options import DateOrder
from plants.tables.sensors import stuck
from plants.tables.series import Series, counted, series_of
from plants.tables.table import Column, DataTable, notes_withheld
from plants.tables.units import TRAFFIC

_STUCK_AFTER_S = 4 * HOUR_S


class Counts(NamedTuple):
    layout: str
    series: Series
    flows: dict[str, list[Column]]
    """For each source, the columns whose sum is its demand."""
    observed: list[Column]
    """The percentage of each row that PeMS measured, and did not estimate."""

    def veh_h(self, source: str) -> Floats:
        return np.sum([flows_veh_h(self.series, lane) for lane in self.flows[source]], axis=0)

    def note_faults(self, times_s: Floats, in_run: Mask) -> None:
        """Both have an entry for each of the series' rows."""
        table, rows = self.series.table, self.series.rows
        for column in (column for lanes in self.flows.values() for column in lanes):
            values = flows_veh_h(self.series, column)[rows]
            if count := int((stuck(times_s, values, _STUCK_AFTER_S) & in_run).sum()):
                cause = f"does not move in {counted(count, 'row')} of this run"
                table.note(f"column {column.title!r} {cause}; its detector may be dead")
        for column in self.observed:
            if count := int(((table.numbers(column)[0][rows] < 100) & in_run).sum()):
                made_up = f"PeMS made up some of {counted(count, 'row')} in this run"
                table.note(f"{made_up} ({column.title})")


def flows_veh_h(series: Series, column: Column) -> Floats:
    values = series.table.values(column, TRAFFIC, "veh/h")
    series.table.require(column, ~(values < 0), "a demand of 0 or more")
    return values


def pems_series(table: DataTable) -> Series:
    """PeMS puts the month first, but a spreadsheet may have turned its dates round.

    Where they could be either, the right order is the one that keeps the days together.
    """
    orders: tuple[DateOrder, ...] = ("month-first", "day-first")
    with notes_withheld():
        shown_s = {order: read_clock(replace(table, notes=[]), order).shown_s for order in orders}
    order = min(orders, key=lambda order: np.ptp(shown_s[order]))
    if not np.array_equal(shown_s["month-first"], shown_s["day-first"]):
        table.note(
            f"its dates are read {order}, from {day_at(shown_s[order].min())}; "
            "plant.files.date_order can say otherwise"
        )
    return series_of(table, order)
