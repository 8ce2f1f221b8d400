"""The hub and leaves of methods that solve at the hub, and what the split ones share."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from dmpc.algorithms.options import SolverOptions, Status
from dmpc.controllers.outcome import Outcome
from dmpc.controllers.sent_plans import SentPlans
from dmpc.controllers.stand_ins import LatestHeard, stand_in_steps, steps_on
from dmpc.controllers.stations import DRIVE, Cadence, Stations, send_plan
from dmpc.linear.condensed import Decomposition
from dmpc.linear.plans import Form, Plan, is_better, plan_of, within_limits
from dmpc.linear.problem import LinearProblem
from dmpc.linear.qp import Qp
from dmpc.linear.ring_backend import RingBackend
from dmpc.linear.stages import StageForm
from dmpc.linear.symmetric import SymmetricProblem
from dmpc.linear.whole import Verdict, WholeSolver
from network.message import Floats, Message
from nodes.link import Link

OUTLOOK = "outlook"


class Units(NamedTuple):
    """How many leaves there are, and each one's states and inputs. The rest are the hub's."""

    leaves: int
    states: int
    inputs: int

    def message(self, x0: Floats, d: Floats) -> Message:
        table = np.vstack([x0, d])[:, : self.leaves * self.states]
        return Message.of_rows(OUTLOOK, table.reshape(len(table), self.leaves, -1).swapaxes(0, 1))

    def one_step_on(self, message: Message) -> Message:
        """The same states, with the forecasts as they are a step later."""
        each = message.data.reshape(self.leaves, -1, self.states).copy()
        each[:, 1:-1] = each[:, 2:]
        return Message.of_rows(OUTLOOK, each)

    def heard(self, message: Message, x0: Floats, d: Floats) -> tuple[Floats, Floats]:
        """With the units' part taken from their message."""
        table = np.vstack([x0, d])
        each = message.data.reshape(self.leaves, len(table), -1).swapaxes(0, 1)
        table[:, : self.leaves * self.states] = each.reshape(len(table), -1)
        return table[0], table[1:]


class UnitStations(Stations):
    """Without a command, a unit's inputs go to zero: its operating point."""

    def fallback(self) -> Floats:
        return np.zeros(self._counts.sum())

    def reply(self, topic: str) -> Message:
        """The plant gets each input's switch, since a mean would hide a cost or a broken bound."""
        if topic != DRIVE:
            return super().reply(topic)
        switch = self.actuators.switch_in_step(self.fallback())
        return Message(topic, np.column_stack(switch).ravel(), self._counts * len(switch))

    def _receive(self, message: Message) -> None:
        self._sensed = message

    def _reply(self, topic: str) -> Message:
        return self._sensed


class LinearHub(ABC):
    commissioning_values = 0

    def __init__(self, form: Form, units: Units, options: SolverOptions, cadence: Cadence) -> None:
        self.form, self.units, self.options, self.cadence = form, units, options, cadence
        inputs = form.problem.u_ref.shape[1]
        self._counts = np.full(units.leaves, units.inputs)
        self.own = UnitStations(np.array([inputs - self._counts.sum()]), cadence)
        self.plan: Plan | None = None
        """The latest step's, if it had one."""
        self._sent = SentPlans(inputs, cadence.plan_steps, cadence.step_s, cadence.deadline_s)

    def decide(self, link: Link) -> Outcome:
        self._sent.begin_step(link)
        return self._decide(link)

    @abstractmethod
    def _decide(self, link: Link) -> Outcome: ...

    def leaves(self, run: range) -> Stations:
        return UnitStations(np.full(len(run), self.units.inputs), self.cadence)

    def diagnostics(self) -> dict[str, float]:
        return {}

    def sense(self, x0: Floats, d: Floats) -> Message:
        """The hub may act on the shared part alone. The message is the leaves' own."""
        self._x0, self._d, self.plan = x0, d, None
        return self.units.message(x0, d)

    def _command(
        self, link: Link, qp: Qp, outlook: tuple[Floats, Floats], verdict: Verdict
    ) -> Outcome:
        """Send a plan that is solved, or an unfinished one that is predicted to beat the fallback.

        `outlook` has the state and the forecast that `qp` was made from.
        """
        if verdict.answer:
            self.plan = plan_of(self.form, qp, outlook, verdict.answer, verdict.status)
        commanded = self.plan is not None
        if self.plan and verdict.status is not Status.SOLVED and self.cadence.step_s < np.inf:
            planned, fallback = self._course(self.plan.inputs, link), self._course(None, link)
            is_reached = np.ones(planned.shape[1], dtype=np.bool_)
            is_reached[: self._counts.sum()] = np.repeat(link.present, self._counts)
            applied = np.where(is_reached, planned, fallback)
            commanded = is_better(self.form, qp, outlook, applied, fallback)
        if self.plan and commanded:
            first = self.plan.inputs[: self.cadence.plan_steps]
            theirs, own = np.hsplit(first, [self._counts.sum()])
            send_plan(link, theirs, self._counts)
            self.own.actuators.accept(own.T, np.full(own.shape[1], link.wire.now_s))
            self._sent.record(first, link)
        return Outcome(verdict.status, verdict.iterations, commanded, verdict.handover)

    def _course(self, plan: Floats | None, link: Link) -> Floats:
        """The inputs over the horizon if this plan, or nothing, is sent and no more comes."""
        problem, course = self.form.problem, self._sent.course(plan, link)
        at_rest = np.zeros(problem.u_ref.shape[1])
        steps = [course.inputs(step, at_rest) for step in range(problem.horizon)]
        return within_limits(problem, np.array(steps))


class GatheringHub(LinearHub):
    """Gathers states and forecasts once, solves, and scatters the plan."""

    def __init__(
        self, problem: LinearProblem | SymmetricProblem, units: Units, algorithm: str,
        options: SolverOptions, cadence: Cadence,
    ) -> None:  # fmt: skip
        form: Form
        if isinstance(problem, SymmetricProblem):
            parts = Decomposition(problem)
            form, backend = parts.stated, RingBackend(parts)
        else:
            form, backend = StageForm(problem), None
        super().__init__(form, units, options, cadence)
        self._solver = WholeSolver(algorithm, form.qp(problem.x0, problem.d), options, backend)
        self._latest = LatestHeard(OUTLOOK, stand_in_steps(problem.horizon), alike=True)

    def diagnostics(self) -> dict[str, float]:
        return self._solver.diagnostics()

    def _decide(self, link: Link) -> Outcome:
        link.reserve_for_commands(self._counts * self.cadence.plan_steps)
        if (message := self._latest.gather(link, self.units.one_step_on)) is None:
            return Outcome(Status.DEADLINE, commanded=False)
        outlook = self.units.heard(message, self._x0, self._d)
        qp = self.form.qp(*outlook)
        outcome = self._command(link, qp, outlook, self._solver.solve(qp, warm=link.start_s > 0))
        if self.plan and outcome.commanded:
            self._latest.expect(self.units.message(self.plan.states[1], steps_on(outlook[1])))
        return outcome
