"""A model's expressions in numbers: their values, and the roots of its equations."""

from collections.abc import Mapping, Sequence

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from dmpc.linalg.vectors import largest
from dmpc.modelling.parts import Signal, stacked
from network.message import Floats

_MOST_NEWTON_STEPS, _MOST_HALVINGS, _SETTLED = 50, 30, 1e-11


class Batch:
    """Expressions of a model's signals, evaluated for many steps at once."""

    def __init__(self, expressions: Sequence[ca.SX], signals: Sequence[Signal]) -> None:
        symbols = [stacked([getattr(s, key) for s in signals]) for key in ("now", "later")]
        self._function = ca.Function("batch", symbols, [ca.densify(stacked(expressions))])

    def __call__(self, now: Floats, later: Floats | None = None) -> Floats:
        """From (steps, signals) to (steps, expressions)."""
        width = self._function.size1_out(0)
        if not (width and len(now)):
            return np.empty((len(now), width))
        return self._function(now.T, (now if later is None else later).T).full().T


class Equations:
    """Newton's method for some of a step's signals, and the definitions that follow from them.

    An unknown state is the one at the step's end. Definitions are evaluated and never guessed,
    since a guess might lie where an expression that uses one has no value.
    """

    def __init__(
        self,
        column: Mapping[Signal, int],
        unknown: Sequence[Signal],
        residuals: ca.SX,
        defined: Sequence[Signal] = (),
    ) -> None:
        self._columns = np.array([column[signal] for signal in unknown], dtype=np.int64)
        self._is_later = np.array([signal.kind == "state" for signal in unknown], dtype=np.bool_)
        self._defined = np.array([column[signal] for signal in defined], dtype=np.int64)
        self._unknown = list(unknown)
        if unknown:
            symbols = stacked([s.later if s.kind == "state" else s.now for s in unknown])
            jacobian = ca.jacobian(residuals, symbols)
            self._linearised = Batch([residuals, *jacobian.nonzeros()], list(column))
            self._sparsity = jacobian.sparsity().row(), jacobian.sparsity().colind()
        if defined:
            self._definitions = Batch([signal.written_out for signal in defined], list(column))

    def solve(self, now: Floats, later: Floats) -> bool:
        """In place, from the values that the two rows hold. Says whether a root was found."""
        is_solved = not len(self._columns) or self._find_root(now, later)
        self.define(now, later)
        return is_solved

    def define(self, now: Floats, later: Floats) -> None:
        """Bring the definitions up to date, in place."""
        if len(self._defined):
            now[self._defined] = self._definitions(now[None], later[None])[0]

    def worst(self, now: Floats, later: Floats) -> Signal:
        """The unknown whose equation is furthest from holding."""
        residual = self._linearised(now[None], later[None])[0, : len(self._unknown)]
        is_relation = ~self._is_later & (residual != 0)
        # An explicit state's equation fails only when a relation does.
        return self._unknown[np.argmax(np.abs(residual) * (is_relation | ~is_relation.any()))]

    def _find_root(self, now: Floats, later: Floats) -> bool:
        columns, is_later, size = self._columns, self._is_later, len(self._columns)

        def move_to(values: Floats) -> list[Floats]:
            now[columns[~is_later]], later[columns[is_later]] = values[~is_later], values[is_later]
            return np.split(self._linearised(now[None], later[None])[0], [size])

        values = np.where(is_later, later[columns], now[columns])
        (residual, entries), last_length = move_to(values), np.inf
        for _ in range(_MOST_NEWTON_STEPS):
            if not residual.any():
                return True
            if not (np.isfinite(residual).all() and np.isfinite(entries).all()):
                return False
            try:
                factors = splu(sparse.csc_array((entries, *self._sparsity), (size, size)))
            except RuntimeError:
                return False
            change = factors.solve(residual)
            length = largest(change)
            # Rounding in a large variable may keep a small one from settling on its own scale.
            is_stalled = length > last_length / 2 and length <= _SETTLED * (1 + largest(values))
            if is_stalled or (np.abs(change) <= _SETTLED * (1 + np.abs(values))).all():
                values = values - change
                now[columns[~is_later]] = values[~is_later]
                later[columns[is_later]] = values[is_later]
                return True
            for _ in range(_MOST_HALVINGS):  # Back to where the equations have values.
                residual, entries = move_to(values - change)
                if np.isfinite(residual).all():
                    break
                change = change / 2
            values, last_length = values - change, length
        return False
