"""The hub and leaves of methods that solve at the hub, and what the split ones share."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from dmpc.algorithms.options import SolverOptions, Status
from dmpc.controllers.outcome import Outcome
from dmpc.controllers.stations import Cadence, LatestHeard, Stations, send_plan
from dmpc.linear.condensed import Decomposition
from dmpc.linear.problem import LinearProblem
from dmpc.linear.qp import Qp, Solution
from dmpc.linear.ring_backend import RingBackend
from dmpc.linear.stages import StageForm
from dmpc.linear.symmetric import SymmetricProblem
from dmpc.linear.whole import WholeSolver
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

    def heard(self, message: Message, x0: Floats, d: Floats) -> tuple[Floats, Floats]:
        """With the units' part taken from their message."""
        table = np.vstack([x0, d])
        each = message.data.reshape(self.leaves, len(table), -1).swapaxes(0, 1)
        table[:, : self.leaves * self.states] = each.reshape(len(table), -1)
        return table[0], table[1:]


class Solved(NamedTuple):
    qp: Qp
    solution: Solution
    inputs: Floats
    """(N, all inputs)."""


class UnitStations(Stations):
    """Without a command, a unit's inputs go to zero: its operating point."""

    def fallback(self) -> Floats:
        return np.zeros(self._counts.sum())

    def _receive(self, message: Message) -> None:
        self._sensed = message

    def _reply(self, topic: str) -> Message:
        return self._sensed


class LinearHub(ABC):
    commissioning_values = 0

    def __init__(
        self, units: Units, shared_inputs: int, options: SolverOptions, cadence: Cadence
    ) -> None:
        self.units, self.options, self.cadence = units, options, cadence
        self.own = UnitStations(np.array([shared_inputs]), cadence)
        self.solved: Solved | None = None

    @abstractmethod
    def decide(self, link: Link) -> Outcome: ...

    def leaves(self, run: range) -> Stations:
        return UnitStations(np.full(len(run), self.units.inputs), self.cadence)

    def diagnostics(self) -> dict[str, float]:
        return {}

    def sense(self, x0: Floats, d: Floats) -> Message:
        """The hub may act on the shared part alone. The message is the leaves' own."""
        self._x0, self._d, self.solved = x0, d, None
        return self.units.message(x0, d)

    def _drive_own(self, link: Link, plan: Floats) -> None:
        own = plan[: self.cadence.plan_steps].T
        self.own.actuators.accept(own, np.full(len(own), link.wire.now_s))


class GatheringHub(LinearHub):
    """Gathers states and forecasts once, solves, and scatters the plan."""

    def __init__(
        self, problem: LinearProblem | SymmetricProblem, units: Units, algorithm: str,
        options: SolverOptions, cadence: Cadence,
    ) -> None:  # fmt: skip
        super().__init__(
            units, problem.u_ref.shape[1] - units.leaves * units.inputs, options, cadence
        )
        self._qp: Callable[[Floats, Floats], Qp]
        if isinstance(problem, SymmetricProblem):
            parts = Decomposition(problem)
            self._qp, self._inputs = partial(modal_qp, problem, parts), parts.inputs
            self._solver = WholeSolver(algorithm, parts.matrices, options, RingBackend(parts))
        else:
            form = StageForm(problem)
            self._qp, self._inputs = form.qp, form.inputs
            self._solver = WholeSolver(algorithm, form.matrices, options)
        self._solver.prepare(self._qp(problem.x0, problem.d))
        self._latest = LatestHeard(OUTLOOK)

    def diagnostics(self) -> dict[str, float]:
        return self._solver.diagnostics()

    def decide(self, link: Link) -> Outcome:
        counts, steps = np.full(self.units.leaves, self.units.inputs), self.cadence.plan_steps
        link.reserve_for_commands(counts * steps)
        if (message := self._latest.gather(link)) is None:
            return Outcome(Status.DEADLINE, commanded=False)
        qp = self._qp(*self.units.heard(message, self._x0, self._d))
        status, iterations, solution, handover = self._solver.solve(qp, warm=link.start_s > 0)
        if solution:
            self.solved = Solved(qp, solution, self._inputs(solution.z))
            theirs, own = np.hsplit(self.solved.inputs, [counts.sum()])
            send_plan(link, theirs[:steps], counts)
            self._drive_own(link, own)
        return Outcome(status, iterations, solution is not None, handover)


def modal_qp(problem: SymmetricProblem, parts: Decomposition, x0: Floats, d: Floats) -> Qp:
    def written_out() -> Qp | None:
        return StageForm(problem.expanded()).qp(x0, d) if problem.can_expand else None

    return replace(parts.qp(*parts.split(problem, x0, d)), written_out=written_out)
