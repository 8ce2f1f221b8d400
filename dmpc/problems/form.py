"""The flat, scaled form of a star problem's model: what stays the same from step to step.

Variables run leaf by leaf and, within a leaf, u(0), x(1), u(1), ..., x(N). The hub's inputs
v(0), ..., v(N-1) come last. Row k of a leaf is x(k+1) - A x(k) - B u(k) - B_hub v(k) = d(k).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from dmpc.problems.scaling import choose_scales
from dmpc.problems.star import LeafGroup, StarProblem, take_leaves
from network.message import Floats, Ints, Mask


def interleave(inputs: Sequence[Floats], states: Sequence[Floats], hub: Floats) -> Floats:
    """Arrays of (leaves, N, size) for each group, and the hub's, in the order of the variables."""
    pairs = zip(inputs, states, strict=True)
    return np.concatenate([*(np.concatenate(pair, axis=2).ravel() for pair in pairs), hub.ravel()])


def _block_diagonal(values: Floats, sizes: Ints) -> sparse.csr_array:
    """Dense blocks, row by row. Zeros are stored, so that `data` is the blocks end to end."""
    row_sizes = np.repeat(sizes, sizes)
    pointers = np.concatenate([[0], np.cumsum(row_sizes)])
    first_columns = np.repeat(np.cumsum(sizes) - sizes, sizes)
    columns = np.arange(pointers[-1]) + np.repeat(first_columns - pointers[:-1], row_sizes)
    return sparse.csr_array(
        (values, columns.astype(np.int32), pointers.astype(np.int32)), shape=(len(row_sizes),) * 2
    )


