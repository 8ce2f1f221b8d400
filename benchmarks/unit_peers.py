"""PIQP and OSQP on a problem of like units, in sparse forms that use its symmetry too.

Every form has the units' deviations and their mean as separate systems, so nothing in it grows
faster than their number. `staged` keeps the states and `condensed` does not; the inputs are
deviations, or `absolute`, which makes their bounds simple.
"""

import multiprocessing
import time
from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import osqp
import piqp
from scipy import sparse

import dmpc
from dmpc.linear.condensed import Decomposition
from dmpc.linear.modes import Data, Feedback, System
from dmpc.linear.problem import MATRICES
from network.message import Floats

SOLVERS = ("piqp ldlt", "piqp ldlt_ineq_cond", "osqp")


class Sparse(NamedTuple):
    P: Any
    q: Floats
    constant: float
    A: Any
    b: Floats
    G: Any
    lower: Floats
    upper: Floats


def _staged(matrices: dict[str, Floats], horizon: int, data: Data, bounded: Any) -> tuple[Any, ...]:
    """One system in (all u, all x), for a batch. Our plants have no references and no S."""
    a, b, c, d = (sparse.csr_array(matrices[key]) for key in "ABCD")
    eye, lag = sparse.eye_array(horizon), sparse.eye_array(horizon, k=-1)
    states, inputs = b.shape
    hessian = 2 * sparse.block_diag([sparse.kron(eye, sparse.csr_array(matrices[k])) for k in "RQ"])
    moves = sparse.hstack(
        [-sparse.kron(eye, b), sparse.eye_array(horizon * states) - sparse.kron(lag, a)]
    )
    right = data.d[0].copy()
    right[:, 0] += data.x0[0] @ matrices["A"].T
    count = inputs + states + c.shape[0]
    on_u = sparse.vstack([sparse.eye_array(inputs + states, inputs), d], "csr")[bounded]
    on_x = sparse.eye_array(count, states, k=-inputs, format="csr")[bounded]
    before = sparse.vstack([sparse.csr_array((inputs + states, states)), c], "csr")[bounded]
    rows = sparse.hstack(
        [sparse.kron(eye, on_u), sparse.kron(eye, on_x) + sparse.kron(lag, before)]
    )
    free = np.zeros((len(right), horizon, on_u.shape[0]))
    free[:, 0] = data.x0[0] @ before.T
    slopes = np.zeros((len(right), hessian.shape[0]))
    return hessian, slopes, 0.0, moves, right.ravel(), rows, free.reshape(len(right), -1)


def _condensed(
    matrices: dict[str, Floats], horizon: int, data: Data, bounded: Any
) -> tuple[Any, ...]:
    modes = {key: matrix[None] for key, matrix in matrices.items()}
    system = System(modes, horizon, bounded, Feedback(np.ones(len(matrices["R"]))))
    slopes, cost, free = (part[0] for part in system.respond(data))
    hessian, rows = sparse.csr_array(system.hessian[0]), sparse.csr_array(system.rows[0])
    return (
        hessian,
        slopes,
        cost.sum(),
        sparse.csr_array((0, hessian.shape[0])),
        np.empty(0),
        rows,
        free,
    )


