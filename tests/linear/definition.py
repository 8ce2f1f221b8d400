"""A linear problem written straight from the manual, and its optimum by Clarabel.

Nothing here uses dmpc. `keys` has a `LinearProblem`'s keys as arrays, with constant matrices,
a row of `d` for each step and one row for everything else.
"""

from typing import NamedTuple

import clarabel
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu


class Written(NamedTuple):
    """Minimise z'Hz / 2 + c'z + constant with lower <= Az <= upper. z is (u, x, violations)."""

    hessian: sparse.csr_array
    cost: np.ndarray
    constant: float
    rows: sparse.csr_array
    lower: np.ndarray
    upper: np.ndarray


class Optimum(NamedTuple):
    z: np.ndarray | None
    """None if the problem is infeasible."""
    is_exact: bool = False
    """Whether z solves the optimality conditions to rounding, and so fixes every input."""


def written(keys):
    steps, (states, inputs) = keys["horizon"], keys["B"].shape
    is_soft = "soft_weight" in keys
    picks = np.eye(steps * (inputs + states * (1 + is_soft)))
    u, x, slack = np.split(picks, [steps * inputs, steps * (inputs + states)])
    u, x, slack = (sparse.csr_array(part) for part in (u, x, slack))

    def each(matrix, lag=0):
        return sparse.csr_array(np.kron(np.eye(steps, k=-lag), matrix))

    def first(vector):
        return np.pad(vector, (0, (steps - 1) * len(vector)))

    def tiled(key):
        return np.tile(keys[key], steps)

    before, change = each(np.eye(states), 1) @ x, u - each(np.eye(inputs), 1) @ u
    state_weight = each(keys["Q"]).toarray()
    state_weight[-states:, -states:] = keys["P"]
    squares = [
        (x, sparse.csr_array(state_weight), tiled("x_ref")),
        (u, each(keys["R"]), tiled("u_ref")),
    ]
    x0, shift = first(keys["x0"]), first(keys["C"] @ keys["x0"])
    moves = keys["d"].ravel() + each(keys["A"]) @ x0
    outputs = each(keys["C"]) @ before + each(keys["D"]) @ u
    rows = [
        (x - each(keys["A"]) @ before - each(keys["B"]) @ u, moves, moves),
        (u, tiled("u_min"), tiled("u_max")),
        (x - slack if is_soft else x, tiled("x_min"), tiled("x_max")),
        (outputs, tiled("y_min") - shift, tiled("y_max") - shift),
    ]
    if is_soft:
        squares.append((slack, each(keys["soft_weight"] * np.eye(states)), 0 * x0))
    if "R_rate" in keys:
        previous = first(keys["u_previous"])
        squares.append((change, each(keys["R_rate"]), previous))
        rows.append((change, tiled("rate_min") + previous, tiled("rate_max") + previous))
    cross = 2 * before.T @ each(keys["S"]) @ u
    hessian, constant = cross + cross.T, 0.0
    cost = u.T @ (tiled("u_price") + 2 * each(keys["S"]).T @ x0) + x.T @ tiled("x_price")
    for pick, weight, target in squares:
        hessian += 2 * pick.T @ weight @ pick
        cost -= 2 * pick.T @ (weight @ target)
        constant += target @ weight @ target
    blocks, lower, upper = zip(*rows, strict=True)
    lower, upper = np.concatenate(lower), np.concatenate(upper)
    kept = np.isfinite(lower) | np.isfinite(upper)
    matrix = sparse.vstack(blocks, "csr")[kept]
    return Written(sparse.csr_array(hessian), cost, constant, matrix, lower[kept], upper[kept])


def optimum(problem):
    """None if Clarabel is unsure, or if the problem is within 1e-4 of changing its feasibility."""
    nothing = 0 * problem.hessian, 0 * problem.cost
    room = 1e-4 * (problem.lower < problem.upper)
    wider = _clarabel(*nothing, problem.rows, problem.lower - room, problem.upper + room)[0]
    if wider == "PrimalInfeasible":
        return Optimum(None)
    status, z, multipliers = _clarabel(problem.hessian, problem.cost, *problem[3:])
    if np.isfinite(z).all() and (exact := _on_active_rows(problem, z, multipliers)) is not None:
        return Optimum(exact, is_exact=True)
    return Optimum(z) if status == "Solved" else None


def _clarabel(hessian, cost, rows, lower, upper):
    equal = lower == upper
    above, below = np.isfinite(upper) & ~equal, np.isfinite(lower) & ~equal
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-10
    found = clarabel.DefaultSolver(
        sparse.csc_matrix(sparse.triu(hessian)),
        cost,
        sparse.csc_matrix(sparse.vstack([rows[equal], rows[above], -rows[below]])),
        np.concatenate([upper[equal], upper[above], -lower[below]]),
        [
            clarabel.ZeroConeT(int(equal.sum())),
            clarabel.NonnegativeConeT(int(above.sum() + below.sum())),
        ],
        settings,
    ).solve()
    multipliers = np.zeros(len(lower))
    of_equal, of_above, of_below = np.split(
        np.array(found.z), np.cumsum([equal.sum(), above.sum()])
    )
    multipliers[equal] = of_equal
    multipliers[above] += of_above
    multipliers[below] -= of_below
    return str(found.status), np.array(found.x), multipliers


def _on_active_rows(problem, z, multipliers):
    """Clarabel's tolerance is relative to the whole cost, so one large term blurs all the rest.

    This solves the optimality conditions on its active rows, and verifies the signs.
    """
    hessian, cost, _, rows, lower, upper = problem
    values, equal = rows @ z, lower == upper
    sides = (multipliers > np.abs(upper - values)) * 1 - (-multipliers > np.abs(values - lower))
    for _ in range(10):
        held = equal | (sides != 0)
        matrix = sparse.block_array([[hessian, rows[held].T], [rows[held], None]], format="csc")
        right = np.append(-cost, np.where(sides > 0, upper, lower)[held])
        try:
            factors = splu(sparse.csc_array(matrix + 1e-300 * sparse.eye_array(len(right))))
        except RuntimeError:
            return None
        found, exact = np.zeros(len(right), np.longdouble), matrix.astype(np.longdouble)
        with np.errstate(all="ignore"):
            for _ in range(4):
                found += (step := factors.solve((right - exact @ found).astype(float)))
        z, multipliers = found[: len(z)].astype(float), np.zeros(len(lower))
        if not np.abs(step[: len(z)]).max() < 1e-9 or np.abs(z).max() > 1e9:
            return None
        multipliers[held], values = found[len(z) :], rows @ z
        broken = (values > upper + 1e-10) * 1 - (values < lower - 1e-10)
        before, sides = sides, np.where(sides * multipliers < -1e-10, 0, sides | broken * ~held)
        if (np.where(equal, 0, sides - before) == 0).all():
            return None if broken.any() else z
    return None
