"""One step of the asymmetric cell transmission model. All amounts are vehicles a step.

A cell with n vehicles, of which a share b turns off at its end, and with ramp flow r, sends

    g = min(v (n + blending r),  its capacity,  what the next cell takes / (1 - b))

and takes min(w (jam - n - blending r), its capacity) from the cell before it.
"""

from typing import NamedTuple

import numpy as np

from plants.freeway.road import Diagram
from plants.profile import Floats, Ints

# A cell that runs at capacity sits on its critical density, and has not broken down.
_BREAKDOWN = 1.0 + 1e-6
LEAST_THROUGH_SHARE = 1e-6


class Step(NamedTuple):
    vehicles: Floats
    queues: Floats
    leaving: Floats
    """Each cell's outflow, its off-ramp's included."""
    entering: Floats
    """Each source's flow."""


def most_leaving(diagram: Diagram, split: Floats) -> Floats:
    """What each cell's capacity and the next one's allow. `split` may have a row for each step."""
    most = np.broadcast_to(diagram.capacity, split.shape).copy()
    ahead = diagram.capacity[1:] / np.maximum(1 - split[..., :-1], LEAST_THROUGH_SHARE)
    most[..., :-1] = np.minimum(most[..., :-1], ahead)
    return most


def next_step(
    vehicles: Floats,
    waiting: Floats,
    allowed: Floats,
    split: Floats,
    diagram: Diagram,
    source_cell: Ints,
    blending: float,
) -> Step:
    """`waiting` is each source's queue with this step's arrivals; `allowed` is its meter's rate."""
    cells, ramp_cell = len(vehicles), source_cell[1:]
    room = np.maximum(diagram.jam - vehicles, 0.0)
    entering = np.minimum(waiting, allowed)
    offered = np.bincount(ramp_cell, entering[1:], cells)
    joining = np.minimum(offered, diagram.wave * room)
    entering[1:] *= np.divide(joining, offered, out=np.ones(cells), where=offered > 0)[ramp_cell]

    taking = np.minimum(diagram.wave * (room - blending * joining), room - joining)
    entering[0] = min(entering[0], taking[0], diagram.capacity[0])
    through = 1 - split
    ahead = np.maximum(through[:-1], LEAST_THROUGH_SHARE)
    broken_down = vehicles > _BREAKDOWN * diagram.critical
    most = most_leaving(diagram, split) * (1 - diagram.drop * broken_down)
    leaving = np.minimum(diagram.speed * (vehicles + blending * joining), most)
    leaving[:-1] = np.minimum(leaving[:-1], taking[1:] / ahead)

    after = (vehicles + joining) - leaving
    after[1:] += through[:-1] * leaving[:-1]
    after[0] += entering[0]
    return Step(after, waiting - entering, leaving, entering)
