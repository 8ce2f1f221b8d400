"""The same programme, handed to Ipopt as one expression graph."""

from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from dmpc.algorithms.options import Status
from dmpc.nonlinear.barrier import Answer
from dmpc.nonlinear.interior import Residuals
from dmpc.nonlinear.options import NonlinearOptions
from dmpc.nonlinear.program import Case, Point, Program

_STATUSES = {
    "Solve_Succeeded": Status.SOLVED,
    "Infeasible_Problem_Detected": Status.INFEASIBLE,
    "Maximum_Iterations_Exceeded": Status.ITERATION_LIMIT,
}
_WARM = {
    "warm_start_init_point": "yes",
    "mu_init": 1e-3,
    "warm_start_bound_push": 1e-3,
    "warm_start_mult_bound_push": 1e-3,
}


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
    def __init__(self, program: Program, options: NonlinearOptions) -> None:
        self._problem = expressions(program)
        self._options = {
            "tol": options.tolerance,
            "max_iter": options.max_iterations,
            "acceptable_iter": 0,
            "honor_original_bounds": "yes",
            "print_level": 0,
            "sb": "yes",
        }
        self._cold = {"mu_init": options.initial_barrier}
        self._solvers: dict[bool, ca.Function] = {}

    def tune(self, tuning: Mapping[str, Any]) -> None:
        """Set options of Ipopt's own."""
        self._options |= tuning
        self._solvers.clear()

    def prepare(self, warm: bool) -> ca.Function:
        if warm not in self._solvers:
            own = (_WARM if warm else self._cold) | self._options
            quiet = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
            options = {"ipopt": own, "oracle_options": {"cse": True}, **quiet}
            self._solvers[warm] = ca.nlpsol("reference", "ipopt", self._problem, options)
        return self._solvers[warm]

    def solve(self, case: Case, warm: Point | None) -> Answer:
        solver = self.prepare(warm is not None)
        start = {"x0": case.guess}
        if warm:
            start = {"x0": warm.x, "lam_g0": warm.rows, "lam_x0": warm.above - warm.below}
        found = solver(p=case.parameters, lbx=case.lower, ubx=case.upper, lbg=0, ubg=0, **start)
        x, rows, bounds = (found[key].full().ravel() for key in ("x", "lam_g", "lam_x"))
        stats = solver.stats()
        history = stats.get("iterations", {})
        return Answer(
            _STATUSES.get(stats["return_status"], Status.NUMERICAL_ERROR),
            Point(x, rows, np.maximum(-bounds, 0), np.maximum(bounds, 0)),
            float(found["f"]),
            stats["iter_count"],
            Residuals(*((history.get(key) or [np.inf])[-1] for key in ("inf_pr", "inf_du", "mu"))),
        )
