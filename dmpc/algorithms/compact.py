"""`pdas-compact`: the optimum of `pdas`, with far less traffic.

Once the hub's inputs v are fixed for the whole horizon, the leaves' problems are independent. A
leaf's least cost is then convex and piecewise quadratic in v: it is constant + c'v + v'Zv / 2 for
as long as the same bounds are active. The hub minimises the sum by Newton's method.

1. The hub broadcasts a trial v.
2. Each leaf solves its own problem exactly for that v. If its active sets have changed, it sends
   them with its c and its constant; otherwise it sends one byte.
3. The hub works out each Z from the leaf's model and sets, and adds its own cost. The next trial
   minimises that quadratic within the hub's bounds, or is a shorter step if the true cost did not
   fall (`hub_newton.py`).

When v is optimal, the hub tells the leaves to apply their own answers to it. States and forecasts
stay at the leaves. Hard state bounds are stiff penalties, whose multipliers are updated whenever
the rounds settle with one broken. If the rounds fail, the hub gathers the whole problem and
finishes alone, by the interior-point method. It also gathers the problem, with the leaves'
answers, to check those where the numbers are so unequal that rounding may have spoilt them.

This is dmpc's own method, for the problem of chapter 4 of the thesis that `pdas.py` cites.
"""

from dataclasses import replace

import numpy as np

from dmpc.algorithms.base import Decision, StarHub, StarLeaves, commanded_inputs, solution_pieces
from dmpc.algorithms.fallback import Fallback
from dmpc.algorithms.hub_newton import GOING, HubNewton, Verdict, next_start
from dmpc.algorithms.interior_point import solve_interior_point
from dmpc.algorithms.leaf_costs import LeafCosts
from dmpc.algorithms.options import SolverOptions, Status
from dmpc.errors import InputError
from dmpc.linalg import piece_codec, tiles
from dmpc.linalg.kkt import kkt_solver
from dmpc.linalg.leaf_solver import (
    LeafSolver,
    compile_leaf_kernels,
)
from dmpc.problems.form import Form
from dmpc.problems.qp import Iterate, Outlook, Qp, Terms
from network.message import VALUE_BYTES, Floats, Mask, Message
from nodes.errors import DeadlineError
from nodes.link import Link

MOST_HUB_VARIABLES = 10_000
"""The horizon times the hub's inputs. At this size each of the hub's matrices takes 0.8 GB."""
# Under these, the leaves' arithmetic can lose the digits that the check asks for: an input's weight
# beside the state cost that it causes, and the softness of a scaled bound.
_DELICATE_WEIGHT, _DELICATE_SOFTNESS = 1e-5, 1e-7
# The leaves meet a hard bound to a share of its size, which is too rough if the bound holds its
# state this many scaled units from zero, as it does a pressure in pascals.
_DELICATE_OFFSET = 1e4

# The first byte of a broadcast. The hub's inputs follow, unless APPLY means the last ones.
TRY, HARDEN, APPLY = range(3)


def _order(what: int, v: Floats | None) -> piece_codec.Bytes:
    return np.frombuffer(bytes([what]) + (b"" if v is None else v.tobytes()), dtype=np.uint8)


class CompactLeaves(StarLeaves):
    def __init__(self, form: Form, options: SolverOptions) -> None:
        super().__init__(form, options)
        self._solver: LeafSolver | None = None
        self._commanded = commanded_inputs(form, options.plan_steps)

    def _start(self, warm: bool) -> None:
        if self._solver is None:  # Built where the leaves run, since aligned arrays do not travel.
            self._solver = LeafSolver(self.form)
            numbers = self.form.horizon * self.form.hub_inputs + 1
            self._pieces = [
                tiles.aligned_zeros(len(s.models), numbers) for s in self._solver.stacks
            ]
        self._solver.load(self.qp, warm)
        self._level, self._has_spoken = 0, False

    def answer(self) -> Iterate:
        """The leaves' own part of the solution, which the hub never sees."""
        assert self._solver is not None
        return self._solver.iterate()

    def _receive(self, message: Message) -> None:
        assert self._solver is not None
        solver, what = self._solver, message.data[0]
        # The kernels check no bounds, and over BACnet/IP anybody can write.
        if len(message.data) not in (1, 1 + VALUE_BYTES * self.form.horizon * self.form.hub_inputs):
            raise ValueError("the hub's inputs have the wrong length")
        with solver.unchanged(~message.heard):
            if what == HARDEN:
                self._level += 1
                solver.harden(self._level)
            if what != APPLY or len(message.data) > 1:
                v = message.data[1:].copy().view(np.float64)
                solver.solve(v, None if what == APPLY else self._pieces, frozen=what == HARDEN)
        if what == APPLY:
            places, counts = self._commanded
            inputs = solver.first_inputs(self.options.plan_steps)
            # Scaling back can round an input that sits on a limit to just past it.
            inputs = np.clip(inputs, self._terms.lower[places], self._terms.upper[places])
            self.command = Message("command", inputs, counts, message.arrival_s)

    def _reply(self, topic: str) -> Message:
        assert self._solver is not None
        form, stacks = self.form, self._solver.stacks
        if topic == "solution":
            return solution_pieces(form).pack(topic, *self.answer())
        counts = np.ones(form.leaves, dtype=np.int64)
        first, self._has_spoken = not self._has_spoken, True
        for stack in stacks:
            counts[stack.leaves] += piece_codec.piece_bytes(
                stack.field(tiles.OWING),
                stack.field(tiles.HOLDING),
                form.horizon * stack.width,
                form.horizon * form.hub_inputs,
                first,
            )[: len(stack.leaves)]
        ends = np.cumsum(counts)
        data = np.empty(ends[-1], dtype=np.uint8)
        for stack, pieces in zip(stacks, self._pieces, strict=True):
            starts = (ends - counts)[stack.leaves]
            piece_codec.encode(
                stack.models,
                stack.first_field,
                stack.tiles,
                pieces,
                stack.width,
                first,
                starts,
                data,
            )
        return Message(topic, data, counts)


