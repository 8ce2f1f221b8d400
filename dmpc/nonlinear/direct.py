"""Newton steps at the hub, by sparse LDL."""

from dmpc.linalg.saddle import SaddleMatrix
from dmpc.linalg.vectors import largest
from dmpc.nonlinear.evaluation import Evaluator
from dmpc.nonlinear.newton import Newton
from dmpc.nonlinear.program import Program
from network.message import Floats

_USABLE, _UNMET = 1e-3, 0.01
# Under a small floor, a row that is eliminated early swamps weak curvature, and the inertia comes
# out wrong. Under a large one, refinement cannot meet nearly dependent rows. So it starts large.
_DUAL_FLOORS = (1e-7, 1e-9, 1e-11)


class DirectNewton(Newton):
    parameters: Floats

    def __init__(self, program: Program) -> None:
        self._evaluator = evaluator = Evaluator(program.blocks, program.variables, program.rows)
        self._matrix = SaddleMatrix(evaluator.hessian, evaluator.jacobian)
        super().__init__(evaluator.jacobian)

    def forget(self) -> None:
        super().forget()
        first, *self._floors_left = _DUAL_FLOORS
        self._matrix.set_dual_floor(first)

    def values(self, x: Floats) -> tuple[float, Floats]:
        costs, residuals = self._evaluator.values(x, self.parameters)
        return float(costs.sum()), residuals

    def linearise(self, x: Floats, multipliers: Floats) -> Floats:
        gradient, self.jacobian.data[:], self._hessian = self._evaluator.derivatives(
            x, self.parameters, multipliers
        )
        return gradient

    def solve(self, right: Floats, accuracy: float) -> Floats:
        return self._matrix.refined(right, accuracy)[0]

    def _try(
        self, diagonal: Floats, softness: float, right: Floats, accuracy: float
    ) -> Floats | None:
        self._matrix.factorise(
            self._hessian * (not softness), self.jacobian.data, diagonal, softness
        )
        if not self._matrix.is_convex():
            return None
        step, error = self._matrix.refined(right, accuracy)
        unmet, asked = (largest(vector[len(diagonal) :]) for vector in (error, right))
        if self._floors_left and unmet > _UNMET * max(asked, accuracy):
            self._matrix.set_dual_floor(self._floors_left.pop(0))
            return self._try(diagonal, softness, right, accuracy)
        # Dependent constraints leave an error in their own rows, which no shift would cure.
        stationarity = largest(error[: len(diagonal)])
        return step if stationarity <= max(_USABLE * largest(right), accuracy) else None
