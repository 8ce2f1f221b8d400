"""The hub's prediction of a star problem's cost, if it sends a plan and if it sends nothing.

Both predictions go on as if no later command came: the old command holds until the new one
arrives, the plan is followed to its end, and then local control takes over. A plan is judged by
what it will really do, and not by the inputs that it promises for later steps.
"""

from abc import ABC, abstractmethod

import numpy as np

from dmpc.algorithms.base import Decision
from dmpc.controllers.sent_plans import SentPlans
from dmpc.problems.form import Form
from dmpc.problems.qp import Qp
from network.message import Floats
from nodes.link import Link


class StarFallback(ABC):
    """Each kind of plant says what its local control does. See `dmpc.algorithms.fallback`."""

    def __init__(self, form: Form, plan_steps: int, step_s: float, deadline_s: float) -> None:
        self._form, self._leaf_inputs = form, int(form.inputs.sum())
        self._sent = SentPlans(self._leaf_inputs + form.hub_inputs, plan_steps, step_s, deadline_s)

    @abstractmethod
    def _local_inputs(self, link: Link, step: int, state: Floats, drift: Floats) -> Floats:
        """All inputs at a step of the horizon, from its state and the next one with no inputs."""

    @abstractmethod
    def _local_hub_inputs(self) -> Floats:
        """What the hub's own local control asks for now."""

    def begin_step(self, link: Link) -> None:
        self._sent.begin_step(link)

    def record(self, decision: Decision, link: Link) -> None:
        """Note what went out. Inputs that the leaves work out themselves stay unknown."""
        if (hub_plan := decision.hub_plan) is None:
            return
        if decision.iterate is None:
            plan = np.hstack([np.full((len(hub_plan), self._leaf_inputs), np.nan), hub_plan])
        else:
            places = self._form.inputs_by_step
            plan = decision.iterate.variables[places] * self._form.scale[places]
        self._sent.record(plan, link)

    def is_beaten_by(self, plan: Floats, qp: Qp, state: Floats, link: Link) -> bool:
        return self._cost(plan, qp, state, link) < self._cost(None, qp, state, link)

    def hub_inputs(self, horizon: int, link: Link) -> Floats:
        course = self._sent.course(None, link)
        local = np.append(np.zeros(self._leaf_inputs), self._local_hub_inputs())
        steps = [course.inputs(step, local) for step in range(horizon)]
        return np.array(steps)[:, self._leaf_inputs :]

    def _cost(self, plan: Floats | None, qp: Qp, state: Floats, link: Link) -> float:
        form, course, variables = self._form, self._sent.course(plan, link), np.zeros(qp.form.size)
        for step, ((_, states), inputs) in enumerate(
            zip(form.stage_rows, form.inputs_by_step, strict=True)
        ):
            drift = form.advance(variables, qp.rhs, step) * form.scale[states]
            applied = course.inputs(step, self._local_inputs(link, step, state, drift))
            variables[inputs] = applied / form.scale[inputs]
            state = form.advance(variables, qp.rhs, step) * form.scale[states]
        return qp.ranking_cost(variables)
