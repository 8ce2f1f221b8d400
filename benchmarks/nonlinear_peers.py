"""Timing of the nonlinear solvers beside Ipopt, on the same programme and from the same points."""

import time
from collections.abc import Sequence
from typing import NamedTuple

from dmpc.nonlinear.options import NonlinearOptions
from dmpc.nonlinear.program import Case, Program
from dmpc.nonlinear.solvers import IpoptSolver, NonlinearSolver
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


class Timed(NamedTuple):
    seconds: float
    iterations: int
    costs: list[float]
    unsolved: int
    note: str = ""


def time_solver(
    solver: NonlinearSolver, cases: Sequence[Case], stages: int | None, note: str = ""
) -> Timed:
    """From cold if `stages` is None. Else each case starts warm, and the first is not timed."""
    cluster, leaves = Cluster(), solver.leaf_count
    if solver.leaves(range(leaves)):
        cluster.deploy(leaves, solver.leaves)
    link = build_link(cluster, Network(), Timing(), list(map(str, range(leaves))))
    if isinstance(solver, IpoptSolver):
        solver.ipopt.prepare(stages is not None)
    if stages is not None or not isinstance(solver, IpoptSolver):  # It loads our kernels, too.
        answer = solver.solve(link, cases[0], None)
    answers, started = [], time.perf_counter()
    for case in cases if stages is None else cases[1:]:
        warm = None if stages is None else solver.program.shifted(answer.point, stages)
        answers.append(answer := solver.solve(link, case, warm))
    return Timed(
        time.perf_counter() - started,
        sum(answer.iterations for answer in answers),
        [answer.cost for answer in answers],
        sum(answer.status != "solved" for answer in answers),
        note,
    )


def time_ipopt(
    program: Program, options: NonlinearOptions, cases: Sequence[Case], stages: int | None
) -> Timed:
    runs: list[Timed] = []
    for tuning in IPOPT_TUNINGS:
        solver = IpoptSolver(program, options, 1)
        # A tuning is cut off once one solve has taken as long as the best one's whole run.
        best_s = min((run.seconds for run in runs if not run.unsolved), default=1e6)
        solver.ipopt.tune(tuning | {"max_wall_time": max(best_s, 3.0)})
        runs.append(time_solver(solver, cases, stages, next(iter(tuning), "defaults")))
    return min(runs, key=lambda run: (run.unsolved, run.seconds))


def worst_excess(ours: Timed, peer: Timed) -> str:
    pairs = zip(ours.costs, peer.costs, strict=True)
    return f"{max((cost - theirs) / abs(theirs) for cost, theirs in pairs):+.4%}"
