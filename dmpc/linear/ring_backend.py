"""The linear algebra of a ring, by the FFT."""

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from dmpc.linear.backend import WholeBackend
from dmpc.linear.condensed import Decomposition, Modal, definite
from network.message import Floats

_ACCURACY, _MOST_ITERATIONS = 1e-12, 3000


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
        return self._parts.of_all(*self._parts.weights)[None]

    def prepare(self, weights: Floats, uniform: bool) -> None:
        parts, units = self._parts, self._parts.transform.units
        count = units * len(parts.limits[0][0])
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
            dz = cg(matrix, right, rtol=_ACCURACY, maxiter=_MOST_ITERATIONS, M=preconditioner)[0]
        return dz, errors, self._weights * (rows @ dz) + push

    def _precondition(self, vector: Floats) -> Floats:
        count = len(vector) - len(self._shared)
        each = vector[:count].reshape(len(self._own), -1, 1)
        return np.append(self._own @ each, self._shared @ vector[count:])
