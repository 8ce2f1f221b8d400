"""What all algorithms for star problems do before and after their rounds."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dmpc.algorithms.fallback import Fallback
from dmpc.algorithms.options import SolverOptions, Status
from dmpc.problems.check import accepted_error
from dmpc.problems.form import Form
from dmpc.problems.qp import Iterate, Outlook, Qp, Terms
from network.message import Floats, Ints, Mask, Message
from network.pieces import Pieces
from nodes.errors import DeadlineError
from nodes.link import Link

# After its answer fails the check, a first-order method goes on for this many rounds.
_ROUNDS_BETWEEN_CHECKS = 5


@dataclass(frozen=True)
class Decision:
    status: Status
    iterations: int
    iterate: Iterate | None
    """The answer or the best iterate, inputs within their limits. None if there is neither,
    or if only the leaves hold their parts: then there is a `hub_plan` all the same."""
    hub_plan: Floats | None
    """The hub's inputs, (N, inputs), in the user's units. None if no commands were sent."""
    handover: str | None = None
    """Why a safeguard gave the problem to another method, if it did."""


def outlook_pieces(form: Form) -> Pieces:
    """Each leaf's state and forecast."""
    return Pieces(form.states, form.leaf_rows)


def solution_pieces(form: Form) -> Pieces:
    """Each leaf's variables and multipliers."""
    return Pieces(form.leaf_variables, form.leaf_rows)


def commanded_inputs(form: Form, plan_steps: int) -> tuple[Ints, Ints]:
    """The variables that go to the leaves as commands, and how many each leaf gets."""
    steps = min(plan_steps, form.horizon)
    places = np.flatnonzero((~form.is_state & (form.stage < steps))[: form.hub_start])
    return places, form.inputs * steps


def carried_on(values: NDArray[Any], next_index: Ints, warm: bool) -> NDArray[Any]:
    """A vector of the last solve, moved one step on; or zeros for a cold start."""
    return values[next_index] if warm else np.zeros_like(values)


def where_heard(message: Message, counts: Ints, new: NDArray[Any], old: NDArray[Any]) -> Any:
    """`new` for the leaves whose piece of `message` got through, and `old` for the rest."""
    heard = message.heard
    return new if heard.all() else np.where(np.repeat(heard, counts), new, old)


class StarLeaves(ABC):
    """The leaf half. It holds its own rows and columns of the problem."""

    def __init__(self, form: Form, options: SolverOptions) -> None:
        self.form = form
        self.options = options
        self.command: Message | None = None
        """This step's inputs u(0), u(1), ... of each leaf, once they have arrived."""
        self._outlook_pieces = outlook_pieces(form)

    def begin(self, terms: Terms, outlook: Outlook, warm: bool) -> None:
        """Take a new step's problem from the leaf's own sensors, forecast and schedule."""
        self.outlook = outlook
        self._terms = terms
        self._qp: Qp | None = None
        self.command = None
        self._start(warm)

    @property
    def qp(self) -> Qp:
        if self._qp is None:
            self._qp = Qp.of(self.form, self._terms, self.outlook)
        return self._qp

    def receive(self, message: Message) -> None:
        if message.topic == "command":
            self.command = message
        else:
            self._receive(message)

    def reply(self, topic: str) -> Message:
        if topic == "outlook":
            return self._outlook_pieces.pack(topic, *self.outlook)
        return self._reply(topic)

    @abstractmethod
    def _start(self, warm: bool) -> None:
        """Get ready for `qp`; if `warm`, by moving the last problem's state a step on."""

    @abstractmethod
    def _receive(self, message: Message) -> None: ...

    @abstractmethod
    def _reply(self, topic: str) -> Message: ...


