"""Problem files: JSON with `"format": 1` and a `"kind"`, or a plain QP as .npz."""

import json
from collections.abc import Mapping
from dataclasses import fields
from itertools import groupby
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from dmpc.errors import InputError, unknown
from dmpc.linear.plain import QuadraticProgram
from dmpc.linear.problem import LinearProblem
from dmpc.linear.symmetric import SymmetricProblem
from dmpc.problems.archive import Archive
from dmpc.problems.arrays import check_keys, numbers, read_array, read_horizon, require_room
from dmpc.problems.star import HubModel, LeafGroup, StarProblem, array_shapes, leaf_place
from network.message import Floats
from plants.errors import PlantDataError
from plants.text import read_nested_text

FORMAT = 1

Problem = StarProblem | LinearProblem | SymmetricProblem | QuadraticProgram
ProblemSource = str | PathLike[str] | Mapping[str, Any] | Problem

_TOP_KEYS = ("format", "kind", "horizon", "hub", "leaves")
_HUB_KEYS = ("R", "u_min", "u_max", "u_price")
_LEAF_KEYS = ("name", *array_shapes(0, 0, 0, 0))


def load_problem(source: ProblemSource) -> Problem:
    """Read and check an optimisation problem, without solving it.

    Parameters
    ----------
    source : str, path, dict or problem object
        A JSON file with `"format": 1` and a `"kind"` of "star" or "linear", or an `.npz` file of a
        plain QP. A dict has the JSON file's keys, and is a star problem unless its `"kind"` says
        otherwise. A problem object is returned as it is.

    Returns
    -------
    StarProblem, LinearProblem, SymmetricProblem or QuadraticProgram
        A linear problem that has the key `units` is a `SymmetricProblem`.

    Raises
    ------
    InputError
        If the file cannot be read, a key is missing or unknown, or an array has a wrong shape or
        value. The message names the place.

    Examples
    --------
    >>> room = {"A": [[0.9]], "B": [[1]], "B_hub": [[-1]], "Q": [[1]], "P": [[1]], "R": [[1]]}
    >>> rooms = [room | {"x0": [1.0]}, room | {"x0": [2.0]}]
    >>> dmpc.load_problem({"horizon": 12, "hub": {"R": [[2]]}, "leaves": rooms}).leaves
    2
    """
    if isinstance(source, Problem):
        return source
    if isinstance(source, Mapping):
        return _parse({"format": FORMAT, "kind": "star", **source})
    path = Path(source)
    if path.suffix.lower() == ".npz":
        with Archive(path) as file:
            return QuadraticProgram.from_archive(file)
    try:
        return _parse(json.loads(read_nested_text(path), object_pairs_hook=_without_repeats))
    except PlantDataError as error:
        raise InputError(str(error)) from None
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise InputError(f"{path}: {place}: not valid JSON: {error.msg}") from None
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table = dict(pairs)
    if len(table) < len(pairs):
        keys = [key for key, _ in pairs]
        raise InputError(f"the key {max(keys, key=keys.count)!r} appears twice in one object")
    return table


def _parse(document: Any) -> Problem:
    if isinstance(document, Mapping):
        if document.get("format", FORMAT) != FORMAT:
            raise InputError(f"format is {document['format']!r}; this version reads {FORMAT}")
        if document.get("kind") == "linear":
            return _parse_linear(document)
        if document.get("kind", "star") != "star":
            raise InputError(unknown("kind", str(document["kind"]), ["star", "linear"]))
    check_keys(document, "top level", _TOP_KEYS, _TOP_KEYS)
    horizon = read_horizon(document["horizon"])
    if not isinstance(document["leaves"], list | tuple) or not document["leaves"]:
        raise InputError("leaves must be a list of at least one leaf")

    table = document["hub"]
    check_keys(table, "hub", _HUB_KEYS, ["R"])
    hub_inputs = len(np.atleast_1d(numbers(table, "R", "hub")))
    require_room(horizon, hub_inputs + sum(map(_stated_variables, document["leaves"])))
    shapes = array_shapes(horizon, 0, hub_inputs, 0)
    hub = HubModel(**{key: read_array(table, key, shapes[key], "hub") for key in _HUB_KEYS})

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


def _parse_linear(document: Mapping[str, Any]) -> LinearProblem | SymmetricProblem:
    """With `units`, its matrices are blocks of a symmetric problem."""
    kind = SymmetricProblem if "units" in document else LinearProblem
    known = (*_TOP_KEYS[:2], "name", *(key.name for key in fields(kind) if key.init))
    check_keys(document, "top level", known, (*_TOP_KEYS[:3], "A", "B", "Q", "R", "x0"))
    given = {key: value for key, value in document.items() if key not in known[:3]}
    return kind(**given)


def _stated_variables(leaf: Any) -> int:
    """Of one step. Whatever else is wrong with the leaf is found when it is read."""
    matrices = (leaf.get(key) for key in "AR") if isinstance(leaf, Mapping) else ()
    return sum(len(rows) for rows in matrices if isinstance(rows, list | tuple))


def _parse_leaf(
    table: Any, index: int, horizon: int, hub_inputs: int
) -> tuple[str, dict[str, Floats]]:
    given = table.get("name") if isinstance(table, Mapping) else None
    name = f"leaf-{index + 1}" if given in (None, "") else str(given)
    place = leaf_place(index, name)
    check_keys(table, place, _LEAF_KEYS, ("A", "B", "B_hub", "Q", "P", "R", "x0"))
    states = len(np.atleast_1d(numbers(table, "A", place)))
    if not states:
        raise InputError(f"{place}: A is empty; a leaf needs at least one state")
    inputs = np.atleast_1d(numbers(table, "B", place)).shape[-1]
    if table.get("soft_weight") is None:
        table = {**table, "soft_weight": np.inf}
    shapes = array_shapes(horizon, states, inputs, hub_inputs)
    return name, {key: read_array(table, key, shape, place) for key, shape in shapes.items()}
