"""One star problem, solved between a hub and its leaves."""

import time
from functools import cache
from statistics import median
from typing import Any

import numpy as np

from dmpc.algorithms.audit import audit
from dmpc.algorithms.base import Decision, StarHub, StarLeaves
from dmpc.controllers.outcome import Outcome
from dmpc.problems.families import office
from dmpc.problems.form import Form
from dmpc.problems.qp import Outlook, Qp, Terms
from dmpc.problems.star import StarProblem
from dmpc.registry import ALGORITHMS
from dmpc.results.solve import Plan, SolveResult
from dmpc.scenarios.schema import Solver, SolveSettings
from dmpc.studies.wiring import build_link, solve_result
from network.message import VALUE_BYTES, Floats, Message
from nodes.cluster import Cluster

_START = "start"


class _ProblemLeaves:
    """Leaves whose state and forecast come from a problem's file rather than from sensors."""

    def __init__(self, solver: StarLeaves, terms: Terms) -> None:
        self._solver, self._terms, self._outlook = solver, terms, Outlook.of(solver.form)

    def receive(self, message: Message) -> None:
        if message.topic == _START:
            self._solver.begin(self._terms, self._outlook, warm=False)
        else:
            self._solver.receive(message)

    def reply(self, topic: str) -> Message:
        return self._solver.reply(topic)


@cache
def compile_kernels(algorithm: str) -> None:
    """Solve a tiny problem, so that compiling happens once, on one rank, and is never timed."""
    settings = SolveSettings(controller=Solver(algorithm=algorithm, max_iterations=4))
    _solve(office(2), settings, Cluster(), repeat=1)


def solve_problem(
    problem: StarProblem, settings: SolveSettings, cluster: Cluster, repeat: int = 1
) -> SolveResult:
    compile_kernels(settings.controller.algorithm)
    return _solve(problem, settings, cluster, repeat)


def _solve(
    problem: StarProblem, settings: SolveSettings, cluster: Cluster, repeat: int
) -> SolveResult:
    started = time.perf_counter()
    form, terms, timing = Form.of(problem), Terms.of(problem), settings.run
    hub: StarHub = ALGORITHMS[settings.controller.algorithm].load()(form, settings.controller)

    def leaves(run: range) -> _ProblemLeaves:
        own = form.variables_of(run)
        return _ProblemLeaves(hub.leaves(run), Terms(*(part[own] for part in terms)))

    cluster.deploy(form.leaves, leaves)
    setup_seconds = time.perf_counter() - started
    seconds, names = [], [name for group in problem.groups for name in group.names]
    for _ in range(repeat):
        link = build_link(cluster, settings.network, timing, names)
        link.begin_step(0.0, timing.deadline_s or np.inf)
        started = time.perf_counter()
        cluster.deliver(Message(_START, np.empty(0)))
        link.start_computing()
        decision = hub.decide(link, terms, warm=False)
        seconds.append(time.perf_counter() - started)

    lower, upper, price = (part[: form.hub_start] for part in terms)
    schedule = np.isfinite(lower).sum() + np.isfinite(upper).sum() + np.count_nonzero(price)
    link.ledger.commissioning_bytes = VALUE_BYTES * (form.model_values + int(schedule))
    decision, qp = audit(hub, decision, terms, cluster)
    outcome = Outcome(decision.status, decision.iterations, handover=decision.handover)
    return solve_result(
        settings, link, outcome, median(seconds), setup_seconds, _answer(decision, qp, terms)
    )


def _answer(decision: Decision, qp: Qp, terms: Terms) -> dict[str, Any]:
    if decision.iterate is None:
        return {}
    residuals = qp.residuals(decision.iterate)
    plan = _plan(qp.form, terms.unscaled(qp.form, decision.iterate.variables))
    return {
        "objective": qp.objective(decision.iterate.variables),
        "u0": np.concatenate([*(inputs[0] for inputs in plan.inputs), plan.hub[0]]).tolist(),
        "primal_residual": residuals.primal,
        "dual_residual": residuals.dual,
        "plan": plan,
    }


def _plan(form: Form, variables: Floats) -> Plan:
    *parts, hub = np.split(
        variables, np.cumsum([len(g) * form.horizon * (g.inputs + g.states) for g in form.groups])
    )
    plan = Plan([], [], [], hub.reshape(form.horizon, -1))
    for group, part in zip(form.groups, parts, strict=True):
        stages = part.reshape(len(group), form.horizon, -1)
        plan.names.extend(group.names)
        plan.inputs.extend(stages[:, :, : group.inputs])
        plan.states.extend(stages[:, :, group.inputs :])
    return plan
