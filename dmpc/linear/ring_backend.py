"""The linear algebra of a ring, by the FFT."""

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from dmpc.linear.backend import RowState, WholeBackend
from dmpc.linear.condensed import Decomposition, Modal, definite
from dmpc.linear.qp import Qp, Solution
from dmpc.linear.unit_stages import UnitQp
from network.message import Floats

_ACCURACY, _MOST_ITERATIONS = 1e-12, 3000
# Rounding can make conjugate gradients take this many times as many iterations as unknowns.
_MOST_ITERATIONS_EACH = 10
# After this many systems that they could not solve, the method ends, and can be handed over.
_MOST_FAILURES = 6


class RingBackend(WholeBackend):
    """ADMM's weights keep the symmetry, so the FFT solves its systems exactly.

    A barrier's do not. Then the FFT makes the products of conjugate gradients, and each unit's own
    block is the preconditioner.
    """

    def __init__(self, decomposition: Decomposition) -> None:
        self._parts = decomposition
        self._exact: Modal | None = None
        self._weights = np.empty(0)

    def row_weights(self) -> Floats:
        return self._parts.stated.of_all(*self._parts.weights)[None]

    def prepare(self, weights: Floats, uniform: bool) -> None:
        parts, units = self._parts, self._parts.transform.units
        count = units * len(parts.stated.limits[0][0])
        each, shared = weights[:count].reshape(units, -1 if count else 0), weights[count:]
        if not (uniform and self._exact and np.array_equal(weights, self._weights)):
            self._exact = parts.inverse(each[0], shared) if uniform else None
        self._weights = weights
        if not uniform:
            own, size = parts.rows.own_block(), parts.hessian.deviations.shape[1]
            self._own = np.linalg.inv(
                definite(parts.hessian.own_block() + (own.T * each[:, None]) @ own)
            )
            rows = parts.rows.mean[:, size:]
            mean = (
                parts.hessian.mean[size:, size:]
                + (rows.T * np.append(each.mean(axis=0), shared)) @ rows
            )
            self._shared = np.linalg.inv(definite(mean))

    def solve(self, force: Floats, errors: Floats, push: Floats) -> tuple[Floats, Floats, Floats]:
        hessian, rows = self._parts.hessian, self._parts.rows
        right, shape = force - rows.T @ push, (len(force),) * 2
        if self._exact:
            dz = self._exact @ right
        else:
            matrix = LinearOperator(
                shape, lambda z: hessian @ z + rows.T @ (self._weights * (rows @ z)), dtype=float
            )
            preconditioner = LinearOperator(shape, self._precondition, dtype=float)
            most = min(_MOST_ITERATIONS, _MOST_ITERATIONS_EACH * len(right))
            dz, has_failed = cg(matrix, right, rtol=_ACCURACY, maxiter=most, M=preconditioner)
            self._failures += bool(has_failed)
            if self._failures > _MOST_FAILURES:
                dz = np.full_like(dz, np.nan)
        return dz, errors, self._weights * (rows @ dz) + push

    def _working_form(self, stated: Qp) -> Qp:
        assert isinstance(stated, UnitQp)
        self._stated, self._failures = stated, 0
        return self._parts.qp(stated.x0, stated.d)

    def _stated_solution(self, state: RowState) -> Solution:
        return self._parts.stated_solution(self._stated, self.z, state.lam[0])

    def _precondition(self, vector: Floats) -> Floats:
        count = len(vector) - len(self._shared)
        each = vector[:count].reshape(len(self._own), -1, 1)
        return np.append(self._own @ each, self._shared @ vector[count:])