def sparse_form(problem: dmpc.SymmetricProblem, staged: bool, absolute: bool) -> Sparse:
    parts, units, root = Decomposition(problem), problem.units, np.sqrt(problem.units)
    apart, mean = parts.modes(*parts.split(problem.x0, problem.d))
    build, horizon = _staged if staged else _condensed, problem.horizon
    own = build(
        {k: problem.deviation_matrices(k)[0] for k in MATRICES},
        horizon,
        apart,
        parts.deviation.bounded,
    )
    both = build({k: problem.mean_matrix(k) for k in MATRICES}, horizon, mean, parts.mean.bounded)
    eye, ones = sparse.eye_array(units), np.ones((units, 1))
    inputs, count = horizon * problem.sizes["u"][0], own[5].shape[0]
    rows, free = sparse.csr_array(both[5])[parts.row_order], both[6][0, parts.row_order]
    own_u = sparse.eye_array(inputs, own[0].shape[0])
    mean_u = sparse.eye_array(both[0].shape[0], format="csr")[parts.input_order[:inputs]]
    hessian = sparse.block_diag([sparse.kron(eye, own[0]), both[0]], "csr")
    cost = np.append(own[1], both[1])
    moves = sparse.block_array(
        [[sparse.kron(eye, own[3]), None], [None, both[3]], [sparse.kron(ones.T, own_u), None]]
    )
    limited = sparse.block_array(
        [[sparse.kron(eye, own[5]), sparse.kron(ones, rows[:count] / root)], [None, rows[count:]]]
    )
    offsets = np.append(own[6] + free[:count] / root, free[count:])
    lower, upper = (
        parts.stated.of_all(*side) - offsets for side in zip(*parts.stated.limits, strict=True)
    )
    if absolute:
        shift = sparse.kron(ones, own_u.T @ mean_u / root)
        change = sparse.block_array(
            [[sparse.eye_array(shift.shape[0]), -shift], [None, sparse.eye_array(shift.shape[1])]]
        )
        hessian, cost = change.T @ hessian @ change, change.T @ cost
        moves, limited = moves @ change, limited @ change
    matrices = [sparse.csc_matrix(m) for m in (sparse.triu(hessian), moves, limited)]
    for matrix in matrices:
        matrix.data[np.abs(matrix.data) < 1e-15] = 0.0
        matrix.eliminate_zeros()
    right = np.concatenate([own[4], both[4], np.zeros(inputs)])
    return Sparse(
        matrices[0], cost, own[2] + both[2], matrices[1], right, matrices[2], lower, upper
    )


def _solve(name: str, qp: Sparse, tolerance: float, answer: Any) -> None:
    """Set-up is not timed."""
    if name == "osqp":
        solver = osqp.OSQP()
        limits = np.append(qp.b, qp.lower), np.append(qp.b, qp.upper)
        solver.setup(
            qp.P, qp.q, sparse.vstack([qp.A, qp.G], "csc"), *limits,
            eps_abs=tolerance, eps_rel=tolerance, max_iter=10**6, verbose=False,
        )  # fmt: skip
    else:
        solver, rows = piqp.SparseSolver(), sparse.csr_matrix(qp.G)
        settings = solver.settings
        settings.kkt_solver = getattr(piqp.KKTSolver, f"sparse_{name.split()[1]}")
        settings.eps_abs = settings.eps_rel = tolerance
        settings.eps_duality_gap_abs = settings.eps_duality_gap_rel = tolerance
        box = (np.diff(rows.indptr) == 1) & (np.asarray(rows.sum(axis=1)).ravel() == 1)
        lower, upper = np.full((2, len(qp.q)), [[-np.inf], [np.inf]])
        lower[rows[box].indices], upper[rows[box].indices] = qp.lower[box], qp.upper[box]
        general = sparse.csc_matrix(rows[~box]), qp.lower[~box], qp.upper[~box]
        solver.setup(qp.P, qp.q, qp.A, qp.b, *general, lower, upper)
    answer.send(None)
    started = time.perf_counter()
    found = solver.solve(raise_error=False) if name == "osqp" else solver.solve()
    objective = found.info.obj_val if name == "osqp" else solver.result.info.primal_obj
    answer.send((time.perf_counter() - started, objective + qp.constant))


def peer_times(
    problem: dmpc.SymmetricProblem, tolerance: float, objective: float
) -> Iterator[tuple[float, str]]:
    """Of each set-up that reaches the objective to 1e-4. One that cannot win is stopped."""
    limit_s = 40.0
    for staged, absolute in product((False, True), (True, False)):
        qp = sparse_form(problem, staged, absolute)
        for name in SOLVERS:
            ours, theirs = multiprocessing.Pipe()
            process = multiprocessing.get_context("fork").Process(
                target=_solve, args=(name, qp, tolerance, theirs)
            )
            process.start()
            if ours.poll(30.0) and ours.recv() is None and ours.poll(limit_s):
                seconds, found = ours.recv()
                if abs(found - objective) <= 1e-4 * abs(objective):
                    limit_s = min(limit_s, seconds)
                    yield (
                        seconds,
                        f"{name}, {'staged' if staged else 'condensed'}" + ", absolute" * absolute,
                    )
            process.kill()
            process.join()
