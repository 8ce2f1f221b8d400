"""A plan of a linear problem in the user's own terms: its inputs, its states and its cost."""

from typing import NamedTuple, TypeAlias

import numpy as np

from dmpc.algorithms.options import Status
from dmpc.linalg.maps import mapped
from dmpc.linear.answer import Answer, residuals
from dmpc.linear.problem import LinearProblem, change_limits
from dmpc.linear.qp import Qp, Solution
from dmpc.linear.stages import StageForm
from dmpc.linear.symmetric import SymmetricProblem, spread
from dmpc.linear.unit_stages import UnitStageForm
from dmpc.problems.check import Residuals
from network.message import Floats

Form: TypeAlias = StageForm | UnitStageForm

# In comparing two plans, a limit counts as kept to this share of how far its signals move.
_NEARLY_KEPT = 1e-2


class Plan(NamedTuple):
    inputs: Floats
    """(N, all inputs), within their limits."""
    states: Floats
    """x(0)..x(N)."""
    objective: float
    residuals: Residuals
    solution: Solution
    """In the form that was solved, for its multipliers."""


def plan_of(
    form: Form, qp: Qp, outlook: tuple[Floats, Floats], answer: Answer, status: Status
) -> Plan | None:
    """The plan in an answer to `qp`, which was made from the state and forecast in `outlook`.

    An unfinished iterate need not meet the dynamics or the limits, so its states are those that its
    limited inputs would lead to. It gives no plan if they overflow.
    """
    problem, (x0, d) = form.problem, outlook
    with np.errstate(all="ignore"):
        inputs = within_limits(problem, form.inputs(answer.solution.z))
        if status is Status.SOLVED:
            states, errors = form.states(answer.solution.z), answer.residuals
        else:
            states = simulate(problem, x0, d, inputs)
            errors = residuals(qp, answer.solution._replace(z=form.variables(inputs, states)))
        objective = stated_cost(problem, x0, inputs, states)
    if not np.isfinite([objective, *errors]).all():
        return None
    return Plan(inputs, np.vstack([x0, states]), objective, errors, answer.solution)


def is_better(
    form: Form, qp: Qp, outlook: tuple[Floats, Floats], inputs: Floats, others: Floats
) -> bool:
    """Whether these inputs are predicted to break the hard limits less, or else to cost less."""
    problem, (x0, d), signal = form.problem, outlook, qp.matrices.signal
    with np.errstate(all="ignore"):
        points, costs = [], []
        for u in (inputs, others):
            states = simulate(problem, x0, d, u)
            points.append(qp.with_violations(form.variables(u, states)))
            costs.append(stated_cost(problem, x0, u, states))
        if not np.isfinite(costs).all():
            return bool(np.isfinite(costs[0]))
        least, most = np.full((2, signal.max() + 1), [[np.inf], [-np.inf]])
        np.minimum.at(least, signal, np.min(points, axis=0))
        np.maximum.at(most, signal, np.max(points, axis=0))
        travel = mapped(qp.matrices.rows, np.abs) @ (most - least)[signal]
        values = np.array([qp.matrices.rows @ z for z in points])
        shares = np.abs(values - np.clip(values, qp.lower, qp.upper)) / travel
        # A row that neither plan moves cannot tell them apart.
        broken = np.maximum(shares[:, travel > 0] - _NEARLY_KEPT, 0.0).sum(axis=1)
    if abs(broken[0] - broken[1]) > _NEARLY_KEPT:
        return bool(broken[0] < broken[1])
    return costs[0] < costs[1]


def within_limits(problem: LinearProblem | SymmetricProblem, inputs: Floats) -> Floats:
    """The inputs, (N, all inputs), within their limits; and within their rates, where both can be.

    A step from which a later limit could not be reached at the allowed rate is avoided too.
    """
    if isinstance(problem, SymmetricProblem):
        own = problem.sizes["u"][0]
        return np.clip(
            inputs, *(spread(s, own, problem.units) for s in (problem.u_min, problem.u_max))
        )
    least_change, most_change = change_limits(problem)
    if not np.isfinite([least_change, most_change]).any():
        return np.clip(inputs, problem.u_min, problem.u_max)
    lower, upper = problem.u_min.copy(), problem.u_max.copy()
    for step in range(problem.horizon - 1, 0, -1):
        before = step - 1
        reaching = lower[step] - most_change[step], upper[step] - least_change[step]
        lower[before], upper[before] = np.clip(reaching, lower[before], upper[before])
    kept, last = np.empty_like(inputs), problem.u_previous
    for step, wanted in enumerate(np.clip(inputs, lower, upper)):
        in_rate = np.clip(wanted, last + least_change[step], last + most_change[step])
        kept[step] = last = np.clip(in_rate, problem.u_min[step], problem.u_max[step])
    return kept


def simulate(
    problem: LinearProblem | SymmetricProblem, x0: Floats, d: Floats, inputs: Floats
) -> Floats:
    """The states x(1)..x(N) that these inputs lead to."""
    states, x = _times(problem, "B", inputs) + d, x0
    for step in range(problem.horizon):
        if isinstance(problem, SymmetricProblem):
            states[step] += problem.A.times(x, problem.units)
        else:
            states[step] += problem.A[step % len(problem.A)] @ x
        x = states[step]
    return states


def stated_cost(
    problem: LinearProblem | SymmetricProblem, x0: Floats, inputs: Floats, states: Floats
) -> float:
    """The objective, from the errors themselves, so that large references cost it no digits."""
    p, before = problem, np.vstack([x0, states[:-1]])
    u_error, x_error = inputs - p.u_ref, states - p.x_ref
    # Q(k) weighs x(k), which is not paid for at k = 0.
    earlier_error = np.vstack([np.zeros_like(x0), x_error[:-1]])
    final_error = x_error[-1:]
    if isinstance(p, LinearProblem):
        final_error = np.append(x_error[-1], u_error[-1])[None, : len(p.P)]
    pairs = [
        (earlier_error, _times(p, "Q", earlier_error)),
        (final_error, _times(p, "P", final_error)),
        (u_error, _times(p, "R", u_error)),
        (before, 2 * _times(p, "S", inputs)),
        (inputs, p.u_price),
        (states, p.x_price),
    ]
    if isinstance(p, LinearProblem):
        change = np.diff(inputs, axis=0, prepend=p.u_previous[None])
        pairs.append((change, _times(p, "R_rate", change)))
        if np.isfinite(p.soft_weight):
            violation = states - np.clip(states, p.x_min, p.x_max)
            pairs.append((violation, p.soft_weight * violation))
    return float(sum(np.vdot(left, right) for left, right in pairs))


def _times(problem: LinearProblem | SymmetricProblem, key: str, rows: Floats) -> Floats:
    """Each step's matrix times that step's row."""
    matrix = getattr(problem, key)
    if isinstance(problem, SymmetricProblem):
        return np.array([matrix.times(row, problem.units) for row in rows])
    return (matrix @ rows[..., None])[..., 0]
