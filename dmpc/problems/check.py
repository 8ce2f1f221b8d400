"""The one check of an answer, which every solver must pass before it may say `solved`.

It takes a point of a problem as the user stated it, linear or not:

    minimise    f(x) + sum of (violation of a soft bound)^2 / (2 softness)
    subject to  row_lower <= g(x) <= row_upper,  and lower <= x <= upper where the softness is 0.

The Lagrangian adds y'g(x), so a multiplier y is positive on an upper bound. Three things are
measured, and all are zero at an optimum:

- feasibility: each row's violation against the size of its own terms, and each hard bound's
  against the size of its own variable;
- stationarity: each variable's unbalanced force against the forces on that variable, unless a
  bound holds it, and each multiplier of a row that is not at its bound;
- the duality gap, which estimates the error in the objective, against the objective.

Each is a ratio of like quantities, so none depends on the units of a variable, a row or the cost,
and a large number in one part of a problem cannot hide an error in another. The check shares no
code with any solver.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from network.message import Floats, Ints

ACCEPTED_ERROR = 1e-6
"""No answer is called solved with an error above this, unless the user asked for less."""

# A signal that has not yet moved is judged on this share of the size that it reaches later.
_SHARE_OF_LATER_SIZE = 1e-3
# The forces of the rows on a variable count as at least this share of their largest on its signal.
_SHARE_OF_SIGNAL_FORCE = 1e-3
# A variable that no row measures is sized by the move that would cost this share of the objective.
_SHARE_OF_OBJECTIVE = 1e-6
# Where costs and earnings cancel, the objective counts as at least this share of their sum.
# A state with a large offset swells that sum too, so the share is small.
_SHARE_OF_TURNOVER = 1e-5
# An objective of zero counts as this share of the cost of moving the cheapest signal by its size.
_SHARE_OF_CHEAPEST_MOVE = 1e-6
# The share of a sum's terms that floating-point arithmetic may lose.
_ROUNDING = 1e-14


class LinearMap(Protocol):
    """A sparse matrix, or anything else that can multiply a vector from both sides."""

    def __matmul__(self, vector: Floats, /) -> Floats: ...

    @property
    def T(self) -> "LinearMap": ...


class Residuals(NamedTuple):
    """An answer's largest relative errors. Both are infinite if any number is not finite."""

    primal: float
    """In feasibility."""
    dual: float
    """In optimality: stationarity, complementarity and the duality gap."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Candidate:
    """A point, and what the problem's functions and their derivatives come to there."""

    variables: Floats
    lower: Floats | float = -np.inf
    upper: Floats | float = np.inf
    softness: Floats | float = 0.0
    """For each variable, 1 / (2 weight) if its bounds are soft, and 0 if they are hard."""
    objective: float
    """With its constant term, and with the penalties of the soft bounds."""
    least_objective: float = -np.inf
    """A value that the objective is known never to fall under, such as 0 for a sum of squares."""
    gradient: Floats
    """Of f."""
    curvature: Floats
    """The diagonal of f's second derivative, or of the Lagrangian's. A state may add what it
    costs at the least to steer it."""
    row_values: Floats
    """g(x)."""
    row_lower: Floats | float = 0.0
    row_upper: Floats | float = 0.0
    jacobian: LinearMap
    """Of g."""
    jacobian_magnitudes: LinearMap
    """The absolute value of each of its entries."""
    multipliers: Floats
    """y, of the rows. Those of the variables' bounds follow from the rest."""
    signal: Ints | None = None
    """A number from 0 for each variable, shared by the values of one quantity over the horizon,
    which must come in the order of time. None makes each variable a signal of its own."""
    least_size: Floats | float = 0.0
    """For each variable, a size to judge it on if the answer gives none, as in a plant at rest.
    It must come from the problem's data and carry the variable's unit."""
    least_move_cost: float = 0.0
    """The cheapest signal's move counts as costing at least this. It must come from the problem's
    data, and serves where a slope is a product of variables that vanish at the optimum."""


