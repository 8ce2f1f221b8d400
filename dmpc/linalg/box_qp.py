"""A small dense quadratic programme with bounds, for the hub's own inputs."""

import numpy as np

from dmpc.linalg.compiler import inlined, kernel
from network.message import Floats, Ints

_BOLD_TRIES = 10
_LEAST_PIVOT = 1e-13


@inlined
def _solve_free(hessian: Floats, free: Ints, count: int, factor: Floats, x: Floats) -> None:
    """Cholesky's method on the rows and columns `free[:count]`, in place in `x`."""
    for i in range(count):
        row = factor[i]
        for j in range(i + 1):
            entry, other = hessian[free[i], free[j]], factor[j]
            for k in range(j):
                entry -= row[k] * other[k]
            if j < i:
                row[j] = entry * other[j]
                x[i] -= row[j] * x[j]
            else:
                row[i] = 1 / np.sqrt(max(entry, _LEAST_PIVOT))
        x[i] *= row[i]
    for i in range(count - 1, -1, -1):
        x[i] *= factor[i, i]
        for j in range(i):
            x[j] -= factor[i, j] * x[i]


@kernel
def minimise_in_box(
    hessian: Floats, gradient: Floats, start: Floats, lower: Floats, upper: Floats
) -> Floats:
    """The minimiser of the quadratic that has this gradient at `start`, a point of the box.

    The first steps are projected on the box. Later ones stop at the first bound, and so descend.
    """
    size = len(start)
    point, slope, step = start.copy(), np.empty(size), np.empty(size)
    factor, free, held = np.empty((size, size)), np.empty(size, np.int64), np.zeros(size, np.bool_)
    arrived = True
    for tries in range(100 + 20 * size):
        count, released = 0, tries == 0
        for i in range(size):
            slope[i], noise = gradient[i], abs(gradient[i])
            for j in range(size):
                term = hessian[i, j] * (point[j] - start[j])
                slope[i] += term
                noise += abs(term)
            if tries == 0:
                held[i] = point[i] <= lower[i] or point[i] >= upper[i]
            inwards = slope[i] if point[i] >= upper[i] else -slope[i]
            if arrived and held[i] and inwards > 1e-13 * noise and lower[i] < upper[i]:
                held[i], released = False, True
            if not held[i]:
                free[count], step[count] = i, -slope[i]
                count += 1
        if arrived and not released:
            break
        _solve_free(hessian, free, count, factor, step)
        length = 1.0
        for at in range(count if tries >= _BOLD_TRIES else 0):
            i = free[at]
            if step[at] != 0:
                length = min(
                    length, ((upper[i] if step[at] > 0 else lower[i]) - point[i]) / step[at]
                )
        arrived = True
        for at in range(count):
            i = free[at]
            bound = upper[i] if step[at] > 0 else lower[i]
            if step[at] != 0 and (bound - point[i]) / step[at] <= length:
                point[i], held[i], arrived = bound, True, False
            else:
                point[i] += length * step[at]
    return point
