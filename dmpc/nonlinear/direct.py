"""Newton steps at the hub, by sparse LDL."""

from functools import cache

import casadi as ca
import numpy as np

from dmpc.linalg.krylov import negative_curvature, random_force
from dmpc.linalg.saddle import SaddleMatrix
from dmpc.linalg.vectors import largest
from dmpc.nonlinear.evaluation import Evaluator
from dmpc.nonlinear.newton import Newton
from dmpc.nonlinear.program import Program, ProgramBuilder
from dmpc.nonlinear.scaling import Scales, Slopes
from network.message import Floats

_USABLE, _UNMET = 1e-3, 0.01
# Under a small floor, a row that is eliminated early swamps weak curvature, and the inertia comes
# out wrong. Under a large one, refinement cannot meet nearly dependent rows. So it starts large.
_DUAL_FLOORS = (1e-7, 1e-9, 1e-11)
_MOST_PROBES = 100


class DirectNewton(Newton):
    parameters: Floats

    def __init__(self, program: Program) -> None:
        self._evaluator = evaluator = Evaluator(program.blocks, program.variables, program.rows)
        self._matrix = SaddleMatrix(evaluator.hessian, evaluator.jacobian)
        evaluator.prepare()
        self._on_diagonal = np.flatnonzero(evaluator.hessian.rows == evaluator.hessian.columns)
        self._curved = evaluator.hessian.rows[self._on_diagonal]
        super().__init__(evaluator.jacobian)

    def forget(self) -> None:
        super().forget()
        first, *self._floors_left = _DUAL_FLOORS
        self._matrix.set_dual_floor(first)

    def rescale(self, scales: Scales) -> None:
        super().rescale(scales)
        at, sizes = self._evaluator.hessian, scales.variables
        self._hessian_scale = sizes[at.rows] * sizes[at.columns] / scales.cost

    def evaluate(self, x: Floats) -> tuple[float, Floats]:
        costs, residuals = self._evaluator.values(x, self.parameters)
        return float(costs.sum()), residuals

    def differentiate(self, x: Floats, multipliers: Floats) -> None:
        gradient, jacobian, self._hessian = self._evaluator.derivatives(
            x, self.parameters, multipliers
        )
        curvature = np.zeros_like(x)
        curvature[self._curved] = self._hessian[self._on_diagonal]
        self.slopes = Slopes(gradient, jacobian, curvature)

    def way_down(self, diagonal: Floats) -> Floats | None:
        """The inertia tells if there is one. A matrix shifted until it is convex then finds it."""
        self.forget()
        self._factorise(diagonal, 0.0)
        if self._matrix.is_convex():
            return None
        size, no_rows = len(diagonal), np.zeros(self.jacobian.shape[0])
        force = random_force(size)
        self.step(diagonal, np.append(force, no_rows), 0.0)
        return negative_curvature(
            lambda v: self._matrix.times(np.append(v, no_rows))[:size] - self.shift * v,
            lambda u: self.solve(np.append(u, no_rows), 0.0)[:size],
            force,
            _MOST_PROBES,
        )

    def solve(self, right: Floats, accuracy: float) -> Floats:
        return self._matrix.refined(right, accuracy)[0]

    def _factorise(self, diagonal: Floats, softness: float) -> None:
        hessian = self._hessian * self._hessian_scale * (not softness)
        self._matrix.factorise(hessian, self.jacobian.data, diagonal, softness)

    def _try(
        self, diagonal: Floats, softness: float, right: Floats, accuracy: float
    ) -> Floats | None:
        self._factorise(diagonal, softness)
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


@cache
def load_kernels() -> None:
    """Take one step on a tiny programme, so that no solve is timed with compiling or loading."""
    x, builder, one = ca.SX.sym("x"), ProgramBuilder(), np.ones(1)
    function = ca.Function("square", [x, ca.SX.sym("p", 0)], [x**2, ca.SX(0, 1)])
    builder.add("square", function, [builder.variables(1, 1)], [], [], 0, 0)
    newton, nothing = DirectNewton(builder.build()), np.empty(0)
    newton.parameters = nothing
    newton.rescale(Scales(one, nothing, 1.0))
    newton.forget()
    newton.step(one, newton.linearise(one, nothing), 0.0)
