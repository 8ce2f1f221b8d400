"""A smooth programme, as a sum of small elements:

    minimise  sum of the elements' costs   subject to  c(x) = 0,  lower <= x <= upper,

where each row of c is a sum of elements' residuals. An inequality is a row with a bounded slack.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from network.message import Floats, Ints, Mask

NO_ROW = -1
WARM_BARRIER = 1e-3


@dataclass(frozen=True, eq=False)
class Block:
    """Elements that share one function, (variables, parameters) -> (cost, residuals).

    Arrays have a row for each element. Index i >= 0 is variable i, and -1 - j is parameter j,
    which may stand in a variable's place, as the first state does.
    """

    name: str
    function: ca.Function
    variables: Ints
    parameters: Ints
    rows: Ints
    """Where each residual is added; `NO_ROW` drops it."""
    leaf: Ints
    stage: Ints

    def __len__(self) -> int:
        return len(self.leaf)

    def take(self, kept: Mask) -> "Block":
        arrays = ("variables", "parameters", "rows", "leaf", "stage")
        return replace(self, **{key: getattr(self, key)[kept] for key in arrays})


class Point(NamedTuple):
    """The Lagrangian is cost + rows'c - below'(x - lower) - above'(upper - x)."""

    x: Floats
    rows: Floats
    below: Floats
    above: Floats


class Start(NamedTuple):
    """A point near the answer, to go on from."""

    point: Point
    barrier: float = WARM_BARRIER
    """The first barrier, and how far the point is moved inside its bounds, in scaled units."""


class Case(NamedTuple):
    """What changes from one solve of a programme to the next."""

    parameters: Floats
    lower: Floats
    upper: Floats
    guess: Floats


@dataclass(frozen=True, eq=False)
class Program:
    blocks: Sequence[Block]
    parameters: int
    next_variable: Ints
    """The same quantity one stage later, or itself at the last."""
    next_row: Ints
    defined: Ints
    """For each row, the variable that it determines: a state, or a slack."""

    @property
    def variables(self) -> int:
        return len(self.next_variable)

    @property
    def rows(self) -> int:
        return len(self.next_row)

    @cached_property
    def signal(self) -> Ints:
        """For each variable, a number from 0 that it shares with its values at other stages."""
        return _chains(self.next_variable)

    @cached_property
    def equation(self) -> Ints:
        """For each row, a number from 0 that it shares with the same equation at other stages."""
        return _chains(self.next_row)

    @cached_property
    def has_linear_rows(self) -> bool:
        """Whether c is affine in the variables, so that a local verdict on feasibility is final."""
        for block in self.blocks:
            z, p = (ca.SX.sym("z", block.function.nnz_in(index)) for index in (0, 1))
            if not ca.is_linear(block.function(z, p)[1], z):
                return False
        return True

    def shifted(self, point: Point, stages: int) -> Point:
        variable, row = np.arange(self.variables), np.arange(self.rows)
        for _ in range(stages):
            variable, row = self.next_variable[variable], self.next_row[row]
        return Point(
            point.x[variable], point.rows[row], point.below[variable], point.above[variable]
        )


def signals(x: Floats, parameters: Floats) -> Floats:
    """The vector that a block's indices point into."""
    return np.concatenate([x, parameters[::-1]])


@dataclass
class ProgramBuilder:
    """Hands out indices in tables of (stages, items)."""

    _blocks: list[Block] = field(default_factory=list)
    _parameters: int = 0
    _next_variable: Ints = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    _next_row: Ints = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    _defined: Ints = field(default_factory=lambda: np.empty(0, dtype=np.int64))

    def variables(self, stages: int, items: int) -> Ints:
        table = _table(len(self._next_variable), stages, items)
        self._next_variable = np.append(self._next_variable, _one_stage_on(table))
        return table

    def parameters(self, stages: int, items: int) -> Ints:
        table = _table(self._parameters, stages, items)
        self._parameters += table.size
        return -1 - table

    def rows_for(self, variables: Ints) -> Ints:
        """A row for each of these variables, which it determines."""
        table = _table(len(self._next_row), *variables.shape)
        self._next_row = np.append(self._next_row, _one_stage_on(table))
        self._defined = np.append(self._defined, variables)
        return table

    def add(
        self,
        name: str,
        function: ca.Function,
        variables: Sequence[ArrayLike],
        parameters: Sequence[ArrayLike],
        rows: Sequence[ArrayLike],
        leaf: ArrayLike,
        stage: ArrayLike,
    ) -> None:
        """The lists have an array for each scalar of the function. All are broadcast together."""
        arrays = np.broadcast_arrays(leaf, stage, *variables, *parameters, *rows)
        table = np.column_stack([array.ravel() for array in arrays]).astype(np.int64)
        edges = np.cumsum([2, len(variables), len(parameters)])
        if len(table):
            place, z, p, sums = np.hsplit(table, edges)
            self._blocks.append(Block(name, function, z, p, sums, place[:, 0], place[:, 1]))

    def build(self) -> Program:
        shifts = self._next_variable, self._next_row
        return Program(self._blocks, self._parameters, *shifts, self._defined)


def _chains(following: Ints) -> Ints:
    """Number the indices by the one at which their chain of successors ends."""
    last = following
    while not np.array_equal(further := last[last], last):
        last = further
    return np.unique(last, return_inverse=True)[1]


def _table(first: int, stages: int, items: int) -> Ints:
    return first + np.arange(stages * items).reshape(stages, items)


def _one_stage_on(table: Ints) -> Ints:
    return np.vstack([table[1:], table[-1:]])
