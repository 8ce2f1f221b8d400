"""A tile of leaves with its sets fixed: the minimiser, and its curvature in the hub's inputs.

Write a(k) = A x(k) + rhs(k) + B_hub v(k), so that x(k+1) = a(k) + B u(k). Going backwards, each
stage's cost-to-go is a quadratic in (u, a), from which the inputs are eliminated one by one. Its
rows in `work` are that w x w matrix and its gradient, reduced in place to

    u_j = offset_j - sum over l > j of gain_jl (u, a)_l,    costate = M a + slope.
"""

from typing import Any

import numpy as np

from dmpc.linalg.compiler import inlined
from dmpc.linalg.lanes import WIDTH, filled, registers, rows, total, where
from dmpc.linalg.tiles import (
    COST,
    LOWER,
    PRESENT,
    RHS,
    SET,
    UPPER,
    Shape,
    model_parts,
    penalty,
    sizes,
    stage_rows,
)
from network.message import Floats

# An input that costs nothing runs to its bound rather than to infinity.
_LEAST_PIVOT = 1e-9
# One that costs very little beside a heavily weighted state must still be placed exactly.
_SHARE_OF_OWN_WEIGHT = 1e-3


@inlined
def reduced_rows(shape: Shape) -> int:
    """Of one stage: the matrix, its gradient, and rhs + B_hub v."""
    n, _, _, w = sizes(shape)
    return w * w + w + n


@inlined
def scratch_rows(shape: Shape, horizon: int) -> int:
    """How many rows of `work` this module uses."""
    n, _, m, w = sizes(shape)
    return horizon * (reduced_rows(shape) + n * m) + 8 * w * (w + m)


@inlined
def multiply(out: Any, left: Any, right: Any, size: Any, strides: Any) -> None:
    """out = left @ right, of `size` (rows, inner, columns). `strides` are by row and by column."""
    left_row, left_column, right_row, right_column = strides
    for i in range(size[0]):
        for j in range(size[2]):
            entry = left[i * left_row] * right[j * right_column]
            for k in range(1, size[1]):
                entry += (
                    left[i * left_row + k * left_column] * right[k * right_row + j * right_column]
                )
            out[i * size[2] + j] = entry


@inlined
def reduce_backwards(
    shape: Shape, horizon: int, model: Any, stages: Any, v: Floats, work: Any
) -> Any:
    """Fill `work`. Returns the size of each leaf's data."""
    n, p, m, w = sizes(shape)
    a, b, b_hub, r, q, q_last, leaf = model_parts(shape, model)
    to_go = registers(shape, work + horizon * reduced_rows(shape))
    slope = to_go + n * n
    product = slope + n
    joint = product + n * w
    gradient = joint + w * w
    for i in range(n * n + n):
        to_go[i] = 0.0
    size = filled(0.0)
    for k in range(horizon - 1, -1, -1):
        stage, out = stages + k * stage_rows(shape), work + k * reduced_rows(shape)
        own = q_last if k == horizon - 1 else q
        for i in range(n * n):
            to_go[i] += own[i]
        for i in range(n):
            side = stage[SET * w + p + i]
            to_go[i * n + i] += abs(side) * penalty(leaf, i)
            slope[i] += stage[COST * w + p + i] - penalty(leaf, i) * held_at(stage, w, p + i)

        multiply(product, b, to_go, (p, n, n), (1, p, n, 1))
        for i in range(p):
            gradient[i] = stage[COST * w + i]
            for j in range(p):
                joint[i * w + j] = r[i * p + j]
            for s in range(n):
                gradient[i] += b[s * p + i] * slope[s]
                joint[i * w + p + s] = product[i * n + s]
                for j in range(p):
                    joint[i * w + j] += product[i * n + s] * b[s * p + j]
        for i in range(n):
            gradient[p + i] = slope[i]
            for j in range(n):
                joint[(p + i) * w + p + j] = to_go[i * n + j]

        for j in range(p):
            free, pivot = stage[SET * w + j] == 0.0, joint[j * w + j]
            least = _SHARE_OF_OWN_WEIGHT * r[j * p + j]
            least = where((least > 0.0) & (least < _LEAST_PIVOT), least, _LEAST_PIVOT)
            reciprocal = where(free, 1.0 / where(pivot > least, pivot, least), 0.0)
            offset = held_at(stage, w, j) - reciprocal * gradient[j]
            out[j * w + j], out[w * w + j] = reciprocal, offset
            for i in range(j + 1, w):
                gain = reciprocal * joint[j * w + i]
                out[j * w + i] = gain
                gradient[i] += joint[j * w + i] * offset
                for s in range(i, w):
                    joint[i * w + s] -= gain * joint[j * w + s]

        for i in range(n):
            push = stage[5 * w + RHS * n + i]
            for j in range(m):
                push += b_hub[i * m + j] * v[np.uint64(k * m + j)]
            out[w * w + w + i], out[w * w + p + i] = push, gradient[p + i]
            product[i] = push
            size = where(abs(push) > size, abs(push), size)
            for j in range(n):
                to_go[i * n + j] = joint[(p + min(i, j)) * w + p + max(i, j)]
                out[(p + i) * w + p + j] = to_go[i * n + j]
        for i in range(n):
            for j in range(n):
                gradient[p + i] += to_go[i * n + j] * product[j]
        multiply(slope, a, gradient + p, (n, n, 1), (1, n, 1, 1))
        multiply(product, to_go, a, (n, n, n), (n, 1, n, 1))
        multiply(to_go, a, product, (n, n, n), (1, n, n, 1))
    return size


