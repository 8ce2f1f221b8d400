"""What the barrier method asks of whoever holds the derivatives."""

from abc import ABC, abstractmethod

import numpy as np

from dmpc.linalg.pattern import Pattern
from network.message import Floats

# Ipopt's rule for the multiple of the identity that makes the Hessian convex enough.
_FIRST_SHIFT, _LEAST_SHIFT, _MOST_SHIFT = 1e-4, 1e-12, 1e12
_RELAX, _RAISE_FIRST, _RAISE = 1 / 3, 100.0, 8.0


class NoStepError(Exception):
    """No shift of the Hessian gave a usable Newton step."""


class Newton(ABC):
    """Solves  [H + diag(d) + shift I, J'; J, -softness I] (dx, dy) = right."""

    def __init__(self, jacobian: Pattern) -> None:
        self.jacobian = jacobian.matrix()
        self.transposed = self.jacobian.T
        self.shift = self._last_shift = 0.0
        """What the latest step needed."""

    @abstractmethod
    def values(self, x: Floats) -> tuple[float, Floats]:
        """The cost and c."""

    @abstractmethod
    def linearise(self, x: Floats, multipliers: Floats) -> Floats:
        """Take the derivatives here, fill `jacobian`, and return the cost's gradient."""

    @abstractmethod
    def solve(self, right: Floats, accuracy: float) -> Floats:
        """With the matrix of the latest step. `accuracy` is a residual that would do."""

    @abstractmethod
    def _try(
        self, diagonal: Floats, softness: float, right: Floats, accuracy: float
    ) -> Floats | None:
        """None if the matrix is not convex along the constraints. If soft, H is left out."""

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
