"""`pdas-compact`: the optimum of `pdas`, with far less said.

The hub broadcasts its own inputs v. Each leaf solves its own problem exactly for them. Its least
cost is then constant + c'v + v'Zv / 2 for as long as its active sets stay the same. The hub works
Z out from the leaf's model and sets, so a leaf sends its sets, c and the constant, and only when
they have changed. States and forecasts stay at the leaves.
"""

from dataclasses import replace

import numpy as np

from dmpc.algorithms.base import Decision, StarHub, StarLeaves, solution_pieces
from dmpc.algorithms.hub_newton import GOING, HubNewton, Verdict, next_start
from dmpc.algorithms.interior_point import solve_interior_point
from dmpc.algorithms.leaf_costs import LeafCosts
from dmpc.algorithms.options import SolverOptions, Status
from dmpc.linalg import piece_codec, tiles
from dmpc.linalg.kkt import kkt_solver
from dmpc.linalg.leaf_solver import (
    LeafSolver,
    compile_leaf_kernels,
)
from dmpc.problems.form import Form
from dmpc.problems.qp import Iterate, Qp, Terms
from network.message import VALUE_BYTES, Floats, Mask, Message
from nodes.errors import DeadlineError
from nodes.link import Link

# The first byte of a broadcast. The hub's inputs follow, unless APPLY means the last ones.
TRY, HARDEN, APPLY = range(3)


def _order(what: int, v: Floats | None) -> piece_codec.Bytes:
    return np.frombuffer(bytes([what]) + (b"" if v is None else v.tobytes()), dtype=np.uint8)


class CompactLeaves(StarLeaves):
    def __init__(self, form: Form, options: SolverOptions) -> None:
        super().__init__(form, options)
        self._solver: LeafSolver | None = None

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
            if len(message.data) > 1:
                v = message.data[1:].copy().view(np.float64)
                solver.solve(v, None if what == APPLY else self._pieces, frozen=what == HARDEN)
        if what == APPLY:
            inputs, counts = solver.first_inputs(self.options.plan_steps)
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
        super().__init__(form, options)
        compile_leaf_kernels(form)
        self._costs = LeafCosts(form)
        self._last_inputs: Floats | None = None

    def leaves(self, run: range) -> StarLeaves:
        return CompactLeaves(self.form.for_leaves(run), self.options)

    def decide(self, link: Link, terms: Terms, warm: bool) -> Decision:
        form, own = self.form, slice(self.form.hub_start, None)
        scale = form.scale[own]
        start = next_start(form, self._last_inputs if warm else None)
        box = terms.lower[own] / scale, terms.upper[own] / scale
        newton = HubNewton(form, terms.price[own] * scale, *box, start)
        link.reserve_for_commands(len(start) + 1)
        try:
            with np.errstate(all="ignore"):  # Overflow ends the rounds.
                status = self._run_rounds(link, newton)
        except DeadlineError:
            status = Status.DEADLINE
        self._last_inputs = newton.incumbent if status is Status.NUMERICAL_ERROR else newton.trial
        if status is Status.NUMERICAL_ERROR:
            decision = super().decide(link, terms, warm=False)
            reason = "central, because the rounds did not settle"
            return replace(decision, iterations=newton.rounds, handover=reason)
        if not newton.rounds or self._leaves_it_to_fallback(status) or not link.present.any():
            return Decision(status, newton.rounds, None, None)
        # With time for one round only, the start is all that was tried: its step is the news.
        v = newton.trial if newton.rounds == 1 else newton.incumbent
        link.broadcast("apply", _order(APPLY, None if status is Status.SOLVED else v), final=True)
        link.note_progress(lambda: newton.residual)
        return Decision(status, newton.rounds, None, (v * scale).reshape(form.horizon, -1))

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
