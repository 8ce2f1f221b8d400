"""A saddle-point matrix of fixed sparsity, factorised again and again."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from dmpc.linalg.pattern import Pattern
from dmpc.linalg.sparse_ldl import SparseLdl
from dmpc.linalg.vectors import largest
from network.message import Floats

# The LDL does not pivot, so both diagonal blocks are kept away from zero.
_PRIMAL_FLOOR = 1e-9
_MOST_REFINEMENTS, _REFINED = 5, 1e-9


class SaddleMatrix:
    """[H + diag(d), J'; J, -softness I]. The symbolic work is done once."""

    def __init__(self, hessian: Pattern, jacobian: Pattern) -> None:
        self._rows, self._variables = jacobian.shape
        size = sum(jacobian.shape)
        everything = np.arange(size)
        self._pattern = Pattern(
            np.concatenate([hessian.rows, jacobian.rows + self._variables, everything]),
            np.concatenate([hessian.columns, jacobian.columns, everything]),
            (size, size),
        )
        self._diagonal = self._pattern.slots[-size:]
        self._lower = self._pattern.matrix()
        self._upper = self._lower.T
        self._ldl = SparseLdl(self._pattern)

    def set_dual_floor(self, floor: float) -> None:
        self._floor = np.repeat([_PRIMAL_FLOOR, -floor], [self._variables, self._rows])

    def factorise(
        self, hessian: Floats, jacobian: Floats, diagonal: Floats, softness: float | Floats
    ) -> None:
        added = np.concatenate([diagonal, np.full(self._rows, -softness)]) + self._floor
        self._lower.data[:] = self._pattern.summed(np.concatenate([hessian, jacobian, added]))
        self._counted_twice = self._lower.data[self._diagonal] + self._floor
        self._ldl.factorise(self._lower.data)

    def is_convex(self) -> bool:
        """Whether the inertia is that of a Hessian which is positive along the constraints."""
        pivots = self._ldl.inverse_pivots
        return bool(np.isfinite(pivots).all()) and np.count_nonzero(pivots < 0) == self._rows

    def solve(self, right: Floats) -> Floats:
        return self._ldl.solve(right)

    def pivoted_solve(self, right: Floats) -> Floats | None:
        """Without the floors, by an LU that is made afresh. None if the matrix is singular."""
        whole = self._lower + self._upper - sparse.diags_array(self._counted_twice)
        try:
            factors = splu(sparse.csc_array(whole))
        except RuntimeError:
            return None
        step = factors.solve(right)
        return step + factors.solve(right - whole @ step)

    def times(self, vector: Floats) -> Floats:
        """Without the floors."""
        return self._lower @ vector + self._upper @ vector - self._counted_twice * vector

    def refined(
        self, right: Floats, accuracy: float, measure: float | Floats = 1.0
    ) -> tuple[Floats, Floats]:
        """The solution without the floors, as far as refinement gets, and its residual.

        Residuals are compared after multiplying by `measure`.
        """
        wanted = max(_REFINED * largest(measure * right), 1e-3 * accuracy)
        step = self.solve(right)
        error = right - self.times(step)
        for _ in range(_MOST_REFINEMENTS):
            size = largest(measure * error)
            if not size > wanted:
                break
            better = step + self.solve(error)
            left = right - self.times(better)
            if not largest(measure * left) < size / 2:
                break
            step, error = better, left
        return step, error
