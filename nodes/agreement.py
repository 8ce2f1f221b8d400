"""The ranks of a job do one piece of work together, so all must have asked for the same."""

import hashlib
import pickle
import reprlib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass
from math import isclose, isnan
from os import PathLike, fspath
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse

from nodes.cluster import Cluster
from nodes.errors import DisagreementError
from nodes.host import Tag

# Ranks on unlike processors may compute the same matrix with different rounding.
_RELATIVE_TOLERANCE = 1e-9


class _File(NamedTuple):
    """Ranks may each have a copy of a file under a name of their own, or not have it at all."""

    name: str
    digest: str


def state_arguments(arguments: Mapping[str, object]) -> bytes:
    """What a rank tells rank 0 that it was asked for."""
    return pickle.dumps({name: _outline(value) for name, value in arguments.items()})


def require_agreement(cluster: Cluster, arguments: Mapping[str, object]) -> None:
    """On rank 0: ask for every other rank's arguments, and compare them with its own."""
    for rank in range(1, cluster.ranks):
        cluster.send(rank, Tag.ARGUMENTS, b"")
    stated = dict(cluster.receive() for _ in range(1, cluster.ranks))
    statement = state_arguments(arguments)
    for rank in sorted(stated):
        if stated[rank] == statement:
            continue
        ours, theirs = pickle.loads(statement), pickle.loads(stated[rank])
        for name in ours | theirs:
            own, other = ours.get(name), theirs.get(name)
            is_left_to_rank_0 = name in theirs and other is None
            if not (is_left_to_rank_0 or _alike(own, other)):
                values = f" ({_shown(own)} and {_shown(other)})"
                raise DisagreementError(
                    f"{name}: it differs between ranks 0 and {rank}"
                    f"{'' if isinstance(own, dict) else values}. All ranks work on one call "
                    "together; to spread different cases over them, use dmpc.sweep"
                )


def _outline(value: object) -> object:
    """The value in numbers, text, arrays and containers. A class may define its own `_outline`."""
    if isinstance(value, str | PathLike):
        name = fspath(value)
        with suppress(OSError, ValueError):
            # The file of a plug-in comes before a colon.
            for path in filter(Path.is_file, (Path(name), Path(name.rpartition(":")[0]))):
                content = path.read_bytes() + name.removeprefix(str(path)).encode()
                return _File(name, hashlib.sha256(content).hexdigest())
        return name
    if value is None or isinstance(value, int | float | np.number | np.bool_):
        return value
    if isinstance(value, np.ndarray):
        return value if value.dtype.kind in "biuf" else _outline(value.tolist())
    if sparse.issparse(value):
        return _outline(sparse.find(value))
    if isinstance(value, Mapping):
        return {str(key): _outline(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_outline(entry) for entry in value]
    for method in ("_outline", "model_dump"):
        if hasattr(type(value), method):
            return _outline(getattr(value, method)())
    if is_dataclass(value):
        return {key.name: _outline(getattr(value, key.name, None)) for key in fields(value)}
    return type(value).__name__


def _alike(first: object, second: object) -> bool:
    if isinstance(first, _File) and isinstance(second, _File):
        return first.digest == second.digest
    first, second = (side.name if isinstance(side, _File) else side for side in (first, second))
    if isinstance(first, dict) and isinstance(second, dict):
        return first.keys() == second.keys() and all(_alike(first[k], second[k]) for k in first)
    if isinstance(first, list) and isinstance(second, list):
        return len(first) == len(second) and all(map(_alike, first, second))
    if isinstance(first, float) and isinstance(second, float):
        return isclose(first, second, rel_tol=_RELATIVE_TOLERANCE) or isnan(first) & isnan(second)
    if isinstance(first, np.ndarray) and isinstance(second, np.ndarray):
        size = np.abs(np.where(np.isfinite(first), first, 0.0)).max(initial=0.0)
        return np.shape(first) == np.shape(second) and np.allclose(
            first, second, rtol=0.0, atol=_RELATIVE_TOLERANCE * size, equal_nan=True
        )
    return not any(isinstance(side, np.ndarray) for side in (first, second)) and first == second


def _shown(value: object) -> str:
    return repr(value.name) if isinstance(value, _File) else reprlib.repr(value)
