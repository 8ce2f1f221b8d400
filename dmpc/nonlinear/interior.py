"""An iterate inside its bounds, and the arithmetic that every interior-point variant does on it."""

from typing import NamedTuple

import numpy as np

from dmpc.linalg.pattern import sum_into
from dmpc.linalg.vectors import largest
from dmpc.nonlinear.newton import Newton
from dmpc.nonlinear.program import Case, Point
from dmpc.nonlinear.scaling import Evaluated, Scales
from network.message import Floats

# A gap below this share of its limit is lost in the rounding of the variable.
_RESOLVED_GAP = 1e-13
_FIXED_CURVATURE = 1e14
_LARGEST_MULTIPLIER = 100.0


class Direction(NamedTuple):
    x: Floats
    rows: Floats
    gaps: Floats
    bounds: Floats


class Errors(NamedTuple):
    primal: float
    dual: float
    complementarity: float


class Interior:
    """Lower and upper bounds are one list: gap = sign (x[index] - limit) >= 0, with `bounds`.

    The case and every `Point` are in the user's units. All else is divided by `newton.scales`.
    """

    gaps: Floats
    violation: Floats

    def __init__(self, newton: Newton, case: Case) -> None:
        self.newton, self._case = newton, case
        self.free = case.upper > case.lower
        below, above = (
            np.flatnonzero(np.isfinite(s) & self.free) for s in (case.lower, case.upper)
        )
        self._index, self._lower_count = np.append(below, above), len(below)
        self._sign = np.repeat([1.0, -1.0], [len(below), len(above)])
        sizes = newton.scales.variables
        self._limit = limit = np.append(case.lower[below], case.upper[above]) / sizes[self._index]
        self.x, self.cost = case.guess / sizes, np.nan
        self.rows, self.bounds = np.zeros(newton.jacobian.shape[0]), np.zeros(len(limit))

    def start(self, x: Floats, push: float) -> None:
        """Move the user's `x` inside, by `push` of its size or of the room between its bounds."""
        sizes = self.newton.scales.variables
        lower, upper = self._case.lower / sizes, self._case.upper / sizes
        with np.errstate(invalid="ignore"):
            margin = push * np.fmin(upper - lower, 1.0)
        x = np.clip(x / sizes, lower + margin, upper - margin)
        self.move_to(x, self._sign * (x[self._index] - self._limit), *self.newton.values(x))

    def rescale(self, scales: Scales) -> None:
        """Keep the iterate, and express it in these units."""
        sizes, rows, cost = self.newton.scales.over(scales)
        self.newton.rescale(scales)
        self.x, self.violation, self.cost = self.x * sizes, self.violation * rows, self.cost * cost
        sizes = sizes[self._index]
        self._limit, self.gaps = self._limit * sizes, self.gaps * sizes
        self.rows, self.bounds = self.rows * cost / rows, self.bounds * cost / sizes
        self._take_gradient(self.newton.scale_slopes())

    def move_to(self, x: Floats, gaps: Floats, cost: float, violation: Floats) -> None:
        self.x, self.gaps, self.cost, self.violation = x, gaps, cost, violation

    def moved(self, direction: Direction, length: float) -> tuple[Floats, Floats]:
        """The variables and the gaps after a step.

        Under a very large price a gap is smaller than the rounding of its variable. Such a gap
        follows its own step, since the difference from the limit would be zero.
        """
        x = self.x + length * direction.x
        gaps = self._sign * (x[self._index] - self._limit)
        followed = self.gaps + length * direction.gaps
        return x, np.where(gaps > _RESOLVED_GAP * np.abs(self._limit), gaps, followed)

    def take_multipliers(self, point: Point) -> None:
        sizes, rows, cost = self.newton.scales
        bounds = np.where(self._sign > 0, point.below[self._index], point.above[self._index])
        self.rows, self.bounds = point.rows * rows / cost, bounds * sizes[self._index] / cost

    def point(self) -> Point:
        """Within the bounds as they were stated."""
        sizes, rows, cost = self.newton.scales
        below, above = np.zeros((2, len(self.x)))
        below[self._index[: self._lower_count]] = self.bounds[: self._lower_count]
        above[self._index[self._lower_count :]] = self.bounds[self._lower_count :]
        x = np.clip(self.x * sizes, self._case.lower, self._case.upper)
        return Point(x, self.rows * cost / rows, below * cost / sizes, above * cost / sizes)

    def stated(self) -> Evaluated:
        """The iterate and the latest derivatives, in the user's units."""
        sizes, rows, cost = self.newton.scales
        values = self.cost * cost, self.violation * rows
        x = np.clip(self.x * sizes, self._case.lower, self._case.upper)  # Against rounding alone.
        return Evaluated(x, self.rows * cost / rows, *values, self.newton.slopes)

    def linearise(self) -> None:
        self._take_gradient(self.newton.linearise(self.x, self.rows))

    def _take_gradient(self, gradient: Floats) -> None:
        self.gradient = gradient
        self._pull = gradient + self.newton.transposed @ self.rows

    def pushed(self, amounts: Floats) -> Floats:
        """The force on the variables from these multipliers of the bounds."""
        return sum_into(self._index, self._sign * amounts, len(self.x))

    def stationarity(self) -> Floats:
        return (self._pull - self.pushed(self.bounds)) * self.free

    def errors(self, unit: float, barrier: float = 0.0) -> Errors:
        """Scaled as Ipopt scales them. `unit` is the cost that counts as one."""
        bounds = float(self.bounds.sum())
        mean = (bounds + np.abs(self.rows).sum()) / max(len(self.bounds) + len(self.rows), 1)
        bound_scale = max(unit, bounds / max(len(self.bounds), 1) / _LARGEST_MULTIPLIER)
        return Errors(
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
