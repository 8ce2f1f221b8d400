"""Compiled loops over leaves of any size. Matrices are flat, row by row, end to end.

With W the inverse of the leaves' Hessian, a leaf's Y = C W C' is block tridiagonal, and

    Y = L D L',  L(k+1, k) = -G(k),  G(k) = A Wx(k) D(k)^-1,  D(k) = S(k) + Wx(k),
    S(k+1) = G(k) S(k) A' + B Wu(k+1) B' + delta I.

This is the Kalman filter's form of the recursion. It subtracts nothing, so it stays accurate
when some variables are almost free and others are pinned.
"""

import numpy as np

from dmpc.linalg.compiler import kernel
from network.message import Floats, Ints


@kernel
def _invert(matrix: Floats, at: int, size: int, least_pivot: float) -> None:
    """In place, by Gauss-Jordan steps, which need no pivoting on a definite matrix."""
    for k in range(size):
        row = at + k * size
        reciprocal = 1.0 / max(matrix[row + k], least_pivot)
        matrix[row + k] = 1.0
        for j in range(size):
            matrix[row + j] *= reciprocal
        for i in range(size):
            if i != k:
                other = at + i * size
                factor = matrix[other + k]
                matrix[other + k] = 0.0
                for j in range(size):
                    matrix[other + j] -= factor * matrix[row + j]


@kernel
def _multiply(
    out: Floats,
    out_at: int,
    left: Floats,
    left_at: int,
    right: Floats,
    right_at: int,
    shape: tuple[int, int, int],
    transposed: tuple[bool, bool],
    add: bool,
) -> None:
    """out (+)= left @ right, of `shape` (rows, inner, columns), each factor `transposed` or not."""
    rows, inner, columns = shape
    left_row, left_inner = (1, rows) if transposed[0] else (inner, 1)
    right_inner, right_column = (1, inner) if transposed[1] else (columns, 1)
    for i in range(rows):
        for j in range(columns):
            total = out[out_at + i * columns + j] if add else 0.0
            for k in range(inner):
                total += (
                    left[left_at + i * left_row + k * left_inner]
                    * right[right_at + k * right_inner + j * right_column]
                )
            out[out_at + i * columns + j] = total


@kernel
def invert_blocks(blocks: Floats, sizes: Ints, diagonal: Floats, least: float, out: Floats) -> None:
    """Invert each block plus its part of `diagonal`. An infinite entry zeroes a row and column."""
    at = first = 0
    for size in sizes:
        if size == 1:
            out[at] = 1.0 / max(blocks[at] + diagonal[first], least)
        else:
            for i in range(size * size):
                out[at + i] = blocks[at + i]
            for i in range(size):
                out[at + i * size + i] += diagonal[first + i]
            _invert(out, at, size, least)
        at += size * size
        first += size


@kernel
def factor_leaves(
    states: Ints,
    inputs: Ints,
    horizon: int,
    a: Floats,
    b: Floats,
    w: Floats,
    delta: float,
    pivots: Floats,
    gains: Floats,
) -> None:
    """Fill `pivots` with D(k)^-1 and `gains` with G(k)."""
    room = states.max() * max(states.max(), inputs.max())
    spread, product = np.empty(room), np.empty(room)
    plain, by_transpose = (False, False), (False, True)
    # Plain literals would make Numba compile the helper once for each.
    start, add, put = np.int64(0), np.bool_(True), np.bool_(False)
    a_at = b_at = w_at = at = start
    for leaf in range(len(states)):
        n, m = states[leaf], inputs[leaf]
        square = (n, n, n)
        spread[: n * n] = 0.0
        for _ in range(horizon):
            if n == 1 and m == 1:
                total = spread[0] + b[b_at] ** 2 * w[w_at] + delta
                pivots[at] = 1.0 / (total + w[w_at + 1])
                gains[at] = a[a_at] * w[w_at + 1] * pivots[at]
                spread[0] = gains[at] * total * a[a_at]
            else:
                wx_at = w_at + m * m
                _multiply(product, start, b, b_at, w, w_at, (n, m, m), plain, put)
                _multiply(spread, start, product, start, b, b_at, (n, m, n), by_transpose, add)
                for i in range(n):
                    spread[i * n + i] += delta
                for i in range(n * n):
                    pivots[at + i] = spread[i] + w[wx_at + i]
                _invert(pivots, at, n, delta)
                _multiply(product, start, a, a_at, w, wx_at, square, plain, put)
                _multiply(gains, at, product, start, pivots, at, square, plain, put)
                _multiply(product, start, gains, at, spread, start, square, plain, put)
                _multiply(spread, start, product, start, a, a_at, square, by_transpose, put)
                for i in range(n):
                    for j in range(i):
                        mean = (spread[i * n + j] + spread[j * n + i]) / 2
                        spread[i * n + j] = spread[j * n + i] = mean
            w_at += m * m + n * n
            at += n * n
        a_at += n * n
        b_at += n * m


