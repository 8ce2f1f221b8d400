"""What dmpc takes a file for, if it is weather, a building, a freeway or counts from PeMS."""

from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from plants.energyplus.epjson import is_epjson
from plants.energyplus.files import read_building
from plants.energyplus.idf import is_idf
from plants.errors import PlantDataError
from plants.freeway.aurora import read_aurora
from plants.freeway.aurora.file import is_road_model
from plants.freeway.demands import read_demand_table
from plants.freeway.pems.clearinghouse import list_stations, open_clearinghouse
from plants.freeway.pems.counts import Counts
from plants.freeway.pems.report import is_report, read_report
from plants.freeway.road import HOUR_S
from plants.freeway.settings import UPSTREAM
from plants.profile import Floats
from plants.tables.names import listed
from plants.tables.options import FileOptions
from plants.tables.questions import Questions
from plants.tables.series import counted, duration
from plants.tables.table import notes_withheld
from plants.text import read_bytes, to_text
from plants.weather.files import layout_of, read_weather
from plants.weather.year import FIELDS

_PACKED = (b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf\x11\xe0")
_HEADER_WITHIN = 20_000


class Description(NamedTuple):
    layout: str
    key: str
    """The scenario's key that takes such a file."""
    facts: dict[str, str]
    """A line for each thing that was found, by its label."""


def describe(path: Path, options: FileOptions | None = None) -> Description | None:
    """Recognise a file by its content, and read it as a run would.

    Returns
    -------
    Description or None
        None for a file of any other kind, such as a table of prices.

    Raises
    ------
    PlantDataError
        If it is of one of these kinds, but cannot be read.
    """
    raw, options = read_bytes(path), options or FileOptions()
    text = "" if raw.startswith(_PACKED) else to_text(path, raw, names_matter=False)
    top = text[:_HEADER_WITHIN]
    if is_road_model(top):
        return _freeway(path)
    if layout := layout_of(top.split("\n")):
        return _weather(path, layout.name)
    if is_epjson(text) or is_idf(text):
        return _building(path)
    if text and "flow" not in top.lower() and "lane points" not in top.lower():
        return _clearinghouse(path, options)
    return _clearinghouse(path, options) or _report(path, options)


def _weather(path: Path, layout: str) -> Description:
    weather = read_weather(path)
    present = ~np.isnan(weather.readings).all(axis=1)
    facts = {
        "site": f"{weather.latitude:g}° north, {weather.longitude:g}° east",
        "clock": f"standard time, UTC{weather.utc_offset_h:+g}",
        "covers": f"{weather.coverage}, with {counted(int(present.sum()), 'row')} "
        f"{duration(HOUR_S / weather.rows_an_hour)} apart",
        "29 February": "yes" if weather.year % 4 == 0 else "no",
    }
    for field, values in zip(FIELDS, weather.readings[present].T, strict=True):
        facts[field.name] = _range(values, field.unit)
    return Description(f"{layout} weather", "plant.weather", facts)


def _building(path: Path) -> Description:
    building = read_building(path)
    facts = {
        "version": building.version or "not stated",
        "controlled zones": f"{len(building.zones)}: {listed(building.zones)}",
    }
    facts |= {f"note {number}": note for number, note in enumerate(building.notes(), 1)}
    return Description(f"EnergyPlus {building.layout}", "plant.idf", facts)


def _freeway(path: Path) -> Description:
    road = read_aurora(path)
    sources, demands = road.sources, road.demand_veh_h
    facts = {
        "mainline": f"{counted(len(road), 'cell')}, {road.length_km.sum():.1f} km: "
        + listed(road.names),
        "free speed": _range(road.speed_km_h.values[0], "km/h"),
        "capacity": _range(road.capacity_veh_h.values[0], "veh/h"),
        "sources": f"{len(sources)}, {sources.metered.sum()} metered: {listed(sources.names)}",
    }
    given = ~np.isnan(demands.values[0])
    if given.any():
        mean_veh_h = demands.means(np.array([0.0, road.span_s]))[0, given].sum()
        vehicles = mean_veh_h * road.span_s / HOUR_S
        facts["demand"] = f"{vehicles:,.0f} vehicles in {duration(road.span_s)}"
    lacking = [name for name, known in zip(sources.names, given, strict=True) if not known]
    lacking += [f"split:{road.names[at]}" for at in np.flatnonzero(np.isnan(road.split.values[0]))]
    if lacking:
        facts["left for plant.demands"] = listed(lacking, len(lacking))
    return Description("Aurora freeway model", "plant.file", facts)


def _clearinghouse(path: Path, options: FileOptions) -> Description | None:
    file = open_clearinghouse(path)
    if file is None:
        return None
    stations = file.stations()
    found = _counts(file.counts({UPSTREAM: next(iter(stations))}, options.for_file(path)))
    routes = Counter(kind.rpartition(" ")[0] for kind in stations.values())
    found.facts["stations"] = list_stations(stations)
    found.facts["routes"] = ", ".join(f"{route} ({count})" for route, count in routes.items())
    if len(stations) > 1:
        found.facts["needs"] = "plant.demand_stations, to say which station feeds each source"
    return found


def _report(path: Path, options: FileOptions) -> Description | None:
    questions = Questions()
    try:
        with notes_withheld():
            table = read_demand_table(path, options, questions)
    except PlantDataError:
        return None  # Whoever reads it as another kind of table says what is wrong with it.
    if not is_report(table):
        return None
    found = _counts(read_report(table))
    questions.settle(path)
    return found


def _counts(counts: Counts) -> Description:
    series, flows = counts.series, counts.flows[UPSTREAM]
    first, last = map(series.clock.describe, series.shown_s[[0, -1]])
    facts = {
        "covers": f"{first} to {last}, with {counted(len(series.rows), 'row')}",
        "demand": " + ".join(repr(column.title) for column in flows),
        "range": _range(counts.veh_h(UPSTREAM), "veh/h"),
    }
    if gaps := series.gaps(series.times_s(0.0), counts.veh_h(UPSTREAM)[series.rows]):
        longest_s = max(until_s - from_s for from_s, until_s in gaps)
        facts["gaps"] = f"{len(gaps)}, the longest of {duration(longest_s)}"
    return Description(counts.layout, "plant.demands", facts)


def _range(values: Floats, unit: str) -> str:
    missing = int(np.isnan(values).sum())
    if missing == len(values):
        return "missing throughout"
    gaps = f"; missing in {counted(missing, 'row')}" * bool(missing)
    return f"{np.nanmin(values):,.5g} to {np.nanmax(values):,.5g} {unit}{gaps}"
