"""`admm-symmetric` and `pdip-symmetric`: hub and leaves run one method, each on its own rows."""

from contextlib import suppress

import numpy as np

from dmpc.algorithms.options import SolverOptions, Status
from dmpc.controllers.linear.base import OUTLOOK, LinearHub, Units, UnitStations
from dmpc.controllers.outcome import Outcome
from dmpc.controllers.stations import Cadence
from dmpc.linear.admm import admm
from dmpc.linear.answer import Answer, Referee, residuals
from dmpc.linear.backend import Rounds, RowState, finished
from dmpc.linear.condensed import Decomposition
from dmpc.linear.modes import Data
from dmpc.linear.pdip import pdip
from dmpc.linear.split import HubBackend, LeafBackend, UnitModel
from dmpc.linear.symmetric import SymmetricProblem
from dmpc.linear.whole import Verdict, concluded
from network.message import Floats, Message
from nodes.errors import DeadlineError
from nodes.link import Link

_BEGIN, _ROUND, _ITERATE = "begin", "round", "iterate"
_METHODS = {"admm": admm, "pdip": pdip}


class SplitStations(UnitStations):
    not_saved = ("_running",)

    def __init__(self, hub: "SplitHub", run: range) -> None:
        super().__init__(np.full(len(run), hub.units.inputs), hub.cadence)
        self._backend, self._name, self._options = (
            LeafBackend(hub.model),
            hub.algorithm,
            hub.options,
        )
        self._data = Data._make(part[run.start : run.stop] for part in hub.each)
        self._state: RowState | None = None

    def _rounds(self, warm: bool) -> Rounds[Status]:
        table = self._sensed.data.reshape(len(self._counts), -1, self._data.x0.shape[1])
        yield from self._backend.load(self._data._replace(x0=table[:, 0], d=table[:, 1:]))
        self._state = self._backend.begin(self._state if warm else None)
        return (yield from _METHODS[self._name](self._backend, self._state, self._options))

    def _receive(self, message: Message) -> None:
        if message.topic == OUTLOOK:
            self._sensed = message
        elif message.topic == _BEGIN:
            self._running = self._rounds(bool(message.data[0]))
            self._answer = next(self._running)
        else:
            with np.errstate(all="ignore"), suppress(StopIteration):
                self._answer = self._running.send(message.data)

    def _reply(self, topic: str) -> Message:
        return Message.of_rows(topic, self._backend.u if topic == _ITERATE else self._answer)


class SplitHub(LinearHub):
    """It hears the units' answers and checks them, at the network's cost, before it commands."""

    def __init__(
        self, problem: SymmetricProblem, units: Units, algorithm: str,
        options: SolverOptions, cadence: Cadence,
    ) -> None:  # fmt: skip
        parts = Decomposition(problem)
        super().__init__(parts.stated, units, options, cadence)
        self.algorithm, self.model = algorithm, UnitModel(parts)
        self.each = parts.split(problem.x0, problem.d)[0]
        self._backend = HubBackend(parts, self.model)
        self._state: RowState | None = None
        self.commissioning_values = self.model.hessian.size + self.model.rows.size

    def leaves(self, run: range) -> SplitStations:
        return SplitStations(self, run)

    def _decide(self, link: Link) -> Outcome:
        backend, last, self._state = self._backend, self._state if link.start_s else None, None
        self._link, backend.gather, backend.broadcast = link, self._gather, self._broadcast
        commands = self._counts * self.cadence.plan_steps
        uses_iterate = self.options.on_deadline == "iterate"
        link.reserve_for_commands(commands + uses_iterate * len(self.model.hessian))
        self._broadcast(np.array([float(last is not None)]), _BEGIN)
        message = link.gather(OUTLOOK, setup=True)
        self._require_all()
        outlook = self.units.heard(message, self._x0, self._d)
        referee = Referee(self.form.qp(*outlook), self.options.tolerance)
        with np.errstate(all="ignore"):  # Overflow shows in the residuals.
            backend.load(referee)
            state = backend.begin(last)
            try:
                status = finished(_METHODS[self.algorithm](backend, state, self.options))
            except DeadlineError:
                status = Status.DEADLINE
            verdict = Verdict(status, state.iterations)
            if status is not Status.DEADLINE or referee.has_accepted:
                verdict = concluded(referee, verdict, self.options)
            elif uses_iterate and state.iterations:
                link.reserve_for_commands(commands)
                verdict = verdict._replace(answer=self._unfinished(referee))
        if status is not Status.DEADLINE and verdict.answer and not verdict.handover:
            self._state = state
        return self._command(link, referee.qp, outlook, verdict)

    def _unfinished(self, referee: Referee) -> Answer | None:
        """The units' iterate, if there is time to hear it."""
        try:
            each = self._link.gather(_ITERATE).rows()
        except DeadlineError:
            return None
        if not self._link.present.any():
            return None
        solution = self._backend.unfinished(each, self._link.present)
        return Answer(solution, residuals(referee.qp, solution))

    def _gather(self) -> Floats:
        rows = self._link.gather(_ROUND).rows()
        self._require_all()
        return rows

    def _broadcast(self, values: Floats, topic: str = _ROUND) -> Floats:
        self._link.broadcast(topic, values)
        self._require_all()
        return self._link.wire.as_received(values)

    def _require_all(self) -> None:
        if not self._link.present.all():  # The mean needs every unit.
            raise DeadlineError
