"""Leaves of any mix of shapes, each solved exactly for given hub inputs.

A leaf's least cost is a convex, piecewise quadratic function of the hub's inputs, with a piece
for each active set. A hard state bound is a penalty whose multiplier `harden` updates.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dmpc.linalg import leaf_kernels, tiles
from dmpc.linalg.lanes import WIDTH
from dmpc.problems.form import Form
from dmpc.problems.qp import Iterate, Qp
from dmpc.problems.star import LeafGroup
from network.message import Floats, Ints, Mask

FIRST_STIFFNESS = 1e3
STIFFENING = 30.0
MOST_STIFFNESS = 1e8
# Up to this many hub variables, curvature is summed lane by lane, which is faster.
_MOST_BY_LANE = 128

NO_VECTOR, NO_TILES = np.empty(0), np.empty((0, 0, 0))


def stiffness_at(level: int) -> float:
    """Of a hard bound's penalty, after so many multiplier updates."""
    return min(FIRST_STIFFNESS * STIFFENING**level, MOST_STIFFNESS)


class Evaluation(NamedTuple):
    """The leaves' total cost at some hub inputs, and its derivatives there."""

    value: float
    size: float
    """Of the terms that made up `value`, which sets its rounding error."""
    gradient: Floats
    curvature: Floats
    """The lower block triangle, to be summed over its last axis."""
    unmet: bool
    """Whether some hard bound needs another multiplier update."""
    stuck: bool


