"""Runge-Kutta methods."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dmpc.errors import InputError
from network.message import Floats


@dataclass(frozen=True, init=False, eq=False)
class Tableau:
    """The Butcher tableau of a Runge-Kutta method, explicit or implicit, for a `Model`.

    With s stages and a step of h, the method takes dx/dt = f(t, x) one step on by

        k_i = f(t + c_i h, x + h sum_j a_ij k_j),    x(t + h) = x + h sum_i b_i k_i

    Parameters
    ----------
    a : array_like, shape (s, s)
        The weight of each stage's slope in each stage's state.
    b : array_like, shape (s,)
        The weight of each stage's slope in the step. They add up to 1.
    c : array_like, shape (s,), optional
        The stages' times, as shares of the step. By default they are the row sums of `a`.

    Raises
    ------
    InputError
        If the shapes do not fit, a number is not finite, or `b` does not add up to 1.

    Examples
    --------
    >>> midpoint = dmpc.Tableau([[0, 0], [0.5, 0]], [0, 1])
    >>> model = dmpc.Model(step_s=60, method=midpoint)
    """

    a: Floats
    b: Floats
    c: Floats

    def __init__(self, a: ArrayLike, b: ArrayLike, c: ArrayLike | None = None) -> None:
        try:
            matrix = np.array(a, dtype=np.float64, ndmin=2)
            weights = np.array(b, dtype=np.float64, ndmin=1)
            times = matrix.sum(axis=1) if c is None else np.array(c, dtype=np.float64, ndmin=1)
        except (TypeError, ValueError) as error:
            raise InputError(f"tableau: a, b and c should hold numbers: {error}") from None
        if not matrix.shape == (len(weights),) * 2 == weights.shape + times.shape:
            shapes = f"{matrix.shape}, {weights.shape} and {times.shape}"
            raise InputError(f"tableau: a should be s x s, and b and c of length s, not {shapes}")
        if not (np.isfinite(matrix).all() and np.isfinite(times).all()):
            raise InputError("tableau: a and c should hold finite numbers")
        if not abs(weights.sum() - 1) < 1e-9:
            raise InputError(f"tableau: b should add up to 1, not {weights.sum():g}")
        for key, value in zip("abc", (matrix, weights, times), strict=True):
            object.__setattr__(self, key, value)


TABLEAUS = {
    "euler": Tableau([[0]], [1]),
    "backward-euler": Tableau([[1]], [1]),
    "trapezoidal": Tableau([[0.0, 0.0], [0.5, 0.5]], [0.5, 0.5]),
    "rk4": Tableau(np.diag([0.5, 0.5, 1], k=-1), [1 / 6, 1 / 3, 1 / 3, 1 / 6]),
}
METHODS = (*TABLEAUS, "exact")