class StarHub(ABC):
    """The hub half. It was commissioned with the leaves' models and schedules.

    It updates its own variables as a leaf would, and stands in for leaves that it cannot reach.
    """

    def __init__(self, form: Form, options: SolverOptions) -> None:
        self.form = form
        self.options = options
        self.best: Iterate | None = None
        self.known: Mask = np.ones(form.leaves, dtype=np.bool_)
        """The leaves that the latest plan allows for: heard in that step, or recently enough."""
        self.constant_cost = 0.0
        """The objective's constant term, if it has one. The duality gap is judged with it."""
        self.outlook_pieces = outlook_pieces(form)
        # Assembled now, so that set-up is not timed as part of the first solve.
        _ = form.raw_matrices, form.softness, form.first_rows
        self._commanded = commanded_inputs(form, options.plan_steps)

    @abstractmethod
    def leaves(self, run: range) -> StarLeaves:
        """The leaf half for a run of leaves."""

    @abstractmethod
    def _start(self, warm: bool) -> None:
        """Get ready for a new problem; if `warm`, by moving the last one's state a step on."""

    @abstractmethod
    def _iterate(self, link: Link, qp: Qp) -> Status:
        """Run the rounds, keeping `best` and `iterations` up to date in case time runs out."""

    def decide(
        self, link: Link, terms: Terms, warm: bool, fallback: Fallback | None = None
    ) -> Decision:
        """Gather the leaves' states and forecasts, solve, and send the commands.

        `warm` says that this problem is the last one, a step later. Given a `fallback`, an answer
        that is not solved is sent only if it is predicted to do better than that.
        """
        form = self.form
        self._expect_outlook(warm)
        self._start(warm)
        self.best, self.iterations, self._next_check = None, 0, 0
        self.handover: str | None = None
        self.verified = False
        """Set by `_iterate` if it has checked the residuals of `best`, inputs clipped, itself."""
        places, counts = self._commanded
        link.reserve_for_commands(counts)
        try:
            qp = self._gather_problem(link, terms)
            with np.errstate(all="ignore"):  # Overflow shows in the residuals.
                status = self._iterate(link, qp) if link.present.any() else Status.DEADLINE
        except DeadlineError:
            status = Status.DEADLINE
        best = self._usable_best(status)
        if best is None:
            return Decision(status, self.iterations, None, None, self.handover)
        if not self.verified:
            best = qp.as_applied(*best)
            if status is Status.SOLVED and not qp.passes(best, self.accepted_residual):
                status = Status.NUMERICAL_ERROR
        inputs_at = partial(terms.inputs_at, form, best.variables)
        if fallback and status is not Status.SOLVED:
            plan = inputs_at(form.inputs_by_step)
            with np.errstate(all="ignore"):  # A prediction that overflows beats nothing.
                if not fallback.is_beaten_by(plan, qp, self._outlook.state, link):
                    return Decision(status, self.iterations, best, None, self.handover)
        link.scatter(Message("command", inputs_at(places), counts), final=True)
        link.note_progress(partial(qp.rough_error, best))
        hub_plan = inputs_at(slice(form.hub_start, None)).reshape(form.horizon, -1)
        return Decision(status, self.iterations, best, hub_plan, self.handover)

    @property
    def accepted_residual(self) -> float:
        return accepted_error(self.options.tolerance)

    def _converged(self, link: Link, qp: Qp) -> bool:
        """Whether `best`, as it would be applied, meets the tolerance on the problem itself."""
        assert self.best is not None
        applied = qp.as_applied(*self.best)
        error = qp.rough_error(applied)
        link.note_progress(lambda: error)
        if not error <= self.options.tolerance or self.iterations < self._next_check:
            return False
        self._next_check = self.iterations + _ROUNDS_BETWEEN_CHECKS
        return qp.passes(applied, self.accepted_residual)

    def _leaves_it_to_fallback(self, status: Status) -> bool:
        return status is Status.DEADLINE and self.options.on_deadline == "fallback"

    def _usable_best(self, status: Status) -> Iterate | None:
        if self.best is None or status is Status.INFEASIBLE or self._leaves_it_to_fallback(status):
            return None
        return self.best if np.isfinite(self.best.variables).all() else None

    def _own_variables(self, link: Link) -> slice:
        """What the hub must update itself. Replies replace its work for the leaves that answer."""
        return slice(self.form.hub_start if link.present.all() else 0, None)

    def _expect_outlook(self, warm: bool) -> None:
        """What the hub assumes of each leaf, should that leaf not answer."""
        form = self.form
        if not warm:
            self._outlook = Outlook(np.zeros(form.states.sum()), np.zeros(form.rows))
            self._steps_unheard = np.full(form.leaves, form.horizon)
            return
        state, forecast = self._outlook
        if self.best is not None and np.isfinite(self.best.variables).all():
            state = (self.best.variables[form.is_state] * form.row_scale)[form.first_rows]
        self._outlook = Outlook(state, forecast[form.next_row])
        self._steps_unheard += 1

    def _gather_problem(self, link: Link, terms: Terms) -> Qp:
        form = self.form
        message = link.gather("outlook", setup=True)
        state, forecast = self.outlook_pieces.unpack(message)
        if link.present.all():
            self._outlook, self._steps_unheard[:] = Outlook(state, forecast), 0
            self.known = link.present
            return Qp.of(form, terms, self._outlook, self.constant_cost)
        self._outlook = Outlook(
            where_heard(message, form.states, state, self._outlook.state),
            where_heard(message, form.leaf_rows, forecast, self._outlook.forecast),
        )
        self._steps_unheard[message.heard] = 0
        link.stand_ins = int(np.count_nonzero(~message.heard))
        unknown: Mask = self._steps_unheard >= form.horizon
        self.known = ~unknown
        if unknown.any():  # Their forecasts have run out, so nothing that they said may steer.
            rows = np.repeat(unknown, form.leaf_rows)
            self._outlook.state[np.repeat(unknown, form.states)] = self._outlook.forecast[rows] = 0
            dropped = np.flatnonzero(form.is_state)[rows]
            terms = Terms(terms.lower.copy(), terms.upper.copy(), terms.price)
            terms.lower[dropped], terms.upper[dropped] = -np.inf, np.inf
        return Qp.of(form, terms, self._outlook, self.constant_cost)
