"""Units for a programme's variables, rows and cost, taken from its own numbers.

Every rule here compares like quantities, so the scaled problem is the same in any units that the
user may choose. The sizes that the data alone suggest are in `sizes.py`.
"""

from typing import NamedTuple

import numpy as np

from dmpc.linalg.pattern import Pattern
from network.message import Floats, Ints

STALE_UNITS = 100.0
"""Units are changed once an iterate has moved so far that one is out by this factor."""

# A cost this far below the dearest is a tie-breaker, and sets no unit.
_LEAST_SHARE_OF_DEAREST = 1e-10
_LEAST_SHARE_OF_SIZE = 1e-2


class Slopes(NamedTuple):
    """Derivatives in the user's units."""

    gradient: Floats
    jacobian: Floats
    """The values of the Jacobian's pattern."""
    curvature: Floats
    """The diagonal of the Lagrangian's Hessian."""


class Evaluated(NamedTuple):
    """A point with the programme's values and derivatives there, in the user's units."""

    x: Floats
    multipliers: Floats
    cost: float
    violation: Floats
    slopes: Slopes


class Scales(NamedTuple):
    """What counts as one, in the user's units."""

    variables: Floats
    rows: Floats
    cost: float

    def distance(self, other: "Scales") -> float:
        """The largest factor by which one of these differs from the other's."""
        ratios = np.hstack(self.over(other))
        return float(max(ratios.max(), 1 / ratios.min()))

    def over(self, other: "Scales") -> "Scales":
        return Scales(
            self.variables / other.variables, self.rows / other.rows, self.cost / other.cost
        )

    def nearest_to_one(self, factor: float) -> "Scales":
        """The user's own units, as far as they are within this factor of these."""
        variables, rows, cost = (np.clip(1.0, unit / factor, unit * factor) for unit in self)
        return Scales(variables, rows, float(cost))


class Signals:
    """The variables of a programme, grouped by the quantity of which they are the values."""

    def __init__(self, labels: Ints) -> None:
        self.labels, counts = labels, np.bincount(labels)
        self.count, self.stages = len(counts), int(counts.max(initial=1))
        order = np.argsort(labels, kind="stable")
        self._stage = np.empty_like(labels)
        self._stage[order] = np.arange(len(labels)) - np.repeat(np.cumsum(counts) - counts, counts)

    def largest(self, magnitudes: Floats) -> Floats:
        """For each signal."""
        return largest_by(self.labels, magnitudes, self.count)

    def largest_so_far(self, magnitudes: Floats) -> Floats:
        """For each variable, the largest of its signal up to its own stage."""
        table = np.zeros((self.stages, self.count))
        table[self._stage, self.labels] = magnitudes
        return np.maximum.accumulate(table)[self._stage, self.labels]


def scales_at(
    at: Evaluated,
    sizes: Floats,
    room: Floats,
    least_cost: float,
    signals: Signals,
    jacobian: Pattern,
) -> Scales:
    """Units that suit the neighbourhood of a point.

    Parameters
    ----------
    at
        The point.
    sizes
        For each signal, a positive size below which its unit does not fall.
    room
        For each variable, the widest distance between its signal's bounds.
    least_cost
        A cost below which its unit does not fall, or zero.
    signals, jacobian
        The programme's structure.
    """
    gradient, entries, curvature = map(magnitudes, at.slopes)
    x = magnitudes(at.x)
    variables = np.maximum(signals.largest_so_far(x), sizes[signals.labels])
    # A variable that its bounds keep far from zero moves by their distance, not by its size.
    variables = np.clip(room, _LEAST_SHARE_OF_SIZE * variables, variables)
    rows = largest_by(jacobian.rows, entries * variables[jacobian.columns], jacobian.shape[0])
    rows = np.maximum(rows, magnitudes(at.violation))
    move_costs = signals.largest((gradient + curvature * variables) * variables)
    turnover = max(float(magnitudes(np.array(at.cost))), float(gradient @ x))
    cost = _cost_unit(np.maximum(move_costs[move_costs > 0], least_cost), turnover / signals.stages)
    return Scales(variables, np.where(rows > 0, rows, 1.0), cost)


def _cost_unit(move_costs: Floats, stage_cost: float) -> float:
    """The cost of a stage, kept between the cheapest and the typical cost of moving a signal.

    So neither one very large price nor a cost that happens to be zero sets the unit.
    """
    if not len(move_costs):
        return stage_cost or 1.0
    move_costs = np.maximum(move_costs, _LEAST_SHARE_OF_DEAREST * move_costs.max())
    return float(min(max(stage_cost, move_costs.min()), np.exp(np.log(move_costs).mean())))


def magnitudes(values: Floats) -> Floats:
    """Absolute values. One that is not finite says nothing of a size, and counts as zero."""
    return np.where(np.isfinite(values), np.abs(values), 0.0)


def largest_by(groups: Ints, values: Floats, count: int) -> Floats:
    """The largest of each group's values, or zero."""
    largest = np.zeros(count)
    np.maximum.at(largest, groups, values)
    return largest


def least_by(groups: Ints, values: Floats, count: int) -> Floats:
    """The least of each group's positive values, or infinity."""
    least = np.full(count, np.inf)
    np.minimum.at(least, groups, np.where(values > 0, values, np.inf))
    return least
