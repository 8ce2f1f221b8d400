"""Demands and splits in time, from a table of them or from a PeMS export."""

from dataclasses import replace
from datetime import date
from difflib import get_close_matches
from pathlib import Path

import numpy as np

from plants.errors import PlantDataError
from plants.freeway.pems.clearinghouse import open_clearinghouse
from plants.freeway.pems.counts import Counts, flows_veh_h
from plants.freeway.pems.report import DATA_SHEET, is_report, read_report
from plants.freeway.road import HOUR_S, Road
from plants.freeway.settings import UPSTREAM, FreewaySettings
from plants.profile import Floats, Profile
from plants.tables.dates import DAY_S, day_at, seconds_of
from plants.tables.names import listed, plain_name
from plants.tables.options import FileOptions
from plants.tables.questions import Questions
from plants.tables.series import Series, duration, read_timed_table, series_of
from plants.tables.table import Column, DataTable
from plants.tables.units import SHARE, TRAFFIC

Given = dict[int, tuple[Column, Floats]]
"""Columns and their values, by their place among the road's sources and then its splits."""


def with_demands(road: Road, settings: FreewaySettings) -> Road:
    """Each row holds until the next, and the last for as long as the one before it."""
    path, questions = Path(settings.demands or ""), Questions()
    read = _read(path, settings, questions)
    names = [*road.sources.names, *(f"split:{name}" for name in road.names)]
    if isinstance(read, Counts):
        series, given = read.series, _of_counts(read, road.sources.names)
    else:
        series, given = read, _of_columns(read, names, len(road.sources), questions)
    questions.settle(path)
    origin_s = _origin_s(series, settings.demand_day)
    times_s = series.times_s(origin_s)
    first_s, span_s = _covered_s(series, times_s)
    start_s = _start_s(series, first_s, settings)
    needed_s = settings.end_h * HOUR_S if settings.end_h else span_s
    if isinstance(read, Counts):
        read.note_faults(times_s, (times_s >= 0) & (times_s < needed_s))
    both = Profile.side_by_side([road.demand_veh_h, road.split])
    profiles = [Profile(both.times_s, values[:, None]) for values in both.values.T]
    for target, (column, values) in given.items():
        scale = settings.demand_scale if target < len(road.sources) else 1.0
        held = series.held(column, scale * values, origin_s, [(first_s, needed_s)])
        profiles[target] = Profile.constant(held.at(first_s)).replaced_from(first_s, held)
    return replace(
        road,
        demand_veh_h=Profile.side_by_side(profiles[: len(road.sources)]),
        split=Profile.side_by_side(profiles[len(road.sources) :]),
        start_s=start_s,
        span_s=span_s if np.isfinite(span_s) else start_s + road.span_s,
    )


def read_demand_table(path: Path, options: FileOptions, questions: Questions) -> DataTable:
    own = options.for_file(path)
    return read_timed_table(
        path, own.model_copy(update={"sheet": own.sheet or DATA_SHEET}), questions
    )


def _read(path: Path, settings: FreewaySettings, questions: Questions) -> Counts | Series:
    if clearinghouse := open_clearinghouse(path):
        return clearinghouse.counts(settings.demand_stations, settings.files.for_file(path))
    if settings.demand_stations:
        raise PlantDataError(f"plant.demand_stations: {path} is no PeMS clearinghouse file")
    table = read_demand_table(path, settings.files, questions)
    return read_report(table) if is_report(table) else series_of(table)


def _covered_s(series: Series, times_s: Floats) -> tuple[float, float]:
    """From when to when there are demands. An export of many days may have some hours of each."""
    first_s, end_s = max(float(times_s[0]), 0.0), series.end_s(times_s)
    if series.clock.kind != "dated":
        return first_s, end_s
    gaps = series.gaps(times_s, np.zeros(len(times_s)))
    for from_s, until_s in gaps:
        if until_s - from_s > series.table.options.longest_gap_s:
            first_s = until_s if from_s <= 0 < until_s else first_s
            end_s = from_s if from_s < DAY_S <= until_s else end_s
    return first_s, min(end_s, DAY_S)


def _start_s(series: Series, first_s: float, settings: FreewaySettings) -> float:
    """When the road begins to run."""
    if not first_s:
        return 0.0
    begin = f"its demands begin at {series.clock.describe(first_s)[-5:]}"
    if settings.start_h:
        series.table.note(f"its first row stands in for the {duration(first_s)} before it")
        return 0.0
    if settings.end_h and settings.end_h * HOUR_S <= first_s:
        raise series.table.refuse(f"{begin}, which is not before plant.end_h")
    series.table.note(f"{begin}, so the run does, from the road's initial densities")
    return first_s


def _of_counts(counts: Counts, sources: list[str]) -> Given:
    for name in (name for name in counts.flows if name not in sources):
        nearest = get_close_matches(name, sources, n=1, cutoff=0)[0]
        raise PlantDataError(
            f"plant.demand_stations: unknown source {name!r}; did you mean {nearest!r}?"
        )
    return {
        sources.index(name): (lanes[0], counts.veh_h(name)) for name, lanes in counts.flows.items()
    }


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


def _of_columns(series: Series, names: list[str], sources: int, questions: Questions) -> Given:
    table, index = series.table, {plain_name(name): target for target, name in enumerate(names)}
    given: Given = {}
    served = set()
    strangers = []
    for titled in series.columns:
        column = titled if titled.name in index else titled.with_suffix_as_unit(TRAFFIC)
        target = names.index(column.title) if column.title in names else index.get(column.name)
        if target is None:
            strangers.append(column)
            continue
        if target in served:
            table.ask(None, f"two columns are for {names[target]!r}")
        served.add(target)
        with questions.gathering(table.path):
            if target < sources:
                given[target] = column, flows_veh_h(series, column)
            else:
                values = table.values(column, SHARE, "1")
                table.require(column, ~((values < 0) | (values > 1)), "a split from 0 to 1")
                given[target] = column, values
    unserved = [name for target, name in enumerate(names) if target not in served]
    table.leave_out(strangers, unserved, "a source, or 'split:' and a cell")
    if not served:
        table.ask(
            None,
            f"no column is named for a source, such as {UPSTREAM!r}; plant.files.columns can "
            f"rename them. The road's sources are {listed(names[:sources])}",
        )
    return given
