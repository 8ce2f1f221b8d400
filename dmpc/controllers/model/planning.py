"""MPC of a model, by any of the nonlinear solvers."""

from abc import ABC, abstractmethod

from dmpc.algorithms.options import Status
from dmpc.controllers.model.base import Hub, Leaves, Planned, Wiring
from dmpc.controllers.outcome import Outcome
from dmpc.modelling.transcription import Transcription
from dmpc.nonlinear.solvers import NonlinearSolver
from network.message import Floats
from nodes.link import Link


class MpcHub(Hub, ABC):
    @abstractmethod
    def _plan(self, link: Link, rows: Floats) -> Outcome:
        """Set `planned`, from the readings in `rows`."""

    def decide(self, link: Link) -> Outcome:
        self.planned = None
        link.reserve_for_commands(self.actuator_counts * self.wiring.cadence.plan_steps)
        if (rows := self.gather_readings(link)) is None:
            return Outcome(Status.DEADLINE, commanded=False)
        outcome = self._plan(link, rows)
        if self.planned:
            self.send_inputs(link, self.planned.rows)
        return outcome


class NonlinearHub(MpcHub):
    def __init__(self, wiring: Wiring, solver: type[NonlinearSolver]) -> None:
        super().__init__(wiring)
        self.written = Transcription(wiring.stepper, wiring.settings.horizon, self.names)
        self.solver = solver(self.written.program, wiring.settings, len(self.names))

    def leaves(self, run: range) -> Leaves:
        return Leaves(self.wiring, run, self.solver.leaves(run))

    def diagnostics(self) -> dict[str, float]:
        return self.solver.diagnostics()

    def _plan(self, link: Link, rows: Floats) -> Outcome:
        case = self.written.case(self.written.simulated(rows))
        answer = self.solver.next_answer(link, case, 1)
        if usable := self.solver.is_usable(answer):
            self.planned = Planned(
                self.written.rows(answer.point.x, case), answer.cost, *answer.residuals[:2]
            )
        return Outcome(answer.status, answer.iterations, usable)
