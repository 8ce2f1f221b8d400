"""Newton's method on the hub's inputs, when every leaf solves its own problem exactly.

The total cost is convex and piecewise quadratic in the hub's inputs. Each step minimises the
current piece within the hub's bounds, and is shortened if the true cost does not fall.
"""

from enum import Enum, auto

import numpy as np

from dmpc.linalg.box_qp import minimise_in_box
from dmpc.linalg.compiler import kernel
from dmpc.linalg.leaf_solver import Evaluation
from dmpc.problems.form import Form
from network.message import Floats

_TOLERANCE = 1e-10
# Stiff penalties can leave this much rounding in the residual.
_ROUNDING = 3e-7
_MOST_LEVELS = 12
_MOST_ROUNDS = 150
# Steps that gain nothing but rounding, before a method that has not settled gives up.
_MOST_IDLE_ROUNDS = 8
_SUFFICIENT_FALL = 1e-4


class Verdict(Enum):
    GO_ON = auto()
    HARDEN = auto()
    """The leaves must update their multipliers before they try `trial`."""
    SOLVED = auto()
    FAILED = auto()


GOING = (Verdict.GO_ON, Verdict.HARDEN)


def next_start(form: Form, last: Floats | None) -> Floats:
    """The last step's inputs moved a step on, or zeros."""
    if last is None:
        return np.zeros(form.horizon * form.hub_inputs)
    return np.concatenate([last[form.hub_inputs :], last[-form.hub_inputs :]])


@kernel
def _add_hub(
    own_hessian: Floats,
    price: Floats,
    lower: Floats,
    upper: Floats,
    v: Floats,
    incumbent: Floats,
    gradient: Floats,
    curvature: Floats,
    hessian: Floats,
) -> tuple[float, float, float]:
    """Complete `gradient` and `hessian` at v with the hub's own cost.

    Returns that cost, the slope along v - incumbent, and the largest error in stationarity. As in
    `dmpc.problems.check`, each input is judged on its own size and on the forces on it alone.
    """
    m = len(own_hessian)
    cost = slope = residual = 0.0
    sizes = np.zeros(m)
    for i in range(len(v)):
        sizes[i % m] = max(sizes[i % m], abs(v[i]))
    for i in range(len(v)):
        first, own = i - i % m, 0.0
        for j in range(i + 1):
            entry = own_hessian[i % m, j - first] if j >= first else 0.0
            for lane in range(curvature.shape[2]):
                entry += curvature[i, j, lane]
            hessian[i, j] = hessian[j, i] = entry
        for j in range(m):
            own += own_hessian[i % m, j] * v[first + j]
        cost += (price[i] + own / 2) * v[i]
        # Inputs are scaled to a curvature of about one, which stands in for a weight of zero.
        weight = own_hessian[i % m, i % m] or 1.0
        forces = abs(gradient[i]) + abs(own) + abs(price[i]) + weight * sizes[i % m]
        gradient[i] += own + price[i]
        slope += gradient[i] * (v[i] - incumbent[i])
        to_bound = v[i] - lower[i] if gradient[i] > 0 else upper[i] - v[i]
        if gradient[i] != 0 and to_bound != 0:
            residual = max(residual, min(abs(gradient[i]) / forces, to_bound / sizes[i % m]))
    return cost, slope, residual


class HubNewton:
    """Evaluate the leaves at `trial`, pass the result to `update`, and do as the verdict says."""

    def __init__(
        self, form: Form, price: Floats, lower: Floats, upper: Floats, start: Floats
    ) -> None:
        self._own = (form.hub_hessian, price, lower, upper)
        self.trial = self.incumbent = np.minimum(np.maximum(start, lower), upper)
        self.residual = np.inf
        """At the incumbent."""
        self.level = self.rounds = 0
        self.frozen = False
        """Whether the leaves keep their sets for this trial, to predict an update's effect."""
        self._hessian = np.empty((len(start), len(start)))
        self.forget()

    def forget(self) -> None:
        """The cost is now another function, so the next trial is accepted as it is."""
        self._value, self._slope, self._last_residual = np.inf, 0.0, np.inf
        self._idle_rounds = 0

    def update(self, leaves: Evaluation) -> Verdict:
        self.rounds += 1
        gradient, (_, _, lower, upper) = leaves.gradient, self._own
        own_cost, slope, residual = _add_hub(
            *self._own, self.trial, self.incumbent, gradient, leaves.curvature, self._hessian
        )
        value = leaves.value + own_cost
        if leaves.stuck or self.rounds > _MOST_ROUNDS or not abs(value + slope) < np.inf:
            return Verdict.FAILED
        noise = 1e-13 * (leaves.size + abs(own_cost))
        if slope > 0 and value > self._value + _SUFFICIENT_FALL * self._slope + noise:
            self._shorten(value, slope)
            return Verdict.GO_ON
        settled = residual <= _TOLERANCE or self._last_residual / 2 < residual < _ROUNDING
        self._idle_rounds = self._idle_rounds + 1 if value > self._value - noise else 0
        self.incumbent, self._value = self.trial, value
        self.residual = self._last_residual = residual
        self._piece = gradient, self._hessian.copy()
        if self.frozen:  # That was a prediction, not the true cost.
            self.frozen = False
            self.forget()
        elif leaves.unmet and settled:
            self.level += 1
            self.frozen = True
            self.forget()
            return Verdict.HARDEN if self.level <= _MOST_LEVELS else Verdict.FAILED
        elif settled:
            return Verdict.SOLVED
        elif self._idle_rounds >= _MOST_IDLE_ROUNDS:
            return Verdict.FAILED
        self.trial = minimise_in_box(self._hessian, gradient, self.incumbent, lower, upper)
        self._slope = float(gradient @ (self.trial - self.incumbent))
        return Verdict.GO_ON

    def predicted_change(self, v: Floats) -> float:
        """Of the total cost from the incumbent to v, by the piece that the incumbent lies on."""
        move, (gradient, hessian) = v - self.incumbent, self._piece
        return float(move @ (gradient + hessian @ move / 2))

    def _shorten(self, value: float, slope: float) -> None:
        """Take the cost to follow the incumbent's tangent, and then a parabola up to the trial."""
        rise = slope - self._slope
        curved = min(2 * (value - self._value - self._slope) / rise, 1.0)
        share = min(max(1 - curved * slope / rise, 0.02), 0.9)
        self.trial = self.incumbent + share * (self.trial - self.incumbent)
        self._slope *= share
