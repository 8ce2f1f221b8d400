"""An iterate inside its bounds, and the arithmetic that every interior-point variant does on it."""

from typing import NamedTuple

import numpy as np

from dmpc.linalg.pattern import sum_into
from dmpc.linalg.vectors import largest
from dmpc.nonlinear.newton import Newton
from dmpc.nonlinear.program import Case, Point
from network.message import Floats

# Bounds are moved out a little, so that constraints which pin a variable leave an interior.
_RELAXATION = 1e-8
_FIXED_CURVATURE = 1e14
_LARGEST_MULTIPLIER = 100.0


class Direction(NamedTuple):
    x: Floats
    rows: Floats
    gaps: Floats
    bounds: Floats


class Residuals(NamedTuple):
    primal: float
    dual: float
    complementarity: float


class Interior:
    """Lower and upper bounds are one list: gap = sign (x[index] - limit) >= 0, with `bounds`."""

    def __init__(self, newton: Newton, case: Case) -> None:
        self.newton, self._case = newton, case
        self.free = case.upper > case.lower
        below, above = (
            np.flatnonzero(np.isfinite(s) & self.free) for s in (case.lower, case.upper)
        )
        self._index, self._lower_count = np.append(below, above), len(below)
        self._sign = np.repeat([1.0, -1.0], [len(below), len(above)])
        limit = np.append(case.lower[below], case.upper[above])
        self._limit = limit - self._sign * _RELAXATION * np.maximum(np.abs(limit), 1.0)
        self.x, self.cost = case.guess, np.nan
        self.rows, self.bounds = np.zeros(newton.jacobian.shape[0]), np.zeros(len(limit))

    def start(self, x: Floats, push: float) -> None:
        """Move `x` inside, by `push` of each bound's size or of the room between the two."""
        lower, upper = self._case.lower, self._case.upper
        with np.errstate(invalid="ignore"):
            inner = [
                np.where(
                    np.isfinite(side),
                    side + sign * push * np.minimum(np.maximum(np.abs(side), 1.0), upper - lower),
                    side,
                )
                for side, sign in ((lower, 1), (upper, -1))
            ]
        x = np.clip(x, *inner)
        self.move_to(x, *self.newton.values(x))

    def move_to(self, x: Floats, cost: float, violation: Floats) -> None:
        self.x, self.cost, self.violation, self.gaps = x, cost, violation, self.gaps_at(x)

    def gaps_at(self, x: Floats) -> Floats:
        return self._sign * (x[self._index] - self._limit)

    def bounds_of(self, point: Point) -> Floats:
        return np.where(self._sign > 0, point.below[self._index], point.above[self._index])

    def point(self) -> Point:
        below, above = np.zeros((2, len(self.x)))
        below[self._index[: self._lower_count]] = self.bounds[: self._lower_count]
        above[self._index[self._lower_count :]] = self.bounds[self._lower_count :]
        return Point(np.clip(self.x, self._case.lower, self._case.upper), self.rows, below, above)

    def linearise(self) -> None:
        self.gradient = self.newton.linearise(self.x, self.rows)
        self._pull = self.gradient + self.newton.transposed @ self.rows

    def pushed(self, amounts: Floats) -> Floats:
        """The force on the variables from these multipliers of the bounds."""
        return sum_into(self._index, self._sign * amounts, len(self.x))

    def stationarity(self) -> Floats:
        return (self._pull - self.pushed(self.bounds)) * self.free

    def residuals(self, unit: float, barrier: float = 0.0) -> Residuals:
        """Scaled as Ipopt scales them. `unit` is the cost that counts as one."""
        bounds = float(self.bounds.sum())
        mean = (bounds + np.abs(self.rows).sum()) / max(len(self.bounds) + len(self.rows), 1)
        bound_scale = max(unit, bounds / max(len(self.bounds), 1) / _LARGEST_MULTIPLIER)
        return Residuals(
            largest(self.violation),
            largest(self.stationarity()) / max(unit, mean / _LARGEST_MULTIPLIER),
            largest(self.gaps * self.bounds - barrier) / bound_scale,
        )

    def mean_complementarity(self) -> float:
        return float(self.gaps @ self.bounds) / max(len(self.gaps), 1)

    def curvature(self) -> Floats:
        diagonal = sum_into(self._index, self.bounds / self.gaps, len(self.x))
        return np.where(self.free, diagonal, _FIXED_CURVATURE)

    def right_side(self, barrier: float | Floats, violation: Floats) -> Floats:
        descent = (self.pushed(barrier / self.gaps) - self._pull) * self.free
        return np.concatenate([descent, -violation])

    def direction(self, step: Floats, barrier: float | Floats) -> Direction:
        dx = step[: len(self.x)] * self.free
        gaps = self._sign * dx[self._index]
        bounds = (barrier - self.bounds * gaps) / self.gaps - self.bounds
        return Direction(dx, step[len(self.x) :], gaps, bounds)


def longest_step(values: Floats, change: Floats, share: float) -> float:
    """The most, up to 1, that uses no more than this share of any positive value."""
    return share / max(float((-change / values).max(initial=0.0)), share)
