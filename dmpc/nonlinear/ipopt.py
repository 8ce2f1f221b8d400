"""The same programme, handed to Ipopt as one expression graph."""

from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy import sparse

from dmpc.algorithms.options import Status
from dmpc.nonlinear.judge import Answer, Judge
from dmpc.nonlinear.options import NonlinearOptions
from dmpc.nonlinear.program import WARM_BARRIER, Case, Point, Program, Start
from dmpc.nonlinear.scaling import STALE_UNITS, Scales
from dmpc.problems.check import accepted_error
from nodes.interrupts import raise_if_interrupted

_STATUSES = {
    "Infeasible_Problem_Detected": Status.INFEASIBLE,
    "Maximum_Iterations_Exceeded": Status.ITERATION_LIMIT,
}
# Ipopt lowers its barrier only as each problem is solved, and does best from a smaller one.
_SHARE_OF_BARRIER = 1e-2
# Ipopt's own tolerance in each pass, as a share of the check's. A pass follows if the check fails.
_TOLERANCE_SHARES = (1e-4, 1e-6, 1e-8)
# A pass that cannot meet its tolerance ends after so many steps near it.
_NEAR_STEPS, _NEAR = 4, 1e3
# Ipopt moves the bounds out, by 1e-8 at the start and by 1e-12 when it comes near them. That is
# too much under a large price, or where the optimum costs nothing.
_BOUNDS_AS_STATED = {"bound_relax_factor": 0.0, "slack_move": 1e-16}
_MOST_KEPT = 16
_QUIET = {
    "print_time": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    "no_nlp_grad": True,
}


class _Pass(NamedTuple):
    """What one call of Ipopt is asked for."""

    tolerance: float
    warm_barrier: float | None
    """None from cold."""
    most_iterations: int


def expressions(program: Program) -> dict[str, ca.SX]:
    """The variables `x`, parameters `p`, cost `f` and constraints `g`, as CasADi names them."""
    x, p = ca.SX.sym("x", program.variables), ca.SX.sym("p", program.parameters)
    known, cost, constraints = ca.vertcat(x, p), ca.SX(0), ca.SX.zeros(program.rows)
    for block in program.blocks:
        arguments = []
        for table in (block.variables, block.parameters):
            index = np.where(table < 0, program.variables - 1 - table, table)
            arguments.append(ca.reshape(known[index.ravel().tolist()], *index.T.shape))
        costs, residuals = block.function.map(len(block))(*arguments)
        rows = block.rows.ravel()
        kept = np.flatnonzero(rows >= 0)
        adding = sparse.csc_matrix(
            (np.ones(len(kept)), (rows[kept], kept)), (program.rows, len(rows))
        )
        cost += ca.sum2(costs)
        constraints += ca.mtimes(ca.DM(adding), ca.reshape(residuals, len(rows), 1))
    return {"x": x, "p": p, "f": cost, "g": constraints}