@inlined
def held_at(stage: Any, w: int, j: int) -> Any:
    """The bound that a variable's set names, or zero."""
    side = stage[SET * w + j]
    return where(side > 0.0, stage[UPPER * w + j], where(side < 0.0, stage[LOWER * w + j], 0.0))


@inlined
def roll_forwards(
    shape: Shape, horizon: int, model: Any, work: Any, z: Any, costate: Any, step: int
) -> None:
    """Write each stage's minimiser and costate, `step` rows apart."""
    n, p, _, w = sizes(shape)
    a, b, _, _, _, _, _ = model_parts(shape, model)
    x = registers(shape, work + horizon * reduced_rows(shape))
    y = x + n
    for i in range(n):
        x[i] = 0.0
    for k in range(horizon):
        reduced = work + k * reduced_rows(shape)
        for i in range(n):
            y[p + i] = reduced[w * w + w + i]
            for j in range(n):
                y[p + i] += a[i * n + j] * x[j]
        for j in range(p - 1, -1, -1):
            y[j] = reduced[w * w + j]
            for i in range(j + 1, w):
                y[j] -= reduced[j * w + i] * y[i]
            z[k * step + j] = y[j]
        for i in range(n):
            x[i], force = y[p + i], reduced[w * w + p + i]
            for j in range(p):
                x[i] += b[i * p + j] * y[j]
            for j in range(n):
                force += reduced[(p + i) * w + p + j] * y[p + j]
            z[k * step + p + i], costate[k * step + i] = x[i], force


@inlined
def add_curvature(shape: Shape, horizon: int, model: Any, work: Any, curvature: Floats) -> None:
    """For k >= j, d costate(k) / d a(j) = M(k) F(k-1) ... F(j) (I - S(j) M(j)).

    F carries a(k) to a(k+1) in closed loop, and S(j) is how far a force on a(j) moves it.
    Only the lower block triangle is written: lane by lane if `curvature` has lanes, else summed.
    """
    n, p, m, w = sizes(shape)
    a, b, b_hub, _, _, _, leaf = model_parts(shape, model)
    responses = work + horizon * reduced_rows(shape)
    give = registers(shape, responses + horizon * n * m)
    carry = give + n * n
    product = carry + n * n
    effect = product + n * max(w, m)
    seen = effect + n * w
    by_lane = curvature.shape[2] == WIDTH
    for i in range(n * n):
        give[i] = 0.0
    for k in range(horizon):
        reduced, newest = work + k * reduced_rows(shape), responses + k * n * m
        multiply(seen, b_hub, reduced + p * w + p, (m, n, n), (1, m, w, 1))
        multiply(product, give, seen, (n, n, m), (n, 1, 1, n))
        for i in range(n * m):
            newest[i] = (b_hub[i] - product[i]) * leaf[PRESENT]

        multiply(product, a, b, (n, n, p), (n, 1, p, 1))
        for i in range(n):
            for j in range(w):
                effect[i * w + j] = product[i * p + j] if j < p else a[i * n + j - p]
            for j in range(p):
                for s in range(j + 1, w):
                    effect[i * w + s] -= effect[i * w + j] * reduced[j * w + s]
            for j in range(n):
                carry[i * n + j] = effect[i * w + p + j]

        for earlier in range(k + 1):
            response = responses + earlier * n * m
            for i in range(m):
                for j in range(m):
                    entry = seen[i * n] * response[j]
                    for s in range(1, n):
                        entry += seen[i * n + s] * response[s * m + j]
                    if by_lane:
                        rows(curvature)[(k * m + i) * horizon * m + earlier * m + j] += entry
                    else:
                        curvature[k * m + i, earlier * m + j, 0] += total(entry)
            multiply(product, carry, response, (n, n, m), (n, 1, m, 1))
            for i in range(n * m):
                response[i] = product[i]

        multiply(product, carry, give, (n, n, n), (n, 1, n, 1))
        multiply(give, product, carry, (n, n, n), (n, 1, 1, n))
        for j in range(p):
            for i in range(n):
                for s in range(n):
                    give[i * n + s] += reduced[j * w + j] * effect[i * w + j] * effect[s * w + j]
