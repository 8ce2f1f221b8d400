"""The exact solution over a step, for the dynamics that have one in closed form."""

from collections.abc import Callable, Sequence

import casadi as ca
import numpy as np
from scipy import linalg
from scipy.sparse.csgraph import connected_components

from dmpc.errors import InputError
from dmpc.modelling.parts import Signal, stacked

_SERIES_BELOW = 1e-3


def exact_flow(
    states: Sequence[Signal], ramping: Sequence[Signal], rates: ca.SX, step_s: float
) -> Callable[[float], ca.SX]:
    """From a share of the step to the states then.

    Each set of coupled states must follow dx/dt = A x + b, where A is constant and b moves only
    linearly; or be one state, with A and b that are held, as in Kelman's (2.28).
    """
    x, ramps = (stacked([signal.now for signal in group]) for group in (states, ramping))
    matrix = ca.jacobian(rates, x)
    drive = ca.substitute(rates, x, ca.SX.zeros(len(states)))
    drift = ca.substitute(drive, ramps, stacked([signal.later for signal in ramping])) - drive
    count, labels = connected_components(ca.DM(matrix.sparsity(), 1).sparse(), directed=False)
    groups = [np.flatnonzero(labels == label).tolist() for label in range(count)]
    for group in groups:
        own, moves = matrix[group, group], ca.depends_on(rates[group], ramps)
        if own.is_constant():
            solvable = not moves or ca.is_linear(rates[group], ramps)
        else:
            solvable = len(group) == 1 and not moves and not ca.depends_on(own, x)
        if not solvable:
            raise InputError(
                f"the dynamics of {states[group[0]].label}: they have no exact solution here; they "
                "must be linear with a constant matrix, or linear in this state alone"
            )

    def flow(share: float) -> ca.SX:
        span_s, result = share * step_s, ca.SX(x)
        for group in groups if share else ():
            own, size = matrix[group, group], len(group)
            if own.is_constant():
                chain = np.eye(3 * size, k=size)
                chain[:size, :size] = ca.DM(own).full()
                free, held, ramped = np.hsplit(linalg.expm(span_s * chain)[:size], 3)
                result[group] = ca.sparsify(free) @ x[group] + ca.sparsify(held) @ drive[group]
                if ca.depends_on(rates[group], ramps):
                    result[group] += ca.sparsify(ramped / step_s) @ drift[group]
            else:
                result[group] = x[group] + span_s * _phi(span_s * own) * rates[group]
        return result

    return flow


def _phi(z: ca.SX) -> ca.SX:
    """(exp(z) - 1) / z, also at zero."""
    near = ca.fabs(z) < _SERIES_BELOW
    away = z + near
    return ca.if_else(
        near, 1 + z / 2 * (1 + z / 3 * (1 + z / 4 * (1 + z / 5))), (ca.exp(away) - 1) / away
    )
