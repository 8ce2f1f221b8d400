"""A made-up corridor. Every twenty cells, four lanes narrow to three just after a ramp."""

from dataclasses import replace

import numpy as np

from plants.freeway.layout import lay_out
from plants.freeway.road import HOUR_S, Road
from plants.freeway.settings import Cell, Ramp
from plants.profile import Profile

_PATTERN = 20
_RAMPS_AT, _NARROW_AT = (2, 5, 8, 11, 14), (15, 16)
# The last off-ramp brings the flow back to where it began.
_SPLITS = {3: 0.1, 6: 0.1, 9: 0.1, 12: 0.1, 17: 0.22}
_UPSTREAM_PEAK_VEH_H, _RAMP_PEAK_VEH_H = 5200.0, 800.0
_QUIET_SHARE = 0.65
_PEAK_MINUTES, _SPAN_MINUTES = (15, 30, 60, 75), 120


def made_up_corridor(size: int, seed: int) -> Road:
    """At the peak, demand is about a tenth over the bottleneck's capacity."""
    # A short corridor is the part of the pattern that ends in the bottleneck.
    first = max(0, _NARROW_AT[-1] + 1 - size)
    draws = np.random.default_rng(seed).uniform(-1, 1, (first + size, 3)).tolist()
    cells: list[Cell] = []
    ramps: list[Ramp] = []
    flow = upstream = _UPSTREAM_PEAK_VEH_H
    for place, (length, capacity, demand) in enumerate(draws):
        at, name = place % _PATTERN, f"cell-{place - first + 1}"
        joining = round(_RAMP_PEAK_VEH_H * (1 + 0.15 * demand)) * (at in _RAMPS_AT)
        lanes, split = 3 if at in _NARROW_AT else 4, _SPLITS.get(at, 0.0)
        if place == first:
            upstream = flow
        if place >= first:
            cells.append(
                Cell(
                    name=name,
                    length_km=round(0.5 + 0.08 * length, 2),
                    lanes=lanes,
                    capacity_veh_h_lane=round(2000 + 30 * capacity),
                    initial_veh_km_lane=_QUIET_SHARE * (flow + joining) / 100 / lanes,
                    split=split,
                )
            )
            if joining:
                ramps.append(Ramp(name=f"ramp-{len(ramps) + 1}", cell=name, demand_veh_h=joining))
        flow = (flow + joining) * (1 - split)
    road = lay_out(cells, ramps, upstream)
    minutes = np.arange(0.0, _SPAN_MINUTES, 5)
    share = np.interp(minutes + 2.5, _PEAK_MINUTES, (_QUIET_SHARE, 1, 1, _QUIET_SHARE))
    demand_veh_h = road.demand_veh_h.times(Profile(60 * minutes, share[:, None]))
    return replace(road, demand_veh_h=demand_veh_h, span_s=_SPAN_MINUTES / 60 * HOUR_S)
