"""`pdas`: the distributed primal-dual active-set method.

The scaled star problem, with all states and inputs over the horizon in z, is

    minimise z'Hz / 2 + c'z    subject to    Cz = b (the dynamics),    lower <= z <= upper.

The method guesses which variables sit on a bound at the optimum: the active sets. A cold start
takes the states that would leave their bounds if nobody acted. Each round then goes as follows.

1. Each leaf sends its sets to the hub.
2. The hub holds those variables on their bounds, ignores all other bounds, and solves (4.5): Cz =
   b, and Hz + c + C'nu = 0 in the rows of the free variables.
3. The hub sends each leaf its part of z and of the multipliers nu.
4. Each leaf holds a free variable that is past a bound, and frees a held one whose bound's
   multiplier has the wrong sign (4.6, 4.7). It tells the hub whether anything changed.

When nothing changes, z is the optimum. A soft bound is "held" by switching its penalty on. The
published method can cycle, or hold bounds that contradict each other. `active_sets.py` has the
safeguards, and if the rounds fail the hub finishes alone, by the interior-point method.

References
----------
S. M. Koehler, *Applied Distributed Model Predictive Control for Energy Efficient Buildings and Ramp
Metering*, PhD thesis, University of California, Berkeley.
Algorithms 3 and 4.
"""

from functools import partial

import numpy as np

from dmpc.algorithms.active_sets import FREE, UPPER, CycleGuard, SetReviser, Sets, possible_sets
from dmpc.algorithms.base import (
    StarHub,
    StarLeaves,
    carried_on,
    solution_pieces,
    where_heard,
)
from dmpc.algorithms.interior_point import solve_interior_point
from dmpc.algorithms.options import SolverOptions, Status
from dmpc.linalg.kkt import KktSolver, kkt_solver
from dmpc.linalg.leaf_solver import compile_leaf_kernels
from dmpc.problems.check import ACCEPTED_ERROR
from dmpc.problems.form import Form
from dmpc.problems.qp import Iterate, Qp
from network.message import Message
from nodes.link import Link

_SINGULAR_ERROR = 1e-8
_MOST_ROUNDS = 100


def minimise_on_subspace(qp: Qp, sets: Sets, kkt: KktSolver) -> Iterate:
    """Equation 4.5, solved for the change from the bounds that are held."""
    form = qp.form
    held = sets != FREE
    anchor = np.where(held, np.where(sets == UPPER, qp.upper, qp.lower), 0.0)
    kkt.factor(np.where(held, 1 / form.softness, 0.0))
    top, bottom = -qp.cost - form.hessian @ anchor, qp.rhs - form.dynamics @ anchor
    change, multipliers = kkt.solve(top, bottom)
    return Iterate(anchor + change, multipliers)


class PdasLeaves(StarLeaves):
    def __init__(self, form: Form, options: SolverOptions) -> None:
        super().__init__(form, options)
        self._solution = solution_pieces(form)
        self._sets: Sets = np.zeros(form.size, dtype=np.int8)
        self._reviser = SetReviser(form)

    def _start(self, warm: bool) -> None:
        form, qp = self.form, self.qp
        if warm:
            sets = self._sets[form.next_variable]
        else:  # Algorithm 4: the states that would leave their bounds if nobody acted.
            drift = form.simulate(np.zeros(form.dynamics.shape[1]), qp.rhs)[: form.size]
            sets = ((drift > qp.upper).astype(np.int8) - (drift < qp.lower)) * form.is_state
        self._sets = possible_sets(qp, sets)
        self._reviser.start(warm)

    def _receive(self, message: Message) -> None:
        counts = self.form.leaf_variables
        if message.topic == "sets":
            self._sets = where_heard(message, counts, message.data, self._sets).astype(np.int8)
            return
        iterate = Iterate(*self._solution.unpack(message))
        revised = self._reviser.revise(self.qp, self._sets, iterate, message.heard)
        self._sets = where_heard(message, counts, revised, self._sets)

    def _reply(self, topic: str) -> Message:
        if topic == "changed":
            return Message.of_rows(topic, self._reviser.changes > 0)
        return Message(topic, self._sets.astype(np.float64), self.form.leaf_variables)


class PdasHub(StarHub):
    def __init__(self, form: Form, options: SolverOptions) -> None:
        super().__init__(form, options)
        self._kkt, self._reviser = kkt_solver(form), SetReviser(form)
        if form.softness.any():
            compile_leaf_kernels(form)
        self._solution = solution_pieces(form)
        self._sets: Sets = np.zeros(form.size, dtype=np.int8)

    def leaves(self, run: range) -> StarLeaves:
        return PdasLeaves(self.form.for_leaves(run), self.options)

    def _start(self, warm: bool) -> None:
        self._sets = carried_on(self._sets, self.form.next_variable, warm)
        self._reviser.start(warm)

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
            link.note_progress(partial(qp.rough_error, iterate))
            if sets is not proposed:
                # Rounding on the wire can keep a leaf dithering at the optimum.
                if self._is_right(qp, iterate):
                    self.best = iterate
                    return Status.SOLVED
                link.scatter(self._sets_message(sets))
            link.scatter(self._solution.pack("solution", *iterate))
            self._sets = self._reviser.revise(qp, sets, iterate, guarded=~link.present)
            leaves_changed = np.nansum(link.gather("changed").data) > 0
            own = self._own_variables(link)
            if not leaves_changed and np.array_equal(self._sets[own], sets[own]):
                if not self._is_right(qp, iterate):
                    return self._hand_over(qp, "the answer failed the check")
                self.best = iterate
                return Status.SOLVED
        if self.iterations == self.options.max_iterations:
            return Status.ITERATION_LIMIT
        return self._hand_over(qp, "the active sets did not settle")

    def _is_right(self, qp: Qp, iterate: Iterate) -> bool:
        return qp.passes(qp.as_applied(*iterate), ACCEPTED_ERROR)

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
