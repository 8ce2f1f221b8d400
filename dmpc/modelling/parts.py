"""What a model is made of. Vectors are taken apart, so each part is a scalar."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from dmpc.errors import InputError, unknown
from network.message import Floats

Expression: TypeAlias = Any
"""A CasADi SX, a number, or a list or array of them."""
Hold = Literal["zero", "first"]
Series: TypeAlias = ArrayLike | Callable[[float], ArrayLike]
"""A constant, a row for each step (the last one holds), or a function of the time in seconds."""
Steps: TypeAlias = str | Sequence[str] | None
STEPS = ("first", "middle", "last")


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
    fallback: ca.SX | None = None
    now: ca.SX = field(init=False)
    later: ca.SX = field(init=False)
    """At the step's end."""

    def __post_init__(self) -> None:
        self.now, self.later = ca.SX.sym(self.name), ca.SX.sym(f"after({self.name})")

    @property
    def label(self) -> str:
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
                rows = [np.asarray(series(float(t)), dtype=np.float64).ravel() for t in times_s]
                values = np.array([np.broadcast_to(row, self.size) for row in rows])
            else:
                table = self._table(np.asarray(series, dtype=np.float64))
                grid = self.step_s * np.arange(len(table))
                if not self.ramps:
                    times_s = self.step_s * np.floor(times_s / self.step_s + 1e-9)
                values = np.column_stack([np.interp(times_s, grid, column) for column in table.T])
        except (ValueError, TypeError) as error:
            raise InputError(f"{self.label}: it should give {self.size} numbers: {error}") from None
        if np.isnan(values).any():
            time_s = times_s[np.isnan(values).any(axis=1).argmax()]
            raise InputError(f"{self.label}: it is NaN at {time_s:g} s")
        return values

    def _table(self, values: Floats) -> Floats:
        table = values[:, None] if values.ndim == 1 and self.size == 1 else np.atleast_2d(values)
        if table.ndim > 2 or not len(table):
            raise ValueError(f"its shape is {values.shape}")
        return np.broadcast_to(table, (len(table), self.size))


def column(expression: Expression, size: int | None, place: str) -> ca.SX:
    """As a column of `size` entries; one entry stands for all."""
    try:
        if (
            isinstance(expression, list | tuple | np.ndarray)
            and np.ndim(np.array(expression, object)) < 2
        ):
            expression = ca.vertcat(ca.SX(0, 1), *np.atleast_1d(np.array(expression, object)))
        entries = ca.densify(ca.SX(expression))
    except (NotImplementedError, TypeError, RuntimeError):
        cause = f"should be a number or an expression, not {type(expression).__name__}"
        raise InputError(f"{place}: {cause}") from None
    if not entries.is_vector() or (size is not None and entries.numel() not in (1, size)):
        wanted = "a vector" if size is None else f"{size} {'entry' if size == 1 else 'entries'}"
        raise InputError(
            f"{place}: should have {wanted}, not {entries.size1()} x {entries.size2()}"
        )
    entries = ca.vec(entries)
    return ca.repmat(entries, size) if size is not None and entries.numel() == 1 else entries


def step_names(steps: str | Sequence[str], place: str) -> frozenset[str]:
    names = frozenset(STEPS if steps == "all" else [steps] if isinstance(steps, str) else steps)
    for name in sorted(names - set(STEPS)):
        raise InputError(f"{place}: {unknown('steps', name, [*STEPS, 'all'])}")
    return names


def stacked(expressions: Sequence[ca.SX]) -> ca.SX:
    return ca.vertcat(ca.SX(0, 1), *expressions)