class Ipopt:
    """Ipopt works in the same units as our own methods, which it is given as parameters."""

    not_saved = ("_solvers",)

    def __init__(self, program: Program, options: NonlinearOptions) -> None:
        stated, self._options = expressions(program), options
        x, sizes = (ca.SX.sym(name, program.variables) for name in ("x", "sizes"))
        per_row, per_cost = ca.SX.sym("per_row", program.rows), ca.SX.sym("per_cost")
        cost, rows = ca.substitute([stated["f"], stated["g"]], [stated["x"]], [sizes * x])
        scaled = {
            "x": x,
            "p": ca.vertcat(stated["p"], sizes, per_row, per_cost),
            "f": per_cost * cost,
            "g": per_row * rows,
        }
        own = {"oracle_options": {"cse": True}, **_QUIET}
        self._derivatives = ca.nlpsol("derivatives", "ipopt", scaled, own)

    def prepare(self, warm: bool, most_iterations: int | None = None) -> ca.Function:
        """The solver of a first pass."""
        tolerance = _TOLERANCE_SHARES[0] * self._options.tolerance
        barrier = _SHARE_OF_BARRIER * WARM_BARRIER if warm else None
        return self._solver(
            _Pass(tolerance, barrier, most_iterations or self._options.max_iterations)
        )

    def solve(self, judge: Judge, start: Start | None, most_iterations: int) -> Answer:
        """Call Ipopt, and again from its answer with a finer tolerance until the check passes."""
        spent, warm, barrier = 0, start and start.point, start and _SHARE_OF_BARRIER * start.barrier
        for share in _TOLERANCE_SHARES:
            tolerance, scales = share * self._options.tolerance, judge.newton.scales
            solver = self._solver(_Pass(tolerance, barrier, most_iterations - spent))
            warm = point = _call(solver, judge.case, warm, scales)
            stats, at = solver.stats(), judge.evaluated(warm.x, warm.rows)
            spent += stats.get("iter_count", 0)
            status = _STATUSES.get(stats["return_status"], Status.NUMERICAL_ERROR)
            residuals = judge.check(at)
            judge.newton.rescale(judge.scales_at(at))
            is_stale = judge.newton.scales.distance(scales) > STALE_UNITS
            if max(residuals) <= accepted_error(self._options.tolerance):
                status = Status.SOLVED
            elif spent >= most_iterations:
                status = Status.ITERATION_LIMIT
            elif np.isfinite(residuals).all() and (is_stale or status is Status.NUMERICAL_ERROR):
                barrier = WARM_BARRIER if is_stale else tolerance / 10
                continue
            break
        return Answer(status, point._replace(x=at.x), at.cost, spent, residuals)

    @cached_property
    def _solvers(self) -> dict[_Pass, ca.Function]:
        return {}

    def _solver(self, asked: _Pass) -> ca.Function:
        """Options are fixed when a solver is made. Sharing the derivatives makes that cheap."""
        if asked in self._solvers:
            return self._solvers[asked]
        own = {
            "tol": asked.tolerance,
            "max_iter": asked.most_iterations,
            "mu_init": asked.warm_barrier or self._options.initial_barrier,
            "acceptable_iter": _NEAR_STEPS,
            "acceptable_tol": _NEAR * asked.tolerance,
            **_BOUNDS_AS_STATED,
            "print_level": 0,
            "sb": "yes",
        }
        if asked.warm_barrier:
            pushes = ("warm_start_bound_push", "warm_start_mult_bound_push")
            own |= {"warm_start_init_point": "yes", **dict.fromkeys(pushes, asked.warm_barrier)}
        shared = self._derivatives
        cache = {name: shared.get_function(name) for name in shared.get_function()}
        options = {"ipopt": own, "cache": cache, **_QUIET}
        if len(self._solvers) >= _MOST_KEPT:
            self._solvers.clear()
        self._solvers[asked] = ca.nlpsol("reference", "ipopt", shared.oracle(), options)
        return self._solvers[asked]


def _call(solver: ca.Function, case: Case, warm: Point | None, scales: Scales) -> Point:
    """Ipopt's last iterate, in the user's units."""
    sizes, row_sizes, cost = scales
    start = {"x0": (warm.x if warm else case.guess) / sizes}
    if warm:
        start["lam_g0"] = warm.rows * row_sizes / cost
        start["lam_x0"] = (warm.above - warm.below) * sizes / cost
    parameters = np.concatenate([case.parameters, sizes, 1 / row_sizes, [1 / cost]])
    limits = {"lbx": case.lower / sizes, "ubx": case.upper / sizes, "lbg": 0, "ubg": 0}
    found = solver(p=parameters, **limits, **start)
    raise_if_interrupted()
    x, rows, bounds = (found[key].full().ravel() for key in ("x", "lam_g", "lam_x"))
    bounds *= cost / sizes
    return Point(x * sizes, rows * cost / row_sizes, np.maximum(-bounds, 0), np.maximum(bounds, 0))
