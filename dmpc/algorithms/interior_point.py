"""Mehrotra's predictor-corrector method on a whole star problem, at the hub.

The scaled star problem, with all states and inputs over the horizon in z, is

    minimise z'Hz / 2 + c'z    subject to    Cz = b (the dynamics),    lower <= z <= upper.

Each finite bound has a slack and a multiplier, called its price here, and both stay positive. With
a sign of 1 for an upper bound and -1 for a lower one, the optimum satisfies

    Hz + c + C'nu + sign * price = 0,    Cz = b,
    sign * z + slack - softness * price = limit,    slack * price = 0.

The softness term is all that a soft bound needs: its violation is softness * price. The gap is the
sum of slack * price. Each iteration factorises the Newton system of these equations once.

1. Predict: solve for the step that aims at slack * price = 0, and see what share of the gap the
   longest feasible part of it would leave.
2. Correct: aim instead at the mean of slack * price times the cube of that share, and allow for the
   predictor's second-order term.
3. Take that step, stopping just short of where a slack or a price would reach zero. If the
   equations already hold and the gap would hardly fall, take a plain centring step instead.

It ends when the answer passes the check, or when nu proves that the problem is infeasible.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dmpc.algorithms.options import Status
from dmpc.linalg.kkt import KktSolver, kkt_solver
from dmpc.linalg.vectors import largest
from dmpc.problems.check import ACCEPTED_ERROR
from dmpc.problems.qp import Iterate, Qp
from network.message import Floats

_TARGET_ERROR = 1e-8
_WORTH_CHECKING = 1e-6
# An iteration is idle if it leaves more than this share of the error.
_LEAST_PROGRESS = 0.9
_MOST_ITERATIONS = 120
_MOST_IDLE_ITERATIONS = 5
# Multipliers this many times the size of the data are tried as a proof of infeasibility.
_DIVERGING_MULTIPLE = 10
_KKT_TOLERANCE = 1e-10
# Mehrotra's target is the mean gap times this power of the share that the predictor leaves.
_CENTRING_POWER = 3
# A step goes at most this share of the way to where a slack or a price is zero.
_MAX_STEP_FRACTION = 0.995

# The safeguard against cycling acts once only this share of the equations' first error is left,
# on a step that would leave more than this share of the gap.
_EQUATIONS_HOLD = 1e-6
_STALLED_GAP_SHARE = 0.9
# Its step aims at this share of the mean gap, and keeps further from the boundary. The step is
# halved, down to the shortest, until the gap falls by this share for each unit of its length.
_SAFE_CENTRING = 0.3
_SAFE_STEP_FRACTION = 0.9
_SHORTEST_STEP = 1e-6
_SUFFICIENT_FALL = 0.2


class _Point(NamedTuple):
    variables: Floats
    multipliers: Floats
    slack: Floats
    price: Floats


def solve_interior_point(qp: Qp, kkt: KktSolver) -> tuple[Status, Iterate | None]:
    """A status that the check bears out, and the best iterate."""
    softness = qp.form.softness
    status, best = _follow(qp, _Method(qp, kkt, softness))
    if status is not Status.NUMERICAL_ERROR:
        return status, best
    if _is_infeasible(qp):
        return Status.INFEASIBLE, None
    # Stiff soft bounds that must be broken need huge prices, which grow too slowly from small ones.
    if (stiffest := softness[softness > 0].min(initial=1.0)) < 1:
        status, second = _follow(qp, _Method(qp, kkt, softness, first_stiffness=1 / stiffest))
        best = second if status is Status.SOLVED else best
    return status, best


def _follow(qp: Qp, method: "_Method") -> tuple[Status, Iterate | None]:
    best, least, idle = None, np.inf, 0
    for variables, multipliers in method.iterates():
        iterate = qp.as_applied(variables, multipliers)
        error = qp.rough_error(iterate)
        # The check is dear, so it waits until it might pass. Until then, iterates rank behind.
        error = min(qp.error(iterate), 1.0) if error <= _WORTH_CHECKING else 1 + error
        idle = idle + 1 if least <= ACCEPTED_ERROR and error > _LEAST_PROGRESS * least else 0
        if error < least:
            best, least = iterate, error
        if least <= _TARGET_ERROR or idle == _MOST_IDLE_ITERATIONS:
            break
        diverging = largest(multipliers) > _DIVERGING_MULTIPLE * qp.magnitude
        if diverging and least > ACCEPTED_ERROR and qp.proves_infeasible(multipliers):
            return Status.INFEASIBLE, None
    return Status.SOLVED if least <= ACCEPTED_ERROR else Status.NUMERICAL_ERROR, best


def _is_infeasible(qp: Qp) -> bool:
    """Minimise the hard bounds' violations alone. If any remain, nu is a certificate."""
    if not qp.may_be_infeasible:
        return False
    form, soft = qp.form.without_weights(), qp.form.softness > 0
    lower, upper = np.where(soft, -np.inf, qp.lower), np.where(soft, np.inf, qp.upper)
    violations = Qp(form, np.zeros(form.size), qp.rhs, lower, upper)
    method = _Method(violations, kkt_solver(form), form.is_state.astype(np.float64))
    return any(qp.proves_infeasible(iterate.multipliers) for iterate in method.iterates())


