"""Seeded trials of the nonlinear methods on made-up problems, judged by Clarabel or Ipopt."""

import zlib

import numpy as np

import dmpc
from tests.nonlinear.made_up import MAKERS, Units, model_of, plan_of
from tests.nonlinear.references import Written

ALGORITHMS = ("ipm", "inexact-ipm", "ipopt")
KINDS = tuple(MAKERS)
# In the problems' own units, in which states, inputs and most costs are about one.
_OBJECTIVE, _LEAST_OBJECTIVE, _VIOLATION, _FIRST_INPUT = 1e-5, 1e-2, 1e-5, 2e-3
# A local minimum must draw Ipopt back from this far away.
_NUDGE = 1e-3


def made(kind: str, seed: int):
    """A problem, and the units in which the methods are given it."""
    rng = np.random.default_rng([zlib.crc32(kind.encode()), seed])
    problem = MAKERS[kind](rng)
    return problem, Units.random(rng, problem)


def trial(kind: str, seed: int) -> dict[str, str]:
    """How each algorithm did on one problem; empty if the reference itself is unsure.

    A verdict is "solved", "infeasible", "handed over" (right, after a handover), "gave up",
    "wrong solved" or "wrong infeasible".
    """
    problem, units = made(kind, seed)
    written, optimum = Written(problem), None
    # The non-convex problems are feasible by their making.
    is_feasible = written.is_feasible() if problem.is_convex else True
    if is_feasible and problem.is_convex:
        optimum = written.by_clarabel() if problem.is_quadratic else written.by_ipopt()
    if is_feasible is None or (is_feasible and problem.is_convex and optimum is None):
        return {}
    model, verdicts = model_of(problem, units), {}
    for algorithm in ALGORITHMS:
        result = dmpc.solve(model, horizon=problem.horizon, algorithm=algorithm)
        if result.status not in ("solved", "infeasible"):
            verdicts[algorithm] = "gave up"
            continue
        is_right = is_feasible == (result.status == "solved")
        if is_right and is_feasible:
            is_right = _is_optimal(result, written, units, optimum)
        if is_right is None:
            return {}
        right = "handed over" if result.handover else str(result.status)
        verdicts[algorithm] = right if is_right else f"wrong {result.status}"
    return verdicts


def _is_optimal(result, written, units, optimum):
    """None if there is no optimum to compare with, and Ipopt finds none nearby."""
    problem = written.problem
    states, inputs = plan_of(result, problem, units)
    z = written.point(states, inputs)
    cost, violation = written.cost_and_violation(z)
    allowed = _OBJECTIVE * max(abs(cost), _LEAST_OBJECTIVE)
    first = np.array(result.u0)
    keeps_limits = (first >= problem.u_min * units.inputs) & (first <= problem.u_max * units.inputs)
    if violation > _VIOLATION * max(np.abs(z).max(), 1.0) or not keeps_limits.all():
        return False
    if abs(result.objective / units.cost - cost) > allowed:
        return False
    if optimum is None:
        nearby = written.by_ipopt(z + _NUDGE * np.random.default_rng(0).normal(size=len(z)))
        return nearby and bool(cost <= nearby.objective + allowed)
    if optimum.inputs is not None:
        error = np.abs(first / units.inputs - optimum.inputs[0]).max()
        if error > _FIRST_INPUT * max(np.abs(optimum.inputs[0]).max(), 1.0):
            return False
    return bool(abs(cost - optimum.objective) <= allowed)
