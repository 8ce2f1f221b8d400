"""Naming the part of a model whose value or derivative is NaN or infinite."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np

from dmpc.modelling.equations import Batch
from dmpc.modelling.parts import STEPS, Signal, stacked
from dmpc.modelling.stepping import Stepper, stages_of
from network.message import Floats, Ints

_EACH_STEP = frozenset(("first", "middle"))
QUANTITIES = ("its value", "its derivative", "its second derivative")
_MOST_SIGNALS_SHOWN = 4


class _Part(NamedTuple):
    label: str
    expression: ca.SX
    steps: frozenset[str]
    is_limit: bool = False
    """A limit may be infinite, and has no derivative."""


class Fault(NamedTuple):
    part: str
    finding: str
    """Such as "its derivative is NaN"."""
    step: int
    where: str
    """The values of the signals in it, as " (u = 0)"."""


class Diagnosis:
    """Its functions are built when first needed, which for most models is never."""

    not_saved = ("_parts", "_tables")

    def __init__(self, stepper: Stepper, as_declared: bool = False) -> None:
        """`as_declared` leaves out what the controller's method makes of the parts."""
        self._stepper, self._as_declared = stepper, as_declared

    def in_plan(self, rows: Floats, derivatives: int) -> Fault | None:
        """The first fault in a row of signals for each step, up to that order of derivative."""
        later = np.vstack([rows[1:], rows[-1:]])
        for order in range(derivatives + 1):
            if fault := self._first(rows, later, order, horizon=len(rows) - 1):
                return fault
        return None

    def in_step(self, now: Floats, later: Floats) -> Fault | None:
        """The first value that is not finite, among the parts that apply at the middle steps."""
        return self._first(now[None], later[None], 0, horizon=None)

    def _first(self, now: Floats, later: Floats, order: int, horizon: int | None) -> Fault | None:
        if order not in self._tables:
            self._tables[order] = self._table(order)
        batch, owners = self._tables[order]
        now = now.copy()
        for pair in zip(now, later, strict=True):
            self._stepper.equations.define(*pair)
        values, faults = batch(now, later), []
        for entry in np.flatnonzero(~np.isfinite(values).all(axis=0)).tolist():
            part, own = self._parts[owners[entry]], values[:, entry]
            steps = np.flatnonzero(np.isnan(own) if part.is_limit else ~np.isfinite(own))
            if horizon is not None:
                steps = np.intersect1d(steps, stages_of(part.steps, horizon))
            if len(steps) and (horizon is not None or "middle" in part.steps):
                faults.append((int(steps[0]), entry))
        if not faults:
            return None
        # What comes later may only have inherited it.
        step, entry = min(faults)
        part = self._parts[owners[entry]]
        what = "its limit" if part.is_limit else QUANTITIES[order]
        finding = f"{what} is {'NaN' if np.isnan(values[step, entry]) else 'infinite'}"
        return Fault(part.label, finding, step, self._values_in(part, now[step], later[step]))

    def _values_in(self, part: _Part, now: Floats, later: Floats) -> str:
        stepper = self._stepper
        shown = []
        for signal, is_later in stepper.step.parts.signals_in(part.expression, part.label):
            name = f"after({signal.name})" if is_later else signal.name
            value = (later if is_later else now)[stepper.column[signal]]
            shown.append((bool(np.isfinite(value)), f"{name} = {value:.6g}"))
        texts = [text for _, text in sorted(shown, key=lambda entry: entry[0])]
        more = ", ..." if len(texts) > _MOST_SIGNALS_SHOWN else ""
        return f" ({', '.join(texts[:_MOST_SIGNALS_SHOWN])}{more})" if texts else ""

    @cached_property
    def _tables(self) -> dict[int, tuple[Batch, Ints]]:
        """By order of derivative: all parts' entries, and the part that each belongs to."""
        return {}

    def _table(self, order: int) -> tuple[Batch, Ints]:
        entries = [self._differentiated(part, order) for part in self._parts]
        owners = np.repeat(np.arange(len(entries)), [len(own) for own in entries])
        return self._stepper.batch([entry for own in entries for entry in own]), owners

    def _differentiated(self, part: _Part, order: int) -> list[ca.SX]:
        used = self._stepper.step.parts.signals_in(part.expression, part.label)
        free = [s.later if is_later else s.now for s, is_later in used if s.kind != "forecast"]
        if order and not free:
            return []
        expression = part.expression
        for _ in range(order):
            expression = stacked(ca.jacobian(expression, stacked(free)).nonzeros())
        return expression.nonzeros()

    @cached_property
    def _parts(self) -> list[_Part]:
        """Each comes after those that it uses."""
        return [*self._declared(), *(() if self._as_declared else self._discretised())]

    def _declared(self) -> Iterator[_Part]:
        step = self._stepper.step
        for signal in step.algebraics:
            expression = signal.residual if signal.definition is None else signal.definition
            steps = frozenset(STEPS) if signal in step.needed_last else _EACH_STEP
            yield _Part(signal.label, expression, steps)
        for state in step.states:
            expression = state.following if state.derivative is None else state.derivative
            yield _Part(_dynamics_of(state), expression, _EACH_STEP)
        for term in (*step.parts.costs, *step.parts.peaks, *step.parts.bounds):
            yield _Part(term.label, term.expression, term.steps)
            for limit in (term.lower, term.upper):
                if not limit.is_constant():
                    yield _Part(term.label, limit, term.steps, is_limit=True)

    def _discretised(self) -> Iterator[_Part]:
        step = self._stepper.step
        for signal, residual in step.equations:
            if signal.derivative is not None:
                yield _Part(f"{_dynamics_of(signal)}, within a step", residual, _EACH_STEP)
        for signal in step.stages:
            yield _Part(f"the equation of {signal.name!r}", signal.residual, _EACH_STEP)
        for cost in step.costs:
            if cost.integrated:
                yield _Part(f"{cost.label}, within a step", cost.expression, cost.steps)


def _dynamics_of(state: Signal) -> str:
    return f"the dynamics of {state.label}"
