"""Problem files: JSON with `"format": 1` and `"kind": "star"`."""

import json
from collections.abc import Mapping
from itertools import groupby
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from dmpc.errors import InputError, unknown
from dmpc.problems.star import HubModel, LeafGroup, StarProblem, array_shapes, leaf_place
from network.message import Floats
from plants.errors import PlantDataError
from plants.text import read_text

FORMAT = 1
MOST_STEPS = 100_000

ProblemSource = str | PathLike[str] | Mapping[str, Any] | StarProblem

_TOP_KEYS = ("format", "kind", "horizon", "hub", "leaves")
_HUB_KEYS = ("R", "u_min", "u_max", "u_price")
_LEAF_KEYS = ("name", *array_shapes(0, 0, 0, 0))
# What a missing key, or a null bound, stands for. These may also be one row for every step.
_DEFAULTS = {
    **dict.fromkeys(("x_min", "u_min"), -np.inf),
    **dict.fromkeys(("x_max", "u_max"), np.inf),
    **dict.fromkeys(("d", "x_price", "u_price"), 0.0),
}


def load_problem(source: ProblemSource) -> StarProblem:
    """Read and check a problem from a JSON file, or from a dict with the same keys."""
    if isinstance(source, StarProblem):
        return source
    if isinstance(source, Mapping):
        return _parse({"format": FORMAT, "kind": "star", **source})
    path = Path(source)
    try:
        return _parse(json.loads(read_text(path), object_pairs_hook=_without_repeats))
    except PlantDataError as error:
        raise InputError(str(error)) from None
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise InputError(f"{path}: {place}: not valid JSON: {error.msg}") from None
    except RecursionError:
        raise InputError(f"{path}: lists are nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table = dict(pairs)
    if len(table) < len(pairs):
        keys = [key for key, _ in pairs]
        raise InputError(f"the key {max(keys, key=keys.count)!r} appears twice in one object")
    return table


def _parse(document: Any) -> StarProblem:
    if isinstance(document, Mapping):
        if document.get("format", FORMAT) != FORMAT:
            raise InputError(f"format is {document['format']!r}; this version reads {FORMAT}")
        if document.get("kind", "star") != "star":
            raise InputError(unknown("kind", str(document["kind"]), ["star"]))
    _check_keys(document, "top level", _TOP_KEYS, _TOP_KEYS)
    horizon = document["horizon"]
    if isinstance(horizon, float) and horizon.is_integer():
        horizon = int(horizon)
    whole = isinstance(horizon, int | np.integer) and not isinstance(horizon, bool)
    if not (whole and 1 <= horizon <= MOST_STEPS):
        raise InputError(
            f"horizon must be a whole number from 1 to {MOST_STEPS:,}, not {horizon!r}"
        )
    if not isinstance(document["leaves"], list | tuple) or not document["leaves"]:
        raise InputError("leaves must be a list of at least one leaf")
    horizon = int(horizon)

    table = document["hub"]
    _check_keys(table, "hub", _HUB_KEYS, ["R"])
    hub_inputs = len(np.atleast_1d(_numbers(table, "R", "hub")))
    shapes = array_shapes(horizon, 0, hub_inputs, 0)
    hub = HubModel(**{key: _array(table, key, shapes[key], "hub") for key in _HUB_KEYS})

    leaves = [
        _parse_leaf(table, index, horizon, hub_inputs)
        for index, table in enumerate(document["leaves"])
    ]
    groups = []
    for _, alike in groupby(leaves, key=lambda leaf: leaf[1]["B"].shape):
        names, arrays = zip(*alike, strict=True)
        stacked = {key: np.stack([leaf[key] for leaf in arrays]) for key in arrays[0]}
        groups.append(LeafGroup(names, **stacked))
    return StarProblem(horizon, hub, groups)


def _parse_leaf(
    table: Any, index: int, horizon: int, hub_inputs: int
) -> tuple[str, dict[str, Floats]]:
    given = table.get("name") if isinstance(table, Mapping) else None
    name = f"leaf-{index + 1}" if given in (None, "") else str(given)
    place = leaf_place(index, name)
    _check_keys(table, place, _LEAF_KEYS, ("A", "B", "B_hub", "Q", "P", "R", "x0"))
    states = len(np.atleast_1d(_numbers(table, "A", place)))
    if not states:
        raise InputError(f"{place}: A is empty; a leaf needs at least one state")
    inputs = np.atleast_1d(_numbers(table, "B", place)).shape[-1]
    if table.get("soft_weight") is None:
        table = {**table, "soft_weight": np.inf}
    shapes = array_shapes(horizon, states, inputs, hub_inputs)
    return name, {key: _array(table, key, shape, place) for key, shape in shapes.items()}


def _check_keys(
    table: Any, place: str, known: tuple[str, ...], required: list[str] | tuple[str, ...]
) -> None:
    if not isinstance(table, Mapping):
        raise InputError(f"{place}: expected an object with the keys {', '.join(required)}")
    for key in table:
        if key not in known:
            raise InputError(f"{place}: {unknown('key', str(key), known)}")
    for key in required:
        if table.get(key) is None:
            raise InputError(f"{place}: the key {key!r} is missing")


def _numbers(table: Mapping[str, Any], key: str, place: str) -> Floats:
    value = table[key]
    if isinstance(value, np.ndarray) and value.dtype.kind in "fiu":
        return value.astype(np.float64)
    entries = np.array(value, dtype=object)
    kinds = set(map(type, entries.ravel()))
    if kinds & {list, tuple}:
        raise InputError(f"{place}: {key} has rows of different lengths")
    if type(None) in kinds and key.endswith(("_min", "_max")):
        entries[np.equal(entries, np.array(None))] = _DEFAULTS[key]
        kinds.remove(type(None))
    for kind in kinds:
        if kind is bool or not issubclass(kind, int | float | np.integer | np.floating):
            found = next(entry for entry in entries.ravel() if type(entry) is kind)
            raise InputError(f"{place}: {key} holds {json.dumps(found, default=str)}, not a number")
    try:
        return entries.astype(np.float64)
    except OverflowError:
        raise InputError(f"{place}: {key} holds a number that is too large") from None


def _array(table: Mapping[str, Any], key: str, shape: tuple[int, ...], place: str) -> Floats:
    if table.get(key) is None:
        return np.full(shape, _DEFAULTS[key])
    array = _numbers(table, key, place)
    if array.size == 0 and 0 in shape:
        return np.empty(shape)
    if key in _DEFAULTS and array.shape in (shape[1:], (1, *shape[1:])):
        return np.broadcast_to(array, shape)
    if array.shape != shape:
        either = f"{_describe(shape[1:])} for every step, or " if key in _DEFAULTS else ""
        raise InputError(
            f"{place}: {key} has the wrong shape: expected {either}{_describe(shape)}, "
            f"found {_describe(array.shape)}"
        )
    return array


def _describe(shape: tuple[int, ...]) -> str:
    if not shape:
        return "one number"
    return f"a row of {shape[0]}" if len(shape) == 1 else " x ".join(map(str, shape))
