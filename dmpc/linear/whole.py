"""Solving a QP on one node, with a status that the check of an answer bears out."""

from typing import NamedTuple

import numpy as np

from dmpc.algorithms.options import SolverOptions, Status
from dmpc.linalg.vectors import largest
from dmpc.linear.admm import admm
from dmpc.linear.answer import Answer, Referee, residuals
from dmpc.linear.backend import RowState, WholeBackend, finished
from dmpc.linear.infeasibility import is_infeasible
from dmpc.linear.inverse_free import InverseFree
from dmpc.linear.krylov_backend import KrylovBackend
from dmpc.linear.pdas import NotSettledError, pdas
from dmpc.linear.pdip import pdip
from dmpc.linear.qp import COST_FLOOR, Qp, Solution
from dmpc.linear.repeated import Repeated
from dmpc.linear.sparse_backend import SparseBackend

# A first-order method that has not finished by then asks whether the problem is feasible at all.
_DOUBT_AFTER = 2000
# A symmetric problem with more entries than this is never written out for a handover.
_MOST_ENTRIES = 2_000_000
_FACTORISE_NOTHING = ("admm-krylov", "admm-inverse-free")


class Verdict(NamedTuple):
    """There is an answer if the problem is solved, or if a limit left an iterate unfinished."""

    status: Status
    iterations: int
    answer: Answer | None = None
    handover: str | None = None


class WholeSolver:
    """`algorithm` is `pdip`, `pdas`, `admm`, `admm-krylov` or `admm-inverse-free`.

    It is set up for the matrices of `first`, and solves any QP that has the same.
    """

    def __init__(
        self, algorithm: str, first: Qp, options: SolverOptions, backend: WholeBackend | None = None
    ) -> None:
        self._algorithm, self._options = algorithm, options
        self._last: RowState | None = None
        self._has_run = False
        if algorithm == "admm-inverse-free":
            self._free = InverseFree(first)
            return
        self.backend = backend or (KrylovBackend if algorithm == "admm-krylov" else SparseBackend)(
            first
        )
        if algorithm in ("admm", "admm-krylov"):
            self.backend.load(Referee(first, options.tolerance), warm=False)
            self.backend.row_weights()

    def diagnostics(self) -> dict[str, float]:
        if self._algorithm != "admm-krylov" or not isinstance(self.backend, KrylovBackend):
            return {}
        return {"krylov_iterations_median": float(np.median(self.backend.counts or [0]))}

    def solve(self, qp: Qp, warm: bool) -> Verdict:
        warm, self._has_run = warm and self._has_run, False
        if (qp.lower > qp.upper).any():
            return Verdict(Status.INFEASIBLE, 0)
        referee = Referee(qp, self._options.tolerance)
        if _is_at_rest(qp) and referee.accepts(
            Solution._make(map(np.zeros_like, (qp.cost, qp.right, qp.lower)))
        ):
            return Verdict(Status.SOLVED, 0, referee.best)
        with np.errstate(all="ignore"):  # Overflow shows in the residuals.
            ended = self._run(referee, warm)
            # The interior point on a sparse LDL is the last resort, so nothing is left after it.
            is_last = self._algorithm in _FACTORISE_NOTHING or (
                isinstance(self.backend, SparseBackend)
                and (self._algorithm == "pdip" or ended.handover is not None)
            )
            verdict = concluded(referee, ended, self._options, may_hand_over=not is_last)
        self._has_run = verdict.answer is not None and verdict.handover == ended.handover
        return verdict

    def _run(self, referee: Referee, warm: bool) -> Verdict:
        """How the method itself ended. Its answer is with the referee."""
        options = self._options
        if self._algorithm == "admm-inverse-free":
            return Verdict(self._free.solve(referee, options, warm), self._free.iterations)
        state = self._begin(referee, warm)
        if self._algorithm == "pdip":
            return self._interior_point(referee, state)
        if self._algorithm == "pdas":
            try:
                return Verdict(self._active_sets(state, options.max_iterations), state.iterations)
            except NotSettledError as cause:
                after = self._interior_point(referee, self._begin(referee, warm=False))
                iterations = state.iterations + after.iterations
                return Verdict(after.status, iterations, handover=f"pdip, because {cause}")
        if options.max_iterations > _DOUBT_AFTER:
            shorter = options.model_copy(update={"max_iterations": _DOUBT_AFTER})
            status = finished(admm(self.backend, state, shorter))
            if status is not Status.ITERATION_LIMIT or state.iterations < _DOUBT_AFTER:
                return Verdict(status, state.iterations)
            if is_infeasible(referee.qp):
                return Verdict(Status.INFEASIBLE, state.iterations)
        return Verdict(finished(admm(self.backend, state, options)), state.iterations)

    def _begin(self, referee: Referee, warm: bool) -> RowState:
        self.backend.load(referee, warm)
        self._last = self.backend.begin(self._last if warm else None)
        return self._last

    def _active_sets(self, state: RowState, most: int) -> Status:
        assert isinstance(self.backend, SparseBackend)
        status = pdas(self.backend, state, most)
        if finished(self.backend.accepts(state)):
            return Status.SOLVED
        if status is Status.SOLVED:
            raise NotSettledError("its subspace is nearly singular")
        return status

    def _interior_point(self, referee: Referee, state: RowState) -> Verdict:
        """If it fails on a problem that may be feasible, it starts again with more care."""
        options, backend = self._options, self.backend
        status, spent = finished(pdip(backend, state, options)), state.iterations
        if status is Status.SOLVED or spent >= options.max_iterations:
            return Verdict(status, spent)
        if not isinstance(backend, SparseBackend):  # It will be handed over.
            return Verdict(status, spent)
        if is_infeasible(referee.qp, referee.latest):
            return Verdict(Status.INFEASIBLE, spent)
        left = options.model_copy(update={"max_iterations": options.max_iterations - spent})
        state, backend.may_pivot = self._begin(referee, warm=False), True
        status = finished(pdip(backend, state, left, is_patient=True))
        backend.may_pivot = False
        return Verdict(status, spent + state.iterations)


