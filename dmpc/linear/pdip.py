"""`pdip` and `pdip-symmetric`: the primal-dual interior-point method.

The problem, in the form of `qp.py`, is

    minimise z'Hz / 2 + c'z    subject to    Ez = e (the dynamics),    lower <= Kz <= upper.

Each finite bound has a slack and a multiplier, called its price here, and both stay positive. With
a sign of 1 for an upper bound and -1 for a lower one, the optimum satisfies

    Hz + c + E'nu + K'(sign * price) = 0,    Ez = e,
    sign * (Kz - limit) + slack = 0,         slack * price = 0.

The gap is the sum of slack * price. One iteration is:

1. Eliminate slacks and prices from the Newton system, which leaves H + K' diag(price / slack) K.
   The `Backend` factorises that: as a sparse matrix, or split between identical units.
2. Predict: solve for the step that aims at slack * price = 0, and see what share of the gap the
   longest feasible part of it would leave.
3. Correct: aim instead at the mean of slack * price times the cube of that share, and allow for the
   predictor's second-order term.
4. Take that step, stopping just short of where a slack or a price would reach zero.

Steps 2 and 3 are Mehrotra's, in place of the paper's fixed centring. Arrays of bounds have a first
axis of two: the upper, and the lower.

References
----------
S. Panahi, A. Kashani and C. Danielson, "Primal-dual interior-point algorithm for symmetric model
predictive control", Automatica, 2023. Algorithm 1.
"""

from typing import NamedTuple

import numpy as np

from dmpc.algorithms.options import SolverOptions, Status
from dmpc.linear.backend import Backend, Rounds, RowState, own_tolerance
from dmpc.linear.qp import COST_FLOOR
from network.message import Floats

MOST_STEPS = 100
_SIGN = np.array([1.0, -1.0])[:, None, None]
_TO_BOUNDARY = 0.995
# A row with equal bounds has no slack: it is held by a stiff spring and its multiplier.
_PINNED, _LOOSE = 1e10, 1e-20
_WARM_SHARE = 1e-3
_SHORT, _FAR = 0.15, 1e-2
_ROOM_FOR_CHECK, _MOST_REFUSALS = 10, 30
# Beside one very large cost, a gap that is small for the objective can still hold a cheap input far
# from its optimum. So the method goes on, for some steps, until the barrier displaces no row.
_MOST_DISPLACEMENT, _MOST_WAITS = 1e-4, 12
# An objective of zero counts as this share of the first gap.
_LEAST_COST_SHARE = 1e-6


class _Step(NamedTuple):
    lam: Floats
    slack: Floats
    price: Floats


def pdip(
    backend: Backend, state: RowState, options: SolverOptions, is_patient: bool = False
) -> Rounds[Status]:
    """It ends as solved only when the check accepts its answer, and goes on until it does.

    After two short steps it restarts from larger prices, unless it `is_patient`.
    """
    method, tolerance = _Method(backend, state, is_patient), own_tolerance(options, _ROOM_FOR_CHECK)
    yield from method.start()
    refusals = waits = 0
    while True:
        if not np.isfinite(state.error) or refusals == _MOST_REFUSALS:
            return Status.NUMERICAL_ERROR
        is_last = state.iterations >= min(options.max_iterations, MOST_STEPS)
        is_due = state.error <= tolerance
        if is_due and method.displacement > _MOST_DISPLACEMENT and waits < _MOST_WAITS:
            is_due, waits = False, waits + 1
        if is_due or is_last:
            if (yield from backend.accepts(state)):
                return Status.SOLVED
            refusals += 1
        if is_last:
            return Status.ITERATION_LIMIT
        yield from method.step()
        state.iterations += 1


