"""`admm` and its variants: ADMM on the constrained outputs, with the dynamics held exactly.

The problem, in the form of `qp.py`, is

    minimise z'Hz / 2 + c'z    subject to    Ez = e (the dynamics),    lower <= Kz <= upper.

A copy y of the outputs Kz keeps the bounds, and has the multipliers lam. With a penalty w for each
row and the over-relaxation a, one iteration is:

1. Minimise the cost + lam'Kz + sum of w (Kz - y)^2 / 2, subject to the dynamics alone.
2. Take t = y + a (Kz - y) + lam / w, and then y = t clipped to the bounds.
3. Take lam = w (t - y).

The `Backend` carries out step 1: by a sparse factorisation, by MINRES, or split between identical
units and their hub. Beyond the paper, the method weights each row, over-relaxes, and scales all of
w by a factor rho that balances the primal and the dual residual.

References
----------
C. Danielson, "An Alternating Direction Method of Multipliers Algorithm for Symmetric MPC", report
TR2018-118, 2018. Algorithm 1.
"""

import numpy as np

from dmpc.algorithms.options import SolverOptions, Status
from dmpc.linear.backend import Backend, Rounds, RowState, own_tolerance
from dmpc.linear.qp import COST_FLOOR

_RELAXATION = 1.6
_CHECK_EVERY, _ADAPT_EVERY = 10, 50
_WORTH_ADAPTING, _RHO_RANGE = 3.0, (1e-4, 1e6)
# The check of an answer is dear where the problem is split, so it is asked when it should pass.
_ROOM_FOR_CHECK = 100
# After a refusal, it is asked again when the error has fallen this many times.
_FALL_AFTER_REFUSAL = 3.0
# It is asked too when a span of iterations has left this share of the least error before it.
_SPAN, _NO_PROGRESS = 200, 0.9
# Without progress under this error, more iterations only stir the rounding.
_STALLS_UNDER = 1e-5
# An objective of zero counts as this share of the square of the largest scaled row.
_LEAST_COST_SHARE = 1e-6


def admm(backend: Backend, state: RowState, options: SolverOptions) -> Rounds[Status]:
    """Residuals are in units of the root of a cost, so the method does not depend on units.

    It goes on from `state`, so it can be called again with more iterations. It ends as solved only
    when the check accepts its answer. If it stalls short of that, it ends as if at its limit.
    """
    base, tolerance = backend.row_weights(), own_tolerance(options, _ROOM_FOR_CHECK)
    root, state.rho = np.sqrt(base), options.rho or state.rho
    weights = state.rho * base
    yield from backend.factor(weights, state.rho)
    refused_at = least_error = least_before = np.inf
    while state.iterations < options.max_iterations:
        before = state.values
        reached = yield from backend.attract(weights, before, state.lam)
        wanted = before + _RELAXATION * (reached - before) + state.lam / weights
        state.values = np.minimum(np.maximum(wanted, backend.lower), backend.upper)
        state.lam = weights * (wanted - state.values)
        state.iterations += 1
        if state.iterations % _CHECK_EVERY and state.iterations < options.max_iterations:
            continue
        outputs = state.values - state.origin
        parts = reached - state.values, state.values - before, outputs, state.lam / base
        scaled = [np.abs(root * part) for part in parts]
        spread = scaled[0] ** 2 + (state.rho * scaled[1]) ** 2
        squares, gap, cost, primal, moved, size, force = yield from backend.reduce(
            [spread, np.abs(state.lam * parts[0]), backend.objectives()], scaled
        )
        size = max(size, force, COST_FLOOR**0.5)
        cost = max(abs(cost), _LEAST_COST_SHARE * size**2)
        # Errors that are small in each row can add up over many units, so their sums count too.
        summed = (squares / max(cost, force**2)) ** 0.5
        errors = primal / size, state.rho * moved / size, summed, gap / cost
        state.error = max(*errors, backend.inexactness)
        if not np.isfinite(primal + moved + size):
            return Status.NUMERICAL_ERROR
        least_error, is_stuck = min(least_error, state.error), False
        if not state.iterations % _SPAN:
            is_stuck, least_before = least_error >= _NO_PROGRESS * least_before, least_error
        is_due = state.error < min(tolerance, refused_at / _FALL_AFTER_REFUSAL)
        if is_due or is_stuck or state.iterations >= options.max_iterations:
            if (yield from backend.accepts(state)):
                return Status.SOLVED
            refused_at = state.error if is_due else refused_at
            # Inexact solves may go on gaining where the error on the rows shows nothing.
            if is_stuck and state.error < _STALLS_UNDER and not backend.inexactness:
                return Status.ITERATION_LIMIT
        if not (options.rho or state.iterations % _ADAPT_EVERY):
            factor = np.clip(np.sqrt((primal + 1e-300) / (state.rho * moved + 1e-300)), 0.1, 10.0)
            rho = float(np.clip(state.rho * factor, *_RHO_RANGE))
            if max(rho / state.rho, state.rho / rho) > _WORTH_ADAPTING:
                state.rho, weights = rho, rho * base
                yield from backend.factor(weights, state.rho)
    return Status.ITERATION_LIMIT
