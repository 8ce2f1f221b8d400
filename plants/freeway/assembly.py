"""The road that a scenario names, with the scenario's changes to it."""

import logging
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path

import numpy as np

from plants.errors import PlantDataError
from plants.freeway.aurora import read_aurora
from plants.freeway.corridor import made_up_corridor
from plants.freeway.demands import with_demands
from plants.freeway.layout import lay_out
from plants.freeway.road import HOUR_S, Road
from plants.freeway.settings import UPSTREAM, FreewaySettings, Incident
from plants.profile import Profile
from plants.tables.names import listed

logger = logging.getLogger("dmpc")

_MOST_LISTED = 60


def build_road(settings: FreewaySettings) -> Road:
    if settings.file:
        road = read_aurora(Path(settings.file), settings.events, settings.meter_connectors)
    elif settings.cells:
        road = lay_out(settings.cells, settings.ramps, None)
    else:
        road = made_up_corridor(settings.size, settings.layout_seed)
    if settings.upstream_demand_veh_h is not None:
        values = road.demand_veh_h.values.copy()
        values[:, 0] = settings.upstream_demand_veh_h
        road = replace(road, demand_veh_h=replace(road.demand_veh_h, values=values))
    if settings.demands:
        road = with_demands(road, settings)
    road = _completed(road, settings)
    if settings.end_h is None and settings.start_h * HOUR_S >= road.span_s:
        raise PlantDataError(
            f"plant.start_h: {settings.start_h:g} is past the end of the demands, at "
            f"{road.span_s / HOUR_S:g} h; set plant.end_h to go on with their last values"
        )
    if settings.capacity_drop is not None:
        road = replace(road, drop=np.full(len(road), settings.capacity_drop))
    if settings.queue_limit_veh is not None:
        limits = np.append(np.inf, np.full(len(road.sources) - 1, settings.queue_limit_veh))
        road = replace(road, sources=replace(road.sources, queue_limit_veh=limits))
    for index, incident in enumerate(settings.incidents):
        road = _with_incident(road, incident, f"plant.incidents[{index}].cell")
    return road


def _completed(road: Road, settings: FreewaySettings) -> Road:
    """One refusal lists all the demands and splits that nothing has given."""
    demands = road.demand_veh_h
    sources = [road.sources.names[at] for at in np.flatnonzero(np.isnan(demands.values[0]))]
    cells = [road.names[at] for at in np.flatnonzero(np.isnan(road.split.values[0]))]
    if settings.file and sources and UPSTREAM not in sources and not cells:
        logger.warning(
            "%s: nothing enters by %s, for which no demand is given; columns of plant.demands can "
            "give them one",
            *(settings.file, listed(sources)),
        )
        return replace(road, demand_veh_h=replace(demands, values=np.nan_to_num(demands.values)))
    if not (sources or cells):
        return road
    causes = []
    if sources:
        have = "has" if len(sources) == 1 else "have"
        causes.append(f"{listed(sources, _MOST_LISTED)} {have} no demand")
    if cells:
        columns = listed((f"split:{cell}" for cell in cells), _MOST_LISTED)
        causes.append(f"its off-ramps have no splits, {columns}")
    keys = ["plant.upstream_demand_veh_h"] * (UPSTREAM in sources)
    keys += ["a ramp's demand_veh_h"] * (not settings.file and sources != [UPSTREAM])
    cure = "give each a column of that name in the file that plant.demands names"
    cure = f"set {' and '.join(keys)}, or {cure}" if keys else cure
    place = settings.demands or settings.file or "plant"
    raise PlantDataError(f"{place}: {', and '.join(causes)}; {cure}")


def _with_incident(road: Road, incident: Incident, place: str) -> Road:
    if incident.cell not in road.names:
        nearest = get_close_matches(incident.cell, road.names, n=1, cutoff=0)[0]
        raise PlantDataError(f"{place}: unknown cell {incident.cell!r}; did you mean {nearest!r}?")
    shares = np.ones((3, len(road)))
    shares[1, road.names.index(incident.cell)] = incident.capacity_share
    start_s, end_s = HOUR_S * incident.start_h, HOUR_S * (incident.start_h + incident.duration_h)
    factor = Profile(np.array([start_s - 1, start_s, end_s]), shares)
    return replace(road, capacity_veh_h=road.capacity_veh_h.times(factor))
