"""The primal-dual barrier method with a filter line search, behind `ipm` and `inexact-ipm`.

The problem is to minimise f(x) subject to c(x) = 0 and bounds on x. The method keeps x strictly
inside its bounds, and solves a series of problems in which a falling barrier mu replaces them:

    minimise f(x) - mu * sum of log(distance to each bound)    subject to    c(x) = 0

With the Jacobian J of c, its multipliers y, the Lagrangian's Hessian H, and the diagonal D of each
bound's multiplier over its distance, one iteration is:

1. Lower mu, if the present barrier problem is nearly solved. `probing.py` has another rule.
2. Solve the Newton system, with a shift that grows until the step leads downhill (`newton.py`):

       [H + D + shift I   J'] [dx]     [gradient of the barrier cost + J'y]
       [J                 0 ] [dy] = - [c(x)                              ]

3. Shorten the step until it stays inside the bounds, and lowers either the barrier cost or the
   violation of c (`filter_search.py`).
4. If no length will do, minimise the violation alone (`restoration.py`). Where that cannot be
   lowered, the problem is locally infeasible.

It ends when the answer passes the check on the problem as it was stated. The safeguards are after
Waechter and Biegler (2006).
"""

from collections.abc import Callable

import numpy as np

from dmpc.algorithms.options import Status
from dmpc.linalg.vectors import largest
from dmpc.nonlinear.filter_search import FilterSearch
from dmpc.nonlinear.interior import Direction, Errors, Interior, longest_step
from dmpc.nonlinear.judge import UNCHECKED, Answer, Judge
from dmpc.nonlinear.newton import NoStepError
from dmpc.nonlinear.options import NonlinearOptions
from dmpc.nonlinear.program import WARM_BARRIER, Start
from dmpc.nonlinear.restoration import restore
from dmpc.nonlinear.scaling import STALE_UNITS, Scales
from dmpc.problems.check import accepted_error

_COLD_PUSH = 1e-2
_CENTRED, _ALWAYS_CENTRED = 10.0, 1e-11
_STEEPEST_FALL = 1e-3
_LARGEST_GRADIENT = 100.0
_MULTIPLIER_SPREAD = 1e10
# The barrier stops falling at this share of the tolerance. Each time that it is there and the
# check fails, that share shrinks by the second factor.
_FIRST_AIM, _TIGHTENING = 1e-4, 100.0
# The check costs half a step, so it waits until the method's own error has fallen about as far as
# the check's has to, but no longer than so many steps.
_CHECK_EARLY_BY, _MOST_STEPS_UNCHECKED = 10.0, 3
# It gives up after so many checks in a row that do not halve the least error.
_MOST_IDLE_CHECKS = 10
# The count starts so many steps after its own error has come below this, and ends if that rises.
_STEPS_TO_FIRST_CHECK, _NEAR = 10, 1e-4
_MOST_RESCALINGS = 30
# The units are looked into every so many steps, and when the cost or a variable changes tenfold.
_STEPS_BETWEEN_LOOKS, _TENFOLD = 8, 10.0


