"""The uncongested steady state that MPC steers to (Koehler, 6.11 and 6.12)."""

from typing import NamedTuple

import numpy as np

from dmpc.controllers.freeway.traffic import Layout
from network.message import Floats
from plants.freeway.flows import most_leaving
from plants.freeway.road import Diagram


class Target(NamedTuple):
    vehicles: Floats
    entering: Floats
    """Each source's flow."""
    is_equilibrium: bool
    """False if it holds some demand back, so that a queue grows."""


def steady_target(
    layout: Layout, diagram: Diagram, demand: Floats, split: Floats, capacity_share: float
) -> Target:
    """Going downstream, a cell that would be overloaded cuts the meters before it by one factor.

    If closing them is not enough, the target simply has the cell at its capacity.
    """
    most = capacity_share * most_leaving(diagram, split)
    entering = np.minimum(demand, layout.source_capacity)
    metered = np.isin(np.arange(layout.sources), layout.meters)
    by_meter, by_others = (
        np.bincount(layout.source_cell, entering * part, layout.cells).tolist()
        for part in (metered, ~metered)
    )
    cut, fixed_flow = np.ones(layout.cells), np.empty(layout.cells)
    held = fixed = 0.0
    for cell, (limit, share) in enumerate(zip(most.tolist(), (1 - split).tolist(), strict=True)):
        held, fixed = held + by_meter[cell], fixed + by_others[cell]
        if held + fixed > limit:
            fixed = min(fixed, limit)
            cut[cell] = (limit - fixed) / held if held else 0.0
            held = limit - fixed if held else 0.0
        fixed_flow[cell] = fixed
        held, fixed = held * share, fixed * share
    factor = np.cumprod(cut[::-1])[::-1]
    entering = np.where(metered, entering * factor[layout.source_cell], entering)
    leaving, held = fixed_flow, 0.0
    for cell, joining in enumerate((factor * by_meter).tolist()):
        held += joining
        leaving[cell] += held
        held *= 1 - split[cell]
    ramps = np.bincount(layout.source_cell[1:], entering[1:], layout.cells)
    return Target(
        leaving / diagram.speed - layout.blending * ramps,
        entering,
        bool((cut == 1).all() and (demand <= layout.source_capacity).all()),
    )
