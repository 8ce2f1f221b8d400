"""How `pdas` revises its active sets: the published rule, and the safeguards around it."""

import hashlib
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from dmpc.linalg.leaf_solver import LeafSolver
from dmpc.problems.form import Form
from dmpc.problems.qp import Iterate, Qp
from network.message import Floats, Mask

Sets = NDArray[np.int8]
LOWER, FREE, UPPER = -1, 0, 1

# A variable this close to switching, relative to its neighbours' size, stays as it is.
_HYSTERESIS = 1e-10
# With very stiff penalties it is the hub that cycles, and the published rule then does better.
# So the leaves' safeguard is on and off by turns, for this many rounds each.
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


class SetReviser:
    """The published rule, which with prices and soft bounds can wander without end.

    So a leaf whose number of changes has failed to halve takes the sets of its own exact optimum.
    """

    def __init__(self, form: Form) -> None:
        self._form = form
        self._is_soft = form.largest_of_each(form.softness)[: form.leaves] > 0
        self._solver: LeafSolver | None = None
        self.changes: Floats = np.zeros(form.leaves)
        """How many the rule asked of each leaf in the last round."""

    def start(self, warm: bool) -> None:
        """A leaf that a deadline left unsettled is still on probation in the next step."""
        self.changes = np.where(warm & (self.changes > 0), self.changes, np.inf)
        self._rounds = 0

    def revise(self, qp: Qp, sets: Sets, iterate: Iterate, guarded: Mask) -> Sets:
        """`guarded` are the leaves that the safeguard is for."""
        form, revised = self._form, revise_sets(qp, sets, iterate)
        changes = form.count_of_each(revised != sets)[: form.leaves].astype(np.float64)
        stalled = (changes > 0) & (2 * changes >= self.changes) & self._is_soft & guarded
        self.changes = changes
        self._rounds += 1
        if stalled.any() and self._rounds // _SPELL_ROUNDS % 2 == 0:
            own = np.flatnonzero(np.repeat(stalled, form.leaf_variables))
            revised[own] = self._own_optimum(qp, iterate)[own]
        return revised

    def _own_optimum(self, qp: Qp, iterate: Iterate) -> Floats:
        """The sets of each leaf's own optimum, for the hub's inputs in this iterate."""
        form = self._form
        self._solver = self._solver or LeafSolver(form)
        # What the leaf's own variables leave unexplained in its dynamics is the hub's doing.
        no_hub = np.zeros(form.horizon * form.hub_inputs)
        rhs = form.dynamics @ np.concatenate([iterate.variables[: form.hub_start], no_hub])
        self._solver.load(replace(qp, rhs=rhs), warm=False)
        self._solver.solve(no_hub)
        return self._solver.sets()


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