class _Method:
    def __init__(self, backend: Backend, state: RowState, is_patient: bool) -> None:
        self._backend, self._state, self._is_patient = backend, state, is_patient
        self._pinned = backend.lower == backend.upper
        limits = np.array([backend.upper, backend.lower])
        self._has = np.isfinite(limits) & ~self._pinned
        self._limits = np.where(np.isfinite(limits), limits, 0.0)
        self._unit_weights = backend.row_scales**2
        self.displacement = np.inf
        """The furthest that the barrier may hold a row from its place, as a share of its limit."""
        self._short_steps = 0
        self._left = 1.0
        """The share of the first point's errors in the linear equations that is left."""

    def start(self) -> Rounds[None]:
        """Meet the dynamics near the bounds, and give all slacks and prices one product."""
        backend, state, has = self._backend, self._state, self._has
        scales = backend.row_scales
        weights = self._unit_weights * np.where(has.any(axis=0) | self._pinned, 1.0, _LOOSE)
        yield from backend.factor(weights)
        target = state.values
        state.values = yield from backend.attract(weights, target, state.lam)
        lam = state.lam + weights * (state.values - target)
        room, cost = self._room(), backend.objectives()
        self._count, cost, broken = yield from backend.reduce(
            [has.sum(axis=0), cost], [-scales * room.min(axis=0)]
        )
        product = (
            max(abs(cost), COST_FLOOR) / max(self._count, 1) * (_WARM_SHARE if state.is_warm else 1)
        )
        # The worst row's violation is shared out, or one row would spoil the start of thousands.
        size = max(np.sqrt(product), broken / np.sqrt(max(self._count, 1)))
        self._least_cost = max(_LEAST_COST_SHARE * size**2, COST_FLOOR)
        self._price = np.maximum(_SIGN * lam, size * scales) * has
        self._slack = np.where(has, np.maximum(np.abs(room), size / scales), 1.0)
        self._price = np.where(scales * room > size, size**2 / self._slack, self._price) * has
        state.lam = np.where(self._pinned, lam, (_SIGN * self._price).sum(axis=0))
        yield from self._measure()

    def step(self) -> Rounds[None]:
        backend, state, slack, price = self._backend, self._state, self._slack, self._price
        stiffness = price / slack
        weights = stiffness.sum(axis=0) + self._unit_weights * np.where(
            self._pinned, _PINNED, _LOOSE
        )
        yield from backend.factor(weights)
        step = yield from self._direction(slack * price)
        length, gaps = yield from self._probe(step, 1.0)
        if self._count:
            centring = (np.polyval(gaps, length) / self._gap) ** 3
            excess = (
                slack * price
                + length * step.slack * step.price
                - centring * self._gap / self._count
            )
            step = yield from self._direction(excess)
            length, gaps = yield from self._probe(step, _TO_BOUNDARY)
            # Once the equations hold, the gap must fall. Mehrotra's step alone can cycle.
            if self._left < 1e-6 and np.polyval(gaps, length) > 0.9 * self._gap:
                step = yield from self._direction(slack * price - 0.3 * self._gap / self._count)
                length, gaps = yield from self._probe(step, 0.9)
                while length > 1e-6 and np.polyval(gaps, length) > (1 - 0.2 * length) * self._gap:
                    length /= 2
        state.values = backend.move(length)
        self._slack, self._price = slack + length * step.slack, price + length * step.price
        self._left *= 1 - length
        self._short_steps = (self._short_steps + 1) * (length < _SHORT and self._left > _FAR)
        if self._short_steps == 2 and not self._is_patient:
            # The optimum's prices are far above these.
            self._slack, self._price = np.where(self._has, 3 * self._slack, 1.0), 30 * self._price
            self._left, self._short_steps = 1.0, 0
        state.lam = np.where(
            self._pinned, state.lam + length * step.lam, (_SIGN * self._price).sum(axis=0)
        )
        yield from self._measure()

    def _room(self) -> Floats:
        return _SIGN * (self._limits - self._state.values) * self._has

    def _direction(self, excess: Floats) -> Rounds[_Step]:
        """The Newton step that takes `excess` off slack * price."""
        slack, price, has, state = self._slack, self._price, self._has, self._state
        errors = (slack - self._room()) * has
        pushes = (price * errors - excess * has) / slack
        held = _PINNED * self._unit_weights * (state.values - self._limits[0])
        moved, lam = yield from self._backend.change(
            state.lam, np.where(self._pinned, held, (_SIGN * pushes).sum(axis=0))
        )
        slack_change = -(errors + _SIGN * moved) * has
        price_change = pushes + price / slack * _SIGN * moved
        # For the stiffer side of a row that product is mostly rounding, so it comes from the solve.
        stiffer = (
            np.array([upper := price[0] * slack[1] >= price[1] * slack[0], ~upper])
            & has
            & (price > self._unit_weights * slack)
        )
        price_change = np.where(stiffer, _SIGN * lam + price_change[::-1], price_change)
        slack_change = np.where(
            stiffer, -(excess + slack * price_change) / (price + ~has), slack_change
        )
        return _Step(lam, slack_change, price_change)

    def _probe(self, step: _Step, share: float) -> Rounds[tuple[float, Floats]]:
        """The longest step, and the gap along it as a polynomial."""
        slack, price = self._slack, self._price
        terms = step.slack * step.price, slack * step.price + price * step.slack
        falls = np.maximum(-step.slack / slack, -step.price / (price + ~self._has))
        *gaps, fastest = yield from self._backend.reduce(
            [t.sum(axis=0) for t in terms], [falls.max(axis=0)]
        )
        return share / max(fastest, share), np.array([*gaps, self._gap])

    def _measure(self) -> Rounds[None]:
        sums = [(self._slack * self._price).sum(axis=0), self._backend.objectives()]
        moved = np.minimum(self._slack, self._price / self._unit_weights)
        limit = np.abs(self._limits).max(axis=0)
        shares = moved.max(axis=0) / np.where(limit > 0, limit, np.inf)
        self._gap, cost, self.displacement = yield from self._backend.reduce(sums, [shares])
        error = max(self._left, self._gap / max(abs(cost), self._least_cost))
        self._state.error = error if np.isfinite(cost + self._gap) else np.inf
