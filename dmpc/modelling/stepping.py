"""A model's step in numbers: forward through its own equations, and its limits and outputs."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import casadi as ca
import numpy as np

from dmpc.modelling.declarations import entry_names
from dmpc.modelling.discretise import Discretised
from dmpc.modelling.equations import Batch, Equations
from dmpc.modelling.parts import Signal, Term, stacked
from network.message import Floats, Ints


class Columns(NamedTuple):
    """Where each kind of signal stands in a row of values."""

    states: slice
    algebraics: slice
    inputs: slice
    forecasts: slice


class Stepper:
    def __init__(self, step: Discretised) -> None:
        self.step = step
        groups = step.states, [*step.algebraics, *step.stages], step.inputs, step.forecasts
        self.signals = [signal for group in groups for signal in group]
        self.column = {signal: index for index, signal in enumerate(self.signals)}
        edges = np.cumsum([0, *map(len, groups)]).tolist()
        self.columns = Columns._make(map(slice, edges, edges[1:]))
        self.start = np.array([signal.value for signal in self.signals])
        """Initial states, and guesses."""
        bounds = step.parts.bounds
        self._limits = self.batch([side for term in bounds for side in (term.lower, term.upper)])
        self.bounded = self.batch([term.expression for term in bounds])
        self.direct = [self._bounded_signal(term) for term in bounds]
        """For each bound, its signal's column if it is a hard one on a bare signal, else None."""
        named = step.parts.named
        self.outputs = self.batch([named[name] for name in step.parts.outputs])
        self.output_names = [
            e for n in step.parts.outputs for e in entry_names(n, named[n].numel())
        ]
        inputs = range(len(self.signals))[self.columns.inputs]
        limiting = [
            (bound, at)
            for bound, (term, at) in enumerate(zip(bounds, self.direct, strict=True))
            if at is not None and at in inputs and "first" in term.steps
        ]
        self._input_limits = np.array(limiting, dtype=np.int64).reshape(-1, 2).T
        self.equations = self.equations_of([signal for signal, _ in step.equations])
        self.at_last_step = self.equations_of([s for s in step.algebraics if s in step.needed_last])

    def equations_of(self, signals: Sequence[Signal]) -> Equations:
        """Those that decide these algebraic variables, and these states at the step's end."""
        residuals = dict(self.step.equations)
        unknown = [signal for signal in signals if signal.definition is None]
        written = self.step.parts.written_out(stacked([residuals[s] for s in unknown]), "model")
        defined = [signal for signal in signals if signal.definition is not None]
        return Equations(self.column, unknown, written, defined)

    def batch(self, expressions: Sequence[ca.SX]) -> Batch:
        return Batch(expressions, self.signals)

    def forecasts(self, times_s: Floats, actual: bool = False) -> Floats:
        parts = [source.at(times_s, actual) for source in self.step.parts.sources]
        return np.hstack([np.empty((len(times_s), 0)), *parts])

    def first_rows(self, horizon: int) -> Floats:
        """A row of signals for each step, with the initial state, the guesses and the forecasts."""
        rows = np.tile(self.start, (horizon + 1, 1))
        rows[:, self.columns.forecasts] = self.forecasts(
            self.step.step_s * np.arange(horizon + 1.0)
        )
        return rows

    def by_name(self, rows: Floats) -> dict[str, Floats]:
        """N + 1 values of what has one at the last step, and N of the rest."""
        parts, found = self.step.parts, {}
        values = self.batch(list(parts.named.values()))(rows, np.vstack([rows[1:], rows[-1:]]))
        edges = np.cumsum([entries.numel() for entries in parts.named.values()])
        for (name, entries), own in zip(
            parts.named.items(), np.hsplit(values, edges), strict=False
        ):
            used = parts.signals_in(entries, name)
            lasts = all(
                not later and (s.ramps or s.kind in ("state", "forecast")) for s, later in used
            )
            found[name] = own[: None if lasts else -1, 0 if own.shape[1] == 1 else slice(None)]
        return found

    def limits(self, rows: Floats) -> tuple[Floats, Floats]:
        """Each bound's, as (steps, bounds). Only the forecasts in `rows` matter."""
        both = self._limits(rows)
        return both[:, ::2], both[:, 1::2]

    def within_limits(self, rows: Floats) -> Floats:
        """With the inputs clipped to the hard bounds that hold for them at a first step."""
        rows, (bounds, columns) = rows.copy(), self._input_limits
        lower, upper = self.limits(rows)
        # A limit that is NaN clips nothing, so that it is the one to be blamed.
        is_nan = np.isnan(rows)
        np.fmax.at(rows.T, columns, lower.T[bounds])
        np.fmin.at(rows.T, columns, upper.T[bounds])
        return np.where(is_nan, np.nan, rows)

    def advance(self, now: Floats, later: Floats) -> bool:
        """Solve, in place, for the algebraic variables now and the states later."""
        states, algebraics, *_ = self.columns
        later[states] = now[states]
        return self.equations.solve(now, later) and bool(np.isfinite(now[algebraics]).all())

    def rollout(self, rows: Floats) -> int:
        """Fill in the states after the first row's, and the algebraic variables.

        Returns the steps that could be solved. Later ones keep the last states.
        """
        states, algebraics, *_ = self.columns
        for step, (now, later) in enumerate(pairwise(rows)):
            before = now.copy()
            if not self.advance(now, later):
                rows[step:, states], rows[step:, algebraics] = before[states], before[algebraics]
                return step
            later[algebraics] = now[algebraics]
        last = rows[-1].copy()
        if self.at_last_step.solve(last, last) and np.isfinite(last[algebraics]).all():
            rows[-1] = last
        return len(rows) - 1

    def with_costs_written_out(self) -> "Stepper":
        """The same model, with no definitions in its costs, for methods that have no such thing."""
        other = copy(self)
        other.step = copy(self.step)
        other.step.costs = [
            replace(cost, expression=self.step.parts.written_out(cost.expression, cost.label))
            for cost in self.step.costs
        ]
        return other

    def _bounded_signal(self, term: Term) -> int | None:
        if term.weight < np.inf or not term.expression.is_symbolic():
            return None
        ((signal, is_later),) = self.step.parts.signals_in(term.expression, term.label)
        fixed = signal.kind == "forecast" or (signal.kind == "state" and "first" in term.steps)
        return None if is_later or fixed else self.column[signal]


def stages_of(steps: frozenset[str], horizon: int) -> Ints:
    names = np.array(["first", *["middle"] * (horizon - 1), "last"])
    return np.flatnonzero(np.isin(names, list(steps)))
