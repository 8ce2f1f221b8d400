"""The form that all linear methods solve, and the test that any answer must pass.

    minimise  z'Hz / 2 + c'z + constant   subject to  E z = e,  lower <= K z <= upper

The Lagrangian adds nu'(Ez - e) + lambda'Kz, so lambda is positive on an upper bound.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from dmpc.linalg.staged import Staged
from dmpc.linalg.vectors import largest
from dmpc.problems.qp import Residuals
from network.message import Floats, Ints

_EQUILIBRATIONS = 12
_PROOF_SECONDS = 10.0
COST_FLOOR = 1e-8
"""A cost under this counts as zero."""


class Scales(NamedTuple):
    """Factors that bring the KKT matrix's rows and columns to about one size."""

    variables: Floats
    equations: Floats
    rows: Floats


@dataclass(frozen=True, eq=False)
class Matrices:
    """Each is sparse, or something else that has `@`, `.T` and `shape`."""

    hessian: Any
    equations: Any
    rows: Any
    next_row: Ints
    """The same row of K one stage later, or itself."""
    known_scales: Scales | None = None

    @cached_property
    def scales(self) -> Scales:
        """Ruiz's equilibration, in the 2-norm, which needs only products."""
        if self.known_scales:
            return self.known_scales
        h, e, k = (squared(matrix) for matrix in (self.hessian, self.equations, self.rows))
        z, nu, lam = np.ones(h.shape[0]), np.ones(e.shape[0]), np.ones(k.shape[0])
        for _ in range(_EQUILIBRATIONS):
            norms = z * (h @ z + e.T @ nu + k.T @ lam), nu * (e @ z), lam * (k @ z)
            z, nu, lam = (
                s / np.sqrt(n + (n <= 0)) for s, n in zip((z, nu, lam), norms, strict=True)
            )
        return Scales(np.sqrt(z), np.sqrt(nu), np.sqrt(lam))

    @cached_property
    def explicit(self) -> tuple[sparse.csr_array, ...]:
        matrices = self.hessian, self.equations, self.rows
        return tuple(m.to_sparse() if isinstance(m, Staged) else m for m in matrices)

    def scaled(self) -> tuple[sparse.csr_array, ...]:
        z, nu, lam = map(sparse.diags_array, self.scales)
        return tuple(
            sparse.csr_array(s @ m @ z) for s, m in zip((z, nu, lam), self.explicit, strict=True)
        )


def squared(matrix: Any) -> Any:
    return matrix.mapped(np.square) if isinstance(matrix, Staged) else matrix.power(2)


class Solution(NamedTuple):
    z: Floats
    nu: Floats
    lam: Floats


@dataclass(frozen=True, eq=False)
class Qp:
    matrices: Matrices
    cost: Floats
    constant: float
    right: Floats
    lower: Floats
    upper: Floats
    written_out: "Callable[[], Qp | None] | None" = None
    """For matrices that are not explicit: the same problem with ones that are, if it fits."""
    origin: Floats | None = None
    """Kz where the bounded outputs are zero, if part of them was moved into the bounds."""

    def objective(self, z: Floats) -> float:
        return float(z @ (self.matrices.hessian @ z) / 2 + self.cost @ z + self.constant)

    def residuals(self, solution: Solution) -> Residuals:
        """Relative, in the equilibrated problem. The dual one takes in the duality gap."""
        (z, nu, lam), m, scale = solution, self.matrices, self.matrices.scales
        values, errors = m.rows @ z, m.equations @ z - self.right
        broken = values - np.clip(values, self.lower, self.upper)
        floor = COST_FLOOR**0.5
        size = max(largest(z / scale.variables), largest(scale.equations * self.right), floor)
        primal = max(largest(scale.rows * broken), largest(scale.equations * errors)) / size
        forces = self._forces(solution)
        unbalanced = np.sum(forces, axis=0)
        held = lam != 0
        room = np.where(lam > 0, self.upper, self.lower)[held] - values[held]
        gap = np.abs(lam[held] * room).sum() + abs(z @ unbalanced) + abs(nu @ errors)
        terms = np.array([z @ forces[0] / 2, self.cost @ z, self.constant])
        cost = max(abs(terms.sum()), 1e-6 * np.abs(terms).sum(), COST_FLOOR)
        return Residuals(float(primal), float(max(self.stationarity(solution), gap / cost)))

    def stationarity(self, solution: Solution) -> float:
        """The dual residual without the gap."""
        forces = [self.matrices.scales.variables * force for force in self._forces(solution)]
        return largest(np.sum(forces, axis=0)) / max(COST_FLOOR**0.5, *map(largest, forces))

    def _forces(self, solution: Solution) -> tuple[Floats, ...]:
        m = self.matrices
        return (
            m.hessian @ solution.z,
            self.cost,
            m.equations.T @ solution.nu,
            m.rows.T @ solution.lam,
        )

    def error(self, solution: Solution) -> float:
        return float(np.max(self.residuals(solution)))

    def is_infeasible(self) -> bool:
        """By HiGHS, on the constraints alone. False means only that it found no proof in time."""
        if self.written_out:
            return (same := self.written_out()) is not None and same.is_infeasible()
        (_, equations, rows), scale = self.matrices.scaled(), self.matrices.scales
        limits = np.append(scale.rows * self.upper, -scale.rows * self.lower)
        finite = np.isfinite(limits)
        both = sparse.vstack([rows, -rows], "csr")[finite], limits[finite]
        held, options = (equations, scale.equations * self.right), {"time_limit": _PROOF_SECONDS}
        found = linprog(np.zeros(len(self.cost)), *both, *held, (None, None), options=options)
        return bool(found.status == 2)
