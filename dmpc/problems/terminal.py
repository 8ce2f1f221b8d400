"""Terminal costs and sets, which make a finite horizon stable and keep it feasible."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.optimize import linprog

from network.message import Floats

_MOST_STEPS_AHEAD = 500
_REDUNDANT = 1e-7


class NoTerminalError(ValueError):
    """The system has no such cost or set."""


class Regulator(NamedTuple):
    """Under u = gain x, the cost to go is at most x' cost x."""

    cost: Floats
    gain: Floats


class Polytope(NamedTuple):
    """normals x <= offsets."""

    normals: Floats
    offsets: Floats


def riccati(a: Floats, b: Floats, q: Floats, r: Floats, cross: Floats | None = None) -> Regulator:
    """For the stage cost x'Qx + 2 x' cross u + u'Ru."""
    cross = np.zeros_like(b) if cross is None else cross
    try:
        cost = linalg.solve_discrete_are(a, b, q, r, s=cross)
        return Regulator(cost, -np.linalg.solve(r + b.T @ cost @ b, b.T @ cost @ a + cross.T))
    except ValueError as error:
        raise NoTerminalError(
            f"the Riccati equation has no stabilising solution: {error}"
        ) from None


def common_regulator(modes: Sequence[tuple[Floats, Floats]], q: Floats, r: Floats) -> Regulator:
    """One gain and cost for all (A, B), by the SDP (Koehler, 6.16), with Z = P^-1 and Y = K Z.

    Its gamma only scales Z and Y, so it is fixed at 1, and the trace of P is minimised.
    """
    import clarabel

    states, inputs = modes[0][1].shape
    root_q, root_r, lower = linalg.cholesky(q), linalg.cholesky(r), np.tril_indices(states)
    half = len(lower[0])

    def unpacked(v: Floats) -> tuple[Floats, Floats, Floats]:
        z, bound = np.zeros((2, states, states))
        for matrix, entries in ((z, v[:half]), (bound, v[half : 2 * half])):
            matrix[lower] = matrix.T[lower] = entries
        return z, bound, v[2 * half :].reshape(inputs, states)

    def matrices(v: Floats) -> list[Floats]:
        z, bound, y = unpacked(v)
        found = [np.block([[bound, np.eye(states)], [np.eye(states), z]])]
        for a, b in modes:
            below = np.vstack([a @ z + b @ y, root_q @ z, root_r @ y])
            found.append(
                np.block([[z, below.T], [below, linalg.block_diag(z, np.eye(states + inputs))]])
            )
        return found

    count = 2 * half + inputs * states
    slopes, offsets = _affine_form(lambda v: np.concatenate(list(map(_packed, matrices(v)))), count)
    trace = _affine_form(lambda v: np.trace(unpacked(v)[1])[None], count)[0][0]
    cones = [clarabel.PSDTriangleConeT(len(matrix)) for matrix in matrices(np.zeros(count))]
    options = clarabel.DefaultSettings()
    options.verbose = False
    nothing = sparse.csc_matrix((count, count))
    found = clarabel.DefaultSolver(
        nothing, trace, sparse.csc_matrix(-slopes), offsets, cones, options
    ).solve()
    if found.status not in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved):
        raise NoTerminalError(f"no one gain stabilises all {len(modes)} regions ({found.status})")
    z, _, y = unpacked(np.array(found.x))
    cost = linalg.inv(z)
    return Regulator(cost, y @ cost)


def _packed(matrix: Floats) -> Floats:
    rows, columns = np.tril_indices(len(matrix))
    return matrix[rows, columns] * np.where(rows == columns, 1.0, np.sqrt(2))


def _affine_form(function: Callable[[Floats], Floats], count: int) -> tuple[Floats, Floats]:
    offsets = function(np.zeros(count))
    return np.column_stack([function(unit) - offsets for unit in np.eye(count)]), offsets


def maximal_invariant_set(loops: Sequence[Floats], allowed: Polytope) -> Polytope:
    """All states that stay allowed for ever, whichever of these closed loops acts at each step."""
    found = Polytope(allowed.normals[:0], allowed.offsets[:0])
    candidates = list(zip(*allowed, strict=True))
    for _ in range(_MOST_STEPS_AHEAD):
        added = []
        for normal, offset in candidates:
            if _cuts(found, normal, offset):
                found = Polytope(
                    np.vstack([found.normals, normal]), np.append(found.offsets, offset)
                )
                added.append((normal, offset))
        if not added:
            return found
        candidates = [(normal @ loop, offset) for normal, offset in added for loop in loops]
    raise NoTerminalError(f"the invariant set still shrinks after {_MOST_STEPS_AHEAD} steps")


def _cuts(polytope: Polytope, normal: Floats, offset: float) -> bool:
    size = np.abs(normal).max()
    if size < 1e-12 and offset >= 0:
        return False
    # The candidate itself, moved out, keeps the programme bounded.
    rows = np.vstack([polytope.normals, normal]), np.append(polytope.offsets, offset + 1 + size)
    furthest = linprog(-normal, *rows, bounds=(None, None), method="highs")
    if furthest.status:
        raise NoTerminalError("the invariant set is empty: the target breaks a constraint")
    return bool(-furthest.fun > offset + _REDUNDANT * max(size, abs(offset)))
