"""One linear problem, or one plain QP."""

import time
from dataclasses import replace
from statistics import median
from typing import Any

import numpy as np

from dmpc.algorithms.options import Status
from dmpc.controllers.linear.choice import SYMMETRIC, build_linear_hub
from dmpc.controllers.outcome import Outcome
from dmpc.controllers.stations import CLOCK, Cadence
from dmpc.errors import InputError
from dmpc.linear.answer import residuals
from dmpc.linear.detection import Found, find_symmetry
from dmpc.linear.plain import QuadraticProgram
from dmpc.linear.plans import Plan, stated_cost, within_limits
from dmpc.linear.problem import LinearProblem
from dmpc.linear.qp import Solution
from dmpc.linear.stages import StageForm
from dmpc.linear.symmetric import SymmetricProblem
from dmpc.linear.unit_stages import UnitStageForm
from dmpc.linear.whole import WholeSolver
from dmpc.problems.check import Residuals, accepted_error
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
    started, solved_form, found = time.perf_counter(), problem, None
    if options.algorithm.endswith(SYMMETRIC) and isinstance(problem, LinearProblem):
        found = find_symmetry(problem)
        solved_form = found.problem
    cadence = Cadence(np.inf, deadline_s, 1, min(options.plan_steps, problem.horizon))
    hub = build_linear_hub(solved_form, options.algorithm, options, cadence)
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
    plan = hub.plan
    if plan and found:
        assert isinstance(problem, LinearProblem)
        assert isinstance(hub.form, UnitStageForm)
        plan = _as_stated(problem, found, hub.form, plan)
        if outcome.status is Status.SOLVED and max(plan.residuals) > accepted_error(
            options.tolerance
        ):
            outcome, plan = replace(outcome, status=Status.NUMERICAL_ERROR), None
    answer = _fields(plan) if plan else {}
    return solve_result(settings, link, outcome, median(seconds), setup_seconds, answer)


def _as_stated(problem: LinearProblem, found: Found, solved: UnitStageForm, plan: Plan) -> Plan:
    """The plan of the symmetric problem that was found in this one, checked again on this one."""
    form, x0 = StageForm(problem), problem.x0
    inputs = within_limits(problem, found.restated("u", plan.inputs))
    states = found.restated("x", plan.states[1:])
    # A multiplier's unit is the cost's over that of its row.
    dynamics, outputs = (
        found.restated(space, table) / found.unit[space] ** 2
        for space, table in zip("xy", solved.multipliers(plan.solution), strict=True)
    )
    z = form.variables(inputs, states)
    solution = Solution(z, dynamics.ravel(), form.row_multipliers(outputs))
    errors = residuals(form.qp(x0, problem.d), solution)
    objective = stated_cost(problem, x0, inputs, states)
    return Plan(inputs, np.vstack([x0, states]), objective, errors, solution)


def _fields(plan: Plan) -> dict[str, Any]:
    signals = {"u": plan.inputs, "x": plan.states}
    return _answer(plan.objective, plan.inputs[0], plan.residuals) | {"signals": signals}


def _answer(objective: float, first: Floats, errors: Residuals) -> dict[str, Any]:
    return {
        "objective": objective,
        "u0": first.tolist(),
        "primal_residual": errors.primal,
        "dual_residual": errors.dual,
    }


def solve_plain(
    problem: QuadraticProgram, settings: LinearSolveSettings, cluster: Cluster, repeat: int
) -> SolveResult:
    """It has no leaves, so nothing crosses the network."""
    options, started = settings.controller, time.perf_counter()
    if options.algorithm.endswith(SYMMETRIC):
        raise InputError(f"{options.algorithm} needs a linear problem, and a plain QP has no units")
    qp = problem.qp()
    solver = WholeSolver(options.algorithm, qp, options)
    setup_seconds, seconds = time.perf_counter() - started, []
    for _ in range(repeat):
        started = time.perf_counter()
        status, iterations, answer, handover = solver.solve(qp, warm=False)
        seconds.append(time.perf_counter() - started)
    fields: dict[str, Any] = {}
    if answer:
        z = np.clip(answer.solution.z, problem.lb, problem.ub)
        errors = residuals(qp, answer.solution._replace(z=z))
        fields = _answer(qp.objective(z), z, errors) | {"signals": {"x": z}}
    link = build_link(cluster, settings.network, settings.run, ["problem"])
    outcome = Outcome(status, iterations, handover=handover)
    return solve_result(settings, link, outcome, median(seconds), setup_seconds, fields)