class Form:
    """The whole problem at the hub; or, without the hub's weight, a run of leaves."""

    def __init__(
        self,
        horizon: int,
        groups: Sequence[LeafGroup],
        scales: Sequence[Floats],
        hub_scale: Floats,
        hub_weight: Floats | None,
    ) -> None:
        self.horizon = horizon
        self.groups = groups
        """In the user's units. Only the model counts: states, forecasts and bounds may be old."""
        self.group_scales = scales
        self.hub_scale = hub_scale
        self.hub_inputs = len(hub_scale)
        self.hub_weight = hub_weight
        self.states: Ints = np.repeat([g.states for g in groups], [len(g) for g in groups])
        self.inputs: Ints = np.repeat([g.inputs for g in groups], [len(g) for g in groups])
        self.leaves = len(self.states)
        self.leaf_rows = horizon * self.states
        self.leaf_variables = horizon * (self.states + self.inputs)
        self.rows = int(self.leaf_rows.sum())
        self.hub_start = int(self.leaf_variables.sum())
        self.size = self.hub_start + (0 if hub_weight is None else horizon * self.hub_inputs)

    @staticmethod
    def of(problem: StarProblem) -> Form:
        scales = choose_scales(problem)
        return Form(problem.horizon, problem.groups, scales.leaves, scales.hub, problem.hub.R)

    def for_leaves(self, leaves: range) -> Form:
        scales, first = [], 0
        for scale in self.group_scales:
            scales.append(scale[max(leaves.start - first, 0) : max(leaves.stop - first, 0)])
            first += len(scale)
        groups = take_leaves(self.groups, leaves)
        return Form(self.horizon, groups, [s for s in scales if len(s)], self.hub_scale, None)

    def without_weights(self) -> Form:
        """The same dynamics and scales, with no quadratic cost."""
        groups = [replace(g, Q=0 * g.Q, P=0 * g.P, R=0 * g.R) for g in self.groups]
        hub_weight = np.zeros((self.hub_inputs,) * 2)
        return Form(self.horizon, groups, self.group_scales, self.hub_scale, hub_weight)

    def variables_of(self, leaves: range) -> slice:
        return _span(self.leaf_variables, leaves)

    def rows_of(self, leaves: range) -> slice:
        return _span(self.leaf_rows, leaves)

    def largest_of_each(self, values: NDArray[Any]) -> NDArray[Any]:
        """The largest magnitude among each leaf's variables, then among the hub's."""
        return np.maximum.reduceat(np.abs(values), self._first_of_owner)

    def count_of_each(self, flags: Mask) -> Ints:
        return np.add.reduceat(flags, self._first_of_owner, dtype=np.int64)

    def largest_of_owner(self, values: NDArray[Any]) -> NDArray[Any]:
        """`largest_of_each`, repeated for each variable."""
        counts = np.diff(self._first_of_owner, append=self.size)
        return np.repeat(self.largest_of_each(values), counts)

    @cached_property
    def _first_of_owner(self) -> Ints:
        first = np.concatenate([[0], np.cumsum(self.leaf_variables)])
        return first[first < self.size]

    def _each_step(self, leaves: Sequence[NDArray[Any]], hub: NDArray[Any]) -> NDArray[Any]:
        """A value for each variable, from (leaves, inputs + states) of each group."""
        parts = [np.tile(part, self.horizon).ravel() for part in leaves]
        return np.concatenate([*parts, np.tile(hub, self.horizon)[: self.size - self.hub_start]])

    @cached_property
    def scale(self) -> Floats:
        """Physical value = scale * variable."""
        return self._each_step(self.group_scales, self.hub_scale)

    @cached_property
    def is_state(self) -> Mask:
        flags = [
            np.tile(np.arange(g.inputs + g.states) >= g.inputs, (len(g), 1)) for g in self.groups
        ]
        return self._each_step(flags, np.zeros(self.hub_inputs, dtype=np.bool_)).astype(np.bool_)

    @cached_property
    def row_scale(self) -> Floats:
        return self.scale[self.is_state]

    @cached_property
    def softness(self) -> Floats:
        """A bound's violation for each unit of its multiplier: 1 / (2 weight), or 0 if hard."""
        softness = np.zeros(self.size)
        weight = np.repeat(np.concatenate([g.soft_weight for g in self.groups]), self.leaf_rows)
        softness[self.is_state] = 0.5 / (weight * self.row_scale**2)
        return softness

    @cached_property
    def stage(self) -> Ints:
        """k for u(k), v(k) and x(k+1)."""
        widths = np.append(self.states + self.inputs, self.hub_inputs)
        stages = np.tile(np.arange(self.horizon, dtype=np.int32), len(widths))
        return np.repeat(stages, np.repeat(widths, self.horizon))[: self.size].astype(np.int64)

    @cached_property
    def signal(self) -> Ints:
        """A number for each input and state of each node, the same at every step."""
        widths = [len(g) * (g.inputs + g.states) for g in self.groups]
        *leaves, hub = np.split(np.arange(sum(widths) + self.hub_inputs), np.cumsum(widths))
        tables = [part.reshape(len(g), -1) for part, g in zip(leaves, self.groups, strict=True)]
        return self._each_step(tables, hub)

    @cached_property
    def next_variable(self) -> Ints:
        """Indices that move a vector one step on in time. The last step is kept."""
        widths = np.append(self.states + self.inputs, self.hub_inputs)
        width = np.repeat(widths, widths * self.horizon)[: self.size]
        return np.arange(self.size) + width * (self.stage < self.horizon - 1)

    @cached_property
    def next_row(self) -> Ints:
        not_last = self.stage[self.is_state] < self.horizon - 1
        return np.arange(self.rows) + np.repeat(self.states, self.leaf_rows) * not_last

    @cached_property
    def first_rows(self) -> Ints:
        return np.flatnonzero(self.stage[self.is_state] == 0)

    @cached_property
    def scaled_groups(self) -> list[LeafGroup]:
        """The groups with A, B, B_hub, Q, P and R for the scaled variables."""
        scaled = []
        for group, scale in zip(self.groups, self.group_scales, strict=True):
            u, x = scale[:, None, : group.inputs], scale[:, None, group.inputs :]
            scaled.append(
                replace(
                    group,
                    A=group.A * x / x.mT,
                    B=group.B * u / x.mT,
                    B_hub=group.B_hub * self.hub_scale / x.mT,
                    Q=(group.Q + group.Q.mT) / 2 * x * x.mT,
                    P=(group.P + group.P.mT) / 2 * x * x.mT,
                    R=(group.R + group.R.mT) / 2 * u * u.mT,
                )
            )
        return scaled

    @cached_property
    def hub_hessian(self) -> Floats:
        """Of one step."""
        if self.hub_weight is None:
            return np.empty((0, 0))
        return (self.hub_weight + self.hub_weight.T) * np.outer(self.hub_scale, self.hub_scale)

    @cached_property
    def block_sizes(self) -> Ints:
        """Of the Hessian's diagonal blocks."""
        pairs = np.tile(np.column_stack([self.inputs, self.states]), self.horizon).ravel()
        return np.append(pairs, np.full(self.horizon, len(self.hub_hessian)))

    @cached_property
    def hessian(self) -> sparse.csr_array:
        inputs, states = [], []
        for group in self.scaled_groups:
            shape = (len(group), 1, -1)
            inputs.append(np.repeat(2 * group.R.reshape(shape), self.horizon, axis=1))
            states.append(np.repeat(2 * group.Q.reshape(shape), self.horizon, axis=1))
            states[-1][:, -1:] = 2 * group.P.reshape(shape)
        hub = np.tile(self.hub_hessian.ravel(), self.horizon)
        return _block_diagonal(interleave(inputs, states, hub), self.block_sizes)

    @cached_property
    def curvature(self) -> Floats:
        """Each variable's own weight; for a state, at least that of the cheapest input to move it.

        States are scaled so that steering one by a unit takes about a unit of the inputs.
        """
        own = self.hessian.diagonal()
        cheapest = np.minimum.reduceat(np.where(self.is_state, 1.0, own), self._first_of_owner)
        cheapest = np.minimum(cheapest[: self.leaves], cheapest[self.leaves :].min(initial=1.0))
        own[self.is_state] = np.maximum(own[self.is_state], np.repeat(cheapest, self.leaf_rows))
        return own

    @cached_property
    def dynamics(self) -> sparse.csr_array:
        """The rows, over the leaves' variables and the hub's. A leaf's rows need the hub's too."""
        shape = (self.rows, self.hub_start + self.horizon * self.hub_inputs)
        steps = np.arange(self.horizon, dtype=np.int32)
        rows, columns, values = [], [], []
        first_row = first_column = 0
        for group in self.scaled_groups:
            states, width = group.states, group.states + group.inputs
            identity = np.broadcast_to(np.eye(states), group.A.shape)
            own = np.concatenate([-group.A, -group.B, identity, -group.B_hub], axis=2)
            leaf, row, column = (index.astype(np.int32)[:, None] for index in np.nonzero(own))
            stage = leaf * self.horizon + steps
            hub_column = column - states - width
            all_columns = np.where(
                hub_column < 0,
                first_column + stage * width + column - states,
                self.hub_start + steps * self.hub_inputs + hub_column,
            )
            exists = (column >= states) | (steps > 0)  # x(0) is data, not a variable.
            rows.append((first_row + stage * states + row)[exists])
            columns.append(all_columns[exists])
            values.append(np.broadcast_to(own[leaf, row, column], exists.shape)[exists])
            first_row += len(group) * self.horizon * states
            first_column += len(group) * self.horizon * width
        places = (np.concatenate(rows), np.concatenate(columns))
        return sparse.csr_array((np.concatenate(values), places), shape=shape)

    @cached_property
    def dynamics_transposed(self) -> sparse.csr_array:
        return self.dynamics.T.tocsr()[: self.size]

    @cached_property
    def dynamics_magnitudes(self) -> sparse.csr_array:
        return abs(self.dynamics)

    @cached_property
    def raw_matrices(self) -> tuple[tuple[NDArray[Any], ...], ...]:
        """H, C and C' for compiled code, with one type of index so that it compiles once."""
        return tuple(
            (m.data, m.indices.astype(np.int32, copy=False), m.indptr.astype(np.int32, copy=False))
            for m in (self.hessian, self.dynamics, self.dynamics_transposed)
        )

    @cached_property
    def stage_rows(self) -> list[tuple[Ints, Ints]]:
        """For each step k, its rows and the variables x(k+1) that they define."""
        variables = np.flatnonzero(self.is_state)
        order = np.argsort(self.stage[variables], kind="stable")
        return [(rows, variables[rows]) for rows in np.split(order, self.horizon)]

    @cached_property
    def inputs_by_step(self) -> Ints:
        """The variables that are inputs, as (N, inputs): the leaves' in order, then the hub's."""
        inputs = np.flatnonzero(~self.is_state)
        return inputs[np.argsort(self.stage[inputs], kind="stable")].reshape(self.horizon, -1)

    @cached_property
    def _stage_dynamics(self) -> list[sparse.csr_array]:
        return [self.dynamics[rows] for rows, _ in self.stage_rows]

    @cached_property
    def stage_columns(self) -> list[sparse.csr_array]:
        """For each step k, the columns of x(k+1), transposed."""
        return [self.dynamics_transposed[states] for _, states in self.stage_rows]

    def simulate(self, variables: Floats, rhs: Floats) -> Floats:
        """The variables, hub's included, with the states that their inputs lead to."""
        result = variables.copy()
        for step in range(self.horizon):
            self.advance(result, rhs, step)
        return result

    def advance(self, variables: Floats, rhs: Floats, step: int) -> Floats:
        """Set x(step + 1) in `variables` to what the dynamics make it, and return it."""
        rows, states = self.stage_rows[step]
        variables[states] += rhs[rows] - self._stage_dynamics[step] @ variables
        return variables[states]

    def right_hand_side(self, state: Floats, forecast: Floats) -> Floats:
        """From x(0) and d, both flat and in the user's units."""
        rhs = forecast.copy()
        first = 0
        for group in self.groups:
            part = slice(first, first + group.x0.size)
            carried = (group.A * state[part].reshape(len(group), 1, -1)).sum(axis=2)
            rhs[self.first_rows[part]] += carried.ravel()
            first = part.stop
        return rhs / self.row_scale

    @property
    def model_values(self) -> int:
        """How many numbers describe the leaves' models: A, B, B_hub, Q, P, R, weight, scales."""
        x, u = self.states, self.inputs
        return int((3 * x * x + x * u + x * self.hub_inputs + u * u + 1 + x + u).sum())


def _span(counts: Ints, leaves: range) -> slice:
    return slice(int(counts[: leaves.start].sum()), int(counts[: leaves.stop].sum()))
