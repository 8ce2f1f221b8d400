"""The smoothed MPC in closed loop, with any of the nonlinear solvers."""

from dmpc.algorithms.options import Status
from dmpc.controllers.freeway.base import PlanningHub, Sections
from dmpc.controllers.freeway.settings import MeteringSettings
from dmpc.controllers.freeway.smoothed import SmoothedMpc
from dmpc.controllers.freeway.smoothed_prediction import MeterPrediction
from dmpc.controllers.freeway.traffic import Traffic
from dmpc.controllers.outcome import Outcome
from dmpc.nonlinear.solvers import NonlinearSolver
from network.message import Floats
from nodes.link import Link
from plants.freeway.simulator import Freeway


class SmoothedHub(PlanningHub):
    def __init__(
        self,
        freeway: Freeway,
        settings: MeteringSettings,
        deadline_s: float,
        solver: type[NonlinearSolver],
    ) -> None:
        super().__init__(freeway, settings, deadline_s)
        self.mpc = SmoothedMpc(self.layout, settings)
        self.solver = solver(self.mpc.program, settings, len(self.layout.names))
        self._prediction = MeterPrediction(self)

    def leaves(self, run: range) -> Sections:
        return Sections(self, run, self.solver.leaves(run))

    def diagnostics(self) -> dict[str, float]:
        return self.solver.diagnostics()

    def decide(self, link: Link) -> Outcome:
        self._prediction.begin_step(link)
        return super().decide(link)

    def _plan(self, link: Link, traffic: Traffic) -> tuple[Outcome, Floats | None]:
        answer = self.solver.next_answer(link, self.mpc.case(traffic), self.layout.substeps)
        rates = None
        if self.solver.is_usable(answer):
            planned = self.mpc.rates(answer.point.x)
            commands = self._commands(traffic, planned)
            if answer.status is Status.SOLVED or self._prediction.favours(commands, traffic, link):
                self._prediction.record(commands, link)
                rates = planned
        self._prediction.follow(traffic)
        return Outcome(answer.status, answer.iterations, handover=answer.handover), rates
