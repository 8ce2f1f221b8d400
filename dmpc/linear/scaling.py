"""Scales that make the linear methods independent of the user's units.

A scaled variable, or row, is in units of the root of a cost. Every step here carries the units
through: change the unit of a signal or of the cost, and the scaled problem stays the same. Only
products with the matrices are needed.

1. A signal that costs something is measured by that cost, and hands a scale on to those that
   share a row with it.
2. The scales are balanced so that a typical entry of each row and column is 1. A weight that is
   far smaller than the others then has no say.
3. Ruiz's equilibration gives the rows and columns of the KKT matrix one length.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from dmpc.linalg.maps import BlockMatrix, Matrix, mapped
from network.message import Floats, Ints

_BALANCINGS, _EQUILIBRATIONS = 20, 12
# A price counts as a weight that, over a variable's range, changes the slope by this share of it.
_PRICE_AS_WEIGHT = 0.1
# A chain of variables that cost nothing could otherwise take their scales out of range.
_SIZE_RANGE = (1e-60, 1e60)


class Scales(NamedTuple):
    """A variable is its scaled value times its factor; a scaled row is the row times its own."""

    variables: Floats
    equations: Floats
    rows: Floats


def choose_scales(
    hessian: Matrix, jacobian: BlockMatrix, signal: Ints, price: Floats, span: Floats,
    lower: Floats, upper: Floats,
) -> Scales:  # fmt: skip
    """The scales of a QP.

    Parameters
    ----------
    hessian, price
        Its cost.
    jacobian, lower, upper
        Its equations above its inequalities, and the limits of both.
    signal
        For each variable, the number of the quantity that it is a value of.
    span
        The distance between each variable's bounds.
    """
    curvature, squares = np.abs(hessian.diagonal()), jacobian.mapped(np.square)
    by_price = _largest_of(signal, _PRICE_AS_WEIGHT * np.abs(price) * _inverse(span))
    weight = _largest_of(signal, curvature)
    added = np.maximum(by_price - weight, 0.0)
    size = _handed_on(squares, signal, _inverse(weight + added) ** 0.5)
    if not size.all():
        physical = _sizes_from_limits(squares, signal, lower, upper)
        costs = np.abs(price) * physical + curvature * physical**2
        typical = np.median(costs[costs > 0]) if costs.any() else 1.0
        size = np.where(size > 0, size, physical / np.sqrt(typical))
    size = _balanced(hessian, added, jacobian, signal, size)

    hessian_squares, z = mapped(hessian, np.square), size**2
    y = _inverse(squares @ z)
    for _ in range(_EQUILIBRATIONS):
        column_norms = z * (hessian_squares @ z + added**2 * z + squares.T @ y)
        row_norms = y * (squares @ z)
        z, y = (s / np.sqrt(n + (n <= 0)) for s, n in ((z, column_norms), (y, row_norms)))
    factors = np.sqrt(np.where(y > 0, y, _of_empty_rows(y, lower, upper)))
    return Scales(np.sqrt(z), *np.split(factors, [jacobian.heights[0]]))


def signal_sizes(step: Mapping[str, Floats]) -> dict[str, Floats]:
    """A size for each of a linear system's signals "x", "u" and "y", from one step's numbers.

    `step` has A, B, C, D, Q, R, R_rate and the bounds. Like signals get like sizes.
    """
    (states, inputs), curvature = step["B"].shape, [step["Q"], step["R"] + step["R_rate"]]
    width, outputs = states + inputs, np.hstack([step["C"], step["D"]])
    # The variables are x, u and the next x.
    hessian = sparse.csr_array(linalg.block_diag(*curvature, step["Q"]))
    dynamics = np.hstack([step["A"], step["B"], -np.eye(states)])
    rows = np.pad(np.vstack([np.eye(width), outputs]), ((0, 0), (0, states)))
    jacobian = BlockMatrix([[sparse.csr_array(dynamics)], [sparse.csr_array(rows)]])
    lower, upper = (
        np.concatenate([np.zeros(states), *(step[f"{space}_{side}"] for space in "xuy")])
        for side in ("min", "max")
    )
    signal, no_price = np.arange(width + states) % width, np.zeros(width + states)
    size = choose_scales(hessian, jacobian, signal, no_price, no_price, lower, upper).variables
    of_outputs = np.linalg.norm(outputs * size[:width], axis=1)
    return {"x": size[:states], "u": size[states:width], "y": of_outputs + (of_outputs == 0)}


def feasibility_scales(
    jacobian: BlockMatrix, signal: Ints, lower: Floats, upper: Floats
) -> tuple[Floats, Floats]:
    """Factors of the variables and of the rows, from the constraints alone.

    They make 1 the largest distance from zero that any row must keep.
    """
    squares = jacobian.mapped(np.square)
    size = _sizes_from_limits(squares, signal, lower, upper)
    size = _balanced(None, np.zeros_like(size), jacobian, signal, size)
    rows, needed = _inverse(squares @ size**2) ** 0.5, np.abs(np.clip(0.0, lower, upper))
    largest = (rows * needed).max(initial=0.0) or 1.0
    return size * largest, np.where(rows > 0, rows / largest, _inverse(needed))


def _sizes_from_limits(squares: BlockMatrix, signal: Ints, lower: Floats, upper: Floats) -> Floats:
    """Sizes from what the rows must reach; failing that, from what they may."""
    size = np.zeros(len(signal))
    for limit in (np.clip(0.0, lower, upper), lower, upper):
        reach = squares.T @ _inverse(np.maximum(np.abs(limit), _SIZE_RANGE[0] * (limit != 0)) ** 2)
        found = _largest_of(signal, _inverse(reach) ** 0.5)
        size = _handed_on(squares, signal, np.where(size > 0, size, found))
    # What is left has no number but zero in its constraints, so any size is as good as another.
    return np.where(size > 0, size, 1.0)


def _handed_on(squares: BlockMatrix, signal: Ints, size: Floats) -> Floats:
    """A signal of size zero gets the size that makes it count as much as the rest of its rows."""
    while not size.all():
        found = _inverse(_largest_of(signal, squares.T @ _inverse(squares @ size**2))) ** 0.5
        is_new = (size == 0) & (found > 0)
        if not is_new.any():
            break
        size = np.where(is_new, np.clip(found, *_SIZE_RANGE), size)
    return size


def _balanced(
    hessian: Matrix | None, added: Floats, jacobian: BlockMatrix, signal: Ints, size: Floats
) -> Floats:
    """Sinkhorn's method, to a mean of 1 in the roots of each row's and each signal's entries."""

    def root(entries: Floats) -> Floats:
        return np.sqrt(np.abs(entries))

    def is_entry(entries: Floats) -> Floats:
        return (entries != 0).astype(np.float64)

    def of_signal(values: Floats) -> Floats:
        return np.asarray(np.bincount(signal, values), np.float64)[signal]

    ones, roots, pattern = np.ones_like(size), jacobian.mapped(root), jacobian.mapped(is_entry)
    in_row = pattern @ ones
    # A row with one entry is in balance at any scale, and would only slow the rest.
    in_row = np.where(in_row > 1.5, in_row, 0.0)
    in_column = pattern.T @ np.sign(in_row) + (added > 0)
    cost_roots = None if hessian is None else mapped(hessian, root)
    if hessian is not None:
        in_column += mapped(hessian, is_entry) @ ones
    wanted, z = of_signal(in_column), np.sqrt(size)
    for _ in range(_BALANCINGS):
        of_rows = of_signal(z * (roots.T @ (in_row * _inverse(roots @ z))))
        of_cost = of_signal(z * (root(added) * z + (0.0 if cost_roots is None else cost_roots @ z)))
        # The factor t that makes of_cost t^2 + of_rows t what is wanted.
        factor = 2 * wanted * _inverse(of_rows + np.sqrt(of_rows**2 + 4 * of_cost * wanted))
        z = z * np.where(factor > 0, factor, 1.0)
    return np.clip(z**2, *_SIZE_RANGE)


def _of_empty_rows(squared_factors: Floats, lower: Floats, upper: Floats) -> Floats:
    """A row that no variable moves is put as far from its limit as the nearest of the others."""
    limits = np.abs([lower, upper])
    distance = np.where(limits > 0, limits, np.inf).min(axis=0) ** 2
    others = (squared_factors * np.where(np.isfinite(distance), distance, 0.0))[squared_factors > 0]
    nearest = others[others > 0].min() if others.any() else 1.0
    return np.where(np.isfinite(distance) & (distance > 0), nearest * _inverse(distance), 1.0)


def _largest_of(signal: Ints, values: Floats) -> Floats:
    largest = np.zeros(signal.max() + 1)
    np.maximum.at(largest, signal, values)
    return largest[signal]


def _inverse(values: Floats) -> Floats:
    """One over each positive value, and zero for the rest."""
    return np.divide(1.0, values, out=np.zeros_like(values), where=values > np.finfo(float).tiny)
