"""The line search: a step must lower the barrier cost or the violation, and beat a filter."""

import numpy as np

from dmpc.nonlinear.interior import Direction, Interior, longest_step
from network.message import Floats

_ARMIJO, _VIOLATION_MARGIN, _COST_MARGIN = 1e-8, 1e-5, 1e-8
_SHORTEST, _NEGLIGIBLE = 1e-8, 1e-6
_MOST_CORRECTIONS = 4
_ROUNDING = 10 * np.finfo(float).eps


class FilterSearch:
    def __init__(self, at: Interior) -> None:
        self._at = at
        first = max(1.0, float(np.abs(at.violation).sum()))
        self._small, self._large = 1e-4 * first, 1e4 * first
        self.clear()

    def clear(self) -> None:
        self._filter = [(self._large, -np.inf)]

    def measure(
        self, gaps: Floats, cost: float, violation: Floats, barrier: float
    ) -> tuple[float, float]:
        barrier_cost = cost - barrier * np.log(gaps).sum()
        return float(np.abs(violation).sum()), float(barrier_cost)

    def passes(self, violation: float, cost: float) -> bool:
        finite = np.isfinite(violation + cost)
        return finite and all(violation < most or cost < dearest for most, dearest in self._filter)

    def bar(self, violation: float, cost: float) -> None:
        self._filter.append(_margin(violation, cost))

    def advance(
        self, direction: Direction, barrier: float, share: float, accuracy: float
    ) -> tuple[Direction, float] | None:
        """Move x, and return the direction and length taken; None if no length will do."""
        at = self._at
        self._barrier = barrier
        self._here = self.measure(at.gaps, at.cost, at.violation, barrier)
        self._slope = float(at.gradient @ direction.x - barrier * (direction.gaps / at.gaps).sum())
        length = longest = longest_step(at.gaps, direction.gaps, share)
        while length >= min(_SHORTEST, longest):
            reached = self._attempt(*at.moved(direction, length), length)
            if reached is None:
                return direction, length
            if length == longest and np.abs(reached).sum() >= self._here[0]:
                corrected = self._correct(reached, length, share, accuracy)
                if corrected:
                    return corrected
            length /= 2
        return None

    def _correct(
        self, reached: Floats, length: float, share: float, accuracy: float
    ) -> tuple[Direction, float] | None:
        """Second-order corrections, for a good step that the constraints' curvature spoils."""
        at, first, wanted = self._at, length, self._at.violation
        for _ in range(_MOST_CORRECTIONS):
            if not np.isfinite(reached).all():
                break
            wanted, before = length * wanted + reached, np.abs(reached).sum()
            step = at.newton.solve(at.right_side(self._barrier, wanted), accuracy)
            direction = at.direction(step, self._barrier)
            length = longest_step(at.gaps, direction.gaps, share)
            left = self._attempt(*at.moved(direction, length), first)
            if left is None:
                return direction, length
            reached = left
            if np.abs(reached).sum() > 0.99 * before:
                break
        return None

    def _attempt(self, x: Floats, gaps: Floats, length: float) -> Floats | None:
        """Move if the point is acceptable; if not, return its c."""
        values = self._at.newton.values(x)
        (violation, cost), (here, here_cost) = (
            self.measure(gaps, *values, self._barrier),
            self._here,
        )
        cost -= _ROUNDING * abs(here_cost)
        if max(violation, here) <= _NEGLIGIBLE:
            # The cost that it takes to remove so small a violation is no reason to keep it.
            cost -= float(np.abs(self._at.rows * self._at.violation).sum())
        descends = self._slope < 0 and length * (-self._slope) ** 2.3 > here**1.1
        sufficient = cost <= here_cost + _ARMIJO * length * self._slope
        most, dearest = _margin(here, here_cost)
        better = (
            sufficient if descends and here <= self._small else violation <= most or cost <= dearest
        )
        if not (better and self.passes(violation, cost)):
            return values[1]
        if not (descends and sufficient):
            self.bar(here, here_cost)
        self._at.move_to(x, gaps, *values)
        return None


def _margin(violation: float, cost: float) -> tuple[float, float]:
    return (1 - _VIOLATION_MARGIN) * violation, cost - _COST_MARGIN * violation