def accepted_error(tolerance: float) -> float:
    """The largest error of an answer that is called solved, at the user's `tolerance`."""
    return max(tolerance, ACCEPTED_ERROR)


def check_answer(candidate: Candidate) -> Residuals:
    """Measure how far a point is from meeting the optimality conditions of its problem."""
    at = candidate
    numbers = (at.variables, at.objective, at.gradient, at.curvature, at.row_values, at.multipliers)
    if not all(np.isfinite(values).all() for values in numbers):
        return Residuals(np.inf, np.inf)
    if not at.gradient.any() and at.objective == 0:  # With no cost, no row has to hold anything.
        at = replace(at, multipliers=np.zeros_like(at.multipliers))
    with np.errstate(all="ignore"):
        scales = _Scales(at)
        stationarity, gap_of_variables = _judge_variables(at, scales)
        gap_of_variables = min(gap_of_variables, abs(at.objective - at.least_objective))
        complementarity, gap_of_rows = _judge_multipliers(at, scales)
        gap = _largest_ratio(np.array([gap_of_variables + gap_of_rows]), scales.cost)
        return Residuals(_judge_feasibility(at, scales), max(stationarity, complementarity, gap))


class _Scales:
    """What each error is measured against, in the unit of that error."""

    def __init__(self, at: Candidate) -> None:
        self._signal = np.arange(len(at.variables)) if at.signal is None else at.signal
        slope, curvature = np.abs(at.gradient), np.abs(at.curvature)
        self.variables = size = self._variable_sizes(at)
        self.rows = at.jacobian_magnitudes @ size

        own_force = slope + curvature * size
        row_force = at.jacobian_magnitudes.T @ np.abs(at.multipliers)
        move_costs = self._largest_of_signal(own_force * size)
        cheapest_move = move_costs[move_costs > 0].min() if move_costs.any() else 0.0
        cheapest_move = max(cheapest_move, at.least_move_cost)
        self.force_rounding = _ROUNDING * (own_force + row_force)
        self.forces = (
            own_force
            + np.maximum(row_force, _SHARE_OF_SIGNAL_FORCE * self._largest_of_signal(row_force))
            + np.where(size > 0, cheapest_move / size, 0.0)
        )
        self.cost = max(
            abs(at.objective),
            _SHARE_OF_TURNOVER * float(slope @ np.abs(at.variables)),
            _SHARE_OF_CHEAPEST_MOVE * cheapest_move,
        )

    def _variable_sizes(self, at: Candidate) -> Floats:
        """Each variable's own size or, if that is less, the move that would matter to its rows.

        A wide bound never gives a size, since users write 1e9 for no bound at all.
        """
        own = np.maximum(self._size_so_far(np.abs(at.variables)), at.least_size)
        # An inequality measures its variables only where it is nearer to its limit than to zero.
        to_limit = np.minimum(*(np.abs(at.row_values - s) for s in (at.row_lower, at.row_upper)))
        measures = np.equal(at.row_lower, at.row_upper) | (to_limit < np.abs(at.row_values))
        terms = at.jacobian_magnitudes @ own
        effect = at.jacobian_magnitudes.T @ np.where(measures & (terms > 0), 1 / terms, 0.0)
        small_cost = _SHARE_OF_OBJECTIVE * abs(at.objective)
        by_cost = np.fmin(
            np.sqrt(small_cost / np.abs(at.curvature)), small_cost / np.abs(at.gradient)
        )
        room = np.where(np.greater(at.softness, 0), np.inf, np.subtract(at.upper, at.lower))
        matters = np.minimum(np.where(effect > 0, 1 / effect, by_cost), room)
        return np.maximum(own, np.where(np.isfinite(matters), matters, 0.0))

    def _size_so_far(self, magnitudes: Floats) -> Floats:
        """The largest value of each variable's signal up to its own step.

        A signal that dies away keeps its size, and one that grows cannot hide its early errors.
        """
        largest = self._largest_of_signal(magnitudes)
        order = np.argsort(self._signal, kind="stable")
        # Shares lie in [0, 1], so with these offsets one running maximum serves all the signals.
        offsets = 2.0 * self._signal[order]
        shares = np.where(largest > 0, magnitudes / largest, 0.0)
        shares[order] = np.maximum.accumulate(shares[order] + offsets) - offsets
        return largest * np.maximum(shares, _SHARE_OF_LATER_SIZE)

    def _largest_of_signal(self, magnitudes: Floats) -> Floats:
        largest = np.zeros(self._signal.max(initial=0) + 1)
        np.maximum.at(largest, self._signal, magnitudes)
        return largest[self._signal]


