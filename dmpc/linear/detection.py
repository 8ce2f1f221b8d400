"""Finding and verifying the symmetry of a problem that is written out in full."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice, product
from typing import Any, NamedTuple

import numpy as np

from dmpc.errors import InputError, unknown
from dmpc.linear.problem import BOUNDS, MATRICES, SIGNALS, LinearProblem, last_step
from dmpc.linear.scaling import signal_sizes
from dmpc.linear.symmetric import SymmetricProblem
from dmpc.problems.arrays import check_keys
from network.message import Floats, Ints
from plants.blocks import Blocks

_GROUPS = ("permutation", "cyclic")
# Two entries are the same to this share of their own size, or that of the largest once scaled.
_SAME, _ROUNDING = 1e-10, 1e-12
_MOST_TRIES = 60


class Layout(NamedTuple):
    """`order` lists a space's entries unit by unit, and then the shared ones."""

    own: int
    order: Ints


class Found(NamedTuple):
    problem: SymmetricProblem
    order: dict[str, Ints]
    """For "x", "u" and "y": where each of the symmetric problem's stands in the original."""
    unit: dict[str, Floats]
    """For each of the original's signals, its value where the symmetric problem's is 1."""

    def restated(self, space: str, table: Floats) -> Floats:
        """Rows of the symmetric problem's signals, in the original's order and units."""
        return table[:, np.argsort(self.order[space])] * self.unit[space]


def find_symmetry(problem: LinearProblem) -> Found:
    """The declared symmetry; or else that with the most units, holding at least half the states.

    Units that differ only in the measures of their signals count as alike.
    """
    _require_plain(problem)
    sizes = signal_sizes(last_step(problem))
    ones = {space: np.ones_like(size) for space, size in sizes.items()}
    try:
        return Found(*_search(problem, sizes), ones)
    except InputError:
        with suppress(InputError):
            return Found(*_search(_in_units_of(problem, sizes), ones), sizes)
        raise  # This one names the flaw in the user's own numbers.


def _in_units_of(problem: LinearProblem, sizes: dict[str, Floats]) -> LinearProblem:
    keys = {key: getattr(problem, key) / _entry_sizes(key, sizes) for key in MATRICES}
    for key in (*BOUNDS, *SIGNALS, "x0"):
        size = sizes["x" if key == "d" else key[0]]
        keys[key] = getattr(problem, key) * (size if key.endswith("price") else 1 / size)
    return replace(problem, **keys)


def _entry_sizes(key: str, sizes: dict[str, Floats]) -> Floats:
    """What the entries of a matrix are where those between signals of these sizes are 1."""
    down, across = (sizes[space] for space in MATRICES[key])
    return np.outer(down if key in "ABCD" else 1 / down, 1 / across)


def _search(
    problem: LinearProblem, sizes: dict[str, Floats]
) -> tuple[SymmetricProblem, dict[str, Ints]]:
    closest: tuple[int, str] | None = None
    tries = (
        _declared(problem)
        if problem.symmetry is not None
        else islice(_likely(problem), _MOST_TRIES)
    )
    for units, layouts, groups in tries:
        for group in groups:
            keys, breaks = _compress(problem, sizes, units, layouts, group)
            if not breaks:
                for key in (*SIGNALS, "x0"):
                    keys[key] = getattr(problem, key)[
                        ..., layouts["u" if key[0] == "u" else "x"].order
                    ]
                compact = SymmetricProblem(units=units, horizon=problem.horizon, **keys)
                return compact, {space: layout.order for space, layout in layouts.items()}
            count = sum(count for count, _ in breaks)
            if closest is None or count < closest[0]:
                closest = (
                    count,
                    f"{breaks[0][1]}, which breaks the {group} symmetry of {units} units",
                )
    cause = closest[1] if closest else "it is too small to have two like units"
    raise InputError(f"the problem is not symmetric: {cause}; use admm or pdip")


def _require_plain(p: LinearProblem) -> None:
    others = {
        **{
            key: len(m) > 1 and (m != m[0]).any()
            for key in MATRICES
            if key != "P"
            for m in [getattr(p, key)]
        },
        "soft_weight": np.isfinite(p.soft_weight),
        "T": len(p.T),
        "R_rate": p.R_rate.any(),
        **{key: np.isfinite(getattr(p, key)).any() for key in ("rate_min", "rate_max")},
        "blocks": p.blocks is not None,
        "P": len(p.P) > len(p.x0),
    }
    for key in (key for key, is_used in others.items() if is_used):
        what = "matrices that vary in time" if key in MATRICES else "this key"
        what = "a terminal weight on the inputs" if key == "P" else what
        raise InputError(f"{key}: the symmetric methods do not take {what}; use admm or pdip")


def _matrix(problem: LinearProblem, key: str) -> Floats:
    return problem.P if key == "P" else getattr(problem, key)[0]


def _sizes(problem: LinearProblem) -> dict[str, int]:
    return dict(zip("xuy", (*problem.B.shape[1:], problem.C.shape[1]), strict=True))


def _declared(problem: LinearProblem) -> Iterator[tuple[int, dict[str, Layout], tuple[str, ...]]]:
    table, names = problem.symmetry, dict(zip("xuy", ("states", "inputs", "outputs"), strict=True))
    check_keys(
        table, "symmetry", ("units", *names.values(), "group"), ("units", "states", "inputs")
    )
    if (group := table.get("group", _GROUPS[0])) not in _GROUPS:
        raise InputError(f"symmetry: {unknown('group', str(group), _GROUPS)}")
    units, layouts = table["units"], {}
    for space, size in _sizes(problem).items():
        own = table.get(names[space], 0)
        if not (type(own) is type(units) is int and units >= 2 and 0 <= own * units <= size):
            raise InputError(
                f"symmetry: {units!r} units of {own!r} {names[space]} do not fit in {size}"
            )
        layouts[space] = Layout(own, np.arange(size))
    yield units, layouts, (group,)


