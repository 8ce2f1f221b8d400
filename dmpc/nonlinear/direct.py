"""Newton steps at the hub, by sparse LDL."""

import numpy as np

from dmpc.nonlinear.evaluation import Evaluator
from dmpc.nonlinear.newton import Newton
from dmpc.nonlinear.program import Program
from dmpc.nonlinear.saddle import SaddleMatrix
from network.message import Floats

_MOST_REFINEMENTS = 5
_REFINED, _USABLE = 1e-9, 1e-3


class DirectNewton(Newton):
    parameters: Floats

    def __init__(self, program: Program) -> None:
        self._evaluator = evaluator = Evaluator(program.blocks, program.variables, program.rows)
        self._matrix = SaddleMatrix(evaluator.hessian, evaluator.jacobian)
        super().__init__(evaluator.jacobian)

    def values(self, x: Floats) -> tuple[float, Floats]:
        costs, residuals = self._evaluator.values(x, self.parameters)
        return float(costs.sum()), residuals

    def linearise(self, x: Floats, multipliers: Floats) -> Floats:
        gradient, self.jacobian.data[:], self._hessian = self._evaluator.derivatives(
            x, self.parameters, multipliers
        )
        return gradient

    def solve(self, right: Floats, accuracy: float) -> Floats:
        return self._refined(right, accuracy)[0]

    def _try(
        self, diagonal: Floats, softness: float, right: Floats, accuracy: float
    ) -> Floats | None:
        self._matrix.factorise(
            self._hessian * (not softness), self.jacobian.data, diagonal, softness
        )
        if not self._matrix.is_convex():
            return None
        step, error = self._refined(right, accuracy)
        # Dependent constraints leave an error in their own rows, which no shift would cure.
        stationarity = np.abs(error[: len(diagonal)]).max(initial=0.0)
        return step if stationarity <= max(_USABLE * np.abs(right).max(), accuracy) else None

    def _refined(self, right: Floats, accuracy: float) -> tuple[Floats, Floats]:
        wanted = max(_REFINED * np.abs(right).max(), 1e-3 * accuracy)
        step = self._matrix.solve(right)
        error = right - self._matrix.times(step)
        for _ in range(_MOST_REFINEMENTS):
            size = np.abs(error).max()
            if not size > wanted:
                break
            better = step + self._matrix.solve(error)
            left = right - self._matrix.times(better)
            if not np.abs(left).max() < size / 2:
                break
            step, error = better, left
        return step, error
