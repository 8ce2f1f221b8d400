"""From a scenario's tables of cells and ramps to a road."""

from collections.abc import Sequence

import numpy as np

from plants.freeway.road import HOUR_S, Road, Sources
from plants.freeway.settings import UPSTREAM, Cell, Ramp
from plants.profile import Floats, Profile


def lay_out(cells: Sequence[Cell], ramps: Sequence[Ramp], upstream_veh_h: float | None) -> Road:
    """A demand that is not given is NaN. With constant demands, the road's day is an hour."""

    def column(key: str) -> Floats:
        return np.array([getattr(cell, key) for cell in cells], dtype=np.float64)

    index = {cell.name: place for place, cell in enumerate(cells)}
    ramps = sorted(ramps, key=lambda ramp: index[ramp.cell])
    lanes, length_km, speed = column("lanes"), column("length_km"), column("free_speed_km_h")
    capacity, jam = lanes * column("capacity_veh_h_lane"), lanes * column("jam_veh_km_lane")
    sources = Sources(
        names=[UPSTREAM, *(ramp.name for ramp in ramps)],
        cell=np.array([0, *(index[ramp.cell] for ramp in ramps)]),
        metered=np.array([False, *(ramp.metered for ramp in ramps)]),
        capacity_veh_h=np.array([capacity[0], *(ramp.capacity_veh_h for ramp in ramps)]),
        queue_limit_veh=np.array([np.inf, *(ramp.queue_limit_veh for ramp in ramps)]),
        initial_veh=np.array([0.0, *(ramp.initial_queue_veh for ramp in ramps)]),
    )
    demands = [upstream_veh_h, *(ramp.demand_veh_h for ramp in ramps)]
    return Road(
        names=list(index),
        length_km=length_km,
        initial_veh=column("initial_veh_km_lane") * lanes * length_km,
        sources=sources,
        speed_km_h=Profile.constant(speed),
        wave_km_h=Profile.constant(capacity / (jam - capacity / speed)),
        capacity_veh_h=Profile.constant(capacity),
        jam_veh_km=Profile.constant(jam),
        drop=np.zeros(len(cells)),
        demand_veh_h=Profile.constant([np.nan if value is None else value for value in demands]),
        split=Profile.constant(column("split")),
        span_s=HOUR_S,
    )
