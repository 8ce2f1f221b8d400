"""The optimality system that every method solves at the hub:

    [H + diag(extra)  C'] [z ]   [top   ]
    [C                0 ] [nu] = [bottom]

An infinite entry of `extra` pins its variable at zero and drops its row. The factors are of a
regularised matrix, and iterative refinement takes the regularisation out again.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from dmpc.linalg import kernels
from dmpc.linalg.vectors import largest
from dmpc.problems.form import Form
from dmpc.problems.qp import Iterate
from network.message import Floats

_REFINEMENTS = 10
_BREAKDOWN = 1e-5
# Refinement cannot take out a regularisation that outweighs a variable's own weight.
_SHARE_OF_LEAST_WEIGHT = 1e-2
# Past these sizes the hub's dense block costs more than a sparse factorisation of everything.
_MOST_DENSE_HUB_VARIABLES = 1500
_MOST_SPARSELY_COUPLED_HUB_INPUTS = 16


class KktSolver(ABC):
    REGULARISATIONS: tuple[tuple[float, float], ...]
    """Of the variables and of the rows. The next is tried when a solve breaks down."""

    def __init__(self, form: Form) -> None:
        self.form = form
        weights = form.hessian.diagonal()
        self._gentlest = _SHARE_OF_LEAST_WEIGHT * weights[weights > 0].min(initial=1.0)
        self.error = 0.0
        """The last solve's relative residual. It stays large if the system has no solution."""

    def factor(self, extra: Floats) -> None:
        self._free = np.isfinite(extra)
        self._extra = np.where(self._free, extra, 0.0)
        self._stronger = list(self.REGULARISATIONS[1:])
        sigma, delta = self.REGULARISATIONS[0]
        if self._gentlest < sigma:
            sigma, self._stronger = self._gentlest, list(self.REGULARISATIONS)
        self._factor(extra, sigma, delta)

    def solve(self, top: Floats, bottom: Floats, tolerance: float = 1e-13) -> Iterate:
        top = top * self._free
        best, self.error = self._refine(top, bottom, tolerance)
        while self.error > _BREAKDOWN and self._stronger:
            self._factor(np.where(self._free, self._extra, np.inf), *self._stronger.pop(0))
            trial, error = self._refine(top, bottom, tolerance)
            if error < self.error:
                best, self.error = trial, error
        return best

    def _refine(self, top: Floats, bottom: Floats, tolerance: float) -> tuple[Iterate, float]:
        form = self.form
        # A row with a large extra term is judged by the error in its variable.
        row_weight = self._free / (1 + self._extra)
        size = max(largest(top * row_weight), largest(bottom)) or 1.0
        best = trial = self._solve(top, bottom)
        least = np.inf
        for _ in range(_REFINEMENTS):
            z, nu = trial
            top_left = top - form.hessian @ z - self._extra * z - form.dynamics_transposed @ nu
            bottom_left = bottom - form.dynamics @ z
            error = (largest(top_left * row_weight) + largest(bottom_left)) / size
            stalled = not error < least / 2
            if error < least:
                best, least = trial, error
            if stalled or error <= tolerance:
                break
            z_change, nu_change = self._solve(top_left * self._free, bottom_left)
            trial = Iterate(z + z_change, nu + nu_change)
        return best, least

    @abstractmethod
    def _factor(self, extra: Floats, sigma: float, delta: float) -> None: ...

    @abstractmethod
    def _solve(self, top: Floats, bottom: Floats) -> Iterate: ...


