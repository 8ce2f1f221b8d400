"""`pdas`: the distributed primal-dual active-set method (Koehler, Algorithms 3 and 4).

Leaves say which of their variables sit on a bound. The hub solves the problem with those held
there (4.5), and each leaf revises its sets from the result (4.6, 4.7). A soft bound is "held" by
switching its penalty on.

With prices and soft bounds the published rule often wanders without end. So a leaf whose number
of changes has failed to halve sends the sets of its own exact optimum instead. The messages are
the same.
"""

import hashlib
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from dmpc.algorithms.base import (
    ACCEPTED_RESIDUAL,
    Pieces,
    StarHub,
    StarLeaves,
    carried_on,
    where_heard,
)
from dmpc.algorithms.interior_point import solve_interior_point
from dmpc.algorithms.options import SolverOptions, Status
from dmpc.linalg.kkt import KktSolver, kkt_solver
from dmpc.linalg.leaf_solver import LeafSolver, compile_leaf_kernels
from dmpc.problems.form import Form
from dmpc.problems.qp import Iterate, Qp
from network.message import Message
from nodes.link import Link

Sets = NDArray[np.int8]
LOWER, FREE, UPPER = -1, 0, 1

# A variable this close to switching, relative to its neighbours' size, stays as it is.
_HYSTERESIS = 1e-10
_SINGULAR_ERROR = 1e-8
_MOST_ROUNDS = 100
# With very stiff penalties it is the hub that cycles, and the published rule then does better.
# So the safeguard is on and off by turns, for this many rounds each.
_SPELL_ROUNDS = 12


def revise_sets(qp: Qp, sets: Sets, iterate: Iterate) -> Sets:
    """Equation 4.7, except that no variable jumps from one bound straight to the other."""
    form, z = qp.form, iterate.variables
    slack = _HYSTERESIS * form.largest_of_owner(z)
    past_bound = np.where(sets == UPPER, z - qp.upper, qp.lower - z)
    holding_force = np.where(form.softness > 0, past_bound, -sets * qp.gradient(iterate))
    entering = (z > qp.upper + slack).astype(np.int8) - (z < qp.lower - slack)
    return possible_sets(qp, np.where(sets == FREE, entering, sets * (holding_force >= -slack)))


def possible_sets(qp: Qp, sets: Sets) -> Sets:
    """Free what has no bound to sit on, and hold what has no room."""
    exists = np.isfinite(np.where(sets == UPPER, qp.upper, qp.lower))
    return np.where(qp.lower == qp.upper, np.int8(LOWER), sets * exists)


def minimise_on_subspace(qp: Qp, sets: Sets, kkt: KktSolver) -> Iterate:
    """Equation 4.5, solved for the change from the bounds that are held."""
    form = qp.form
    held = sets != FREE
    anchor = np.where(held, np.where(sets == UPPER, qp.upper, qp.lower), 0.0)
    kkt.factor(np.where(held, 1 / form.softness, 0.0))
    top, bottom = -qp.cost - form.hessian @ anchor, qp.rhs - form.dynamics @ anchor
    change, multipliers = kkt.solve(top, bottom)
    return Iterate(anchor + change, multipliers)


