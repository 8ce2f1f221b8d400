"""Solving a QP on one node, with a status that its residuals bear out."""

from typing import NamedTuple

import numpy as np

from dmpc.algorithms.options import SolverOptions, Status
from dmpc.linear.admm import admm
from dmpc.linear.backend import RowState, WholeBackend, finished
from dmpc.linear.inverse_free import InverseFree
from dmpc.linear.krylov_backend import KrylovBackend
from dmpc.linear.pdas import NotSettledError, pdas
from dmpc.linear.pdip import pdip
from dmpc.linear.qp import Matrices, Qp, Solution
from dmpc.linear.sparse_backend import SparseBackend

ACCEPTED_RESIDUAL = 1e-6
# A first-order method that has not finished by then asks whether the problem is feasible at all.
_DOUBT_AFTER = 2000
_FINEST = 1e-14


class Verdict(NamedTuple):
    status: Status
    iterations: int
    solution: Solution | None
    handover: str | None = None


def accepted_residual(options: SolverOptions) -> float:
    return max(options.tolerance, ACCEPTED_RESIDUAL)


def working_options(algorithm: str, options: SolverOptions) -> SolverOptions:
    """A method's own test is on the rows alone, so it leaves room for that of the whole.

    ADMM leaves more: when it is split, no node sees the whole and could tell it to go on.
    """
    room = 100 if algorithm == "admm" else 10
    tolerance = min(options.tolerance, accepted_residual(options) / room)
    return options.model_copy(update={"tolerance": tolerance})


class WholeSolver:
    """`algorithm` is `pdip`, `pdas`, `admm`, `admm-krylov` or `admm-inverse-free`."""

    def __init__(
        self,
        algorithm: str,
        matrices: Matrices,
        options: SolverOptions,
        backend: WholeBackend | None = None,
    ) -> None:
        self._algorithm, self._options = algorithm, options
        self._last: RowState | None = None
        self._has_run = False
        if algorithm == "admm-inverse-free":
            self._free = InverseFree(matrices)
        else:
            self.backend = backend or (
                KrylovBackend if algorithm == "admm-krylov" else SparseBackend
            )(matrices)

    def prepare(self, qp: Qp) -> None:
        """Work that depends on the matrices alone."""
        if self._algorithm in ("admm", "admm-krylov"):
            self.backend.load(qp, warm=False)
            self.backend.row_weights()

    def diagnostics(self) -> dict[str, float]:
        if self._algorithm != "admm-krylov" or not isinstance(self.backend, KrylovBackend):
            return {}
        return {"krylov_iterations_median": float(np.median(self.backend.counts or [0]))}

    def solve(self, qp: Qp, warm: bool) -> Verdict:
        warm, self._has_run = warm and self._has_run, True
        if (qp.lower > qp.upper).any():
            return Verdict(Status.INFEASIBLE, 0, None)
        with np.errstate(all="ignore"):  # Overflow shows in the residuals.
            verdict = (
                self._inverse_free(qp, warm)
                if self._algorithm == "admm-inverse-free"
                else self._by_rows(qp, warm)
            )
            if verdict.solution and qp.error(verdict.solution) <= accepted_residual(self._options):
                return verdict._replace(status=Status.SOLVED)
        self._has_run = verdict.status is Status.ITERATION_LIMIT
        if verdict.status is Status.INFEASIBLE or qp.is_infeasible():
            self._has_run = False
            return verdict._replace(status=Status.INFEASIBLE, solution=None)
        if (
            verdict.status is Status.ITERATION_LIMIT
            and verdict.solution
            and np.isfinite(verdict.solution.z).all()
        ):
            return verdict
        return verdict._replace(status=Status.NUMERICAL_ERROR, solution=None)

    def _inverse_free(self, qp: Qp, warm: bool) -> Verdict:
        options = self._options.model_copy(update={"tolerance": accepted_residual(self._options)})
        status, solution = self._free.solve(qp, options, warm)
        return Verdict(status, self._free.iterations, solution)

    def _by_rows(self, qp: Qp, warm: bool) -> Verdict:
        backend, options, handover = (
            self.backend,
            working_options(self._algorithm, self._options),
            None,
        )
        backend.load(qp, warm)
        self._last = state = backend.begin(self._last if warm else None)
        if self._algorithm == "pdas":
            assert isinstance(backend, SparseBackend)
            try:
                status = pdas(backend, state, options.max_iterations)
                if (
                    status is not Status.SOLVED
                    or qp.error(backend.solution(state)) <= ACCEPTED_RESIDUAL
                ):
                    return Verdict(status, state.iterations, backend.solution(state))
                raise NotSettledError("its subspace is nearly singular")
            except NotSettledError as cause:
                handover, spent = f"pdip, because {cause}", state.iterations
            backend.load(qp, warm=False)
            self._last = state = backend.begin(None)
            status = finished(pdip(backend, state, options))
            return Verdict(status, spent + state.iterations, backend.solution(state), handover)
        status = (
            finished(pdip(backend, state, options))
            if self._algorithm == "pdip"
            else self._admm(qp, state)
        )
        return Verdict(status, state.iterations, backend.solution(state))

    def _admm(self, qp: Qp, state: RowState) -> Status:
        """Its own test is tightened until the whole problem's holds."""
        options, most = self._options, self._options.max_iterations
        tolerance, limit = (
            working_options(self._algorithm, options).tolerance,
            min(most, _DOUBT_AFTER),
        )
        while True:
            stage = options.model_copy(update={"tolerance": tolerance, "max_iterations": limit})
            status = finished(admm(self.backend, state, stage))
            if status is Status.SOLVED and tolerance > _FINEST:
                if qp.error(self.backend.solution(state)) <= accepted_residual(options):
                    return status
                tolerance /= 10
            elif status is Status.ITERATION_LIMIT and limit < most:
                if qp.is_infeasible():
                    return Status.INFEASIBLE
                limit = most
            else:
                return status
