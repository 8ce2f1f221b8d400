"""The symbolic half of a multifrontal LDL: the order, the fronts, and where each number goes."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from dmpc.linalg.ordering import choose_order
from dmpc.linalg.pattern import Pattern
from network.message import Ints

_MOST_PIVOTS = 64
# A child joins its parent if the zeros that this adds to the factor are few.
_FREE_ZEROS, _ZERO_SHARE = 4, 0.12


class Fronts(NamedTuple):
    """A front eliminates some pivots, and hands a square block on its border to its parent.

    Fronts are in postorder. Each `_at` array has their offsets into a flat array, and its end.
    """

    order: Ints
    """The original index of each pivot."""
    pivots_at: Ints
    border_at: Ints
    border: Ints
    """Positions in `order`."""
    in_parent: Ints
    """For each entry of `border`, its place in the parent's front."""
    panel_at: Ints
    """A panel is the front's pivot rows, (pivots, pivots + border)."""
    block_at: Ints
    """Into the work space, which blocks share when their lives do not overlap."""
    children_at: Ints
    children: Ints


def analyse(lower: Pattern) -> tuple[Fronts, Ints]:
    """For a lower triangle with its whole diagonal. Also gives each entry's place in the panels."""
    size = lower.shape[0]
    first_order, factor = choose_order(lower)
    members, parents = _amalgamate(factor)
    sequence, depth = _postorder(parents)
    columns = np.concatenate([members[top] for top in sequence])
    position = np.argsort(columns)
    borders = [
        np.sort(position[factor.indices[slice(*factor.indptr[t : t + 2])]]) for t in sequence
    ]
    pivots, widths = (
        np.array([len(members[t]) for t in sequence]),
        np.array(list(map(len, borders))),
    )
    number = {top: front for front, top in enumerate(sequence)}
    parent = np.array([number.get(parents[top], -1) for top in sequence])
    pivots_at, border_at, border = _offsets(pivots), _offsets(widths), np.concatenate(borders)
    border_keys = np.repeat(np.arange(len(pivots)), widths) * size + border

    def place_in(front: Ints, at: Ints) -> Ints:
        beyond = np.searchsorted(border_keys, front * size + at) - border_at[front] + pivots[front]
        return np.where(at < pivots_at[front + 1], at - pivots_at[front], beyond)

    order = first_order[columns]
    early, late = np.sort(np.argsort(order)[[lower.rows, lower.columns]], axis=0)
    front = np.searchsorted(pivots_at, early, side="right") - 1
    panel_at = _offsets(pivots * (pivots + widths))
    row_at = panel_at[front] + (early - pivots_at[front]) * (pivots + widths)[front]
    by_parent = np.argsort(parent, kind="stable")
    fronts = Fronts(
        order, pivots_at, border_at, border, place_in(np.repeat(parent, widths), border), panel_at,
        _stack_blocks(widths**2, parent, np.array([depth[top] for top in sequence])),
        np.searchsorted(parent[by_parent], np.arange(len(parent) + 1)), by_parent,
    )  # fmt: skip
    return fronts, row_at + place_in(front, late)


def _offsets(sizes: Ints) -> Ints:
    return np.concatenate([[0], np.cumsum(sizes)])


def _amalgamate(factor: sparse.csc_array) -> tuple[dict[int, list[int]], dict[int, int]]:
    """Each front's columns and its parent, by its last column."""
    size, widths = factor.shape[0], np.diff(factor.indptr).tolist()
    starts, rows = factor.indptr.tolist(), factor.indices
    children: list[list[int]] = [[] for _ in range(size + 1)]
    members: dict[int, list[int]] = {}
    zeros = [0] * size
    for column in range(size):
        own, kept = [column], []
        for child in sorted(children[column], key=lambda child: -widths[child]):
            theirs, count = len(members[child]), len(members[child]) + len(own)
            added = theirs * (len(own) + widths[column] - widths[child])
            wasted = zeros[column] + zeros[child] + added
            entries = count * (count / 2 + widths[column])
            if count <= _MOST_PIVOTS and wasted <= _FREE_ZEROS + _ZERO_SHARE * entries:
                own, zeros[column] = members.pop(child) + own, wasted
                kept += children[child]
            else:
                kept.append(child)
        members[column], children[column] = own, kept
        children[rows[starts[column]] if widths[column] else -1].append(column)
    parents = {child: top for top in members for child in children[top]}
    return members, parents | dict.fromkeys(children[-1], -1)


def _postorder(parents: dict[int, int]) -> tuple[list[int], dict[int, int]]:
    children: dict[int, list[int]] = {}
    for child, parent in parents.items():
        children.setdefault(parent, []).append(child)
    sequence, depth, waiting = [], {-1: -1}, list(children[-1])
    while waiting:
        top = waiting.pop()
        depth[top] = depth[parents[top]] + 1
        sequence.append(top)
        waiting += children.get(top, ())
    return sequence[::-1], depth


def _stack_blocks(sizes: Ints, parent: Ints, depth: Ints) -> Ints:
    """Two stacks, for odd and even depths, so that a block is built where it will wait."""
    tops, highest, starts = [0, 0], [0, 0], np.zeros(len(sizes), dtype=np.int64)
    below = np.bincount(parent + 1, sizes, len(sizes) + 1)[1:].astype(np.int64)
    for front, (size, used, side) in enumerate(zip(sizes, below, depth % 2, strict=True)):
        starts[front] = tops[side]
        tops[side] += size
        tops[1 - side] -= used
        highest[side] = max(highest[side], tops[side])
    return np.append(starts + highest[0] * (depth % 2), sum(highest))
