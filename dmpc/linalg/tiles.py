"""Leaves of one shape, packed eight to a tile so that a tile's whole problem fits the cache.

With n states, p inputs, m hub inputs and w = p + n, a tile's rows are:

    model:       A, B, B_hub, Hessians of u, of x and of x(N); `LEAF_FIELDS` rows; and for
                 each state, the penalty's curvature when the leaf's stiffness is 1
    each stage:  w rows each of lower, upper, cost, set, z; n rows each of rhs, costate, shift

A set is -1 at the lower bound, 1 at the upper and 0 between. Spare lanes are all zero.
"""

from typing import Any

import numpy as np

from dmpc.linalg.compiler import inlined, kernel
from dmpc.linalg.lanes import WIDTH
from network.message import Floats, Ints

Shape = tuple[Any, Any, Any]
"""Three things whose lengths are n, p and m. Tuples fix them when compiling; arrays do not."""

LOWER, UPPER, COST, SET, Z = range(5)
RHS, COSTATE, SHIFT = range(3)
# For each leaf: its penalty's stiffness, and the constant of the step's first piece. Then, as 0 or
# 1: its bounds are hard, it counts at the hub, it owes the hub a piece, it holds some variable at
# a bound, its hard bounds are unmet, its solve got stuck.
STIFFNESS, BASELINE, HARD, PRESENT, OWING, HOLDING, UNMET, STUCK = range(8)
LEAF_FIELDS = 8

_FAST_SHAPES = ((1, 1, 1), (2, 1, 1))


def shape_of(states: int, inputs: int, hub_inputs: int) -> Shape:
    sizes = (states, inputs, hub_inputs)
    n, p, m = ((0,) * size if sizes in _FAST_SHAPES else np.empty(size) for size in sizes)
    return n, p, m


def aligned_zeros(*shape: int) -> Floats:
    """With a last axis of lanes, and no vector astride two cache lines."""
    size = int(np.prod(shape)) * WIDTH
    spare = np.zeros(size + WIDTH)
    start = -spare.ctypes.data % (8 * WIDTH) // 8
    return spare[start : start + size].reshape(*shape, WIDTH)


@inlined
def sizes(shape: Shape) -> tuple[int, int, int, int]:
    """n, p, m and w."""
    return len(shape[0]), len(shape[1]), len(shape[2]), len(shape[0]) + len(shape[1])


@inlined
def stage_rows(shape: Shape) -> int:
    return 8 * len(shape[0]) + 5 * len(shape[1])


@inlined
def model_parts(shape: Shape, model: Any) -> Any:
    """A, B, B_hub, the Hessians of u, x and x(N), and the leaf's own fields."""
    n, p, m = len(shape[0]), len(shape[1]), len(shape[2])
    b = model + n * n
    b_hub = b + n * p
    r = b_hub + n * m
    q = r + p * p
    return model, b, b_hub, r, q, q + n * n, q + 2 * n * n


@inlined
def penalty(leaf: Any, state: int) -> Any:
    return leaf[STIFFNESS] * leaf[LEAF_FIELDS + state]


@kernel
def pack(flat: Floats, starts: Ints, first_row: int, width: int, stages: Floats) -> None:
    """Copy each leaf's N x `width` numbers, which begin at `starts`, into the tiles."""
    for leaf in range(len(starts)):
        tile, lane = stages[leaf // WIDTH], leaf % WIDTH
        part = flat[starts[leaf] : starts[leaf] + len(tile) * width]
        for i in range(width):
            row = np.uint64(first_row + i)
            for k in range(len(tile)):
                tile[k, row, np.uint64(lane)] = part[np.uint64(k * width + i)]


@kernel
def unpack(flat: Floats, starts: Ints, first_row: int, width: int, stages: Floats) -> None:
    """The reverse of `pack`."""
    for leaf in range(len(starts)):
        tile, lane = stages[leaf // WIDTH], leaf % WIDTH
        part = flat[starts[leaf] : starts[leaf] + len(tile) * width]
        for i in range(width):
            row = np.uint64(first_row + i)
            for k in range(len(tile)):
                part[np.uint64(k * width + i)] = tile[k, row, np.uint64(lane)]
