"""A model as a plant."""

from collections.abc import Mapping
from itertools import pairwise

import casadi as ca
import numpy as np

from dmpc.errors import InputError, RunError
from dmpc.modelling.discretise import Discretised
from dmpc.modelling.model import Model
from dmpc.modelling.parts import Series, Source, Term, stacked
from dmpc.modelling.stepping import Stepper
from network.message import Floats
from plants.indicators import CostKpi

_SUBSTEPS = 10
_CVODES = {
    "abstol": 1e-10,
    "reltol": 1e-9,
    "disable_internal_warnings": True,
    "show_eval_warnings": False,
}


class ModelPlant:
    """Continuous states are integrated by CVODES, whatever method the controller predicts with."""

    def __init__(self, stepper: Stepper, perfect: bool) -> None:
        """If `perfect`, the plant is the controller's model, and forecasts come true."""
        self._stepper, self._perfect = stepper, perfect
        step, parts = stepper.step, stepper.step.parts
        self.row = stepper.start.copy()
        self.substeps = _SUBSTEPS if step.flowing and not perfect else 1
        self._flowing = [stepper.column[state] for state in step.flowing]
        self._ramps = np.array([signal.ramps for signal in stepper.signals])
        costs = [cost for cost in step.costs if "middle" in cost.steps]
        self._costs = stepper.batch([cost.expression for cost in costs])
        self._peaks = stepper.batch([peak.expression for peak in parts.peaks])
        self._cost = self._violation = self._worst = 0.0
        self._highest = np.full(len(parts.peaks), -np.inf)
        self._steps_done = 0
        if self.substeps > 1:
            self._prepare_integration([c for c in parts.costs if "middle" in c.steps])

    @property
    def state(self) -> Floats:
        return self.row[self._stepper.columns.states]

    def advance(self, starts: Floats, ends: Floats) -> Floats:
        """One step. Each input moves from `starts` to `ends`, both (substeps, inputs), over a step.

        Returns the step's signals at its start, with the inputs' means.
        """
        stepper, (states, _, inputs, forecasts) = self._stepper, self._stepper.columns
        shares = np.linspace(0, 1, self.substeps + 1)
        time_s = stepper.step.step_s * (self._steps_done + shares)
        now, later = pair = np.array([self.row, self.row])
        pair[:, inputs] = starts.mean(axis=0), ends.mean(axis=0)
        pair[:, forecasts] = stepper.forecasts(time_s[[0, -1]], not self._perfect)
        pair[:] = stepper.within_limits(pair)
        if not stepper.advance(now, later):
            raise RunError(f"the model's equations have no finite solution at {time_s[0]:g} s")
        if self.substeps > 1:
            later[self._flowing] = self._integrate(now, starts, ends, shares, time_s)
        else:
            self._cost += self._costs(now[None], later[None]).sum()
        self._score(now, later)
        self.row, self._steps_done = now.copy(), self._steps_done + 1
        self.row[states] = later[states]
        return np.append(now, stepper.outputs(now[None], later[None]))

    def kpi(self) -> CostKpi:
        peaks = self._highest @ [peak.weight for peak in self._stepper.step.parts.peaks]
        return CostKpi(float(self._cost + peaks), self._violation, self._worst)

    def _prepare_integration(self, costs: list[Term]) -> None:
        stepper, step = self._stepper, self._stepper.step
        self._sampled = stepper.batch([c.expression for c in costs if not c.integrated])
        x, share = stacked([state.now for state in step.flowing]), ca.SX.sym("share")
        integrand = step.within_step(ca.SX(sum(c.expression for c in costs if c.integrated)))
        self._held = np.setdiff1d(np.arange(len(stepper.signals)), self._flowing)
        given = [stepper.signals[at].now for at in self._held] + [s.later for s in step.ramping]
        span_s = step.step_s / self.substeps
        ode, quad = (span_s * step.at(rate, share, x) for rate in (step.rates, integrand))
        problem = {"x": x, "t": share, "p": stacked(given), "ode": ode, "quad": quad}
        self._integrator = ca.integrator("plant", "cvodes", problem, 0.0, 1.0, _CVODES)
        self._ramping = [stepper.column[signal] for signal in step.ramping]

    def _integrate(
        self, now: Floats, starts: Floats, ends: Floats, shares: Floats, time_s: Floats
    ) -> Floats:
        stepper, (*_, inputs, forecasts) = self._stepper, self._stepper.columns
        known = np.where(self._ramps[forecasts], stepper.forecasts(time_s, True), now[forecasts])
        x = now[self._flowing]
        for substep, (start, end) in enumerate(zip(starts, ends, strict=True)):
            pair = np.array([now, now])
            pair[:, inputs] = start + shares[substep : substep + 2, None] * (end - start)
            pair[:, forecasts] = known[substep : substep + 2]
            first, last = stepper.within_limits(pair)
            try:
                found = self._integrator(x0=x, p=np.append(first[self._held], last[self._ramping]))
            except RuntimeError:
                raise RunError(
                    f"the model cannot be integrated past {time_s[substep]:g} s"
                ) from None
            x = found["xf"].full().ravel()
            self._cost += float(found["qf"])
        return x

    def _score(self, now: Floats, later: Floats) -> None:
        """A bound on states alone counts at the step's end, where the inputs have had their say."""
        stepper, parts = self._stepper, self._stepper.step.parts
        pair, ends = np.array([now, later]), np.array([later, later])
        if self.substeps > 1:
            self._cost += self._sampled(pair, ends)[0].sum()
        values, (lower, upper) = stepper.bounded(pair, ends), stepper.limits(pair)
        broken = np.abs(values - np.clip(values, lower, upper))
        for bound, term in enumerate(parts.bounds):
            if "middle" in term.steps:
                amount = float(broken[int("last" in term.steps), bound])
                self._violation, self._worst = self._violation + amount, max(self._worst, amount)
        self._highest = np.maximum(self._highest, self._peaks(pair, ends)[0])


def simulate(model: Model, inputs: Mapping[str, Series], steps: int) -> dict[str, Floats]:
    stepper = Stepper(Discretised(model))
    rows, times_s = stepper.first_rows(steps), model.step_s * np.arange(steps + 1.0)
    for name, series in inputs.items():
        signals = [signal for signal, _ in model.parts.signals_in(model[name], name)]
        if name in model.parts.outputs or signals[0].kind != "input":
            raise InputError(f"simulate: {name!r} is not an input")
        source = Source(f"input {name!r}", len(signals), series, series, False, model.step_s)
        rows[:, [stepper.column[signal] for signal in signals]] = source.at(times_s)
    plant, own = ModelPlant(stepper, perfect=False), stepper.columns.inputs
    ramps = np.array([signal.ramps for signal in stepper.step.inputs], dtype=np.bool_)
    for now, later in pairwise(rows):
        ends = now[own], np.where(ramps, later[own], now[own])
        now[:] = plant.advance(*(np.tile(end, (plant.substeps, 1)) for end in ends))[: len(now)]
    rows[-1, stepper.columns.states] = plant.state
    return stepper.by_name(rows)