def _judge_feasibility(at: Candidate, scales: _Scales) -> float:
    of_rows = np.abs(at.row_values - np.clip(at.row_values, at.row_lower, at.row_upper))
    of_bounds = np.abs(at.variables - np.clip(at.variables, at.lower, at.upper))
    of_hard_bounds = np.where(np.equal(at.softness, 0), of_bounds, 0.0)
    return max(
        _largest_ratio(of_rows, scales.rows), _largest_ratio(of_hard_bounds, scales.variables)
    )


def _judge_variables(at: Candidate, scales: _Scales) -> tuple[float, float]:
    """The largest error in stationarity, and the variables' part of the duality gap.

    A variable is in order if the forces on it balance, or if it is where its bound would hold it.
    """
    x, softness = at.variables, at.softness
    is_soft = np.greater(softness, 0)
    push = -(at.gradient + at.jacobian.T @ at.multipliers)
    violation = x - np.clip(x, at.lower, at.upper)
    unbalanced = np.abs(push - np.where(is_soft, violation / softness, 0.0))
    # A soft bound gives way in proportion to the force on it.
    bound = np.where(push > 0, at.upper, at.lower)
    displaced = np.abs(x - bound - softness * push)
    errors = np.fmin(_ratios(unbalanced, scales.forces), _ratios(displaced, scales.variables))

    force = np.maximum(unbalanced - scales.force_rounding, 0.0)
    travel = np.abs(x) + np.fmin(scales.variables, force / np.abs(at.curvature))
    gap_if_held = np.abs(push) * displaced + np.where(is_soft, displaced**2 / softness / 2, 0.0)
    return float(errors.max(initial=0.0)), float(np.fmin(force * travel, gap_if_held).sum())


def _judge_multipliers(at: Candidate, scales: _Scales) -> tuple[float, float]:
    """The largest error in complementarity, and the rows' part of the duality gap.

    A row is in order if it is at the limit that its multiplier implies, or if that multiplier
    is too small to matter to any of its variables.
    """
    strength = np.abs(at.multipliers)
    limit = np.where(at.multipliers > 0, at.row_upper, at.row_lower)
    distance = np.abs(at.row_values - limit)
    influence = at.jacobian_magnitudes @ np.where(scales.forces > 0, 1 / scales.forces, 0.0)
    errors = np.minimum(_ratios(distance, scales.rows), strength * influence)
    terms = at.jacobian_magnitudes @ np.abs(at.variables)
    # A multiplier of the wrong sign is an unbalanced force, and is weighed as one.
    distance = np.where(np.isfinite(limit), distance, scales.rows)
    gap = strength @ np.maximum(distance - _ROUNDING * terms, 0.0)
    return float(errors.max(initial=0.0)), float(gap)


def _ratios(errors: Floats, scales: Floats | float) -> Floats:
    """No error is no error on any scale. One that overflowed is infinite."""
    ratios = np.where(errors == 0, 0.0, errors / scales)
    return np.where(np.isnan(ratios) | np.isinf(scales), np.inf, ratios)


def _largest_ratio(errors: Floats, scales: Floats | float) -> float:
    return float(_ratios(errors, scales).max(initial=0.0))
