"""`pdas` for polytopic constraints: the primal-dual active-set method on one node.

The problem, in the form of `qp.py`, is

    minimise z'Hz / 2 + c'z    subject to    Ez = e (the dynamics),    lower <= Kz <= upper.

It starts from the rows that had multipliers in the last solve, if any. One round is:

1. Hold each active row of Kz on its bound, leave out all other rows, and solve for z and the
   multipliers.
2. Make a row active if it is now past a bound, and free an active one whose multiplier has the
   wrong sign.

When no row changes, z is the optimum. The method gives up if the same rows come up twice, or
contradict each other.

The thesis gives each row a bounded slack, and adds a penalty on Kz - slack to keep the Hessian
definite. That penalty is zero on every subspace, so the slacks are eliminated here.

References
----------
S. M. Koehler, *Applied Distributed Model Predictive Control for Energy Efficient Buildings and Ramp
Metering*, PhD thesis, University of California, Berkeley.
Algorithm 2 and Theorem 2.
"""

import numpy as np

from dmpc.algorithms.options import Status
from dmpc.linear.backend import RowState, finished
from dmpc.linear.sparse_backend import SparseBackend

_MOST_ROUNDS = 50
_HELD, _LOOSE = 1e30, 1e-30
_ROUNDING, _SINGULAR = 1e-10, 1e-6


class NotSettledError(Exception):
    """The method has no answer; the text says why."""


def pdas(backend: SparseBackend, state: RowState, most: int) -> Status:
    lower, upper, scale = backend.lower, backend.upper, backend.row_scales
    sides, seen = np.where(lower == upper, 1, np.sign(state.lam)), set()
    while state.iterations < min(most, _MOST_ROUNDS):
        seen.add(sides.astype(np.int8).tobytes())
        weights = scale**2 * np.where(sides, _HELD, _LOOSE)
        backend.prepare(weights[0], uniform=False)
        off = np.where(sides, backend.move(0.0) - np.where(sides > 0, upper, lower), 0.0)
        state.lam = finished(backend.change(np.zeros_like(off), weights * off))[1] * (sides != 0)
        state.values, state.iterations = backend.move(1.0), state.iterations + 1
        if not backend.residual <= _SINGULAR:
            raise NotSettledError("the active bounds contradict each other")
        margin = _ROUNDING * np.abs(scale * state.values).max(initial=0.0) / scale
        entering = (state.values > upper + margin).astype(np.int8) - (state.values < lower - margin)
        stays = (sides * state.lam > 0) | (lower == upper)
        before, sides = sides, np.where(sides, sides * stays, entering)
        if (sides == before).all():
            return Status.SOLVED
        if sides.astype(np.int8).tobytes() in seen:
            break
    if state.iterations == most:
        return Status.ITERATION_LIMIT
    raise NotSettledError("the active sets did not settle")
