"""Other people's QP solvers, behind one face: set up once, then update and solve."""

import ctypes
import os
import sys
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, ClassVar

import casadi
import clarabel
import numpy as np
import osqp
import piqp
from formulations import FORMULATIONS, GeneralQp
from scipy import sparse

from network.message import Floats


class Peer(ABC):
    VARIANTS: ClassVar[tuple[str, ...]] = ("",)
    FORMULATIONS: ClassVar[tuple[str, ...]] = FORMULATIONS
    MOST_ZONES: ClassVar[int] = 10**9

    @abstractmethod
    def __init__(self, qp: GeneralQp, variant: str, tolerance: float, limit_s: float) -> None: ...

    @abstractmethod
    def update(self, qp: GeneralQp, warm: bool) -> None:
        """Take new vectors. If `warm`, they are the last problem's, a step later."""

    @abstractmethod
    def solve(self) -> Floats: ...


class Piqp(Peer):
    """It has no warm start."""

    VARIANTS = ("ldlt", "ldlt_cond", "ldlt_eq_cond", "ldlt_ineq_cond", "multistage")

    def __init__(self, qp: GeneralQp, variant: str, tolerance: float, limit_s: float) -> None:
        self.solver = piqp.SparseSolver()
        settings = self.solver.settings
        settings.kkt_solver = getattr(piqp.KKTSolver, f"sparse_{variant}")
        settings.eps_abs = settings.eps_rel = tolerance
        settings.eps_duality_gap_abs = settings.eps_duality_gap_rel = tolerance
        self.solver.setup(qp.P, qp.q, qp.A, qp.b, qp.G, qp.row_min, qp.row_max, qp.y_min, qp.y_max)

    def update(self, qp: GeneralQp, warm: bool) -> None:
        self.solver.update(
            c=qp.q, b=qp.b, h_l=qp.row_min, h_u=qp.row_max, x_l=qp.y_min, x_u=qp.y_max
        )

    def solve(self) -> Floats:
        self.solver.solve()
        return self.solver.result.x


def _all_rows(qp: GeneralQp) -> Any:
    bounded = sparse.eye(len(qp.q), format="csr")[np.isfinite(qp.y_min)]
    return sparse.vstack([qp.A, qp.G, bounded], format="csc")


def _row_bounds(qp: GeneralQp) -> tuple[Floats, Floats]:
    bounded = np.isfinite(qp.y_min)
    lower = np.concatenate([qp.b, qp.row_min, qp.y_min[bounded]])
    return lower, np.concatenate([qp.b, qp.row_max, qp.y_max[bounded]])


def _one_step_on(picks: Any, steps: int) -> Any:
    """Indices that move vectors, which run zone by zone and step by step, a step on."""
    return picks.reshape(-1, steps)[:, [*range(1, steps), steps - 1]].ravel()


class Osqp(Peer):
    VARIANTS = ("plain", "polished")

    def __init__(self, qp: GeneralQp, variant: str, tolerance: float, limit_s: float) -> None:
        self.solver, rows = osqp.OSQP(), _all_rows(qp)
        self.solver.setup(
            sparse.triu(qp.P, format="csc"), qp.q, rows, *_row_bounds(qp),
            eps_abs=tolerance, eps_rel=tolerance, polishing=variant == "polished",
            max_iter=10**6, time_limit=limit_s, verbose=False,
        )  # fmt: skip
        steps, zone_steps = qp.v.shape[0], len(qp.u[1])
        width = (len(qp.q) - steps) // zone_steps
        self.next_variable = np.arange(len(qp.q))
        for own in (*(slice(i, -steps, width) for i in range(width)), slice(-steps, None)):
            self.next_variable[own] = _one_step_on(self.next_variable[own], steps)
        bounded, general = np.isfinite(qp.y_min), len(qp.b) + len(qp.row_min)
        row_of = general + np.cumsum(bounded) - 1
        self.next_row = np.append(
            _one_step_on(np.arange(general), steps), row_of[self.next_variable[bounded]]
        )

    def update(self, qp: GeneralQp, warm: bool) -> None:
        lower, upper = _row_bounds(qp)
        self.solver.update(q=qp.q, l=lower, u=upper)
        if warm:
            self.solver.warm_start(self.last.x[self.next_variable], self.last.y[self.next_row])

    def solve(self) -> Floats:
        self.last: Any = self.solver.solve(raise_error=False)
        return self.last.x


class Clarabel(Peer):
    """It has no warm start."""

    VARIANTS = ("refined", "unrefined")

    def __init__(self, qp: GeneralQp, variant: str, tolerance: float, limit_s: float) -> None:
        settings = clarabel.DefaultSettings()
        settings.verbose = settings.presolve_enable = False
        settings.max_threads, settings.time_limit = 1, limit_s
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
        settings.iterative_refinement_enable = variant == "refined"
        rows, equalities = _all_rows(qp).tocsr(), len(qp.b)
        matrix = sparse.vstack([rows, -rows[equalities:]], format="csc")
        cones = [
            clarabel.ZeroConeT(equalities),
            clarabel.NonnegativeConeT(matrix.shape[0] - equalities),
        ]
        hessian = sparse.triu(qp.P, format="csc")
        self.solver = clarabel.DefaultSolver(hessian, qp.q, matrix, _limits(qp), cones, settings)

    def update(self, qp: GeneralQp, warm: bool) -> None:
        self.solver.update(q=qp.q, b=_limits(qp))

    def solve(self) -> Floats:
        return np.array(self.solver.solve().x)


