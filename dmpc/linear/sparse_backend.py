"""The linear algebra of any QP: a sparse LDL of its equilibrated KKT matrix."""

from functools import cached_property

import numpy as np
from scipy import sparse

from dmpc.linalg.pattern import Pattern
from dmpc.linalg.saddle import SaddleMatrix
from dmpc.linalg.vectors import largest
from dmpc.linear.backend import WholeBackend
from dmpc.linear.qp import Qp
from network.message import Floats

_DUAL_FLOORS, _GOOD_ENOUGH = (1e-9, 1e-12, 1e-7), 1e-8
_MOST_TO_PIVOT = 50_000
_SLACK_WEIGHT, _DEAD_ROW, _FLAT = 1e-30, 1e-12, 1e8


class SparseBackend(WholeBackend):
    def __init__(self, first: Qp) -> None:
        self._scales = first.scales
        hessian, equations, rows = first.matrices.scaled(first.scales)
        parts = [
            sparse.coo_array(m) for m in (sparse.tril(hessian), sparse.vstack([equations, rows]))
        ]
        patterns = [Pattern(m.row.astype(np.int64), m.col.astype(np.int64), m.shape) for m in parts]
        self._entries = [p.summed(m.data) for p, m in zip(patterns, parts, strict=True)]
        self._matrix = SaddleMatrix(*patterns)
        self._edges = np.cumsum([hessian.shape[0], equations.shape[0]])
        self._weights = np.empty(0)
        self.residual = 0.0
        """Of the latest solve by the LDL, relative to its right side."""
        self.may_pivot = False
        """Whether a slower LU with pivoting takes over a solve that the LDL cannot refine."""

    def row_weights(self) -> Floats:
        return self._own_weights[None]

    def prepare(self, weights: Floats, uniform: bool) -> None:
        if not (len(weights) and np.array_equal(weights, self._weights)):
            self._weights, self._floors = weights, list(_DUAL_FLOORS)
            self._factorise()

    def solve(self, force: Floats, errors: Floats, push: Floats) -> tuple[Floats, Floats, Floats]:
        scales = self._scales
        right = np.concatenate(
            [
                scales.variables * force,
                scales.equations * errors,
                -scales.rows * push / self._weights,
            ]
        )
        # A row that is not held has a huge right side, and a diagonal to match.
        measure = 1 / np.maximum(np.append(np.ones(self._edges[0]), self._softness), 1.0)
        best, self.residual = right, np.inf
        while True:
            step, left = self._matrix.refined(right, 0.0, measure)
            if (
                residual := largest(measure * left) / (largest(measure * right) or 1.0)
            ) < self.residual:
                best, self.residual = step, residual
            if self.residual <= _GOOD_ENOUGH or not self._floors:
                break
            self._factorise()
        if self.residual > _GOOD_ENOUGH and self.may_pivot and len(right) <= _MOST_TO_PIVOT:
            # The floors hide what a plant that runs away does, for they outweigh its pivots.
            exact = self._matrix.pivoted_solve(right)
            if exact is not None and np.isfinite(exact).all():
                best = exact
        dz, dnu, dlam = np.split(best, self._edges)
        return scales.variables * dz, scales.equations * dnu, scales.rows * dlam

    def _factorise(self) -> None:
        self._softness = np.append(
            np.zeros(len(self._scales.equations)), self._scales.rows**2 / self._weights
        )
        self._matrix.set_dual_floor(self._floors.pop(0))
        hessian, jacobian = self._entries
        self._matrix.factorise(hessian, jacobian, np.zeros(self._edges[0]), self._softness)

    @cached_property
    def _own_weights(self) -> Floats:
        """One over the diagonal of K H^-1 K', with the dynamics held: a solve for each row."""
        rows, count = self.qp.matrices.explicit[2], len(self._scales.rows)
        self.prepare(_SLACK_WEIGHT * self._scales.rows**2, uniform=False)
        compliance, nothing = np.empty(count), (np.zeros_like(self.nu), np.zeros(count))
        for index in range(count):
            row = rows[[index]].toarray()[0]
            compliance[index] = row @ self.solve(row, *nothing)[0]
        return weights_of(compliance, self._scales.rows)


def weights_of(compliance: Floats, row_scales: Floats) -> Floats:
    """ADMM's weight for each row: one over its compliance.

    A row that no input moves takes the least weight, for no penalty would help it.
    """
    even = row_scales**2
    scaled = compliance * even
    # Where the cost is linear, compliance has no bound; the scales then set the units.
    if not np.abs(scaled).max(initial=0.0) < _FLAT:
        return even
    most = float(scaled.max(initial=0.0)) or 1.0
    return even / np.where(scaled > _DEAD_ROW * most, scaled, most)
