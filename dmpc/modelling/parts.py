"""What a model is made of. Vectors are taken apart, so each part is a scalar."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from numbers import Real
from reprlib import repr as brief
from typing import Any, Literal, TypeAlias

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from dmpc.errors import InputError
from dmpc.modelling.arguments import STEPS as STEPS
from network.message import Floats

Expression: TypeAlias = Any
"""A CasADi SX, a number, or a list or array of them."""
Hold = Literal["zero", "first"]
Series: TypeAlias = ArrayLike | Callable[[float], ArrayLike]
"""A constant, a row for each step (the last one holds), or a function of the time in seconds."""
Steps: TypeAlias = str | Sequence[str] | None
Basis = Literal["state", "input", "forecast", "algebraic", "after"]


@dataclass(eq=False)
class Signal:
    name: str
    kind: Literal["state", "input", "forecast", "algebraic"]
    leaf: str | None
    """None for the hub."""
    value: float = 0.0
    """A state's initial value, or the first guess at an input or an algebraic variable."""
    ramps: bool = False
    """Whether it is held at first order."""
    blocks: int | Sequence[int] = 1
    derivative: ca.SX | None = None
    following: ca.SX | None = None
    """A discrete state's next value."""
    residual: ca.SX | None = None
    """What an algebraic variable makes zero."""
    definition: ca.SX | None = None
    """Its value, if that is explicit."""
    written_out: ca.SX | None = None
    """Its definition, with the definitions in that replaced by their own."""
    rests_on: frozenset[Basis] = frozenset()
    """The kinds of signal that decide an algebraic variable, and "after" if it uses after()."""
    fallback: ca.SX | None = None
    now: ca.SX = field(init=False)
    later: ca.SX = field(init=False)
    """At the step's end."""

    def __post_init__(self) -> None:
        self.now, self.later = ca.SX.sym(self.name), ca.SX.sym(f"after({self.name})")

    @property
    def without_command(self) -> ca.SX:
        """What an input does by itself: its fallback, or else its first guess."""
        return ca.SX(self.value) if self.fallback is None else self.fallback

    @property
    def label(self) -> str:
        if self.kind == "algebraic":
            return f"{'relation' if self.definition is None else 'definition'} {self.name!r}"
        return f"{self.kind} {self.name!r}"


@dataclass(frozen=True, eq=False)
class Term:
    """A cost, a peak cost or a bound. `lower` and `upper` hold forecasts at most."""

    label: str
    leaf: str | None
    expression: ca.SX
    steps: frozenset[str]
    lower: ca.SX
    upper: ca.SX
    weight: float = np.inf
    """Of a peak, or of a bound's squared violation. A hard bound's is infinite."""
    integrated: bool = False


@dataclass(frozen=True)
class Source:
    """Where a vector of forecasts comes from."""

    label: str
    size: int
    predicted: Series
    actual: Series
    ramps: bool
    step_s: float
    """Between the rows of a table."""

    def at(self, times_s: Floats, actual: bool = False) -> Floats:
        series = self.actual if actual else self.predicted
        try:
            if callable(series):
                rows = [_real(self._call(series, float(t))).ravel() for t in times_s]
                values = np.array([np.broadcast_to(row, self.size) for row in rows])
            else:
                table = self._table(_real(series))
                grid = self.step_s * np.arange(len(table))
                if not self.ramps:
                    times_s = self.step_s * np.floor(times_s / self.step_s + 1e-9)
                values = np.column_stack([np.interp(times_s, grid, column) for column in table.T])
        except InputError:
            raise
        except (ValueError, TypeError, OverflowError) as error:
            raise InputError(f"{self.label}: it should give {self.size} numbers: {error}") from None
        if np.isnan(values).any():
            time_s = times_s[np.isnan(values).any(axis=1).argmax()]
            raise InputError(f"{self.label}: it is NaN at {time_s:g} s")
        return values

    def _call(self, function: Callable[[float], ArrayLike], time_s: float) -> ArrayLike:
        try:
            return function(time_s)
        except Exception as error:
            cause = f"its function raised {type(error).__name__} at {time_s:g} s: {error}"
            raise InputError(f"{self.label}: {cause}") from error

    def _table(self, values: Floats) -> Floats:
        table = values[:, None] if values.ndim == 1 and self.size == 1 else np.atleast_2d(values)
        if table.ndim > 2 or not len(table):
            raise ValueError(f"its shape is {values.shape}")
        return np.broadcast_to(table, (len(table), self.size))


def _real(values: ArrayLike) -> Floats:
    if isinstance(values, ca.SX | ca.MX):
        raise TypeError("it is an expression; for one of signals, use define")
    try:
        numbers = np.asarray(values)
    except Exception as error:  # CasADi raises the base class, for a symbol in a list.
        raise ValueError(str(error).strip().partition("\n")[0]) from None
    if values is None or numbers.dtype.kind == "c":
        raise TypeError(f"it gives {brief(values)}")
    return numbers.astype(np.float64)


def column(expression: Expression, size: int | None, place: str) -> ca.SX:
    """As a column of `size` entries; one entry stands for all."""
    if (entries := _as_symbols(expression)) is None:
        cause = f"should be a number or an expression, not {type(expression).__name__}"
        if isinstance(expression, list | tuple | np.ndarray):
            cause = f"should hold only real numbers and expressions, not {brief(expression)}"
        raise InputError(f"{place}: {cause}")
    if not entries.is_vector() or (size is not None and entries.numel() not in (1, size)):
        wanted = "a vector" if size is None else f"{size} {'entry' if size == 1 else 'entries'}"
        raise InputError(
            f"{place}: should have {wanted}, not {entries.size1()} x {entries.size2()}"
        )
    entries = ca.vec(entries)
    return ca.repmat(entries, size) if size is not None and entries.numel() == 1 else entries


def _as_symbols(expression: Expression) -> ca.SX | None:
    if isinstance(expression, ca.SX | ca.DM):
        return ca.densify(ca.SX(expression))
    if isinstance(expression, np.ndarray | np.generic) or hasattr(expression, "to_numpy"):
        expression = expression.tolist() if hasattr(expression, "tolist") else None
    if isinstance(expression, Real):
        try:
            return ca.SX(float(expression))
        except OverflowError:
            return None
    if sparse.issparse(expression):
        return _as_symbols(expression.toarray())
    if not isinstance(expression, list | tuple | range):
        return None
    pieces = [_as_symbols(piece) for piece in expression]
    if any(piece is None for piece in pieces):
        return None
    # A list of one list is a row; several lists of one length are a table.
    is_table = all(isinstance(piece, list | tuple | np.ndarray) for piece in expression)
    if is_table and len({piece.shape for piece in pieces}) == 1:  # type: ignore[union-attr]
        return ca.horzcat(*pieces).T
    try:
        return stacked(pieces)
    except RuntimeError:  # Their widths differ.
        return None


def stacked(expressions: Sequence[ca.SX]) -> ca.SX:
    return ca.vertcat(ca.SX(0, 1), *expressions)
