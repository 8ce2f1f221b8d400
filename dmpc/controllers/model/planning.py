"""MPC of a model, by any of the nonlinear solvers."""

from abc import ABC, abstractmethod
from dataclasses import replace

from dmpc.algorithms.options import Status
from dmpc.controllers.model.base import Hub, Leaves, Planned, Wiring
from dmpc.controllers.model.prediction import Prediction
from dmpc.controllers.outcome import Outcome
from dmpc.modelling.first_guess import first_case
from dmpc.modelling.transcription import Transcription
from dmpc.nonlinear.solvers import NonlinearSolver
from network.message import Floats
from nodes.link import Link


class MpcHub(Hub, ABC):
    """Sends a solved plan, and an unfinished one only if that is predicted to beat the fallback."""

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring)
        self._prediction = Prediction(wiring)

    def prepare(self, rows: Floats) -> None:
        """Do now the building that the first solve would do for these readings."""

    @abstractmethod
    def _plan(self, link: Link, rows: Floats) -> Outcome:
        """Set `planned`, from the readings in `rows`."""

    def decide(self, link: Link) -> Outcome:
        self.planned = None
        self._prediction.begin_step(link)
        link.reserve_for_commands(self.actuator_counts * self.wiring.cadence.plan_steps)
        if (rows := self.gather_readings(link)) is None:
            return Outcome(Status.DEADLINE, commanded=False)
        outcome = self._plan(link, rows)
        if self.planned is None:
            return outcome
        plan = self.planned.rows
        if outcome.status is not Status.SOLVED and not self._prediction.favours(plan, link):
            return replace(outcome, commanded=False)
        self._prediction.record(plan, link)
        self.send_inputs(link, plan)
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
        case = first_case(self.written, rows)
        answer = self.solver.next_answer(link, case, 1)
        self.stopped_at = self.written.rows(answer.point.x, case)
        if usable := self.solver.is_usable(answer):
            self.planned = Planned(self.stopped_at, answer.cost, *answer.residuals)
        return Outcome(answer.status, answer.iterations, usable, answer.handover)
