"""The optimality conditions of a QP, checked in one pass. It shares no code with any solver."""

import numpy as np
from numpy.typing import NDArray

from dmpc.linalg.compiler import inlined, kernel
from network.message import Floats

Csr = tuple[Floats, NDArray[np.integer], NDArray[np.integer]]


@inlined
def _row_times(matrix: Csr, row: int, vector: Floats) -> float:
    values, columns, pointers = matrix
    total = 0.0
    for at in range(np.uint64(pointers[row]), np.uint64(pointers[row + 1])):
        total += values[at] * vector[np.uint64(columns[at])]
    return total


@kernel
def relative_residuals(
    matrices: tuple[Csr, Csr, Csr],
    cost: Floats,
    rhs: Floats,
    lower: Floats,
    upper: Floats,
    softness: Floats,
    z: Floats,
    nu: Floats,
) -> tuple[float, float]:
    """Primal and dual, given H, C and C'. Both are NaN if any term is."""
    hessian, dynamics, transposed = matrices
    primal = dual = data = size = force = poison = 0.0
    for row in range(len(rhs)):
        primal = max(primal, abs(_row_times(dynamics, row, z) - rhs[row]))
        data, force = max(data, abs(rhs[row])), max(force, abs(nu[row]))
        poison += 0.0 * (rhs[row] + nu[row])
    for i in range(len(z)):
        own = _row_times(hessian, i, z)
        gradient = own + cost[i] + _row_times(transposed, i, nu)
        if softness[i] == 0:
            primal = max(primal, lower[i] - z[i], z[i] - upper[i])
        # z - prox(z - g), arranged so that a huge z cannot swallow a small g.
        to_bound = min(max(gradient, z[i] - upper[i]), z[i] - lower[i])
        dual = max(dual, abs(to_bound + softness[i] * gradient) / (1 + softness[i]))
        data = max(data, abs(cost[i]), lower[i], -upper[i])
        size, force = max(size, abs(z[i])), max(force, abs(own))
        poison += 0.0 * (gradient + z[i])
    data = data or 1.0
    # Forces, not positions, scale the dual one: an unbounded problem must not pass for solved.
    return poison + primal / max(size, data), poison + dual / max(min(force, size), data)
