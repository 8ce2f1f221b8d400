"""A model's continuous motion over one step, by an adaptive integrator."""

import io
from collections.abc import Sequence
from contextlib import redirect_stderr
from itertools import pairwise
from typing import NamedTuple

import casadi as ca
import numpy as np

from dmpc.errors import RunError
from dmpc.modelling.diagnosis import Diagnosis
from dmpc.modelling.discretise import Instant
from dmpc.modelling.equations import Equations
from dmpc.modelling.parts import Term, stacked
from dmpc.modelling.stepping import Stepper
from network.message import Floats
from nodes.interrupts import raise_if_interrupted

SUBSTEPS = 10
"""A forecast with a first-order hold is read this often in a step."""
_OPTIONS = {
    "abstol": 1e-10,
    "reltol": 1e-9,
    "disable_internal_warnings": True,
    "show_eval_warnings": False,
}
# A first value below this is taken for a zero that rounding has spoiled.
_SMALLEST_UNIT = 1e-15
# A violation is the difference of two like numbers, so it is integrated to a share of their size.
_VIOLATION_UNIT = 100.0
# After a failure, Euler steps of these multiples of the span look for the part that has no value.
_PROBES = (0.0, 1e-6, 1e-3, 0.1, 1.0, 2.0, 4.0)


class Flowed(NamedTuple):
    row: Floats
    """Of signals. The continuous states and the relations that move have their final values."""
    cost: float
    violation: float
    """Both are integrals over the step, in seconds."""


