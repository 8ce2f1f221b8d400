"""MPC of any linear-quadratic model, by a QP method at the hub."""

import casadi as ca
import numpy as np
from scipy import sparse

from dmpc.controllers.model.base import Planned, Wiring
from dmpc.controllers.model.planning import MpcHub
from dmpc.controllers.outcome import Outcome
from dmpc.errors import InputError
from dmpc.linear.plain import is_convex
from dmpc.linear.qp import Matrices, Qp
from dmpc.linear.whole import WholeSolver
from dmpc.modelling.parts import stacked
from dmpc.modelling.transcription import Transcription
from dmpc.nonlinear.evaluation import Evaluator
from dmpc.nonlinear.program import Case
from network.message import Floats
from nodes.link import Link


class QuadraticHub(MpcHub):
    """Forecasts may scale the matrices too; then the solver is set up again when they change."""

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring)
        self._algorithm = wiring.settings.algorithm
        self._require_linear_quadratic()
        self._written = Transcription(wiring.stepper, wiring.settings.horizon, self.names)
        self._program = program = self._written.program
        self._evaluator = Evaluator(program.blocks, program.variables, program.rows)
        self._entries = np.full(1, np.nan)

    def _plan(self, link: Link, rows: Floats) -> Outcome:
        case = self._written.case(rows)
        qp = self._qp(case)
        status, iterations, solution, handover = self._solver.solve(qp, warm=True)
        if solution:
            found = self._written.rows(solution.z, case)
            self.planned = Planned(found, qp.objective(solution.z), *qp.residuals(solution))
        return Outcome(status, iterations, solution is not None, handover)

    def _qp(self, case: Case) -> Qp:
        evaluator, zero = self._evaluator, np.zeros(self._program.variables)
        constant, residuals = evaluator.values(zero, case.parameters)
        gradient, jacobian, hessian = evaluator.derivatives(
            zero, case.parameters, np.zeros_like(residuals)
        )
        bounded = np.isfinite(case.lower) | np.isfinite(case.upper)
        is_new = not np.array_equal(
            entries := np.concatenate([jacobian, hessian, bounded]), self._entries
        )
        if is_new:
            lower, equations = evaluator.hessian.matrix(), evaluator.jacobian.matrix()
            lower.data[:], equations.data[:] = hessian, jacobian
            whole = sparse.csr_array(lower + sparse.tril(lower, -1).T)
            if not is_convex(whole):
                raise InputError(
                    f"the model's cost is not convex, as {self._algorithm} needs; use ipm"
                )
            number, later = np.cumsum(bounded) - 1, self._program.next_variable[bounded]
            next_row = np.where(bounded[later], number[later], number[bounded])
            rows = sparse.eye_array(len(zero), format="csr")[bounded]
            self._entries, self._matrices = entries, Matrices(whole, equations, rows, next_row)
            self._solver = WholeSolver(
                self._algorithm, self._matrices, self.wiring.settings.for_qp()
            )
        return Qp(
            self._matrices,
            gradient,
            float(constant[0]),
            -residuals,
            case.lower[bounded],
            case.upper[bounded],
        )

    def _require_linear_quadratic(self) -> None:
        stepper = self.wiring.stepper
        step, chosen = stepper.step, stepper.signals[: stepper.columns.forecasts.start]
        free = stacked([symbol for signal in chosen for symbol in (signal.now, signal.later)])
        parts = [(signal.label, residual, "linear") for signal, residual in step.equations]
        parts += [
            (term.label, term.expression, "linear")
            for term in (*step.parts.bounds, *step.parts.peaks)
        ]
        parts += [(term.label, term.expression, "quadratic") for term in step.costs]
        for label, expression, kind in parts:
            if not getattr(ca, f"is_{kind}")(expression, free):
                raise InputError(f"{label}: it is not {kind}, as {self._algorithm} needs; use ipm")
