"""What to do when the line search fails: minimise |c|^2 / 2 inside the bounds."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from dmpc.algorithms.options import Status
from dmpc.linalg.pattern import sum_into
from dmpc.linalg.vectors import largest
from dmpc.nonlinear.filter_search import FilterSearch
from dmpc.nonlinear.interior import Interior, longest_step
from dmpc.nonlinear.judge import Judge
from dmpc.nonlinear.newton import NoStepError
from dmpc.problems.check import ACCEPTED_ERROR
from network.message import Floats, Ints

_ENOUGH = 0.5
_STATIONARY = 1e-6
_LEAST_BARRIER = 1e-9
_CONFIRMING_PUSH, _CONFIRMING_STEPS = 1e-3, 150
_MOST_SIMULATION_STEPS, _SIMULATED = 10, 1e-9


def restore(
    at: Interior, search: FilterSearch, barrier: float, tolerance: float, most: int
) -> tuple[int, Status | None]:
    """The steps taken, and a status if the solve cannot go on.

    `infeasible` is a local verdict: no small move within the bounds lowers the violation.
    """
    here = search.measure(at.gaps, at.cost, at.violation, barrier)
    if largest(at.violation) <= tolerance / 100:
        search.clear()
        return 0, None
    search.bar(*here)

    def is_restored() -> bool:
        now = search.measure(at.gaps, at.cost, at.violation, barrier)
        return now[0] <= _ENOUGH * here[0] and search.passes(*now)

    spent, ended = _minimise(at, is_restored, most)
    if ended is None:
        at.rows = np.zeros_like(at.rows)
        search.clear()
    if ended is Status.INFEASIBLE and largest(at.violation) <= tolerance:
        return spent, Status.NUMERICAL_ERROR
    return spent, ended


def _minimise(at: Interior, is_enough: Callable[[], bool], most: int) -> tuple[int, Status | None]:
    """Lower the violation until that is enough, or it can fall no further."""
    own_barrier = 0.1 * float(at.violation @ at.violation) / max(len(at.gaps), 1)
    at.bounds, damping = own_barrier / at.gaps, 1e-3 * largest(at.violation)
    for spent in range(1, most + 1):
        size = float(np.linalg.norm(at.violation))
        slope = at.newton.transposed @ at.violation * at.free
        unbalanced = largest(slope - at.pushed(at.bounds) * at.free)
        if unbalanced <= _STATIONARY * size or unbalanced <= 10 * own_barrier:
            if at.gaps @ at.bounds <= 1e-3 * size**2 and unbalanced <= _STATIONARY * size:
                return spent, Status.INFEASIBLE
            own_barrier = max(own_barrier / 10, 1e-6 * size**2 / max(len(at.gaps), 1))
        damping = _step(at, own_barrier, damping, 1e-3 * _STATIONARY * size)
        if is_enough():
            return spent, None
        at.linearise()
    return most, Status.ITERATION_LIMIT


def is_irreducible(judge: Judge, x: Floats) -> bool:
    """Whether restoration from here, too, ends at a violation that no small move lowers."""
    at = Interior(judge.newton, judge.case)
    judge.newton.forget()
    at.start(x, _CONFIRMING_PUSH)
    at.linearise()
    # Lowering the violation is not enough here: only a feasible point refutes the verdict.
    try:
        ended = _minimise(at, lambda: largest(at.violation) <= ACCEPTED_ERROR, _CONFIRMING_STEPS)[1]
    except NoStepError:
        return False
    return ended is Status.INFEASIBLE


def simulated_within_bounds(judge: Judge, x: Floats, defined: Ints) -> Floats | None:
    """The point that follows from the inputs in `x`, if it keeps the bounds.

    An unstable plant that its inputs cannot hold has such a point, but so far away that no small
    move seems to lower the violation. `defined` is the variable that each row determines.
    """
    newton, case = judge.newton, judge.case
    jacobian, no_multipliers = newton.pattern.matrix(), np.zeros(len(defined))
    for _ in range(_MOST_SIMULATION_STEPS):
        violation = newton.evaluate(x)[1]
        newton.differentiate(x, no_multipliers)
        jacobian.data[:] = newton.slopes.jacobian
        if not (np.isfinite(violation).all() and np.isfinite(jacobian.data).all()):
            return None
        if (np.abs(violation) <= _SIMULATED * (abs(jacobian) @ np.abs(x))).all():
            beyond = np.abs(x - np.clip(x, case.lower, case.upper))
            return x if (beyond <= _SIMULATED * newton.scales.variables).all() else None
        try:
            change = splu(sparse.csc_array(jacobian[:, defined])).solve(violation)
        except RuntimeError:  # The rows do not determine these variables.
            return None
        x = x - sum_into(defined, change, len(x))
    return None


def approach_feasibility(at: Interior, steps: int) -> None:
    """Move to a nearly feasible point close by, whatever it costs."""
    damping = 1e-3
    at.bounds = _LEAST_BARRIER / at.gaps
    for _ in range(steps):
        at.linearise()
        barrier = max(
            _LEAST_BARRIER, 0.01 * float(at.violation @ at.violation) / max(len(at.gaps), 1)
        )
        damping = max(_step(at, barrier, damping, 0.0), 1e-6)


def _step(at: Interior, barrier: float, damping: float, accuracy: float) -> float:
    """One Levenberg-Marquardt step. Returns the next damping."""
    right = np.concatenate([at.pushed(barrier / at.gaps) * at.free, -at.violation])
    step = at.newton.feasibility_step(at.curvature() + damping, right, accuracy)
    direction = at.direction(step, barrier)
    merit = at.violation @ at.violation / 2 - barrier * np.log(at.gaps).sum()
    length = longest = longest_step(at.gaps, direction.gaps, 0.995)
    for _ in range(30):
        x, gaps = at.moved(direction, length)
        cost, violation = at.newton.values(x)
        if violation @ violation / 2 - barrier * np.log(gaps).sum() <= merit + 1e-14 * abs(merit):
            at.move_to(x, gaps, cost, violation)
            break
        length /= 2
    at.bounds = at.bounds + longest_step(at.bounds, direction.bounds, 0.995) * direction.bounds
    return damping / 4 if length == longest else damping * 4 * longest / length