def _likely(problem: LinearProblem) -> Iterator[tuple[int, dict[str, Layout], tuple[str, ...]]]:
    """Layouts, those first whose units agree on sums that no permutation changes."""
    marks: dict[str, list[Floats]] = {space: [] for space in "xuy"}
    for key, spaces in MATRICES.items():
        down, across = spaces[0], spaces[1]
        entries = np.abs(_matrix(problem, key))
        marks[down] += [entries.sum(axis=1), *([np.diag(entries)] if down == across else [])]
        marks[across].append(entries.sum(axis=0))
    for key in BOUNDS:
        marks[key[0]].append(np.arctan(getattr(problem, key)).sum(axis=0))
    sizes = _sizes(problem)
    ranked: list[tuple[int, int, int, int, dict[str, Layout]]] = []
    for units in range(min(sizes["x"], sizes["u"]), 1, -1):
        least = {"x": -(-sizes["x"] // (2 * units)), "u": 1, "y": 0}
        options = [
            sorted(_layouts(np.array(marks[space]), units, least[space]), key=lambda o: o[0])[:3]
            for space in "xuy"
        ]
        for choice in product(*options):
            odd, layouts = zip(*choice, strict=True)
            shared = sum(len(layout.order) - units * layout.own for layout in layouts)
            ranked.append(
                (sum(odd), shared, -units, len(ranked), dict(zip("xuy", layouts, strict=True)))
            )
    # Half the tries go to the layouts that cover the most, which is where a single flaw shows best.
    by_cover = sorted(ranked, key=lambda entry: (entry[0] > 6, *entry[1:4]))
    for first, second in zip(sorted(ranked), by_cover, strict=True):
        for _, _, negative, _, chosen in (first, second)[: 1 + (first is not second)]:
            yield -negative, chosen, _GROUPS


def _layouts(marks: Floats, units: int, least: int) -> Iterator[tuple[int, Layout]]:
    """Each with how many entries differ from their fellows. Units come in turn, or interleaved."""
    size = marks.shape[1]
    for own in range(size // units, least - 1, -1):
        count = units * own
        for index in [np.arange(count).reshape(units, own), np.arange(count).reshape(own, units).T][
            : 1 + (own > 1)
        ]:
            each = marks[:, index]
            odd = ~np.isclose(each, np.median(each, axis=1, keepdims=True), rtol=1e-8, atol=0)
            yield int(odd.any(axis=0).sum()), Layout(own, np.append(index, np.arange(count, size)))


def _compress(
    problem: LinearProblem, sizes: dict[str, Floats], units: int,
    layouts: dict[str, Layout], group: str,
) -> tuple[dict[str, Any], list[tuple[int, str]]]:  # fmt: skip
    """The symmetric problem's matrices and bounds, and what contradicts them."""
    keys: dict[str, Any] = {}
    breaks = []

    def compare(
        key: str, given: Floats, expected: Floats, room: Floats | float, *orders: Ints
    ) -> None:
        wrong = np.argwhere(~np.isclose(given, expected, rtol=_SAME, atol=room))
        if len(wrong):
            at = tuple(wrong[0])
            entry = "".join(f"[{order[index]}]" for order, index in zip(orders, at, strict=True))
            breaks.append(
                (
                    len(wrong),
                    f"{key}{entry} is {given[at]:.12g} and its fellows are {expected[at]:.12g}",
                )
            )

    for key, spaces in MATRICES.items():
        down, across = (layouts[space] for space in spaces)
        given = _matrix(problem, key)[np.ix_(down.order, across.order)]
        keys[key] = _typical_blocks(given, units, down.own, across.own, group)
        size = _entry_sizes(key, sizes)[np.ix_(down.order, across.order)]
        room = _ROUNDING * size * np.abs(given / size).max(initial=0.0)
        compare(key, given, keys[key].dense(units), room, down.order, across.order)
    for key in BOUNDS:
        own, order = layouts[key[0]]
        given = getattr(problem, key)[:, order]
        each = np.sort(given[:, : units * own].reshape(len(given), units, own), axis=1)[
            :, units // 2
        ]
        keys[key] = np.hstack([each, given[:, units * own :]])
        compare(
            key,
            given,
            np.hstack([np.tile(each, units), given[:, units * own :]]),
            0.0,
            np.arange(len(given)),
            order,
        )
    return keys, breaks


def _typical_blocks(matrix: Floats, units: int, rows: int, columns: int, group: str) -> Blocks:
    """Medians, so that one odd entry stands out and does not spoil the rest."""
    down, across, unit = units * rows, units * columns, np.arange(units)
    pairs = matrix[:down, :across].reshape(units, rows, units, columns).swapaxes(1, 2)
    by_offset = np.median(pairs[unit[:, None], (unit[:, None] + unit) % units], axis=0)
    other = np.median(by_offset[1:], axis=0)
    extra = by_offset - other
    ring = {at: extra[at] for at in range(1, units) if group == "cyclic" and extra[at].any()}
    return Blocks(
        by_offset[0],
        other,
        np.median(matrix[:down, across:].reshape(units, rows, matrix.shape[1] - across), axis=0),
        np.median(matrix[down:, :across].reshape(len(matrix) - down, units, columns), axis=1),
        matrix[down:, across:],
        ring,
    )