class CompactHub(StarHub):
    def __init__(self, form: Form, options: SolverOptions) -> None:
        if (variables := form.horizon * form.hub_inputs) > MOST_HUB_VARIABLES:
            raise InputError(
                f"horizon: pdas-compact keeps dense matrices over the hub's inputs at all steps, "
                f"and takes at most {MOST_HUB_VARIABLES:,} of those; this problem has "
                f"{variables:,}. Use central, which factorises it as a sparse matrix"
            )
        super().__init__(form, options)
        weights = form.hessian.diagonal()[~form.is_state]
        margins = np.append(weights / _DELICATE_WEIGHT, form.softness / _DELICATE_SOFTNESS)
        self._is_delicate = bool(((margins > 0) & (margins < 1)).any())
        self._hard_states = np.flatnonzero(form.is_state & (form.softness == 0))
        compile_leaf_kernels(form)
        self._costs = LeafCosts(form)
        self._last_inputs: Floats | None = None

    def leaves(self, run: range) -> StarLeaves:
        return CompactLeaves(self.form.for_leaves(run), self.options)

    def decide(
        self, link: Link, terms: Terms, warm: bool, fallback: Fallback | None = None
    ) -> Decision:
        form, own = self.form, slice(self.form.hub_start, None)
        scale, limits = form.scale[own], (terms.lower[own], terms.upper[own])
        start = next_start(form, self._last_inputs if warm else None)
        box = limits[0] / scale, limits[1] / scale
        newton = HubNewton(form, terms.price[own] * scale, *box, start)
        link.reserve_for_commands(len(start) + 1)
        reason = "the rounds did not settle"
        try:
            with np.errstate(all="ignore"):  # Overflow ends the rounds.
                status = self._run_rounds(link, newton)
            if status is Status.SOLVED and not self._can_be_trusted(link, terms, newton.incumbent):
                status, reason = Status.NUMERICAL_ERROR, "the answer failed the check"
        except DeadlineError:
            status = Status.DEADLINE
        self._last_inputs = newton.incumbent if status is Status.NUMERICAL_ERROR else newton.trial
        if status is Status.NUMERICAL_ERROR:
            decision = super().decide(link, terms, False, fallback)
            return replace(
                decision, iterations=newton.rounds, handover=f"central, because {reason}"
            )
        self.known = link.present
        nothing_sent = Decision(status, newton.rounds, None, None)
        if not newton.rounds or self._leaves_it_to_fallback(status) or not link.present.any():
            return nothing_sent
        # With time for one round only, the start is all that was tried: its step is the news.
        v = newton.trial if newton.rounds == 1 else newton.incumbent
        if fallback and status is not Status.SOLVED:
            # The hub knows no states, so it can only take the leaves to do their best either way.
            otherwise = np.clip(fallback.hub_inputs(form.horizon, link).ravel() / scale, *box)
            if not newton.predicted_change(v) <= newton.predicted_change(otherwise):
                return nothing_sent
        link.broadcast("apply", _order(APPLY, None if status is Status.SOLVED else v), final=True)
        link.note_progress(lambda: newton.residual)
        hub_plan = np.clip(v * scale, *limits).reshape(form.horizon, -1)
        return Decision(status, newton.rounds, None, hub_plan)

    def _can_be_trusted(self, link: Link, terms: Terms, v: Floats) -> bool:
        """Where rounding may have spoilt the leaves' answers, fetch them and check the whole."""
        hard = self._hard_states
        offsets = np.maximum(terms.lower[hard], -terms.upper[hard]) / self.form.scale[hard]
        is_delicate = self._is_delicate or (offsets > _DELICATE_OFFSET).any()
        if not is_delicate or not link.present.all():
            return True
        outlook = Outlook(*self.outlook_pieces.unpack(link.gather("outlook", setup=True)))
        own, multipliers = solution_pieces(self.form).unpack(link.gather("solution"))
        qp = Qp.of(self.form, terms, outlook, self.constant_cost)
        answer = qp.as_applied(np.append(own, v), multipliers)
        return not link.present.all() or qp.passes(answer, self.accepted_residual)

    def _run_rounds(self, link: Link, newton: HubNewton) -> Status:
        present: Mask = link.present
        while newton.rounds < self.options.max_iterations:
            link.broadcast("inputs", _order(HARDEN if newton.frozen else TRY, newton.trial))
            message = link.gather("pieces")
            if not link.present.any():
                return Status.DEADLINE
            if link.present.sum() < present.sum():
                present = link.present
                newton.forget()
            verdict = newton.update(self._costs.evaluate(message, newton.trial, newton.level))
            link.note_progress(lambda: newton.residual)
            if verdict not in GOING:
                return Status.SOLVED if verdict is Verdict.SOLVED else Status.NUMERICAL_ERROR
        return Status.ITERATION_LIMIT

    def _start(self, warm: bool) -> None:
        pass

    def _iterate(self, link: Link, qp: Qp) -> Status:
        """The last resort, once states and forecasts have been gathered after all."""
        status, self.best = solve_interior_point(qp, kkt_solver(self.form))
        return status
