"""What the barrier method asks of whoever holds the derivatives."""

from abc import ABC, abstractmethod

import numpy as np

from dmpc.linalg.pattern import Pattern
from dmpc.nonlinear.scaling import Scales, Slopes
from network.message import Floats

# Ipopt's rule for the multiple of the identity that makes the Hessian convex enough.
_FIRST_SHIFT, _LEAST_SHIFT, _MOST_SHIFT = 1e-4, 1e-12, 1e12
_RELAX, _RAISE_FIRST, _RAISE = 1 / 3, 100.0, 8.0


class NoStepError(Exception):
    """No shift of the Hessian gave a usable Newton step."""


class Newton(ABC):
    """Solves  [H + diag(d) + shift I, J'; J, -softness I] (dx, dy) = right.

    `evaluate`, `differentiate` and `slopes` are in the user's units. All else is in the units
    that were last given to `rescale`.
    """

    slopes: Slopes
    """The latest derivatives."""
    has_full_precision = True
    """False if values come over a wire that rounds them."""

    def __init__(self, jacobian: Pattern) -> None:
        self.pattern = jacobian
        self.jacobian = jacobian.matrix()
        self.transposed = self.jacobian.T
        self.shift = self._last_shift = 0.0
        """What the latest step needed."""

    @abstractmethod
    def evaluate(self, x: Floats) -> tuple[float, Floats]:
        """The cost and c."""

    @abstractmethod
    def differentiate(self, x: Floats, multipliers: Floats) -> None:
        """Take the derivatives here, and set `slopes`."""

    @abstractmethod
    def way_down(self, diagonal: Floats) -> Floats | None:
        """A direction along the constraints in which H + diag(d) curves down, if one is found."""

    @abstractmethod
    def solve(self, right: Floats, accuracy: float) -> Floats:
        """With the matrix of the latest step. `accuracy` is a residual that would do."""

    @abstractmethod
    def _try(
        self, diagonal: Floats, softness: float, right: Floats, accuracy: float
    ) -> Floats | None:
        """None if the matrix is not convex along the constraints. If soft, H is left out."""

    def rescale(self, scales: Scales) -> None:
        self.scales, at = scales, self.pattern
        self._jacobian_scale = scales.variables[at.columns] / scales.rows[at.rows]

    def values(self, x: Floats) -> tuple[float, Floats]:
        """The cost and c."""
        cost, violation = self.evaluate(x * self.scales.variables)
        return cost / self.scales.cost, violation / self.scales.rows

    def linearise(self, x: Floats, multipliers: Floats) -> Floats:
        """Take the derivatives here, fill `jacobian`, and return the cost's gradient."""
        scales = self.scales
        self.differentiate(x * scales.variables, multipliers * scales.cost / scales.rows)
        return self.scale_slopes()

    def scale_slopes(self) -> Floats:
        """Fill `jacobian` from the latest derivatives, and return the cost's gradient."""
        self.jacobian.data[:] = self.slopes.jacobian * self._jacobian_scale
        return self.slopes.gradient * self.scales.variables / self.scales.cost

    def forget(self) -> None:
        self.shift = self._last_shift = 0.0

    def step(self, diagonal: Floats, right: Floats, accuracy: float) -> Floats:
        """With the least shift that gives a direction of descent."""
        # A step that needed a shift is mostly followed by another, which a try at 0 would waste.
        eased = self._last_shift * _RELAX
        self.shift = eased if self.shift and eased > _FIRST_SHIFT else 0.0
        while (step := self._try(diagonal + self.shift, 0.0, right, accuracy)) is None:
            if self.shift:
                self.shift *= _RAISE if self._last_shift else _RAISE_FIRST
            else:
                self.shift = max(eased, _LEAST_SHIFT) if eased else _FIRST_SHIFT
            if self.shift > _MOST_SHIFT:
                raise NoStepError
        self._last_shift = self.shift or self._last_shift
        return step

    def feasibility_step(self, diagonal: Floats, right: Floats, accuracy: float) -> Floats:
        """A Gauss-Newton step on |c|^2 / 2."""
        step = self._try(diagonal, 1.0, right, accuracy)
        if step is None or not np.isfinite(step).all():
            raise NoStepError
        return step
