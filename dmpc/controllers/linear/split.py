"""`admm-symmetric` and `pdip-symmetric`: hub and leaves run one method, each on its own rows."""

from contextlib import suppress

import numpy as np

from dmpc.algorithms.options import SolverOptions, Status
from dmpc.controllers.linear.base import OUTLOOK, LinearHub, Solved, Units, UnitStations, modal_qp
from dmpc.controllers.outcome import Outcome
from dmpc.controllers.stations import Cadence
from dmpc.linear.admm import admm
from dmpc.linear.backend import Backend, Rounds, RowState, finished
from dmpc.linear.condensed import Data, Decomposition
from dmpc.linear.pdip import pdip
from dmpc.linear.qp import Solution
from dmpc.linear.split import HubBackend, LeafBackend, UnitModel
from dmpc.linear.symmetric import SymmetricProblem
from dmpc.linear.whole import accepted_residual, working_options
from network.message import Floats, Message
from nodes.cluster import Cluster
from nodes.errors import DeadlineError
from nodes.link import Link

_BEGIN, _ROUND, _APPLY, _SOLUTION = "begin", "round", "apply", "solution"


def _method(name: str, backend: Backend, state: RowState, options: SolverOptions) -> Rounds[Status]:
    return {"admm": admm, "pdip": pdip}[name](backend, state, working_options(name, options))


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
        return (yield from _method(self._name, self._backend, self._state, self._options))

    def _receive(self, message: Message) -> None:
        if message.topic == OUTLOOK:
            self._sensed = message
        elif message.topic == _APPLY:
            assert message.arrival_s is not None
            plan = self._backend.u.reshape(len(self._counts), -1, self._counts[0])[
                :, : self._cadence.plan_steps
            ]
            self.actuators.accept(
                plan.mT.reshape(self._counts.sum(), -1), np.repeat(message.arrival_s, self._counts)
            )
        elif message.topic == _BEGIN:
            self._running = self._rounds(bool(message.data[0]))
            self._answer = next(self._running)
        else:
            with np.errstate(all="ignore"), suppress(StopIteration):
                self._answer = self._running.send(message.data)

    def _reply(self, topic: str) -> Message:
        if topic == _SOLUTION:
            assert self._state is not None
            return Message.of_rows(topic, np.hstack([self._backend.u, self._state.lam]))
        return Message.of_rows(topic, self._answer)


class SplitHub(LinearHub):
    def __init__(
        self, problem: SymmetricProblem, units: Units, algorithm: str,
        options: SolverOptions, cadence: Cadence, cluster: Cluster,
    ) -> None:  # fmt: skip
        """`cluster` serves only to audit the answers."""
        super().__init__(units, problem.sizes["u"][1], options, cadence)
        self._problem, self._parts, self._cluster = problem, Decomposition(problem), cluster
        self.algorithm, self.model = algorithm, UnitModel(self._parts)
        self.each = self._parts.split(problem, problem.x0, problem.d)[0]
        self._known = Data._make(part.mean(axis=0) for part in self.each)
        self._backend = HubBackend(self._parts, self.model)
        self._state: RowState | None = None
        self.commissioning_values = self.model.hessian.size + self.model.rows.size

    def leaves(self, run: range) -> SplitStations:
        return SplitStations(self, run)

    def decide(self, link: Link) -> Outcome:
        link.reserve_for_commands(1)
        backend, last, self._state = self._backend, self._state if link.start_s else None, None
        self._link, self._is_first = link, True
        backend.gather, backend.broadcast = self._gather, self._broadcast
        self._broadcast(np.array([float(last is not None)]), _BEGIN)
        backend.load(self._known, self._parts.split(self._problem, self._x0, self._d)[1])
        state = backend.begin(last)
        try:
            with np.errstate(all="ignore"):
                status = finished(_method(self.algorithm, backend, state, self.options))
            self._state = state if status is not Status.NUMERICAL_ERROR else None
        except DeadlineError:
            status = Status.DEADLINE
        in_time = status is not Status.DEADLINE or (
            self.options.on_deadline == "iterate" and state.iterations
        )
        # An interior point that has not converged may still be far outside the bounds.
        stalled = (
            self.algorithm == "pdip" and status is Status.ITERATION_LIMIT and not state.error < 1e-2
        )
        commanded = bool(in_time) and status is not Status.NUMERICAL_ERROR and not stalled
        if commanded:
            link.broadcast(_APPLY, np.ones(1), final=True)
            shape = self._problem.horizon, self._problem.sizes["u"][1]
            self._drive_own(link, backend.v[len(self.model.hessian) :].reshape(shape))
        if status is not Status.DEADLINE or (commanded and link.present.all()):
            status = self._audit(status, state, commanded)
        return Outcome(status, state.iterations, commanded)

    def _audit(self, status: Status, state: RowState, commanded: bool) -> Status:
        """This looks into the leaves as an observer would. It is free, and nothing acts on it."""
        qp, size = modal_qp(self._problem, self._parts, self._x0, self._d), len(self.model.hessian)
        inputs, lam = np.hsplit(self._cluster.collect(_SOLUTION).rows(), [size])
        solution = Solution(
            np.append(inputs, self._backend.v[size:]), np.empty(0), np.append(lam, state.lam)
        )
        with np.errstate(all="ignore"):
            is_right = qp.error(solution) <= accepted_residual(self.options)
        if status is not Status.DEADLINE and not is_right and qp.is_infeasible():
            self._state = None
            return Status.INFEASIBLE
        if commanded or status is Status.ITERATION_LIMIT:
            self.solved = Solved(qp, solution, self._parts.inputs(solution.z))
        if is_right:
            return Status.SOLVED
        return Status.NUMERICAL_ERROR if status is Status.SOLVED else status

    def _gather(self) -> Floats:
        rows = self._link.gather(OUTLOOK if self._is_first else _ROUND, setup=self._is_first).rows()
        self._is_first = False
        self._require_all()
        return rows

    def _broadcast(self, values: Floats, topic: str = _ROUND) -> Floats:
        self._link.broadcast(topic, values)
        self._require_all()
        return self._link.wire.as_received(values)

    def _require_all(self) -> None:
        if not self._link.present.all():  # The mean needs every unit.
            raise DeadlineError
