"""A primal-dual barrier method with a filter line search, after Waechter and Biegler (2006)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dmpc.algorithms.options import Status
from dmpc.linalg.vectors import largest
from dmpc.nonlinear.filter_search import FilterSearch
from dmpc.nonlinear.interior import Direction, Interior, Residuals, longest_step
from dmpc.nonlinear.newton import Newton, NoStepError
from dmpc.nonlinear.options import NonlinearOptions
from dmpc.nonlinear.program import Case, Point
from dmpc.nonlinear.restoration import restore

_COLD_PUSH = 1e-2
_WARM_BARRIER, _WARM_PUSH = 1e-3, 1e-3
_CENTRED = 10.0
_LARGEST_GRADIENT = 100.0
_MULTIPLIER_SPREAD = 1e10


@dataclass(frozen=True)
class Answer:
    status: Status
    point: Point
    cost: float
    iterations: int
    residuals: Residuals


class Barrier:
    """One solve. `answer` can be asked for at any moment, as it is when a deadline passes."""

    def __init__(self, newton: Newton, case: Case, options: NonlinearOptions) -> None:
        self.at, self._case, self._options = Interior(newton, case), case, options
        self.iterations = 0
        self._residuals = Residuals(np.inf, np.inf, np.inf)

    def answer(self, status: Status) -> Answer:
        return Answer(status, self.at.point(), self.at.cost, self.iterations, self._residuals)

    def solve(self, warm: Point | None, on_progress: Callable[[float], None]) -> Answer:
        with np.errstate(all="ignore"):
            self._start(warm)
            return self.answer(self._iterate(on_progress))

    def _start(self, warm: Point | None) -> None:
        at = self.at
        at.newton.forget()
        at.start(*((warm.x, _WARM_PUSH) if warm else (self._case.guess, _COLD_PUSH)))
        at.rows = warm.rows if warm else at.rows
        at.linearise()
        self._unit = max(1.0, largest(at.gradient) / _LARGEST_GRADIENT)
        self._barrier = self._unit * (_WARM_BARRIER if warm else self._options.initial_barrier)
        if warm:
            at.bounds = np.maximum(at.bounds_of(warm), self._barrier / at.gaps)
        else:
            at.bounds = np.full_like(at.gaps, 10 * self._barrier)
        self._least_barrier = self._unit * self._options.tolerance / 11
        self._search = FilterSearch(at)

    def _iterate(self, on_progress: Callable[[float], None]) -> Status:
        at, options = self.at, self._options
        while True:
            self._residuals = at.residuals(self._unit)
            if not np.isfinite([at.cost, *self._residuals]).all():
                return Status.NUMERICAL_ERROR
            on_progress(max(self._residuals))
            if max(self._residuals) <= options.tolerance:
                return Status.SOLVED
            if self.iterations >= options.max_iterations:
                return Status.ITERATION_LIMIT
            self.iterations += 1
            try:
                if ended := self._step():
                    return ended
            except NoStepError:
                return Status.NUMERICAL_ERROR

    def _accuracy(self) -> float:
        """The inexactness bound (7.15)."""
        return self._options.forcing * (self.at.mean_complementarity() or self._barrier)

    def _step(self) -> Status | None:
        at = self.at
        # Past the tolerance, a more accurate step buys nothing.
        accuracy = max(self._accuracy(), self._options.forcing * self._options.tolerance)
        try:
            direction = self._direction(accuracy)
            share = max(0.99, 1 - self._barrier / self._unit)
            found = self._search.advance(direction, self._barrier, share, accuracy)
        except NoStepError:
            if largest(at.violation) <= self._options.tolerance:
                raise
            at.newton.forget()
            found = None
        if found is None:
            left = self._options.max_iterations - self.iterations
            spent, ended = restore(at, self._search, self._barrier, self._options.tolerance, left)
            self.iterations += spent
            if ended:
                return ended
            # The multipliers are lost, and a small barrier would leave no room to find them.
            self._barrier = max(self._barrier, _WARM_BARRIER * self._unit)
            at.bounds = self._barrier / at.gaps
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
            if max(self.at.residuals(self._unit, self._barrier)) > _CENTRED * relative:
                break
            self._barrier = max(least, self._unit * min(relative / 5, relative**1.5))
            self._search.clear()