class CycleGuard:
    """Breaks a cycle: when sets come up again, only half of their changes go through.

    The half is drawn from a fixed seed, so that runs repeat and a cycle cannot.
    """

    def __init__(self) -> None:
        self._tried: set[bytes] = set()
        self._draw = np.random.default_rng(0)

    def admit(self, proposed: Sets) -> Sets:
        key = hashlib.blake2b(proposed.tobytes(), digest_size=16).digest()
        sets = proposed
        if key in self._tried:
            changes = self._draw.permutation(np.flatnonzero(proposed != self._last))
            refused = changes[: len(changes) // 2]
            sets = proposed.copy()
            sets[refused] = self._last[refused]
        self._tried.add(key)
        self._last: Sets = sets
        return sets


class PdasLeaves(StarLeaves):
    def __init__(self, form: Form, options: SolverOptions) -> None:
        super().__init__(form, options)
        self._solution = Pieces(form.leaf_variables, form.leaf_rows)
        self._sets: Sets = np.zeros(form.size, dtype=np.int8)
        self._is_soft = form.largest_of_each(form.softness) > 0
        self._solver: LeafSolver | None = None

    def _start(self, warm: bool) -> None:
        form, qp = self.form, self.qp
        if warm:
            sets = self._sets[form.next_variable]
        else:  # Algorithm 4: the states that would leave their bounds if nobody acted.
            drift = form.simulate(np.zeros(form.dynamics.shape[1]), qp.rhs)[: form.size]
            sets = ((drift > qp.upper).astype(np.int8) - (drift < qp.lower)) * form.is_state
        self._sets, self._rounds = possible_sets(qp, sets), 0
        self._changes = np.full(form.leaves, np.inf)

    def _receive(self, message: Message) -> None:
        counts = self.form.leaf_variables
        if message.topic == "sets":
            self._sets = where_heard(message, counts, message.data, self._sets).astype(np.int8)
            return
        iterate = Iterate(*self._solution.unpack(message))
        revised = revise_sets(self.qp, self._sets, iterate)
        changes = self.form.count_of_each(revised != self._sets)
        stalled = (changes > 0) & (2 * changes >= self._changes) & self._is_soft
        self._changes = changes
        self._rounds += 1
        if stalled.any() and self._rounds // _SPELL_ROUNDS % 2 == 0:
            revised = np.where(np.repeat(stalled, counts), self._own_optimum(iterate), revised)
        self._sets = where_heard(message, counts, revised, self._sets)

    def _own_optimum(self, iterate: Iterate) -> Sets:
        """The sets of each leaf's own optimum, for the hub's inputs in this iterate."""
        form = self.form
        self._solver = self._solver or LeafSolver(form)
        # What the leaf's own variables leave unexplained in its dynamics is the hub's doing.
        no_hub = np.zeros(form.horizon * form.hub_inputs)
        rhs = form.dynamics @ np.concatenate([iterate.variables, no_hub])
        self._solver.load(replace(self.qp, rhs=rhs), warm=False)
        self._solver.solve(no_hub)
        return self._solver.sets().astype(np.int8)

    def _reply(self, topic: str) -> Message:
        if topic == "changed":
            return Message.of_rows(topic, self._changes > 0)
        return Message(topic, self._sets.astype(np.float64), self.form.leaf_variables)


class PdasHub(StarHub):
    def __init__(self, form: Form, options: SolverOptions) -> None:
        super().__init__(form, options)
        self._kkt = kkt_solver(form)
        if form.softness.any():
            compile_leaf_kernels(form)
        self._solution = Pieces(form.leaf_variables, form.leaf_rows)
        self._sets: Sets = np.zeros(form.size, dtype=np.int8)

    def leaves(self, run: range) -> StarLeaves:
        return PdasLeaves(self.form.for_leaves(run), self.options)

    def _start(self, warm: bool) -> None:
        self._sets = carried_on(self._sets, self.form.next_variable, warm)

    def _iterate(self, link: Link, qp: Qp) -> Status:
        guard = CycleGuard()
        least_cost = np.inf
        while self.iterations < min(self.options.max_iterations, _MOST_ROUNDS):
            proposed = self._gather_sets(link, qp)
            sets = guard.admit(proposed)
            iterate = minimise_on_subspace(qp, sets, self._kkt)
            self.iterations += 1
            if not self._kkt.error <= _SINGULAR_ERROR:
                return self._hand_over(qp, "the active bounds contradict each other")
            # The method does not descend, so the last iterate need not be the best.
            cost = qp.cost_if_applied(iterate.variables)
            if cost < least_cost:
                self.best, least_cost = iterate, cost
            link.note_progress(partial(qp.error, iterate))
            if sets is not proposed:
                # Rounding on the wire can keep a leaf dithering at the optimum.
                if qp.error(iterate) <= ACCEPTED_RESIDUAL:
                    self.best = iterate
                    return Status.SOLVED
                link.scatter(self._sets_message(sets))
            link.scatter(self._solution.pack("solution", *iterate))
            self._sets = revise_sets(qp, sets, iterate)
            leaves_changed = np.nansum(link.gather("changed").data) > 0
            own = self._own_variables(link)
            if not leaves_changed and np.array_equal(self._sets[own], sets[own]):
                self.best = iterate
                return Status.SOLVED
        if self.iterations == self.options.max_iterations:
            return Status.ITERATION_LIMIT
        return self._hand_over(qp, "the active sets did not settle")

    def _sets_message(self, sets: Sets) -> Message:
        form = self.form
        return Message("sets", sets[: form.hub_start].astype(np.float64), form.leaf_variables)

    def _gather_sets(self, link: Link, qp: Qp) -> Sets:
        message, sets = link.gather("sets"), self._sets.copy()
        leaves = slice(self.form.hub_start)
        sets[leaves] = where_heard(message, self.form.leaf_variables, message.data, sets[leaves])
        return possible_sets(qp, sets)

    def _hand_over(self, qp: Qp, reason: str) -> Status:
        """The hub already holds the whole problem, so finishing alone costs no traffic."""
        self.handover = f"central, because {reason}"
        status, self.best = solve_interior_point(qp, self._kkt)
        return status
