"""ADMM on the constrained outputs (Danielson, Algorithm 1), with the dynamics held exactly."""

import numpy as np

from dmpc.algorithms.options import SolverOptions, Status
from dmpc.linear.backend import Backend, Rounds, RowState
from dmpc.linear.qp import COST_FLOOR

_RELAXATION = 1.6
_CHECK_EVERY, _ADAPT_EVERY = 10, 50
_WORTH_ADAPTING, _RHO_RANGE = 3.0, (1e-4, 1e6)


def admm(backend: Backend, state: RowState, options: SolverOptions) -> Rounds[Status]:
    """Residuals are in units of the root of a cost, so the method does not depend on units.

    It goes on from `state`, so it can be called again with more iterations or a finer tolerance.
    """
    base = backend.row_weights()
    root, state.rho = np.sqrt(base), options.rho or state.rho
    weights = state.rho * base
    yield from backend.factor(weights, state.rho)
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
        size, cost = max(size, force, COST_FLOOR**0.5), max(abs(cost), COST_FLOOR)
        # Errors that are small in each row can add up over many units, so their sums count too.
        summed = (squares / max(cost, force**2)) ** 0.5
        errors = primal / size, state.rho * moved / size, summed, gap / cost
        state.error = max(*errors, backend.inexactness)
        if not np.isfinite(primal + moved + size):
            return Status.NUMERICAL_ERROR
        if state.error <= options.tolerance:
            return Status.SOLVED
        if not (options.rho or state.iterations % _ADAPT_EVERY):
            factor = np.clip(np.sqrt((primal + 1e-300) / (state.rho * moved + 1e-300)), 0.1, 10.0)
            rho = float(np.clip(state.rho * factor, *_RHO_RANGE))
            if max(rho / state.rho, state.rho / rho) > _WORTH_ADAPTING:
                state.rho, weights = rho, rho * base
                yield from backend.factor(weights, state.rho)
    return Status.ITERATION_LIMIT
