"""One linear problem, or one plain QP."""

import time
from statistics import median
from typing import Any

import numpy as np

from dmpc.algorithms.options import Status
from dmpc.controllers.linear.base import Solved
from dmpc.controllers.linear.choice import SYMMETRIC, build_linear_hub
from dmpc.controllers.outcome import Outcome
from dmpc.controllers.stations import CLOCK, Cadence
from dmpc.errors import InputError
from dmpc.linear.detection import find_symmetry
from dmpc.linear.plain import QuadraticProgram
from dmpc.linear.problem import LinearProblem
from dmpc.linear.qp import Qp, Solution
from dmpc.linear.symmetric import SymmetricProblem
from dmpc.linear.whole import WholeSolver
from dmpc.results.solve import SolveResult
from dmpc.scenarios.schema import LinearSolveSettings
from dmpc.studies.wiring import build_link, solve_result
from network.message import VALUE_BYTES, Floats, Message
from nodes.cluster import Cluster
from nodes.errors import DeadlineError


def solve_linear(
    problem: LinearProblem | SymmetricProblem,
    settings: LinearSolveSettings,
    cluster: Cluster,
    repeat: int,
) -> SolveResult:
    options, deadline_s = settings.controller, settings.run.deadline_s or np.inf
    started, solved_form, columns = time.perf_counter(), problem, np.arange(problem.u_ref.shape[1])
    if options.algorithm.endswith(SYMMETRIC) and isinstance(problem, LinearProblem):
        solved_form, _, order = find_symmetry(problem)
        columns = np.argsort(order)
    cadence = Cadence(np.inf, deadline_s, 1, min(options.plan_steps, problem.horizon))
    hub = build_linear_hub(solved_form, options.algorithm, options, cadence, cluster)
    cluster.deploy(hub.units.leaves, hub.leaves)
    setup_seconds, seconds = time.perf_counter() - started, []
    for _ in range(repeat):
        names = [f"unit-{number}" for number in range(1, hub.units.leaves + 1)]
        link = build_link(cluster, settings.network, settings.run, names)
        link.begin_step(0.0, deadline_s)
        started, clock = time.perf_counter(), Message(CLOCK, np.zeros(1))
        hub.own.receive(clock)
        cluster.deliver(clock)
        cluster.deliver(hub.sense(solved_form.x0, solved_form.d))
        link.start_computing()
        try:
            outcome = hub.decide(link)
        except DeadlineError:
            outcome = Outcome(Status.DEADLINE)
        seconds.append(time.perf_counter() - started)
    link.ledger.commissioning_bytes = VALUE_BYTES * hub.commissioning_values
    answer = _plan(problem, hub.solved, columns) if hub.solved else {}
    return solve_result(settings, link, outcome, median(seconds), setup_seconds, answer)


def _plan(
    problem: LinearProblem | SymmetricProblem, solved: Solved, columns: Any
) -> dict[str, Any]:
    inputs, states = solved.inputs[:, columns], [problem.x0]
    for step, (u, d) in enumerate(zip(inputs, problem.d, strict=True)):
        if isinstance(problem, SymmetricProblem):
            moved = problem.A.times(states[-1], problem.units) + problem.B.times(u, problem.units)
        else:
            moved = (
                problem.A[step % len(problem.A)] @ states[-1] + problem.B[step % len(problem.B)] @ u
            )
        states.append(moved + d)
    return _answer(solved.qp, solved.solution, inputs[0]) | {
        "signals": {"u": inputs, "x": np.array(states)}
    }


def _answer(qp: Qp, solution: Solution, first: Floats) -> dict[str, Any]:
    primal, dual = qp.residuals(solution)
    return {
        "objective": qp.objective(solution.z),
        "u0": first.tolist(),
        "primal_residual": primal,
        "dual_residual": dual,
    }


def solve_plain(
    problem: QuadraticProgram, settings: LinearSolveSettings, cluster: Cluster, repeat: int
) -> SolveResult:
    """It has no leaves, so nothing crosses the network."""
    options, started = settings.controller, time.perf_counter()
    if options.algorithm.endswith(SYMMETRIC):
        raise InputError(f"{options.algorithm} needs a linear problem, and a plain QP has no units")
    qp = problem.qp()
    solver = WholeSolver(options.algorithm, qp.matrices, options)
    solver.prepare(qp)
    setup_seconds, seconds = time.perf_counter() - started, []
    for _ in range(repeat):
        started = time.perf_counter()
        status, iterations, solution, handover = solver.solve(qp, warm=False)
        seconds.append(time.perf_counter() - started)
    answer = _answer(qp, solution, solution.z) | {"signals": {"x": solution.z}} if solution else {}
    link = build_link(cluster, settings.network, settings.run, ["problem"])
    outcome = Outcome(status, iterations, handover=handover)
    return solve_result(settings, link, outcome, median(seconds), setup_seconds, answer)
