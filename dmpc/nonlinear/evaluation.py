"""A programme's values and sparse derivatives, element by element."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np

from dmpc.linalg.pattern import Pattern
from dmpc.nonlinear.program import Block, signals
from dmpc.nonlinear.tape import Tape
from network.message import Floats, Ints


class Derivatives(NamedTuple):
    gradient: Floats
    jacobian: Floats
    """The values of `Evaluator.jacobian`."""
    hessian: Floats
    """Of the Lagrangian: the values of `Evaluator.hessian`, its lower triangle."""


class _Differentiated:
    """One block. Index tables have a row for each scalar and a column for each element."""

    def __init__(self, block: Block) -> None:
        z, p = (ca.SX.sym("z", block.function.nnz_in(index)) for index in (0, 1))
        cost, residuals = map(ca.densify, block.function(z, p))
        y = ca.SX.sym("y", residuals.numel())
        jacobian = ca.jacobian(residuals, z)
        hessian = ca.tril(ca.hessian(cost + ca.dot(y, residuals), z)[0])
        self.inputs, self.multipliers = ca.vertcat(z, p), y
        self.values = ca.vertcat(residuals, cost)
        self.derivatives = ca.vertcat(
            ca.gradient(cost, z), *jacobian.nonzeros(), *hessian.nonzeros()
        )
        self.sources = np.hstack([block.variables, block.parameters]).T
        self.variables, self.rows, self.leaf = block.variables.T, block.rows.T, block.leaf
        row, column = map(list, jacobian.sparsity().get_triplet())
        self.jacobian_at = self.rows[row], self.variables[column]
        first, second = (self.variables[list(side)] for side in hessian.sparsity().get_triplet())
        self.hessian_at = np.maximum(first, second), np.minimum(first, second)


class Evaluator:
    """No element may name one variable twice."""

    def __init__(self, blocks: Sequence[Block], variables: int, rows: int, leaves: int = 1) -> None:
        """Costs are summed for each leaf apart, unless there is but one."""
        self._parts = parts = [_Differentiated(block) for block in blocks]
        self._variables, self._rows, self._leaves = variables, rows, leaves
        self.jacobian = _pattern([part.jacobian_at for part in parts], (rows, variables))
        self.hessian = _pattern([part.hessian_at for part in parts], (variables, variables))
        # Each part of a result has a spare entry at its end, for what is dropped.
        self._edges = np.cumsum([variables + 1, len(self.jacobian) + 1, len(self.hessian) + 1])

    def prepare(self) -> None:
        """Build now what the first evaluation would, so that it is not timed as solving."""
        _ = self._value_tapes, self._derivative_tapes

    def values(self, x: Floats, parameters: Floats) -> tuple[Floats, Floats]:
        """Each leaf's cost, and c."""
        known, sums = signals(x, parameters), np.zeros(self._rows + 1 + self._leaves)
        for tape in self._value_tapes:
            tape.add_to(sums, known)
        return sums[self._rows + 1 :], sums[: self._rows]

    def derivatives(self, x: Floats, parameters: Floats, multipliers: Floats) -> Derivatives:
        known = signals(np.concatenate([x, multipliers, [0.0]]), parameters)
        first, second, last = self._edges
        sums = np.zeros(last)
        for tape in self._derivative_tapes:
            tape.add_to(sums, known)
        return Derivatives(sums[: first - 1], sums[first : second - 1], sums[second:-1])

    @cached_property
    def _value_tapes(self) -> list[Tape]:
        tapes = []
        for part in self._parts:
            cost_slots = self._rows + 1 + part.leaf * (self._leaves > 1)
            targets = np.vstack([_or_spare(part.rows, self._rows), cost_slots])
            tapes.append(Tape(part.inputs, part.values, part.sources, targets))
        return tapes

    @cached_property
    def _derivative_tapes(self) -> list[Tape]:
        tapes, done = [], [0, 0]
        for part in self._parts:
            targets = [_or_spare(part.variables, self._variables)]
            for side, (pattern, (at, _)) in enumerate(
                ((self.jacobian, part.jacobian_at), (self.hessian, part.hessian_at))
            ):
                slots = pattern.slots[done[side] : done[side] + at.size]
                targets.append(self._edges[side] + slots.reshape(at.shape))
                done[side] += at.size
            sources = np.vstack([part.sources, self._variables + _or_spare(part.rows, self._rows)])
            inputs = ca.vertcat(part.inputs, part.multipliers)
            tapes.append(Tape(inputs, part.derivatives, sources, np.vstack(targets)))
        return tapes


def _or_spare(indices: Ints, spare: int) -> Ints:
    return np.where(indices < 0, spare, indices)


def _pattern(entries: Sequence[tuple[Ints, Ints]], shape: tuple[int, int]) -> Pattern:
    return Pattern(joined(at[0] for at in entries), joined(at[1] for at in entries), shape)


def joined(tables: Iterable[Ints]) -> Ints:
    return np.concatenate([np.empty(0, dtype=np.int64), *(table.ravel() for table in tables)])
