"""Leaves that sense once a step, take a plan from the hub, and drive their own actuators."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from dmpc.controllers.local import Actuators
from dmpc.controllers.stand_ins import LatestHeard as LatestHeard
from network.message import Floats, Ints, Message
from nodes.link import Link
from nodes.protocols import Leaf

COMMAND = "command"
# Topics on a leaf's own wiring, which costs no network time.
CLOCK, DRIVE = "clock", "drive"


@dataclass(frozen=True)
class Cadence:
    step_s: float
    deadline_s: float
    substeps: int
    plan_steps: int


class Stations(ABC):
    """A run of leaves, with their half of the solver if it has one."""

    def __init__(self, actuators: Ints, cadence: Cadence, solver: Leaf | None = None) -> None:
        """`actuators` is how many each leaf has."""
        self._counts, self._cadence, self.solver = actuators, cadence, solver
        self.actuators = Actuators(int(actuators.sum()), cadence.plan_steps, cadence.step_s)
        self.time_s = 0.0

    @abstractmethod
    def fallback(self) -> Floats:
        """Work out what the actuators do without a command. It is asked for once in every step.

        Returns
        -------
        ndarray, shape (actuators,)
            Each actuator's value, leaf by leaf.
        """

    @abstractmethod
    def _receive(self, message: Message) -> None: ...

    @abstractmethod
    def _reply(self, topic: str) -> Message: ...

    def receive(self, message: Message) -> None:
        """Take any message for these leaves: the clock, a plan, readings, or an algorithm's own.

        The runtime calls this. An algorithm for a model overrides `on_message` instead.

        Parameters
        ----------
        message : Message
            The part of it that concerns these leaves.
        """
        if message.topic == CLOCK:
            self.time_s = float(message.data[0])
            self.actuators.begin_step(self.time_s, self._cadence.deadline_s)
        elif message.topic == COMMAND:
            assert message.arrival_s is not None
            if self._counts.any():
                plan = message.data.reshape(self._counts.sum(), -1)
                self.actuators.accept(plan, np.repeat(message.arrival_s, self._counts))
        else:
            self._receive(message)

    def reply(self, topic: str) -> Message:
        """Answer any request to these leaves, be it the plant's or an algorithm's.

        The runtime calls this. An algorithm for a model overrides `on_gather` instead.

        Parameters
        ----------
        topic : str
            What is asked for.

        Returns
        -------
        Message
            A piece for each of these leaves.
        """
        if topic != DRIVE:
            return self._reply(topic)
        substeps, fallback = self._cadence.substeps, self.fallback()
        span_s = self._cadence.step_s / substeps
        starts_s = self.time_s + span_s * np.arange(substeps)
        values = [self.actuators.mean_over(start_s, span_s, fallback) for start_s in starts_s]
        return Message(topic, np.column_stack(values).ravel(), self._counts * substeps)


def send_plan(link: Link, plan: Floats, actuators: Ints) -> None:
    """`plan` is (steps, actuators), and `actuators` is how many each leaf has."""
    link.scatter(Message(COMMAND, plan.T.ravel(), actuators * len(plan)), final=True)
