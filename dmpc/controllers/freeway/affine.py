"""One time step of the road as affine maps, for `lp` and `hybrid`."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from dmpc.controllers.freeway.traffic import Layout
from network.message import Floats
from plants.freeway.flows import LEAST_THROUGH_SHARE, most_leaving
from plants.freeway.road import Diagram


class AffineStep(NamedTuple):
    """The state x is (vehicles, queues), and the flows q are (outflows, source flows).

        x+ = x + change q + arrivals,     q <= slopes[j] (x, q) + offsets[j]  for j = 0, 1, 2

    Limit 0 is what there is to send, 1 the room ahead, and 2 the capacity. A flow without a meter
    equals the least of its limits (5.4).
    """

    change: sparse.csr_array
    arrivals: Floats
    slopes: sparse.csr_array
    """The three, one above the other."""
    offsets: Floats

    def limits(self, state: Floats, flows: Floats) -> Floats:
        return (self.slopes @ np.append(state, flows) + self.offsets).reshape(3, -1)


def affine_step(
    layout: Layout, diagram: Diagram, vehicles: Floats, arrivals: Floats, split: Floats
) -> AffineStep:
    """`vehicles` are today's: an incident can leave more in a cell than now fit."""
    cells, sources, at = layout.cells, layout.sources, layout.source_cell
    size, cell, source = cells + sources, np.arange(cells), np.arange(sources)
    queue, ramp_flow, ramp_at = cells + source, size + cells + source[1:], at[1:]
    jam, wave, blending = np.maximum(diagram.jam, vehicles), diagram.wave, layout.blending
    room = np.append(0.0, wave[1:] / np.maximum(1 - split[:-1], LEAST_THROUGH_SHARE))
    most, later, first = most_leaving(diagram, split), ramp_at > 0, ramp_at == 0
    change = _matrix(
        (size, size),
        (cell, cell, -1.0), (cell[1:], cell[:-1], 1 - split[:-1]),
        (at, queue, 1.0), (queue, queue, -1.0),
    )  # fmt: skip
    slopes = _matrix(
        (3 * size, 2 * size),
        (cell, cell, diagram.speed), (ramp_at, ramp_flow, blending * diagram.speed[ramp_at]),
        (queue, queue, 1.0),
        (size + cell[:-1], cell[1:], -room[1:]),
        (size + ramp_at[later] - 1, ramp_flow[later], -blending * room[ramp_at[later]]),
        (size + queue, at, -wave[at]), (size + cells, ramp_flow[first], -blending * wave[0]),
    )  # fmt: skip
    offsets = (
        *(np.zeros(cells), arrivals),
        *((room * jam)[1:], [most[-1] + 1], (wave * jam)[at]),
        *(most, diagram.capacity[:1], layout.source_capacity[1:]),
    )
    return AffineStep(change, np.append(np.zeros(cells), arrivals), slopes, np.concatenate(offsets))


def _matrix(shape: tuple[int, int], *entries: tuple[object, ...]) -> sparse.csr_array:
    parts = [np.broadcast_arrays(*map(np.asarray, entry)) for entry in entries]
    rows, columns, values = (np.concatenate(side) for side in zip(*parts, strict=True))
    matrix = sparse.csr_array((values, (rows, columns)), shape=shape)
    matrix.eliminate_zeros()
    return matrix
