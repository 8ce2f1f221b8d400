"""`admm-inverse-free`: the UV method, a form of ADMM that factorises nothing.

The dynamics and the bounded rows are stacked in one matrix, which is written as U V. V copies a
variable to each entry of its column, and U weights and adds up the copies in a row. The problem is

    minimise z'Pz / 2 + q'z    subject to    y = Vz,    Uy = s,    lower <= s <= upper.

V'V and UU' are diagonal, so every update is a division. With the duals divided by the penalty:

1. Each variable of z balances its cost against the pull of its copies and of its last value.
2. Each row takes s = Uy + its dual, clipped to its bounds.
3. The copies y solve a system in I + U'U, whose inverse follows from that of I + UU' (11).
4. The duals add the errors Uy - s and y - Vz.

The paper has a further copy w, which here always equals z. Updating (z, s) and then (y, w), unlike
the paper, makes this two-block ADMM, which converges. Where P is not diagonal, a diagonal that
bounds it from above stands in for it.

References
----------
M. Adil, R. Goyal and S. Mostafavi, "Novel Matrix Decomposition for Fast and Scalable Model
Predictive Control". Algorithm 1.
"""

import numpy as np
from scipy import sparse

from dmpc.algorithms.options import SolverOptions, Status
from dmpc.linalg.compiler import kernel
from dmpc.linalg.vectors import largest
from dmpc.linear.answer import Referee
from dmpc.linear.qp import COST_FLOOR, Qp, Solution
from dmpc.problems.check import accepted_error
from network.message import Floats, Ints

_CHECK_EVERY, _ADAPT_EVERY = 50, 500
_PENALTY_RANGE = (1e-4, 1e4)
# The check is asked once the method's own residuals are within this many times what it accepts.
_NEARLY = 10.0


class InverseFree:
    def __init__(self, first: Qp) -> None:
        self._scales = first.scales
        self._hessian, equations, rows = first.matrices.scaled(first.scales)
        self._matrix = sparse.csr_array(sparse.vstack([equations, rows]))
        self._transposed = sparse.csr_array(self._matrix.T)
        # Where P is not diagonal, a diagonal that bounds it from above stands in for it.
        self._diagonal = abs(self._hessian) @ np.ones(self._hessian.shape[0])
        self._copies = np.bincount(self._matrix.indices, minlength=self._hessian.shape[0]) + 1.0
        self._row_norms = 1 + self._matrix.power(2) @ np.ones(self._hessian.shape[0])
        self.iterations = 0

    def solve(self, referee: Referee, options: SolverOptions, warm: bool) -> Status:
        """It ends as solved only when the referee accepts its answer."""
        qp, scales, matrix = referee.qp, self._scales, self._matrix
        if not (warm and all(np.isfinite(part).all() for part in self._state)):
            sizes = len(qp.cost), matrix.nnz, matrix.shape[0], matrix.nnz, matrix.shape[0]
            self._state: tuple[Floats, ...] = tuple(map(np.zeros, sizes))
            self._penalty = options.rho or 1.0
        z, _, row_duals, copy_duals, multipliers = self._state
        lower, upper = (
            np.append(scales.equations * qp.right, scales.rows * side)
            for side in (qp.lower, qp.upper)
        )
        hessian, rows = (
            (m.indptr.astype(np.int64), m.indices.astype(np.int64), m.data)
            for m in (self._hessian, matrix)
        )
        data = (
            scales.variables * qp.cost,
            lower,
            upper,
            self._diagonal,
            self._copies,
            self._row_norms,
        )
        self.iterations, near = 0, _NEARLY * accepted_error(options.tolerance)
        while self.iterations < options.max_iterations:
            count = min(_CHECK_EVERY, options.max_iterations - self.iterations)
            _iterate(count, self._penalty, hessian, rows, data, self._state)
            self.iterations += count
            primal, dual = self._own_residuals(*data[:3])
            if not np.isfinite(primal + dual):
                return Status.NUMERICAL_ERROR
            if max(primal, dual) <= near or self.iterations == options.max_iterations:
                nu, lam = np.split(multipliers, [len(qp.right)])
                solution = Solution(scales.variables * z, scales.equations * nu, scales.rows * lam)
                if referee.accepts(solution):
                    return Status.SOLVED
            if not (options.rho or self.iterations % _ADAPT_EVERY):
                factor = np.clip(np.sqrt((primal + 1e-300) / (dual + 1e-300)), 0.5, 2)
                penalty = float(np.clip(self._penalty * factor, *_PENALTY_RANGE))
                row_duals *= self._penalty / penalty
                copy_duals *= self._penalty / penalty
                self._penalty = penalty
        return Status.ITERATION_LIMIT

    def _own_residuals(self, cost: Floats, lower: Floats, upper: Floats) -> tuple[float, float]:
        """The primal and dual ones of the scaled problem, which the penalty keeps in balance."""
        z, multipliers, floor = self._state[0], self._state[-1], COST_FLOOR**0.5
        values = self._matrix @ z
        forces = self._hessian @ z, cost, self._transposed @ multipliers
        size = max(largest(z), largest(np.clip(0.0, lower, upper)), floor)
        return (
            largest(values - np.clip(values, lower, upper)) / size,
            largest(np.sum(forces, axis=0)) / max(floor, *map(largest, forces)),
        )


@kernel
def _iterate(
    count: int,
    penalty: float,
    hessian: tuple[Ints, Ints, Floats],
    matrix: tuple[Ints, Ints, Floats],
    data: tuple[Floats, ...],
    state: tuple[Floats, ...],
) -> None:
    """Duals are divided by the penalty. The copy w always equals z, and its dual stays at zero."""
    cost, lower, upper, diagonal, copies, row_norms = data
    z, y, row_duals, copy_duals, multipliers = state
    starts, columns, entries = matrix
    pull = np.empty(len(z))
    for _ in range(count):
        for j in range(len(z)):
            pull[j] = (diagonal[j] + penalty) * z[j] - cost[j]
            for at in range(hessian[0][j], hessian[0][j + 1]):
                pull[j] -= hessian[2][at] * z[hessian[1][at]]
        for at in range(len(y)):
            pull[columns[at]] += penalty * (y[at] + copy_duals[at])
        for j in range(len(z)):
            z[j] = pull[j] / (diagonal[j] + penalty * copies[j])
        for i in range(len(lower)):
            wanted, free = row_duals[i], 0.0
            for at in range(starts[i], starts[i + 1]):
                wanted += entries[at] * y[at]
                free += entries[at] * (z[columns[at]] - copy_duals[at])
            s = min(max(wanted, lower[i]), upper[i])
            multipliers[i] = penalty * (wanted - s)
            # (11): the inverse of I + U'U, by that of the diagonal I + UU'.
            row_duals[i] = (free - s + row_duals[i]) / row_norms[i]
            for at in range(starts[i], starts[i + 1]):
                y[at] = z[columns[at]] - copy_duals[at] - entries[at] * row_duals[i]
                copy_duals[at] = -entries[at] * row_duals[i]
