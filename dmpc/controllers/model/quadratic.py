"""MPC of any linear-quadratic model, by a QP method at the hub."""

from dataclasses import replace

import casadi as ca
import numpy as np
from scipy import sparse

from dmpc.algorithms.options import Status
from dmpc.controllers.model.base import Planned, Wiring
from dmpc.controllers.model.planning import MpcHub
from dmpc.controllers.model.soft_rows import SoftRowTranscription
from dmpc.controllers.outcome import Outcome
from dmpc.errors import InputError
from dmpc.linear.answer import residuals
from dmpc.linear.plain import is_convex
from dmpc.linear.qp import Matrices, Qp
from dmpc.linear.whole import WholeSolver
from dmpc.modelling.parts import stacked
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
        self._written = SoftRowTranscription(wiring.stepper, wiring.settings.horizon, self.names)
        self._program = program = self._written.program
        self._evaluator = Evaluator(program.blocks, program.variables, program.rows)
        self._entries = np.full(1, np.nan)

    def prepare(self, rows: Floats) -> None:
        self._qp(self._written.case(rows))

    def _plan(self, link: Link, rows: Floats) -> Outcome:
        case = self._written.case(rows)
        qp = self._qp(case)
        status, iterations, answer, handover = self._solver.solve(qp, warm=True)
        if answer:
            z, errors = np.clip(answer.solution.z, case.lower, case.upper), answer.residuals
            if status is not Status.SOLVED:  # The iterate need not meet the dynamics.
                z = self._written.simulated_point(z, case)
                errors = residuals(qp, answer.solution._replace(z=z))
            # From the model's own terms, which lose no digits to a large reference.
            objective = float(self._evaluator.values(z, case.parameters)[0][0])
            if np.isfinite([objective, *errors]).all():
                self.planned = Planned(self._written.rows(z, case), objective, *errors)
        return Outcome(status, iterations, self.planned is not None, handover)

    def _qp(self, case: Case) -> Qp:
        evaluator, zero = self._evaluator, np.zeros(self._program.variables)
        constant, offsets = evaluator.values(zero, case.parameters)
        gradient, jacobian, hessian = evaluator.derivatives(
            zero, case.parameters, np.zeros_like(offsets)
        )
        bounded = np.isfinite(case.lower) | np.isfinite(case.upper)
        is_new = not np.array_equal(
            entries := np.concatenate([jacobian, hessian, bounded]), self._entries
        )
        if is_new:
            lower, equations = evaluator.hessian.matrix(), evaluator.jacobian.matrix()
            lower.data[:], equations.data[:] = hessian, jacobian
            whole = sparse.csr_array(lower + sparse.tril(lower, -1).T)
            number, later = np.cumsum(bounded) - 1, self._program.next_variable[bounded]
            next_row = np.where(bounded[later], number[later], number[bounded])
            rows = sparse.eye_array(len(zero), format="csr")[bounded]
            labels = np.flatnonzero(bounded), self._program.signal
            self._matrices = Matrices(whole, sparse.csr_array(equations), rows, next_row, *labels)
        limits = case.lower[bounded], case.upper[bounded]
        qp = Qp(self._matrices, gradient, float(constant[0]), -offsets, *limits)
        if is_new:
            if not is_convex(qp):
                raise InputError(
                    f"the model's cost is not convex, as {self._algorithm} needs; use ipm"
                )
            self._entries, self._scales = entries, qp.scales
            self._solver = WholeSolver(self._algorithm, qp, self.wiring.settings.for_qp())
        return replace(qp, known_scales=self._scales)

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