class Barrier:
    """One solve. `answer` can be asked for at any moment, as it is when a deadline passes."""

    stale_units = STALE_UNITS

    def __init__(self, judge: Judge, options: NonlinearOptions, most_iterations: int) -> None:
        self.at, self._judge, self._options = Interior(judge.newton, judge.case), judge, options
        self.iterations, self._most_iterations = 0, most_iterations
        self._errors, self._residuals = Errors(np.inf, np.inf, np.inf), UNCHECKED
        self._aim, self._rescalings = _FIRST_AIM * options.tolerance, 0
        self._check_below, self._check_by = options.tolerance, _STEPS_TO_FIRST_CHECK
        self._cost_at_look, self._size_at_look = abs(judge.start.cost), max(largest(self.at.x), 1.0)
        self._least_error, self._idle_checks = np.inf, 0
        self._latest = judge.start
        """The last iterate whose derivatives are known."""

    def answer(self, status: Status) -> Answer:
        at = self._latest
        residuals = self._residuals if status is Status.SOLVED else self._judge.check(at)
        point = self.at.point()._replace(x=at.x, rows=at.multipliers)
        return Answer(status, point, at.cost, self.iterations, residuals)

    def solve(
        self, warm: Start | None, on_progress: Callable[[float], None] = lambda error: None
    ) -> Answer:
        self._start(warm)
        return self.answer(self._iterate(on_progress))

    def _start(self, warm: Start | None) -> None:
        at = self.at
        at.newton.forget()
        at.start(*((warm.point.x, warm.barrier) if warm else (self._judge.case.guess, _COLD_PUSH)))
        if warm:
            at.take_multipliers(warm.point)
        at.linearise()
        self._take_unit()
        self._barrier = self._unit * (warm.barrier if warm else self._options.initial_barrier)
        if warm:
            at.bounds = np.maximum(at.bounds, self._barrier / at.gaps)
        else:
            at.bounds = 10 * self._barrier / np.maximum(at.gaps, 1.0)
        self._search = FilterSearch(at)

    def _take_unit(self) -> None:
        self._unit = max(1.0, largest(self.at.gradient) / _LARGEST_GRADIENT)

    @property
    def _least_barrier(self) -> float:
        return self._aim / 11

    def _iterate(self, on_progress: Callable[[float], None]) -> Status:
        at = self.at
        while True:
            self._latest = at.stated()
            if self._has_moved_far():
                self._rescale_if_stale()
            self._errors = at.errors(self._unit)
            if not np.isfinite([at.cost, *self._errors]).all():
                return Status.NUMERICAL_ERROR
            on_progress(max(self._errors))
            if ended := self._verdict():
                return ended
            if self.iterations >= self._most_iterations:
                return Status.ITERATION_LIMIT
            self.iterations += 1
            try:
                ended = self._step()
            except NoStepError:
                return Status.NUMERICAL_ERROR
            # A violation may only seem irreducible because the units have gone stale.
            if ended and not (ended is Status.INFEASIBLE and self._recentre_in_new_units()):
                return ended

    def _verdict(self) -> Status | None:
        """`solved` if the check passes, and `numerical_error` if it seems that it never will."""
        at, tolerance, own_error = self.at, self._options.tolerance, max(self._errors)
        if own_error > _NEAR:
            self._check_by, self._idle_checks = self.iterations + _STEPS_TO_FIRST_CHECK, 0
        is_at_aim = 0 < at.mean_complementarity() <= self._aim and own_error <= _NEAR
        if not (own_error <= self._check_below or is_at_aim or self.iterations >= self._check_by):
            return None
        self._residuals = self._judge.check(self._latest)
        error = max(self._residuals)
        if error <= accepted_error(tolerance) and min(error, own_error) <= tolerance:
            return Status.SOLVED
        self._check_below = own_error * min(_CHECK_EARLY_BY * tolerance / error, 1.0)
        self._check_by = self.iterations + _MOST_STEPS_UNCHECKED
        if at.mean_complementarity() <= self._aim:
            self._aim /= _TIGHTENING
        self._idle_checks += 1
        if error < self._least_error / 2:
            self._least_error, self._idle_checks = error, 0
        return Status.NUMERICAL_ERROR if self._idle_checks > _MOST_IDLE_CHECKS else None

    def _has_moved_far(self) -> bool:
        cost, before = abs(self._latest.cost), self._cost_at_look
        return (
            self.iterations % _STEPS_BETWEEN_LOOKS == _STEPS_BETWEEN_LOOKS - 1
            or not before / _TENFOLD <= cost <= before * _TENFOLD
            or largest(self.at.x) > _TENFOLD * self._size_at_look
        )

    def _rescale_if_stale(self) -> bool:
        self._cost_at_look = abs(self._latest.cost)
        if self._rescalings >= _MOST_RESCALINGS:
            return False
        scales = self._judge.scales_at(self._latest)
        is_stale = self.stale_units < scales.distance(self.at.newton.scales) < np.inf
        if is_stale:
            self._rescale(scales)
        self._size_at_look = max(largest(self.at.x), 1.0)
        return is_stale

    def _rescale(self, scales: Scales) -> None:
        self._barrier *= self.at.newton.scales.cost / scales.cost
        self.at.rescale(scales)
        self._take_unit()
        self._search = FilterSearch(self.at)
        self._rescalings += 1

    def _recentre_in_new_units(self) -> bool:
        self._latest = self.at.stated()
        if is_stale := self._rescale_if_stale():
            self._recentre()
        return is_stale

    def _recentre(self) -> None:
        """After restoration the multipliers are lost, and a small barrier leaves no room."""
        self._barrier = max(self._barrier, WARM_BARRIER * self._unit)
        self.at.bounds = self._barrier / self.at.gaps

    def _accuracy(self) -> float:
        """The inexactness bound (7.15)."""
        return self._options.forcing * (self.at.mean_complementarity() or self._least_barrier)

    def _step(self) -> Status | None:
        at = self.at
        # Past the aim, a more accurate step buys nothing.
        accuracy = max(self._accuracy(), self._options.forcing * self._aim)
        try:
            direction = self._direction(accuracy)
            share = float(np.clip(1 - self._barrier / self._unit, 0.99, 1 - 1e-8))
            found = self._search.advance(direction, self._barrier, share, accuracy)
        except NoStepError:
            if largest(at.violation) <= self._options.tolerance:
                raise
            at.newton.forget()
            found = None
        if found is None:
            left = self._most_iterations - self.iterations
            spent, ended = restore(
                at, self._search, self._barrier, self._options.tolerance / 100, left
            )
            self.iterations += spent
            if ended:
                self._latest = at.stated()
                return ended
            self._recentre()
        else:
            direction, length = found
            at.rows = at.rows + length * direction.rows
            at.bounds = at.bounds + direction.bounds * longest_step(
                at.bounds, direction.bounds, share
            )
        central = self._barrier / at.gaps
        at.bounds = np.clip(at.bounds, central / _MULTIPLIER_SPREAD, central * _MULTIPLIER_SPREAD)
        at.linearise()
        return None

    def _direction(self, accuracy: float) -> Direction:
        self._lower_barrier()
        at, barrier = self.at, self._barrier
        step = at.newton.step(at.curvature(), at.right_side(barrier, at.violation), accuracy)
        return at.direction(step, barrier)

    def _lower_barrier(self) -> None:
        least = self._least_barrier
        while self._barrier > least:
            relative = self._barrier / self._unit
            centred = max(_CENTRED * relative, _ALWAYS_CENTRED)
            if max(self.at.errors(self._unit, self._barrier)) > centred:
                break
            fall = float(np.clip(relative**0.5, _STEEPEST_FALL, 0.2))
            self._barrier = max(least, fall * self._barrier)
            self._search.clear()
