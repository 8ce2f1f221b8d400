"""Checks of the plain arguments of a model's methods. Each error names the part and the cause."""

from collections.abc import Iterable, Sequence
from fractions import Fraction
from reprlib import repr as brief
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from dmpc.errors import InputError, unknown

STEPS = ("first", "middle", "last")


def positive_number(value: object, place: str) -> float:
    """`place` is the start of the message, up to "should be"."""
    number = _array(float(value) if isinstance(value, Fraction) else value)
    if number.ndim or number.dtype.kind not in "biuf" or not 0 < number < np.inf:
        raise InputError(f"{place} should be a positive number, not {brief(value)}")
    return float(number)


def whole_number(value: object, least: int, place: str) -> int:
    number = _array(value)
    if number.ndim or number.dtype.kind not in "iu" or number < least:
        raise InputError(f"{place} should be a whole number of {least} or more, not {brief(value)}")
    return int(number)


def true_or_false(value: object, place: str) -> bool:
    if value is not None and not (
        isinstance(value, int | np.integer | np.bool_) and value in (0, 1)
    ):
        raise InputError(f"{place} should be True or False, not {brief(value)}")
    return bool(value)


def name_of(what: str, name: object) -> str:
    """Any label will do, but not the values or the expression that belong after it."""
    is_value = isinstance(name, list | dict | np.ndarray | ca.SX | ca.DM | ca.MX) or (
        isinstance(name, float) and what in ("state", "input", "forecast")
    )
    if name is None or is_value or callable(name) or not str(name):
        raise InputError(f"{what}: its name should be text, not {brief(name)}")
    return str(name)


def block_lengths(block: object, place: str) -> int | list[int]:
    counts = _array(block)
    if counts.dtype.kind not in "iu" or counts.ndim > 1 or not counts.size or counts.min() < 1:
        raise InputError(f"{place}: block should be whole numbers of 1 or more, not {brief(block)}")
    return counts.tolist()


def one_of(what: str, word: object, known: Sequence[str], place: str) -> str:
    if not isinstance(word, str):
        raise InputError(f"{place}: {what} should be one of {', '.join(known)}, not {brief(word)}")
    if word not in known:
        raise InputError(f"{place}: {unknown(what, word, known)}")
    return word


def step_names(steps: object, place: str) -> frozenset[str]:
    try:
        words = (
            list(steps) if isinstance(steps, Iterable) and not isinstance(steps, str) else [steps]
        )
    except TypeError:  # Some arrays only seem to have entries.
        words = []
    if not words or not all(isinstance(word, str) for word in words):
        raise InputError(
            f"{place}: steps should be 'first', 'middle', 'last', a list of them, or 'all', not "
            f"{brief(steps)}; for particular times, make a limit or a weight a forecast"
        )
    names = frozenset(one_of("steps", word, (*STEPS, "all"), place) for word in words)
    return frozenset(STEPS) if "all" in names else names


def _array(value: object) -> NDArray[Any]:
    """Of objects, unless it is a number or a regular table of them."""
    if isinstance(value, ca.SX | ca.MX):
        return np.array(None)
    try:
        return np.asarray(value)
    except Exception:  # CasADi raises the base class, for a symbol in a list.
        return np.array(None)