class Stack:
    """All the leaves of one shape."""

    def __init__(self, form: Form, leaves: Ints, groups: Sequence[LeafGroup]) -> None:
        n, p, m = groups[0].states, groups[0].inputs, form.hub_inputs
        self.leaves, self.states, self.width = leaves, n, n + p
        self.shape = tiles.shape_of(n, p, m)
        self.first_variables = (np.cumsum(form.leaf_variables) - form.leaf_variables)[leaves]
        self.first_rows = (np.cumsum(form.leaf_rows) - form.leaf_rows)[leaves]
        count = -(-len(leaves) // WIDTH)
        matrices = np.concatenate([_matrices(group) for group in groups])
        softness = form.softness[self.first_variables[:, None] + p + np.arange(n)]
        hard = softness[:, 0] == 0
        fields = np.zeros((len(leaves), tiles.LEAF_FIELDS))
        fields[:, tiles.STIFFNESS] = np.where(hard, FIRST_STIFFNESS, 1.0)
        fields[:, tiles.HARD], fields[:, tiles.PRESENT] = hard, 1.0
        self.first_field = matrices.shape[1]
        table = np.zeros((count * WIDTH, self.first_field + tiles.LEAF_FIELDS + n))
        table[: len(leaves)] = np.hstack([matrices, fields, 1 / (softness + hard[:, None])])
        self.models = tiles.aligned_zeros(count, table.shape[1])
        self.models[:] = table.reshape(count, WIDTH, -1).transpose(0, 2, 1)
        self._horizon = form.horizon
        self.stage_rows, scratch_rows = leaf_kernels.row_counts(self.shape, form.horizon)
        self.scratch = tiles.aligned_zeros(scratch_rows)

    @cached_property
    def tiles(self) -> Floats:
        return tiles.aligned_zeros(len(self.models), self._horizon, self.stage_rows)

    def in_lanes(self, of_each_leaf: Mask) -> Mask:
        """This stack's part of a mask over all leaves, as (tiles, lanes)."""
        lanes = np.zeros(len(self.models) * WIDTH, dtype=np.bool_)
        lanes[: len(self.leaves)] = of_each_leaf[self.leaves]
        return lanes.reshape(-1, WIDTH)

    def field(self, index: int) -> Floats:
        """One of the leaves' own fields, as a view of (tiles, lanes)."""
        return self.models[:, self.first_field + index]

    def put(self, index: int, flat: Floats) -> None:
        tiles.pack(flat, self.first_variables, index * self.width, self.width, self.tiles)

    def get(self, index: int, flat: Floats) -> None:
        tiles.unpack(flat, self.first_variables, index * self.width, self.width, self.tiles)

    def state_row(self, index: int) -> int:
        return 5 * self.width + index * self.states


def _matrices(group: LeafGroup) -> Floats:
    parts = (group.A, group.B, group.B_hub, 2 * group.R, 2 * group.Q, 2 * group.P)
    return np.concatenate([part.reshape(len(group), -1) for part in parts], axis=1)


def stack_by_shape(form: Form) -> list[Stack]:
    by_shape: dict[tuple[int, int], list[LeafGroup]] = {}
    for group in form.scaled_groups:
        by_shape.setdefault((group.states, group.inputs), []).append(group)
    return [
        Stack(form, np.flatnonzero((form.states == n) & (form.inputs == p)), groups)
        for (n, p), groups in by_shape.items()
    ]


def empty_curvature(form: Form) -> Floats:
    size = form.horizon * form.hub_inputs
    return tiles.aligned_zeros(size, size) if size <= _MOST_BY_LANE else np.zeros((size, size, 1))


def compile_leaf_kernels(form: Form) -> None:
    """For this problem's shapes, here and now rather than on every rank in the first round."""
    for shape in {(group.states, group.inputs) for group in form.groups}:
        empty = (tiles.shape_of(*shape, form.hub_inputs), NO_TILES, np.empty((0, 0, 0, 0)))
        scratch = np.empty((0, 0))
        leaf_kernels.row_counts(empty[0], 1)
        leaf_kernels.start_tiles(*empty, False, 1.0)
        leaf_kernels.solve_tiles(*empty, NO_VECTOR, scratch, NO_VECTOR, NO_TILES, NO_TILES, False)
        leaf_kernels.harden_tiles(*empty, 1.0)


class LeafSolver:
    def __init__(self, form: Form) -> None:
        self.form = form
        self.stacks = stack_by_shape(form)
        self._curvature: Floats | None = None

    def load(self, qp: Qp, warm: bool) -> None:
        """Take a new problem. If `warm`, start from the last one's sets, moved a step on."""
        for stack in self.stacks:
            stack.put(tiles.LOWER, qp.lower)
            stack.put(tiles.UPPER, qp.upper)
            stack.put(tiles.COST, qp.cost)
            rhs_row = stack.state_row(tiles.RHS)
            tiles.pack(qp.rhs, stack.first_rows, rhs_row, stack.states, stack.tiles)
            leaf_kernels.start_tiles(stack.shape, stack.models, stack.tiles, warm, stiffness_at(0))

    def evaluate(self, v: Floats, frozen: bool = False, one_in: int = 1) -> Evaluation:
        """With `one_in` above 1, an estimate from that share of each stack's leaves."""
        if self._curvature is None:
            self._curvature = empty_curvature(self.form)
        self._curvature.fill(0.0)
        gradient, value, unmet, stuck = np.zeros(len(v)), 0.0, False, False
        for stack in self.stacks:
            count = len(stack.models) // one_in
            found = leaf_kernels.solve_tiles(
                stack.shape, stack.models, stack.tiles[:count], v, stack.scratch,
                gradient, self._curvature, NO_TILES, frozen,
            )  # fmt: skip
            value, unmet, stuck = value + found[0], unmet or found[1], stuck or found[2]
        if one_in > 1:
            value, gradient = one_in * value, one_in * gradient
            self._curvature *= one_in
        return Evaluation(value, abs(value), gradient, self._curvature, unmet, stuck)

    def solve(
        self, v: Floats, pieces: Sequence[Floats] | None = None, frozen: bool = False
    ) -> None:
        """`pieces` has an array for each stack, (tiles, hub variables + 1, lanes), to be filled."""
        for stack, out in zip(self.stacks, pieces or [NO_TILES] * len(self.stacks), strict=True):
            leaf_kernels.solve_tiles(
                stack.shape,
                stack.models,
                stack.tiles,
                v,
                stack.scratch,
                NO_VECTOR,
                NO_TILES,
                out,
                frozen,
            )

    def harden(self, level: int) -> None:
        for stack in self.stacks:
            leaf_kernels.harden_tiles(stack.shape, stack.models, stack.tiles, stiffness_at(level))

    @contextmanager
    def unchanged(self, leaves: Mask) -> Iterator[None]:
        """Undo whatever happens meanwhile to these leaves, which share tiles with others."""
        saved = []
        for stack in self.stacks if leaves.any() else ():
            tile, lane = np.nonzero(stack.in_lanes(leaves))
            arrays = (stack.models, stack.tiles)
            saved += [(array, tile, lane, array[tile, ..., lane]) for array in arrays]
        yield
        for array, tile, lane, values in saved:
            array[tile, ..., lane] = values

    def first_inputs(self, steps: int) -> Floats:
        """Each leaf's inputs for the first steps, in the user's units."""
        form, steps = self.form, min(steps, self.form.horizon)
        counts = steps * form.inputs
        inputs, starts = np.empty(counts.sum()), np.cumsum(counts) - counts
        for stack in self.stacks:
            w, p = stack.width, stack.width - stack.states
            z = stack.tiles[:, :steps, tiles.Z * w : tiles.Z * w + p].transpose(0, 3, 1, 2)
            scaled = z.reshape(len(z) * WIDTH, steps, p)[: len(stack.leaves)]
            scale = form.scale[stack.first_variables[:, None, None] + np.arange(p)]
            places = starts[stack.leaves, None] + np.arange(steps * p)
            inputs[places] = (scaled * scale).reshape(places.shape)
        return inputs

    def sets(self) -> Floats:
        sets = np.zeros(self.form.size)
        for stack in self.stacks:
            stack.get(tiles.SET, sets)
        return sets

    def iterate(self) -> Iterate:
        """The last solve's answer. The hub's variables, if the form has them, are left zero."""
        variables, costates = np.zeros(self.form.size), np.empty(self.form.rows)
        for stack in self.stacks:
            stack.get(tiles.Z, variables)
            row = stack.state_row(tiles.COSTATE)
            tiles.unpack(costates, stack.first_rows, row, stack.states, stack.tiles)
        return Iterate(variables, np.negative(costates, out=costates))
