"""Demands and splits in time, from a table of them or from a PeMS export."""

import re
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np

from plants.errors import PlantDataError
from plants.freeway.road import HOUR_S, Road
from plants.freeway.settings import UPSTREAM, FreewaySettings
from plants.profile import Floats, Profile
from plants.tables.dates import DAY_S, day_at, seconds_of
from plants.tables.names import plain_name
from plants.tables.sensors import stuck
from plants.tables.series import Series, counted, duration, read_series
from plants.tables.table import Column
from plants.tables.units import SHARE, TRAFFIC

_PEMS_FLOW = re.compile(r"(lane \d+ |total )?flow")
_STUCK_AFTER_S = 4 * HOUR_S


def with_demands(road: Road, settings: FreewaySettings) -> Road:
    """Each row holds until the next, and the last for as long as the one before it."""
    series = read_series(Path(settings.demands or ""), settings.files)
    origin_s = _origin_s(series, settings.demand_day)
    span_s = series.end_s(series.times_s(origin_s))
    span_s = min(span_s, DAY_S) if series.clock.kind == "dated" else span_s
    needed_s = settings.end_h * HOUR_S if settings.end_h else span_s
    if (first_s := series.times_s(origin_s)[0]) > 0:
        series.table.note(f"its first row stands in for the {duration(first_s)} before it")
    names = [*road.sources.names, *(f"split:{name}" for name in road.names)]
    both = Profile.side_by_side([road.demand_veh_h, road.split])
    profiles = [Profile(both.times_s, values[:, None]) for values in both.values.T]
    given = _of_pems(series, origin_s, needed_s) or _of_columns(series, names, len(road.sources))
    for target, (column, values) in given.items():
        scale = settings.demand_scale if target < len(road.sources) else 1.0
        profiles[target] = series.held(column, scale * values, origin_s, [(0.0, needed_s)])
    return replace(
        road,
        demand_veh_h=Profile.side_by_side(profiles[: len(road.sources)]),
        split=Profile.side_by_side(profiles[len(road.sources) :]),
        span_s=span_s if np.isfinite(span_s) else road.span_s,
    )


def _origin_s(series: Series, wanted: str | None) -> float:
    if series.clock.kind != "dated":
        return 0.0
    first, last = map(day_at, series.shown_s[[0, -1]])
    try:
        day = date.fromisoformat(wanted) if wanted else first
    except ValueError:
        raise PlantDataError(f"plant.demand_day: there is no such day as {wanted}") from None
    days = np.unique(series.shown_s // DAY_S) * DAY_S
    if seconds_of(day) not in days:
        nearest = day_at(days[np.argmin(abs(days - seconds_of(day)))])
        raise series.table.refuse(f"it has no rows on plant.demand_day, {day}; {nearest} has some")
    if not wanted and last > first:
        series.table.note(f"time zero is {day}; plant.demand_day picks another, up to {last}")
    return seconds_of(day)


def _of_columns(series: Series, names: list[str], sources: int) -> dict[int, tuple[Column, Floats]]:
    table, index = series.table, {plain_name(name): target for target, name in enumerate(names)}
    given: dict[int, tuple[Column, Floats]] = {}
    strangers = []
    for titled in series.columns:
        column = titled if titled.name in index else titled.with_suffix_as_unit(TRAFFIC)
        target = names.index(column.title) if column.title in names else index.get(column.name)
        if target is None:
            strangers.append(column)
        elif target in given:
            raise table.refuse(f"two columns are for {names[target]!r}")
        elif target < sources:
            given[target] = column, _flows(series, column)
        else:
            values = table.values(column, SHARE, "1")
            table.require(column, ~((values < 0) | (values > 1)), "a split from 0 to 1")
            given[target] = column, values
    unserved = [name for target, name in enumerate(names) if target not in given]
    table.leave_out(strangers, unserved, "a source, or 'split:' and a cell")
    if not given:
        raise table.refuse(
            f"no column is named for a source, such as {UPSTREAM!r}; "
            "plant.files.columns can rename them"
        )
    return given


def _flows(series: Series, column: Column) -> Floats:
    values = series.table.values(column, TRAFFIC, "veh/h")
    series.table.require(column, ~(values < 0), "a demand of 0 or more")
    return values


def _of_pems(series: Series, origin_s: float, needed_s: float) -> dict[int, tuple[Column, Floats]]:
    """A station's flow is the demand at the road's start. Empty if this is no such export."""
    flows = [c for c in series.columns if _PEMS_FLOW.fullmatch(c.name) and series.table.unit_of(c)]
    flows = [column for column in flows if not column.name.startswith("lane")][:1] or flows
    if not flows:
        return {}
    table, times_s = series.table, series.times_s(origin_s)
    in_run = (times_s >= 0) & (times_s < needed_s)
    lanes = [_flows(series, column) for column in flows]
    for column, values in zip(flows, lanes, strict=True):
        if rows := int((stuck(times_s, values[series.rows], _STUCK_AFTER_S) & in_run).sum()):
            cause = f"does not move in {counted(rows, 'row')} of this run"
            table.note(f"column {column.title!r} {cause}; its detector may be dead")
    for column in (column for column in series.columns if "observed" in column.name):
        if rows := int(((table.numbers(column)[0][series.rows] < 100) & in_run).sum()):
            table.note(f"PeMS made up some of {counted(rows, 'row')} in this run ({column.title})")
    return {0: (flows[0], np.sum(lanes, axis=0))}
