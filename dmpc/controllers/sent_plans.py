"""The hub's record of what it has commanded, to predict what its actuators will do next."""

import copy
from typing import NamedTuple

import numpy as np

from dmpc.controllers.local import Actuators
from network.message import Floats
from nodes.link import Link


class Course(NamedTuple):
    """What the actuators will do if no later command comes. Arrays are (steps, actuators)."""

    commanded: Floats
    """The part of each step's mean input that comes from commands."""
    local_share: Floats
    """The share of each step that is left to local control."""

    def inputs(self, step: int, local: Floats) -> Floats:
        """The mean inputs of a step, counted from this one, given what local control would do."""
        if step >= len(self.commanded):
            return local
        return self.commanded[step] + self.local_share[step] * local


class SentPlans:
    """A copy of the actuators, kept at the hub. It takes every command to have arrived."""

    def __init__(self, actuators: int, plan_steps: int, step_s: float, deadline_s: float) -> None:
        self._count, self._plan_steps = actuators, plan_steps
        self._step_s, self._deadline_s = step_s, deadline_s
        self._actuators = Actuators(actuators, plan_steps, step_s)

    def begin_step(self, link: Link) -> None:
        self._actuators.begin_step(link.start_s, self._deadline_s)

    def record(self, plan: Floats, link: Link) -> None:
        """Note a plan of (steps, actuators) that has just gone out. NaN is no command."""
        self._actuators.accept(plan[: self._plan_steps].T, np.full(self._count, link.wire.now_s))

    def course(self, plan: Floats | None, link: Link) -> Course:
        """If this plan of (steps, actuators) were sent now; or, given None, if nothing were."""
        actuators = copy.copy(self._actuators)
        if plan is not None:
            # Rounds that ran out of time have left just enough for the commands.
            arrival_s = link.start_s + self._deadline_s if link.missed_deadline else link.wire.now_s
            actuators.accept(plan[: self._plan_steps].T, np.full(self._count, arrival_s))
        means = np.empty((2, self._plan_steps + 1, self._count))
        for step in range(self._plan_steps + 1):
            start_s = link.start_s + step * self._step_s
            if step:
                actuators.begin_step(start_s, self._deadline_s)
            for local in (0, 1):
                fallback = np.full(self._count, float(local))
                means[local, step] = actuators.mean_over(start_s, self._step_s, fallback)
        return Course(means[0], means[1] - means[0])
