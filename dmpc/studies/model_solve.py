"""One open-loop problem of a model, or one in polynomial form."""

import time
from statistics import median
from typing import Any

import numpy as np

from dmpc.algorithms.options import Status
from dmpc.controllers.model.base import Hub
from dmpc.controllers.outcome import Outcome
from dmpc.errors import InputError
from dmpc.modelling.polynomial_problem import PolynomialProblem
from dmpc.registry import ALGORITHMS
from dmpc.results.solve import SolveResult
from dmpc.scenarios.schema import ModelScenario, NonlinearSolveSettings
from dmpc.studies.model_loop import ModelLoop
from dmpc.studies.wiring import build_link, solve_result
from nodes.cluster import Cluster


def solve_model(
    scenario: ModelScenario, deadline_s: float | None, cluster: Cluster, repeat: int
) -> SolveResult:
    if (name := scenario.controller.algorithm) == "none" or name not in ALGORITHMS:
        raise InputError(f"algorithm: {name} makes no plan to show; use it in a run")
    seconds = []
    for _ in range(repeat):
        started = time.perf_counter()
        loop = ModelLoop(scenario, cluster)
        loop.prepare_solver()
        setup_seconds = time.perf_counter() - started
        loop.link.begin_step(0.0, deadline_s or np.inf)
        outcome = loop.decide_step()
        seconds.append(time.perf_counter() - started - setup_seconds)
    return solve_result(
        scenario, loop.link, outcome, median(seconds), setup_seconds, _answer(loop.hub)
    )


def _answer(hub: Hub) -> dict[str, Any]:
    if hub.planned is None:
        return {}
    found, inputs = hub.planned._asdict(), hub.wiring.columns("inputs", range(len(hub.names) + 1))
    rows = found.pop("rows")
    return found | {"u0": rows[0, inputs].tolist(), "signals": hub.wiring.stepper.by_name(rows)}


def solve_polynomial(
    problem: PolynomialProblem, settings: NonlinearSolveSettings, cluster: Cluster, repeat: int
) -> SolveResult:
    started = time.perf_counter()
    program, case = problem.program()
    solver = ALGORITHMS[settings.controller.algorithm].load()(program, settings.controller, 1)
    if solver.leaves(range(1)):
        cluster.deploy(1, solver.leaves)
    setup_seconds, seconds = time.perf_counter() - started, []
    for _ in range(repeat):
        link = build_link(cluster, settings.network, settings.run, ["problem"])
        link.begin_step(0.0, settings.run.deadline_s or np.inf)
        started = time.perf_counter()
        answer = solver.best_answer(link, case)
        seconds.append(time.perf_counter() - started)
    if answer.status not in (Status.SOLVED, Status.DEADLINE):
        problem.explain_failure(answer.point.x, 2 * (answer.status is Status.NUMERICAL_ERROR))
    found = {
        "objective": answer.cost,
        "primal_residual": answer.residuals.primal,
        "dual_residual": answer.residuals.dual,
        "signals": {"x": answer.point.x},
    }
    outcome = Outcome(answer.status, answer.iterations, handover=answer.handover)
    usable = solver.is_usable(answer)
    return solve_result(
        settings, link, outcome, median(seconds), setup_seconds, found if usable else {}
    )
