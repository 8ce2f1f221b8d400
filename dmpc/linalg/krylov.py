"""MINRES and SYMMLQ (Paige and Saunders, 1975), for a symmetric system and an SPD preconditioner.

SciPy has no SYMMLQ, and its MINRES stops on the preconditioned residual. These stop on the
largest entry of the true one, which an inexact Newton method bounds. With `definite`,
they raise as soon as the matrix proves not to be positive definite.
"""

from collections.abc import Callable, Iterator
from itertools import count
from math import hypot, sqrt
from typing import NamedTuple

import numpy as np

from network.message import Floats

Operator = Callable[[Floats], Floats]

_SHARE_OF_RANDOM_PART = 0.01


class NotDefiniteError(Exception):
    """The Krylov space holds a direction without positive curvature."""

    def __init__(self, iterations: int) -> None:
        self.iterations = iterations


class KrylovAnswer(NamedTuple):
    x: Floats
    iterations: int
    residual: float


class _Column(NamedTuple):
    """One Lanczos step, with its column of the tridiagonal matrix rotated into a triangle."""

    basis: Floats
    next_basis: Floats
    next_residual: Floats
    """The next basis vector before preconditioning."""
    second_above: float
    above: float
    unrotated: float
    diagonal: float
    cosine: float
    sine: float


def _lanczos(
    times: Operator, precondition: Operator, u: Floats, v: Floats, definite: bool
) -> Iterator[_Column]:
    before, beta = np.zeros_like(u), 0.0
    cosine, sine, pending, second_above = -1.0, 0.0, 0.0, 0.0
    for step in count(1):
        ahead = times(v) - beta * before
        alpha = float(v @ ahead)
        ahead -= alpha * u
        next_v = precondition(ahead)
        beta = sqrt(max(float(ahead @ next_v), 0.0))
        above, unrotated = cosine * pending + sine * alpha, sine * pending - cosine * alpha
        if definite and cosine * unrotated >= 0:  # The tridiagonal matrix has a pivot <= 0.
            raise NotDefiniteError(step)
        diagonal = hypot(unrotated, beta)
        if not 0 < diagonal < np.inf:
            return
        scale = 1 / beta if beta else 0.0
        ahead, next_v = ahead * scale, next_v * scale
        rotation = unrotated / diagonal, beta / diagonal
        yield _Column(v, next_v, ahead, second_above, above, unrotated, diagonal, *rotation)
        second_above, pending = sine * beta, -cosine * beta
        (cosine, sine), before, u, v = rotation, u, ahead, next_v


def _begin(
    times: Operator, precondition: Operator, right: Floats, definite: bool
) -> tuple[float, Iterator[_Column]]:
    first = precondition(right)
    size = sqrt(max(float(right @ first), 0.0))
    return size, _lanczos(
        times, precondition, right / size, first / size, definite
    ) if size else iter(())


def minres(
    times: Operator,
    precondition: Operator,
    right: Floats,
    accuracy: float,
    most: int,
    definite: bool = False,
) -> KrylovAnswer:
    left, columns = _begin(times, precondition, right, definite)
    x, residual, done = np.zeros_like(right), right, 0
    older = old = np.zeros_like(right)
    for done, c in enumerate(columns, 1):
        older, old = old, (c.basis - c.second_above * older - c.above * old) / c.diagonal
        x += c.cosine * left * old
        left *= c.sine
        residual = c.sine**2 * residual - left * c.cosine * c.next_residual
        if done >= most or np.abs(residual).max() <= accuracy:
            break
    return KrylovAnswer(x, done, float(np.abs(residual).max()))


def symmlq(
    times: Operator,
    precondition: Operator,
    right: Floats,
    accuracy: float,
    most: int,
    definite: bool = False,
) -> KrylovAnswer:
    """Returns the best of the points whose residual is orthogonal to the Krylov space."""
    size, columns = _begin(times, precondition, right, definite)
    x = best = np.zeros_like(right)
    least, done = float(np.abs(right).max()), 0
    older, old, cosine, sine = 0.0, 0.0, -1.0, 0.0
    for done, c in enumerate(columns, 1):
        if done == 1:
            direction = c.basis
        wanted = size * (done == 1) - c.above * old - c.second_above * older
        if c.unrotated:
            last = wanted / c.unrotated
            weight = c.sine * c.diagonal * (sine * old - cosine * last)
            if (residual := abs(weight) * float(np.abs(c.next_residual).max())) < least:
                best, least = x + last * direction, residual
        if done >= most or least <= accuracy:
            break
        older, old, cosine, sine = old, wanted / c.diagonal, c.cosine, c.sine
        x = x + old * (cosine * direction + sine * c.next_basis)
        direction = sine * direction - cosine * c.next_basis
    return KrylovAnswer(best, done, least)


def random_force(size: int) -> Floats:
    """A right side with a part along every eigenvector. It is the same each time."""
    return np.random.default_rng(0).standard_normal(size)


def negative_curvature(
    times: Operator, precondition: Operator, right: Floats, most: int
) -> Floats | None:
    """A direction d with d'Ad < 0, or None if conjugate gradients meet none.

    While they meet none, they cannot reduce the part of `right` that lies along such an
    eigenvector. So they stop once less is left than a random `right` has along any.
    """
    residual, direction = right, precondition(right)
    size = float(residual @ direction)
    enough = _SHARE_OF_RANDOM_PART**2 * size / len(right)
    for _ in range(most):
        if not size > enough:
            break
        product = times(direction)
        if (curvature := float(direction @ product)) <= 0:
            return direction if curvature < 0 else None
        residual = residual - size / curvature * product
        preconditioned, before = precondition(residual), size
        size = float(residual @ preconditioned)
        direction = preconditioned + size / before * direction
    return None
