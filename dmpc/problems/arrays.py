"""Numbers in a problem's file or arguments, read with errors that name them."""

import json
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from dmpc.errors import InputError, unknown
from network.message import Floats, Mask

MOST_STEPS, MOST_VARIABLES = 100_000, 100_000_000


def _default(key: str) -> Any:
    """What a missing key, or a null bound, stands for. Such keys may be one row for every step."""
    ending = key.rpartition("_")[2]
    return {"min": -np.inf, "max": np.inf, "d": 0.0, "price": 0.0, "ref": 0.0}.get(ending)


def _at(place: str) -> str:
    return f"{place}: " if place else ""


def read_horizon(horizon: Any) -> int:
    if isinstance(horizon, float) and horizon.is_integer():
        horizon = int(horizon)
    whole = isinstance(horizon, int | np.integer) and not isinstance(horizon, bool)
    if not (whole and 1 <= horizon <= MOST_STEPS):
        raise InputError(
            f"horizon must be a whole number from 1 to {MOST_STEPS:,}, not {horizon!r}"
        )
    return int(horizon)


def require_room(horizon: int, each_step: int) -> None:
    """A small file can ask for a huge problem, as one row may stand for every step."""
    if horizon * each_step > MOST_VARIABLES:
        raise InputError(
            f"horizon times the {each_step:,} variables of a step is {horizon * each_step:,}; "
            f"the limit is {MOST_VARIABLES:,}"
        )


def check_keys(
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


def numbers(table: Mapping[str, Any], key: str, place: str) -> Floats:
    value = table[key]
    if isinstance(value, np.ndarray) and value.dtype.kind in "fiu":
        return value.astype(np.float64)
    entries = np.array(value, dtype=object)
    kinds = set(map(type, entries.ravel()))
    if kinds & {list, tuple}:
        raise InputError(f"{_at(place)}{key} has rows of different lengths")
    if type(None) in kinds and key.endswith(("_min", "_max")):
        entries[np.equal(entries, np.array(None))] = _default(key)
        kinds.remove(type(None))
    for kind in kinds:
        if kind is bool or not issubclass(kind, int | float | np.integer | np.floating):
            found = next(entry for entry in entries.ravel() if type(entry) is kind)
            raise InputError(
                f"{_at(place)}{key} holds {json.dumps(found, default=str)}, not a number"
            )
    try:
        return entries.astype(np.float64)
    except OverflowError:
        raise InputError(f"{_at(place)}{key} holds a number that is too large") from None


def read_array(table: Mapping[str, Any], key: str, shape: tuple[int, ...], place: str) -> Floats:
    if table.get(key) is None:
        return np.full(shape, _default(key))
    array = numbers(table, key, place)
    if array.size == 0 and 0 in shape:
        return np.empty(shape)
    if _default(key) is not None and array.shape in (shape[1:], (1, *shape[1:])):
        return np.broadcast_to(array, shape)
    if array.shape != shape:
        either = (
            f"{describe_shape(shape[1:])} for every step, or " if _default(key) is not None else ""
        )
        raise InputError(
            f"{_at(place)}{key} has the wrong shape: expected {either}{describe_shape(shape)}, "
            f"found {describe_shape(array.shape)}"
        )
    return array


def describe_shape(shape: tuple[int, ...]) -> str:
    if not shape:
        return "one number"
    return f"a row of {shape[0]}" if len(shape) == 1 else " x ".join(map(str, shape))


def check_values(arrays: Mapping[str, Floats], refuse: Callable[[str, Mask, str], None]) -> None:
    """Each array has a leading axis, over leaves or steps. `refuse` raises if its mask has any."""
    for key, array in arrays.items():
        refuse(key, np.isnan(array), "is NaN")
        if key.endswith("_min"):
            refuse(key, array == np.inf, "is infinite on the wrong side")
        elif key.endswith("_max"):
            refuse(key, array == -np.inf, "is infinite on the wrong side")
        elif key == "soft_weight":
            refuse(key, array <= 0, "must be positive; leave it out for hard bounds")
        else:
            refuse(key, np.isinf(array), "is infinite")
        if key in ("Q", "P", "R", "R_rate") and array.size:
            unit = unit_diagonal(array)
            refuse(key, np.abs(unit - unit.mT) > 1e-5, "is not symmetric")
            refuse(key, np.linalg.eigvalsh(unit)[:, 0] < -1e-9, "is not positive semidefinite")
    for low in (key for key in arrays if key.endswith("_min")):
        high = low.replace("_min", "_max")
        refuse(low, arrays[low] > arrays[high], f"is above {high}: the bounds are crossed")


def unit_diagonal(weights: Floats) -> Floats:
    """Stacked weights, scaled so that tests on them do not depend on units."""
    size = np.sqrt(np.abs(np.einsum("nii->ni", weights)))
    size[size == 0] = 1e-8 * (size.max() or 1.0)
    return weights / size[:, :, None] / size[:, None, :]
