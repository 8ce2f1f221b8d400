"""A model over a horizon, as a programme with an element for each leaf and step."""

from collections import defaultdict
from dataclasses import dataclass, field

import casadi as ca
import numpy as np

from dmpc.errors import InputError
from dmpc.modelling.parts import STEPS, Signal, Term, stacked
from dmpc.modelling.stepping import Stepper, stages_of
from dmpc.nonlinear.program import Case, ProgramBuilder, signals
from network.message import Floats, Ints

_EACH_STEP = frozenset(("first", "middle"))


@dataclass
class _Element:
    costs: list[ca.SX] = field(default_factory=list)
    residuals: list[ca.SX] = field(default_factory=list)
    rows: list[Ints] = field(default_factory=list)
    own: list[tuple[ca.SX, Ints]] = field(default_factory=list)
    """Slacks and peaks: their symbols, and their variables at each of the element's steps."""


class Transcription:
    """A bound is a slack within the limits, equal to the expression or, if soft, drawn to it."""

    not_saved = ("_elements",)

    def __init__(self, stepper: Stepper, horizon: int, leaves: list[str]) -> None:
        self.stepper, self.horizon = stepper, horizon
        step, parts = stepper.step, stepper.step.parts
        self._builder = builder = ProgramBuilder()
        self._start = builder.parameters(1, len(step.states))[0]
        self._known = builder.parameters(horizon + 1, len(step.forecasts))
        chosen = stepper.signals[: stepper.columns.forecasts.start]
        self.index: Ints = np.column_stack([*map(self._variables_of, chosen), self._known])
        """Of each signal at each of the steps 0 to N. A held one keeps its last value at N."""
        self._elements: dict[tuple[str | None, frozenset[str]], _Element] = defaultdict(_Element)
        for signal, residual in step.equations:
            own = self.index[:, stepper.column[signal]]
            if signal in step.needed_last:
                self._add_row(signal.leaf, frozenset(STEPS), residual, own)
            else:
                decided = own[1:] if signal.kind == "state" else own[:-1]
                self._add_row(signal.leaf, _EACH_STEP, residual, decided)
        for cost in step.costs:
            self._elements[cost.leaf, cost.steps].costs.append(cost.expression)
        self._bounded = [
            self._add_bound(term) if at is None else self.index[stages_of(term.steps, horizon), at]
            for term, at in zip(parts.bounds, stepper.direct, strict=True)
        ]
        self._peaks = list(map(self._add_peak, parts.peaks))
        self._peak_values = stepper.batch([e for t in parts.peaks for e in (t.expression, t.lower)])
        for (leaf, steps), element in self._elements.items():
            self._add_block(leaves.index(leaf) if leaf in leaves else 0, steps, element)
        self.program = builder.build()

    def simulated(self, rows: Floats) -> Floats:
        """A first guess: the rows with their inputs within limits, and the states that follow."""
        rows = self.stepper.within_limits(rows)
        self.stepper.rollout(rows)
        return rows

    def case(self, rows: Floats) -> Case:
        """`rows` has the first state, the forecasts, and a guess at all else."""
        stepper, size, later = (
            self.stepper,
            self.program.variables,
            np.vstack([rows[1:], rows[-1:]]),
        )
        parameters = np.append(rows[0, stepper.columns.states], rows[:, stepper.columns.forecasts])
        lower, upper, guess = np.full(size, -np.inf), np.full(size, np.inf), np.zeros(size)
        free = self.index >= 0
        guess[self.index[free][::-1]] = rows[free][::-1]
        (low, high), values = stepper.limits(rows), stepper.bounded(rows, later)
        for bound, (term, at) in enumerate(
            zip(stepper.step.parts.bounds, self._bounded, strict=True)
        ):
            stages = stages_of(term.steps, self.horizon)
            if (is_nan := np.isnan(low[stages, bound]) | np.isnan(high[stages, bound])).any():
                raise InputError(f"{term.label}: a limit is NaN at step {stages[is_nan][0]}")
            np.maximum.at(lower, at, low[stages, bound])
            np.minimum.at(upper, at, high[stages, bound])
            if (crossed := ~(lower[at] <= upper[at])).any():
                raise InputError(f"{term.label}: its limits cross at step {stages[crossed][0]}")
            if stepper.direct[bound] is None:
                guess[at] = values[stages, bound]
        values = self._peak_values(rows, later)
        for index, (peak, slacks, stages) in enumerate(self._peaks):
            lower[peak], lower[slacks] = values[0, 2 * index + 1], 0.0
            guess[peak] = values[stages, 2 * index].max(initial=lower[peak])
            guess[slacks] = guess[peak] - values[stages, 2 * index]
        return Case(parameters, lower, upper, np.nan_to_num(guess))

    def rows(self, x: Floats, case: Case) -> Floats:
        return signals(x, case.parameters)[self.index]

    def _variables_of(self, signal: Signal) -> Ints:
        horizon, variables = self.horizon, self._builder.variables
        if signal.kind == "state":
            return np.append(self._start[self.stepper.column[signal]], variables(horizon, 1))
        if signal.ramps or signal in self.stepper.step.needed_last:
            return variables(horizon + 1, 1)[:, 0]
        if isinstance(signal.blocks, int | np.integer):
            block = np.arange(horizon) // signal.blocks
        else:  # The last block lasts to the end.
            block = np.searchsorted(np.cumsum(signal.blocks[:-1]), np.arange(horizon), side="right")
        own = variables(horizon, 1) if block[-1] == horizon - 1 else variables(1, block[-1] + 1)
        return own.ravel()[np.append(block, block[-1])]

    def _add_row(
        self, leaf: str | None, steps: frozenset[str], residual: ca.SX, defined: Ints
    ) -> None:
        self._elements[leaf, steps].residuals.append(residual)
        self._elements[leaf, steps].rows.append(self._builder.rows_for(defined[:, None])[:, 0])

    def _add_slack(self, term: Term) -> tuple[ca.SX, Ints]:
        count = len(stages_of(term.steps, self.horizon))
        slack = ca.SX.sym("slack"), self._builder.variables(count, 1)[:, 0]
        self._elements[term.leaf, term.steps].own.append(slack)
        return slack

    def _add_bound(self, term: Term) -> Ints:
        slack, variables = self._add_slack(term)
        if term.weight < np.inf:
            self._elements[term.leaf, term.steps].costs.append(
                term.weight * (term.expression - slack) ** 2
            )
        else:
            self._add_row(term.leaf, term.steps, slack - term.expression, variables)
        return variables

    def _add_peak(self, term: Term) -> tuple[int, Ints, Ints]:
        stages = stages_of(term.steps, self.horizon)
        if not len(stages):
            raise InputError(f"{term.label}: a horizon of {self.horizon} has none of its steps")
        peak, variable = ca.SX.sym("peak"), int(self._builder.variables(1, 1)[0, 0])
        slack, variables = self._add_slack(term)
        element = self._elements[term.leaf, term.steps]
        element.own.append((peak, np.full(len(stages), variable)))
        element.costs.append(term.weight / len(stages) * peak)
        self._add_row(term.leaf, term.steps, slack + term.expression - peak, variables)
        return variable, variables, stages

    def _add_block(self, leaf: int, steps: frozenset[str], element: _Element) -> None:
        stages, cost = stages_of(steps, self.horizon), ca.SX(sum(element.costs))
        residuals, own = stacked(element.residuals), stacked([symbol for symbol, _ in element.own])
        free = list(element.own)
        known: list[tuple[ca.SX, Ints]] = []
        without_own = ca.substitute(ca.vertcat(cost, residuals), own, ca.SX.ones(own.numel()))
        for signal, is_later in self.stepper.step.parts.signals_in(without_own, "model"):
            use = (
                signal.later if is_later else signal.now,
                self.index[stages + is_later, self.stepper.column[signal]],
            )
            (known if signal.kind == "forecast" else free).append(use)
        symbols = [stacked([symbol for symbol, _ in uses]) for uses in (free, known)]
        function = ca.Function("element", symbols, [cost, residuals])
        tables = [[indices for _, indices in uses] for uses in (free, known)]
        self._builder.add("model", function, tables[0], tables[1], element.rows, leaf, stages)