class ArrowSolver(KktSolver):
    """Eliminates each leaf and solves one dense system for the hub: linear in the leaves."""

    REGULARISATIONS = ((1e-9, 1e-14), (1e-7, 1e-10), (1e-5, 1e-7))

    def __init__(self, form: Form) -> None:
        super().__init__(form)
        groups = form.scaled_groups
        self._a, self._b, self._b_hub = (
            np.concatenate([getattr(group, name).ravel() for group in groups])
            for name in ("A", "B", "B_hub")
        )
        hessian = form.hessian
        # Its hub block stays zero, so that products with it leave the hub out.
        self._inverse = sparse.csr_array(
            (np.zeros_like(hessian.data), hessian.indices, hessian.indptr), shape=hessian.shape
        )
        self._pivots = np.empty(form.horizon * len(self._a))
        self._gains = np.empty_like(self._pivots)
        self._hub_hessian = np.kron(np.eye(form.horizon), form.hub_hessian)

    def _factor(self, extra: Floats, sigma: float, delta: float) -> None:
        form, w = self.form, self._inverse.data
        leaf_blocks = form.block_sizes[: -form.horizon]
        kernels.invert_blocks(form.hessian.data, leaf_blocks, extra, sigma, w)
        factors = (self._pivots, self._gains)
        kernels.factor_leaves(
            form.states, form.inputs, form.horizon, self._a, self._b, w, delta, *factors
        )
        hub = self._hub_hessian + np.diag(self._extra[form.hub_start :])
        kernels.add_hub_curvature(
            form.states, form.horizon, form.hub_inputs, self._b_hub, *factors, hub
        )
        self._hub_free = np.flatnonzero(self._free[form.hub_start :])
        hub = hub[np.ix_(self._hub_free, self._hub_free)]
        shift = np.zeros(len(hub))
        # Rounding can cost a nearly singular block its definiteness.
        for attempt in range(8):
            self._hub_factor, failed = lapack.dpotrf(hub + np.diag(shift), lower=1)
            if not failed:
                break
            shift = (sigma + 1e-15 * np.diag(hub)) * 100.0**attempt

    def _solve(self, top: Floats, bottom: Floats) -> Iterate:
        form = self.form
        pull = form.dynamics @ (self._inverse @ top) - bottom
        hub_part = np.zeros(form.size)
        if len(self._hub_free):
            free = form.hub_start + self._hub_free
            reduced = (top - form.dynamics_transposed @ self._solve_leaves(pull.copy()))[free]
            hub_part[free] = lapack.dpotrs(self._hub_factor, reduced, lower=1)[0]
            pull += form.dynamics @ hub_part
        nu = self._solve_leaves(pull)
        return Iterate(self._inverse @ (top - form.dynamics_transposed @ nu) + hub_part, nu)

    def _solve_leaves(self, rhs: Floats) -> Floats:
        form = self.form
        return kernels.solve_leaves(form.states, form.horizon, self._pivots, self._gains, rhs)


class SparseSolver(KktSolver):
    """A general sparse LDL factorisation, ordered once."""

    REGULARISATIONS = ((1e-9, 1e-9), (1e-7, 1e-7), (1e-5, 1e-5))
    _PINNED = 1e30

    def __init__(self, form: Form) -> None:
        super().__init__(form)
        # The added identity only makes sure that every diagonal entry is stored.
        upper = sparse.triu(form.hessian + sparse.eye_array(form.size))
        corner = -sparse.eye_array(form.rows)
        self._matrix = sparse.csc_matrix(
            sparse.block_array([[upper, form.dynamics_transposed], [None, corner]])
        )
        self._matrix.sort_indices()
        self._diagonal_at = self._matrix.indptr[1:] - 1
        self._diagonal = form.hessian.diagonal()
        self._factors = None

    def _factor(self, extra: Floats, sigma: float, delta: float) -> None:
        import qdldl

        diagonal = self._diagonal + sigma + np.minimum(extra, self._PINNED)
        self._matrix.data[self._diagonal_at] = np.append(diagonal, np.full(self.form.rows, -delta))
        if self._factors is None:
            self._factors = qdldl.Solver(self._matrix, upper=True)
        else:
            self._factors.update(self._matrix, upper=True)

    def _solve(self, top: Floats, bottom: Floats) -> Iterate:
        assert self._factors is not None
        solution = self._factors.solve(np.concatenate([top, bottom]))
        return Iterate(solution[: len(top)] * self._free, solution[len(top) :])


def kkt_solver(form: Form) -> KktSolver:
    """The arrow solver, unless the hub has too many variables for it."""
    coupling = sum(np.count_nonzero(group.B_hub) for group in form.groups)
    sparsely_coupled = 4 * coupling < form.states.sum() * form.hub_inputs
    if form.horizon * form.hub_inputs > _MOST_DENSE_HUB_VARIABLES or (
        sparsely_coupled and form.hub_inputs > _MOST_SPARSELY_COUPLED_HUB_INPUTS
    ):
        return SparseSolver(form)
    return ArrowSolver(form)
