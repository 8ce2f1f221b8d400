"""The linear algebra of `admm-krylov`: MINRES on products alone, with no factors to store.

The iteration is that of `admm.py`. Its first step, with the penalties w, is the linear system

    [H + K' diag(w) K   E'] [dz ]   [the error in stationarity]
    [E                  0 ] [dnu] = [the error in the dynamics]

in the change from the last iterate, which is thus the warm start. MINRES solves it roughly, with a
diagonal preconditioner, and the next iteration of ADMM takes up what is left.

References
----------
A. D. Kelman, *Utilizing Problem Structure in Optimization Algorithms for Model Predictive Control*,
PhD thesis, University of California, Berkeley, 2015. Section 5.4.
"""

import numpy as np

from dmpc.linalg.krylov import minres
from dmpc.linalg.maps import mapped
from dmpc.linalg.vectors import largest
from dmpc.linear.backend import WholeBackend
from dmpc.linear.qp import COST_FLOOR, Qp
from network.message import Floats

_REDUCTION, _MOST_ITERATIONS = 0.03, 100


class KrylovBackend(WholeBackend):
    """It solves for the change in z, which is the warm start from the last outer iteration."""

    def __init__(self, first: Qp) -> None:
        self._matrices, self._scales = first.matrices, first.scales
        self.counts: list[int] = []
        self._squares = [
            mapped(m, np.square) for m in (first.matrices.equations, first.matrices.rows)
        ]

    def row_weights(self) -> Floats:
        return self._scales.rows[None] ** 2

    def prepare(self, weights: Floats, uniform: bool) -> None:
        """The preconditioner is diagonal: the Hessian's, and that of its Schur complement."""
        (equations, rows), scales = self._squares, self._scales
        curvature = self._matrices.curvature + rows.T @ weights + 0.01 / scales.variables**2
        schur = equations @ (1 / curvature)
        self._weights, self._root = weights, np.append(curvature, schur + (schur == 0)) ** -0.5

    def solve(self, force: Floats, errors: Floats, push: Floats) -> tuple[Floats, Floats, Floats]:
        m, root, size = self._matrices, self._root, len(force)

        def times(vector: Floats) -> Floats:
            z, nu = root[:size] * vector[:size], root[size:] * vector[size:]
            top = m.hessian @ z + m.rows.T @ (self._weights * (m.rows @ z)) + m.equations.T @ nu
            return root * np.concatenate([top, m.equations @ z])

        right = root * np.concatenate([force - m.rows.T @ push, errors])
        found = minres(times, lambda v: v, right, _REDUCTION * largest(right), _MOST_ITERATIONS)
        self.counts.append(found.iterations)
        self.inexactness = largest(right) / max(largest(self.z / root[:size]), COST_FLOOR**0.5)
        dz, dnu = np.split(root * found.x, [size])
        return dz, dnu, self._weights * (m.rows @ dz) + push