class _Method:
    def __init__(
        self, qp: Qp, kkt: KktSolver, softness: Floats, first_stiffness: float = 1.0
    ) -> None:
        """The first prices are `first_stiffness` times as large as the first slacks."""
        self.qp, self.kkt, self._first_stiffness = qp, kkt, first_stiffness
        self.pinned = (qp.lower == qp.upper) & (softness == 0)
        upper = np.flatnonzero(np.isfinite(qp.upper) & ~self.pinned)
        lower = np.flatnonzero(np.isfinite(qp.lower) & ~self.pinned)
        self.bounded = np.concatenate([upper, lower])
        self.sign = np.concatenate([np.ones(len(upper)), -np.ones(len(lower))])
        self.limit = np.concatenate([qp.upper[upper], -qp.lower[lower]])
        self.softness = softness[self.bounded]
        self.error_left = 1.0
        """The share of the first point's error in the linear equations that is left."""

    def iterates(self) -> Iterator[Iterate]:
        point = self._first_point()
        for _ in range(_MOST_ITERATIONS):
            if not np.isfinite(largest(point.variables) + largest(point.multipliers)):
                return
            yield Iterate(point.variables, point.multipliers)
            point = self._step(point)

    def _first_point(self) -> _Point:
        """Meet the dynamics near the box, and centre the slacks and prices."""
        qp, form = self.qp, self.qp.form
        anchor = qp.clip(np.zeros(form.size))
        self.kkt.factor(np.where(self.pinned, np.inf, 1.0))
        change, multipliers = self.kkt.solve(
            -qp.cost - form.hessian @ anchor, qp.rhs - form.dynamics @ anchor
        )
        variables = anchor + change
        room = self.limit - self.sign * variables[self.bounded]
        size = max(qp.magnitude, -room.min(initial=0.0))
        slack = np.maximum(room, size)
        return _Point(variables, multipliers, slack, self._first_stiffness * size**2 / slack)

    def _step(self, point: _Point) -> _Point:
        qp, (variables, multipliers, slack, price) = self.qp, point
        dual_error = qp.gradient(Iterate(variables, multipliers)) + self._sum(self.sign * price)
        primal_error = qp.form.dynamics @ variables - qp.rhs
        bound_error = (
            self.sign * variables[self.bounded] + slack - self.softness * price - self.limit
        )
        stiffness = 1 / (self.softness + slack / price)
        self.kkt.factor(np.where(self.pinned, np.inf, self._sum(stiffness)))

        def direction(excess: Floats) -> _Point:
            """The Newton step that takes `excess` off slack * price."""
            push = stiffness * (bound_error - excess / price)
            top = -dual_error - self._sum(self.sign * push)
            change, multiplier_change = self.kkt.solve(top, -primal_error, tolerance=_KKT_TOLERANCE)
            price_change = stiffness * self.sign * change[self.bounded] + push
            slack_change = -(excess + slack * price_change) / price
            return _Point(change, multiplier_change, slack_change, price_change)

        gap = slack * price
        step = direction(gap)
        if not len(gap):
            return _moved(point, step, 1.0)
        length = min(1.0, _longest(point, step))
        target = (_gap(point, step, length) / gap.sum()) ** _CENTRING_POWER * gap.mean()
        step = direction(gap + length * step.slack * step.price - target)
        length = min(1.0, _MAX_STEP_FRACTION * _longest(point, step))
        # Once the equations hold, the gap must fall. Mehrotra's step alone can cycle.
        equations_hold = self.error_left < _EQUATIONS_HOLD
        if equations_hold and _gap(point, step, length) > _STALLED_GAP_SHARE * gap.sum():
            step = direction(gap - _SAFE_CENTRING * gap.mean())
            length = min(1.0, _SAFE_STEP_FRACTION * _longest(point, step))
            while (
                length > _SHORTEST_STEP
                and _gap(point, step, length) > (1 - _SUFFICIENT_FALL * length) * gap.sum()
            ):
                length /= 2
        self.error_left *= 1 - length
        return _moved(point, step, length)

    def _sum(self, per_bound: Floats) -> Floats:
        return np.bincount(self.bounded, per_bound, self.qp.form.size).astype(
            np.float64, copy=False
        )


def _moved(point: _Point, step: _Point, length: float) -> _Point:
    return _Point(*(old + length * change for old, change in zip(point, step, strict=True)))


def _gap(point: _Point, step: _Point, length: float) -> float:
    return float((point.slack + length * step.slack) @ (point.price + length * step.price))


def _longest(point: _Point, step: _Point) -> float:
    """The step length at which a slack or a price reaches zero."""
    fastest = min(
        (step.slack / point.slack).min(initial=0.0), (step.price / point.price).min(initial=0.0)
    )
    return -1 / fastest if fastest < 0 else np.inf
