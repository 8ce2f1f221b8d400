"""Two quick measures of how far a point is from a QP's optimum, each in one compiled pass."""

import numpy as np
from numpy.typing import NDArray

from dmpc.linalg.compiler import inlined, kernel
from network.message import Floats

Csr = tuple[Floats, NDArray[np.integer], NDArray[np.integer]]
ROUNDING = 1e-14
"""The share of a sum's terms that floating-point arithmetic may lose."""


@inlined
def _row_times(matrix: Csr, row: int, vector: Floats) -> float:
    values, columns, pointers = matrix
    total = 0.0
    for at in range(np.uint64(pointers[row]), np.uint64(pointers[row + 1])):
        total += values[at] * vector[np.uint64(columns[at])]
    return total


@inlined
def _row_and_terms(matrix: Csr, row: int, vector: Floats) -> tuple[float, float]:
    """A row's product with the vector, and the sum of the sizes of its terms."""
    values, columns, pointers = matrix
    total = terms = 0.0
    for at in range(np.uint64(pointers[row]), np.uint64(pointers[row + 1])):
        term = values[at] * vector[np.uint64(columns[at])]
        total, terms = total + term, terms + abs(term)
    return total, terms


@inlined
def _row_and_diagonal(matrix: Csr, row: int, vector: Floats) -> tuple[float, float]:
    values, columns, pointers = matrix
    total = diagonal = 0.0
    for at in range(np.uint64(pointers[row]), np.uint64(pointers[row + 1])):
        total += values[at] * vector[np.uint64(columns[at])]
        diagonal = values[at] if columns[at] == row else diagonal
    return total, diagonal


@kernel
def rough_error(
    matrices: tuple[Csr, Csr, Csr],
    cost: Floats,
    rhs: Floats,
    lower: Floats,
    upper: Floats,
    softness: Floats,
    z: Floats,
    nu: Floats,
) -> float:
    """The largest residual against the largest number anywhere, given H, C and C'; or NaN.

    It falls steadily as a method converges, so it serves to steer one. It proves nothing, since
    one large number hides every other error.
    """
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
    return poison + max(primal / max(size, data), dual / max(min(force, size), data))


@kernel
def passes_on_own_terms(
    matrices: tuple[Csr, Csr, Csr],
    cost: Floats,
    rhs: Floats,
    lower: Floats,
    upper: Floats,
    softness: Floats,
    z: Floats,
    nu: Floats,
    constant: float,
    accepted: float,
) -> bool:
    """Whether every error is within `accepted` of the very terms that it is the sum of.

    This is `dmpc.problems.check` with none of its allowances for small variables, so a point that
    passes here passes there. An exact method's answers nearly always do, at a tenth of the cost.
    """
    hessian, dynamics, transposed = matrices
    gap, objective = 0.0, constant
    for row in range(len(rhs)):
        value, terms = _row_and_terms(dynamics, row, z)
        error = abs(value - rhs[row])
        if not error <= accepted * terms:
            return False
        gap += abs(nu[row]) * error
    for i in range(len(z)):
        own, curvature = _row_and_diagonal(hessian, i, z)
        pull, forces = _row_and_terms(transposed, i, nu)
        forces += abs(own + cost[i]) + curvature * abs(z[i])
        objective += (own / 2 + cost[i]) * z[i]
        push = -(own + cost[i] + pull)
        violation = z[i] - min(max(z[i], lower[i]), upper[i])
        penalty_force = 0.0
        if violation != 0 and softness[i] > 0:
            penalty_force = violation / softness[i]
            objective += violation * penalty_force / 2
        elif not abs(violation) <= accepted * abs(z[i]):
            return False
        unbalanced = abs(push - penalty_force)
        if unbalanced <= ROUNDING * forces:
            continue
        displaced = abs(z[i] - (upper[i] if push > 0 else lower[i]) - softness[i] * push)
        if displaced <= accepted * abs(z[i]):
            gap += abs(push) * displaced
            gap += displaced**2 / softness[i] / 2 if softness[i] > 0 else 0.0
        elif unbalanced <= accepted * forces:
            gap += unbalanced * (abs(z[i]) + unbalanced / curvature)
        else:
            return False
    return gap <= accepted * abs(objective) < np.inf