@kernel
def add_hub_curvature(
    states: Ints, horizon: int, m: int, b_hub: Floats, pivots: Floats, gains: Floats, out: Floats
) -> None:
    """Add each leaf's B_hub' Y^-1 B_hub to the lower block triangle of `out`.

    The inverse Z of Y has Z(j, j) = D(j)^-1 + G(j)' Z(j+1, j+1) G(j), and Z(j, k) = Z(j, k+1) G(k).
    """
    room = states.max() * max(states.max(), m)
    diagonal, product, row, block = np.empty(room), np.empty(room), np.empty(room), np.empty(m * m)
    plain, of_transpose = (False, False), (True, False)
    start, add, put = np.int64(0), np.bool_(True), np.bool_(False)
    b_at = first = start
    for n in states:
        diagonal[: n * n] = 0.0
        for j in range(horizon - 1, -1, -1):
            at = first + j * n * n
            if n == 1 and m == 1:
                diagonal[0] = pivots[at] + gains[at] ** 2 * diagonal[0]
                entry = b_hub[b_at] ** 2 * diagonal[0]
                out[j, j] += entry
                for k in range(j - 1, -1, -1):
                    entry *= gains[first + k]
                    out[j, k] += entry
                continue
            _multiply(product, start, gains, at, diagonal, start, (n, n, n), of_transpose, put)
            for i in range(n * n):
                diagonal[i] = pivots[at + i]
            _multiply(diagonal, start, product, start, gains, at, (n, n, n), plain, add)
            _multiply(row, start, b_hub, b_at, diagonal, start, (m, n, n), of_transpose, put)
            for k in range(j, -1, -1):
                if k < j:
                    gain_at = first + k * n * n
                    _multiply(product, start, row, start, gains, gain_at, (m, n, n), plain, put)
                    row, product = product, row
                _multiply(block, start, row, start, b_hub, b_at, (m, n, m), plain, put)
                for p in range(m):
                    for q in range(m):
                        out[j * m + p, k * m + q] += block[p * m + q]
        b_at += n * m
        first += horizon * n * n


@kernel
def solve_leaves(states: Ints, horizon: int, pivots: Floats, gains: Floats, rhs: Floats) -> Floats:
    """Y^-1 rhs. Overwrites `rhs`."""
    out = np.empty_like(rhs)
    plain, of_transpose = (False, False), (True, False)
    add, put = np.bool_(True), np.bool_(False)
    first = first_row = 0
    for n in states:
        shape = (n, n, np.int64(1))
        for k in range(horizon - 1):
            row, at = first_row + k * n, first + k * n * n
            if n == 1:
                rhs[row + 1] += gains[at] * rhs[row]
            else:
                _multiply(rhs, row + n, gains, at, rhs, row, shape, plain, add)
        for k in range(horizon - 1, -1, -1):
            row, at = first_row + k * n, first + k * n * n
            if n == 1:
                later = gains[at] * out[row + 1] if k < horizon - 1 else 0.0
                out[row] = pivots[at] * rhs[row] + later
            else:
                _multiply(out, row, pivots, at, rhs, row, shape, plain, put)
                if k < horizon - 1:
                    _multiply(out, row, gains, at, out, row + n, shape, of_transpose, add)
        first += horizon * n * n
        first_row += horizon * n
    return out
