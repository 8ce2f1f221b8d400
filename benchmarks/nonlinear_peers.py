"""Timing of the nonlinear solvers beside Ipopt, on the same programme and from the same points.

Ipopt is called directly, and stops by its own test. The algorithm `ipopt` would make it a slower
peer, since that goes on until our check passes.
"""

import time
from collections.abc import Sequence
from typing import NamedTuple

import casadi as ca
import numpy as np

from dmpc.nonlinear.ipopt import expressions
from dmpc.nonlinear.options import NonlinearOptions
from dmpc.nonlinear.program import Case, Point, Program
from dmpc.nonlinear.solvers import NonlinearSolver
from dmpc.scenarios.schema import Network, Timing
from dmpc.studies.wiring import build_link
from nodes.cluster import Cluster

_PLAIN_MUMPS = {"mumps_pivot_order": 0, "mumps_permuting_scaling": 0, "mumps_scaling": 0}
# Ipopt's time is that of the fastest of these.
IPOPT_TUNINGS = (
    {"mu_strategy": "adaptive"},
    {},
    _PLAIN_MUMPS,
    {"mu_oracle": "probing", "mu_strategy": "adaptive", **_PLAIN_MUMPS},
)
_WARM = {"warm_start_init_point": "yes"} | dict.fromkeys(
    ("mu_init", "warm_start_bound_push", "warm_start_mult_bound_push"), 1e-3
)


class Timed(NamedTuple):
    seconds: float
    iterations: int
    costs: list[float]
    unsolved: int
    note: str = ""


def time_solver(solver: NonlinearSolver, cases: Sequence[Case], stages: int | None) -> Timed:
    """From cold if `stages` is None. Else each case starts warm, and the first is not timed."""
    cluster, leaves = Cluster(), solver.leaf_count
    if solver.leaves(range(leaves)):
        cluster.deploy(leaves, solver.leaves)
    link = build_link(cluster, Network(), Timing(), list(map(str, range(leaves))))
    answer = solver.solve(link, cases[0], None)  # It loads our kernels, too.
    answers, started = [], time.perf_counter()
    for case in cases if stages is None else cases[1:]:
        warm = None if stages is None else solver.program.shifted(answer.point, stages)
        answers.append(answer := solver.solve(link, case, warm))
    return Timed(
        time.perf_counter() - started,
        sum(answer.iterations for answer in answers),
        [answer.cost for answer in answers],
        sum(answer.status != "solved" for answer in answers),
    )


def time_ipopt(
    program: Program, options: NonlinearOptions, cases: Sequence[Case], stages: int | None
) -> Timed:
    runs: list[Timed] = []
    for tuning in IPOPT_TUNINGS:
        # A tuning is cut off once one solve has taken as long as the best one's whole run.
        best_s = min((run.seconds for run in runs if not run.unsolved), default=1e6)
        own = {"tol": options.tolerance, "max_iter": options.max_iterations, "acceptable_iter": 0}
        own |= {"mu_init": options.initial_barrier, "max_wall_time": max(best_s, 3.0), **tuning}
        timed = _time_tuning(program, own, cases, stages)
        runs.append(timed._replace(note=next(iter(tuning), "defaults")))
    return min(runs, key=lambda run: (run.unsolved, run.seconds))


def _time_tuning(program: Program, own: dict, cases: Sequence[Case], stages: int | None) -> Timed:
    def built(own: dict) -> ca.Function:
        quiet = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
        own = own | {"print_level": 0, "sb": "yes", "honor_original_bounds": "yes"}
        settings = {"ipopt": own, "oracle_options": {"cse": True}, **quiet}
        return ca.nlpsol("peer", "ipopt", expressions(program), settings)

    def solved(solver: ca.Function, case: Case, warm: Point | None) -> tuple[Point, float]:
        start = {"x0": case.guess}
        if warm:
            start = {"x0": warm.x, "lam_g0": warm.rows, "lam_x0": warm.above - warm.below}
        found = solver(p=case.parameters, lbx=case.lower, ubx=case.upper, lbg=0, ubg=0, **start)
        x, rows, bounds = (found[key].full().ravel() for key in ("x", "lam_g", "lam_x"))
        return Point(x, rows, np.maximum(-bounds, 0), np.maximum(bounds, 0)), float(found["f"])

    solver = built(own)
    if stages is not None:
        point, solver, cases = solved(solver, cases[0], None)[0], built(own | _WARM), cases[1:]
    costs, iterations, unsolved, started = [], 0, 0, time.perf_counter()
    for case in cases:
        point, cost = solved(
            solver, case, None if stages is None else program.shifted(point, stages)
        )
        costs.append(cost)
        iterations += solver.stats()["iter_count"]
        unsolved += solver.stats()["return_status"] != "Solve_Succeeded"
    return Timed(time.perf_counter() - started, iterations, costs, unsolved)


def worst_excess(ours: Timed, peer: Timed) -> str:
    pairs = zip(ours.costs, peer.costs, strict=True)
    return f"{max((cost - theirs) / abs(theirs) for cost, theirs in pairs):+.4%}"