class Flow:
    """CVODES, or IDAS if relations move with the states. It never uses the controller's method."""

    def __init__(self, stepper: Stepper, costs: Sequence[Term], bounds: Sequence[Term]) -> None:
        """It integrates these costs, and how far these bounds are broken."""
        self._stepper, step = stepper, stepper.step
        self._diagnosis = Diagnosis(stepper, as_declared=True)
        excess = [ca.fmax(t.lower - t.expression, t.expression - t.upper) for t in bounds]
        integrands = [
            sum(cost.expression for cost in costs),
            sum(ca.fmax(amount, 0) for amount in excess),
        ]
        whole = self._within_step(stacked([step.rates, *integrands]))
        relations = step.moving_relations(whole)
        residuals = self._within_step(stacked([signal.residual for signal in relations]))
        self._relations = Equations(stepper.column, relations, residuals)
        self._relation_labels = [signal.label for signal in relations]
        self._states, self._solved, self._ramping = (
            np.array([stepper.column[signal] for signal in group], dtype=np.int64)
            for group in (step.flowing, relations, step.ramping)
        )
        self._held = np.setdiff1d(range(len(stepper.signals)), [*self._states, *self._solved])
        self._rates = stepper.batch([whole[: len(step.flowing), 0]])
        self._bounded = stepper.batch([term.expression for term in bounds])
        self._ramps = np.isin(np.arange(len(stepper.signals)), self._ramping)
        # The absolute tolerance is too coarse for a state that is small in the user's units.
        first = np.abs(stepper.start[self._states])
        self._units = np.where(first > _SMALLEST_UNIT, np.minimum(first, 1.0), 1.0)

        # CVODES needs a state, so a model with only ramps gets one that stands still.
        x, spare = ca.SX.sym("x", len(step.flowing)), ca.SX.sym("spare", int(not step.flowing))
        share, span_s, unit = (ca.SX.sym(name) for name in ("share", "span_s", "unit"))
        units = ca.SX.sym("units", len(step.flowing))
        instant = Instant(share, x * units)
        *rates, cost, violation = ca.vertsplit(span_s * step.at(whole, instant))
        given = [stepper.signals[at].now for at in self._held] + [s.later for s in step.ramping]
        problem = {
            "t": share,
            "x": ca.vertcat(x, spare),
            "p": stacked([*given, span_s, unit, units]),
            "ode": ca.densify(ca.vertcat(stacked(rates) / units, 0 * spare)),
            "quad": ca.vertcat(cost, violation / unit),
        }
        if relations:
            problem["z"] = stacked([signal.now for signal in relations])
            problem["alg"] = step.at(residuals, instant)
        method, options = ("idas", {"calc_ic": True}) if relations else ("cvodes", {})
        # Rounding may keep an integral or a small state from its tolerance. From then on the
        # states alone set the steps, in the user's own units.
        self._is_coarse = False
        self._integrators = [
            ca.integrator("plant", method, problem, 0, 1, _OPTIONS | options | {"quad_err_con": on})
            for on in (True, False)
        ]
        self.held_over_step = [
            signal
            for signal in step.parts.algebraics_behind(ca.vertcat(whole, residuals))
            if "after" in signal.rests_on
        ]
        """The variables that it needs and that depend on where the step ends."""

    def over_step(self, start_s: float, edges: Floats, now: Floats, later: Floats) -> Flowed:
        """`edges` are shares of the step, and `now` and `later` have a row for each piece between.

        Within a piece, an input with a first-order hold is on the line from `now` to `later`.
        """
        stepper, (*_, inputs, forecasts) = self._stepper, self._stepper.columns
        step_s, grid = stepper.step.step_s, np.linspace(0, 1, SUBSTEPS + 1)
        shares = np.union1d(edges, [g for g in grid if np.abs(edges - g).min() > 1e-9])
        pieces = np.searchsorted(edges, shares[:-1], side="right") - 1
        firsts, lasts = now[pieces], now[pieces]
        rises = np.where(self._ramps[inputs], later[:, inputs] - now[:, inputs], 0.0)[pieces]
        firsts[:, inputs] += shares[:-1, None] * rises
        lasts[:, inputs] += shares[1:, None] * rises
        if (ramps := self._ramps[forecasts]).any():
            read = stepper.forecasts(start_s + step_s * shares, actual=True)
            known = np.where(ramps, read, now[0, forecasts])
            firsts[:, forecasts], lasts[:, forecasts] = known[:-1], known[1:]
        firsts, lasts = stepper.within_limits(firsts), stepper.within_limits(lasts)
        unit = _VIOLATION_UNIT * step_s * np.abs(self._bounded(now[:1])).max(initial=1.0)
        moving, row, integrals = [*self._states, *self._solved], now[0], np.zeros(2)
        for (begin, end), first, last in zip(pairwise(shares), firsts, lasts, strict=True):
            first[moving], row = row[moving], first
            integrals += self._span(
                row, last, start_s + step_s * begin, step_s * (end - begin), unit
            )
        return Flowed(row, float(integrals[0]), float(integrals[1] * unit))

    def _within_step(self, expression: ca.SX) -> ca.SX:
        step = self._stepper.step
        return step.parts.written_out(
            step.within_step(expression), "model", lambda signal: "after" not in signal.rests_on
        )

    def _span(self, row: Floats, last: Floats, time_s: float, span_s: float, unit: float) -> Floats:
        """Move the row's states and relations on, in place. Returns the two integrals."""
        if not self._relations.solve(row, row):
            raise self._failure(row, time_s, span_s)
        for is_coarse in (True,) if self._is_coarse else (False, True):
            units = np.ones_like(self._units) if is_coarse else self._units
            x = row[self._states] / units if len(units) else 0.0
            given = np.concatenate([row[self._held], last[self._ramping], [span_s, unit], units])
            try:
                with redirect_stderr(io.StringIO()):  # SUNDIALS's own words help nobody.
                    found = self._integrators[is_coarse](x0=x, z0=row[self._solved], p=given)
            except RuntimeError:
                raise_if_interrupted()
                continue
            states, solved, integrals = (found[key].full().ravel() for key in ("xf", "zf", "qf"))
            if np.isfinite(states).all() and np.isfinite(integrals).all():
                row[self._states], row[self._solved] = states[: len(units)] * units, solved
                self._is_coarse = is_coarse
                return integrals
        raise self._failure(row, time_s, span_s)

    def _failure(self, row: Floats, time_s: float, span_s: float) -> RunError:
        message = f"the model cannot be integrated past {time_s:g} s"
        rates = self._rates(row[None])[0]
        for multiple in _PROBES:
            probe = row.copy()
            probe[self._states] += multiple * span_s * rates if multiple else 0.0
            is_related = self._relations.solve(probe, probe)
            if fault := self._diagnosis.in_step(probe, probe):
                when = "just ahead" if multiple else "there"
                return RunError(f"{fault.part}: {fault.finding} {when}{fault.where}, so {message}")
            if not is_related:
                names = " or ".join(self._relation_labels[:3])
                return RunError(f"{names}: no solution was found, so {message}")
        if not len(rates):
            return RunError(message)
        fastest = int(np.argmax(np.abs(rates) / (np.abs(row[self._states]) + self._units)))
        state, value = self._stepper.step.flowing[fastest], row[self._states[fastest]]
        return RunError(
            f"{message}, where {state.label} is {value:.6g} and changes by {rates[fastest]:.3g} "
            "a second"
        )
