"""The form that all linear methods solve.

    minimise  z'Hz / 2 + c'z + constant   subject to  E z = e,  lower <= K z <= upper

The Lagrangian adds nu'(Ez - e) + lambda'Kz, so lambda is positive on an upper bound.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dmpc.linalg.maps import BlockMatrix, Matrix, written_out
from dmpc.linear.scaling import Scales, choose_scales
from network.message import Floats, Ints, Mask

COST_FLOOR = 1e-200
"""It only keeps squares from underflowing, in a loop that has settled at the origin."""
GENERAL = -1
"""In `Matrices.picked`, a row that is more than a bound on one variable."""


class Start(NamedTuple):
    """How the first state and the previous input entered the limits of the first step's rows."""

    equations: Matrix
    rows: Matrix
    signal: Ints


@dataclass(frozen=True, eq=False)
class Matrices:
    """H, E and K, and what their rows and columns stand for."""

    hessian: Matrix
    equations: Matrix
    rows: Matrix
    next_row: Ints
    """The same row of K one stage later, or itself."""
    picked: Ints
    """For each row of K, the variable that it bounds, or `GENERAL`."""
    signal: Ints
    """For each variable, a number from 0 that it shares with the same quantity at other steps."""
    soft: Ints = field(default_factory=lambda: np.empty((2, 0), dtype=np.int64))
    """The variables that have soft bounds; and, below them, the variables for their violations."""
    start: Start | None = None

    @cached_property
    def explicit(self) -> tuple[sparse.csr_array, ...]:
        return tuple(map(written_out, (self.hessian, self.equations, self.rows)))

    @cached_property
    def jacobian(self) -> BlockMatrix:
        """E above K."""
        return BlockMatrix([[self.equations], [self.rows]])

    @cached_property
    def curvature(self) -> Floats:
        return self.hessian.diagonal()

    @cached_property
    def with_start(self) -> tuple[BlockMatrix, BlockMatrix]:
        """The Jacobian with the columns of `start` first, and the magnitudes of its entries."""
        whole = self.jacobian
        if self.start:
            table = [[self.start.equations, self.equations], [self.start.rows, self.rows]]
            whole = BlockMatrix(table)
        return whole, whole.mapped(np.abs)

    def scaled(self, scales: Scales) -> tuple[sparse.csr_array, ...]:
        """H, E and K, written out."""
        scaled = []
        for factors, matrix in zip(scales, self.explicit, strict=True):
            scaled.append(matrix.copy())
            scaled[-1].data *= np.repeat(factors, np.diff(matrix.indptr))
            scaled[-1].data *= scales.variables[matrix.indices]
        return tuple(scaled)


class Solution(NamedTuple):
    z: Floats
    nu: Floats
    lam: Floats


@dataclass(frozen=True, eq=False)
class Qp:
    matrices: Matrices
    cost: Floats
    constant: float
    right: Floats
    lower: Floats
    upper: Floats
    origin: Floats | None = None
    """Kz where the bounded outputs are zero, if part of them was moved into the bounds."""
    start: Floats = field(default_factory=lambda: np.empty(0))
    """The values of the columns of `matrices.start`."""
    known_scales: Scales | None = None
    """Those of an earlier problem with the same matrices."""

    def objective(self, z: Floats) -> float:
        return float(z @ (self.matrices.hessian @ z) / 2 + self.cost @ z + self.constant)

    @cached_property
    def scales(self) -> Scales:
        if self.known_scales:
            return self.known_scales
        m, span = self.matrices, self.bounds[1] - self.bounds[0]
        return choose_scales(m.hessian, m.jacobian, m.signal, self.cost, span, *self.limits)

    @property
    def limits(self) -> tuple[Floats, Floats]:
        """The lower and upper limits of the Jacobian's rows."""
        return np.append(self.right, self.lower), np.append(self.right, self.upper)

    @property
    def is_bound(self) -> Mask:
        """Which rows of the Jacobian are bounds on one variable."""
        return np.append(np.zeros(len(self.right), np.bool_), self.matrices.picked != GENERAL)

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        """The lower and upper bounds on the variables, hard or soft."""
        picked = self.matrices.picked
        lower, upper = np.full((2, len(self.cost)), [[-np.inf], [np.inf]])
        rows = picked != GENERAL
        lower[picked[rows]], upper[picked[rows]] = self.lower[rows], self.upper[rows]
        return lower, upper

    @cached_property
    def hard_bounds(self) -> tuple[Floats, Floats]:
        lower, upper = (side.copy() for side in self.bounds)
        lower[self.matrices.soft[0]], upper[self.matrices.soft[0]] = -np.inf, np.inf
        return lower, upper

    def with_violations(self, z: Floats) -> Floats:
        """With each soft bound's violation set to what its variable makes it."""
        z, (bounded, violations) = z.copy(), self.matrices.soft
        z[violations] = (z - np.clip(z, *self.bounds))[bounded]
        return z