def _limits(qp: GeneralQp) -> Floats:
    lower, upper = _row_bounds(qp)
    return np.append(upper, -lower[len(qp.b) :])


@contextmanager
def silenced() -> Iterator[None]:
    """qpOASES prints its banner from C, whatever it is told."""
    sys.stdout.flush()
    kept = os.dup(1)
    with open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        ctypes.CDLL(None).fflush(None)
        os.dup2(kept, 1)
        os.close(kept)


class _ThroughCasadi(Peer):
    """Called through a buffer, so that CasADi's conversions are not timed."""

    def _set_up(self, plugin: str, options: dict[str, Any], **data: Any) -> None:
        matrices = {key: casadi.DM(sparse.csc_matrix(data[key])) for key in "ha"}
        patterns = {key: matrix.sparsity() for key, matrix in matrices.items()}
        solver = casadi.conic("peer", plugin, patterns, options | {"error_on_fail": False})
        data |= {key: matrix.nonzeros() for key, matrix in matrices.items()}
        self.data = {key: np.zeros(solver.nnz_in(key)) for key in solver.name_in()}
        self.data |= {key: np.array(value, dtype=np.float64) for key, value in data.items()}
        self.answers = {key: np.zeros(solver.nnz_out(key)) for key in solver.name_out()}
        self.buffer, self.evaluate = solver.buffer()
        for key, value in self.data.items():
            self.buffer.set_arg(solver.index_in(key), memoryview(value))
        for key, value in self.answers.items():
            self.buffer.set_res(solver.index_out(key), memoryview(value))
        self.solver = solver

    def update(self, qp: GeneralQp, warm: bool) -> None:
        raise NotImplementedError("these peers cannot take the closed loop's 1,000 zones")

    def solve(self) -> Floats:
        self.evaluate()
        return self.answers["x"]


class QpOases(_ThroughCasadi):
    MOST_ZONES = 10
    FORMULATIONS = ("condensed",)
    VARIANTS = ("dense", "sparse", "dense, MPC settings", "sparse, MPC settings")

    def __init__(self, qp: GeneralQp, variant: str, tolerance: float, limit_s: float) -> None:
        options = {"printLevel": "none", "terminationTolerance": tolerance * 1e-3}
        options["sparse"] = variant.startswith("sparse")
        if "MPC" in variant:
            off = ("enableRamping", "enableFlippingBounds", "enableFullLITests", "enableNZCTests")
            options |= dict.fromkeys(off, False)
            options |= {"numRefinementSteps": 0, "initialStatusBounds": "inactive"}
        bounds = {"lba": qp.row_min, "uba": qp.row_max, "lbx": qp.y_min, "ubx": qp.y_max}
        self._set_up("qpoases", options, h=qp.P, g=qp.q, a=qp.G, **bounds)


class Hpipm(_ThroughCasadi):
    """It wants x(0), u(0), x(1), ..., and each step's dynamics followed by its other rows."""

    MOST_ZONES = 10
    FORMULATIONS = ("rows",)
    VARIANTS = ("speed_abs", "speed", "balance")

    def __init__(self, qp: GeneralQp, variant: str, tolerance: float, limit_s: float) -> None:
        steps = qp.v.shape[0]
        zones = len(qp.b) // steps
        own = np.arange(len(qp.q) - steps).reshape(zones, steps, -1)
        rows = np.arange(len(qp.b)).reshape(zones, steps).T
        inputs = [np.append(np.delete(own[:, k], 1, axis=1), own.size + k) for k in range(steps)]
        self.order = np.concatenate([np.append(inputs[k], own[:, k, 1]) for k in range(steps)])
        # A bound on x(k+1) - e goes with the step that holds e, by way of the dynamics.
        matrix = sparse.vstack([-qp.A, qp.G - qp.A], format="csr")
        row_order = np.hstack([rows, rows + rows.size]).ravel()
        matrix = matrix[row_order][:, self.order]
        matrix.eliminate_zeros()
        accuracy = dict.fromkeys(("res_g_max", "res_b_max", "res_d_max", "res_m_max"), tolerance)
        options = {
            "N": steps,
            "nx": [0] + [zones] * steps,
            "nu": [len(inputs[0])] * steps + [0],
            "ng": [zones] * steps + [0],
            "inf": 1e3,
            "hpipm": {"mode": variant, "iter_max": 100, **accuracy},
        }
        self._set_up(
            "hpipm", options, h=qp.P[self.order][:, self.order], g=qp.q[self.order], a=matrix,
            lba=np.append(-qp.b, qp.row_min - qp.b)[row_order],
            uba=np.append(-qp.b, qp.row_max - qp.b)[row_order],
            lbx=qp.y_min[self.order], ubx=qp.y_max[self.order],
        )  # fmt: skip

    def solve(self) -> Floats:
        y = np.empty(len(self.order))
        y[self.order] = super().solve()
        return y


PEERS: dict[str, type[Peer]] = {
    "PIQP": Piqp,
    "OSQP": Osqp,
    "Clarabel": Clarabel,
    "HPIPM": Hpipm,
    "qpOASES": QpOases,
}