def concluded(
    referee: Referee, ended: Verdict, options: SolverOptions, may_hand_over: bool = True
) -> Verdict:
    """The verdict on a method that has ended, after a proof or a handover if it failed."""
    if referee.has_accepted:
        return ended._replace(status=Status.SOLVED, answer=referee.best)
    if ended.status is Status.INFEASIBLE or is_infeasible(referee.qp, referee.latest):
        return ended._replace(status=Status.INFEASIBLE)
    if may_hand_over and ended.iterations < options.max_iterations and _can_write_out(referee.qp):
        after = WholeSolver("pdip", referee.qp, options).solve(referee.qp, warm=False)
        return after._replace(
            iterations=ended.iterations + after.iterations,
            handover="pdip, because the iterates stalled short of a checked answer",
        )
    last = referee.latest
    if ended.status is Status.ITERATION_LIMIT and last and np.isfinite(last.z).all():
        return ended._replace(answer=Answer(last, residuals(referee.qp, last)))
    return ended._replace(status=Status.NUMERICAL_ERROR)


def _is_at_rest(qp: Qp) -> bool:
    """Whether nothing, or too little to compute with, moves the variables from zero."""
    scales = qp.scales
    moves = np.append(scales.equations * qp.right, scales.variables * qp.cost)
    return bool(largest(moves) ** 2 < COST_FLOOR)


def _can_write_out(qp: Qp) -> bool:
    matrices = qp.matrices.hessian, qp.matrices.equations, qp.matrices.rows
    repeated = [matrix for matrix in matrices if isinstance(matrix, Repeated)]
    return sum(matrix.entries(with_other=True) for matrix in repeated) <= _MOST_ENTRIES
