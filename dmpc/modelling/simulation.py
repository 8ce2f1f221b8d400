"""A model as a plant."""

import logging
from collections.abc import Mapping
from copy import copy
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import optimize

from dmpc.errors import InputError, RunError
from dmpc.modelling.diagnosis import Diagnosis
from dmpc.modelling.discretise import Discretised
from dmpc.modelling.equations import Equations
from dmpc.modelling.flow import SUBSTEPS, Flow, Flowed
from dmpc.modelling.model import Model
from dmpc.modelling.parts import Series, Source
from dmpc.modelling.scoring import Score
from dmpc.modelling.stepping import Stepper
from network.message import Floats
from plants.indicators import ModelKpi

logger = logging.getLogger("dmpc")

_END_TOLERANCE, _MOST_TRIAL_ENDS = 1e-8, 100


class Drive(NamedTuple):
    """The inputs over one step, in pieces between the moments at which commands change them."""

    edges: Floats
    """Shares of the step, rising from 0 to 1."""
    starts: Floats
    ends: Floats
    """(pieces, inputs). Within its piece, an input is on the line that has these values at the
    step's start and end. They differ only for a first-order hold."""


class ModelPlant:
    """Continuous states are integrated finely, whatever method the controller predicts with.

    A discrete state takes the mean of its next values under the pieces of a step.
    """

    def __init__(self, stepper: Stepper, perfect: bool, is_scored: bool = True) -> None:
        """If `perfect`, the plant is the controller's model, and forecasts come true."""
        self._stepper, self._perfect, step = stepper, perfect, stepper.step
        self.row = stepper.start.copy()
        is_integrated = bool(step.moving) and not perfect
        self.substeps = SUBSTEPS if is_integrated else 1
        self._score = score = Score(stepper, is_integrated) if is_scored else None
        self._flow = None
        self._algebraics = stepper.equations_of(step.algebraics)
        self._step_equations = stepper.equations
        if is_integrated:
            terms = (score.integrated_costs, score.integrated_bounds) if score else ((), ())
            self._flow = Flow(stepper, *terms)
            discrete = [state for state in step.states if state.derivative is None]
            self._step_equations = stepper.equations_of([*discrete, *step.algebraics])
            self._at_start = stepper.equations_of(
                [signal for signal in step.algebraics if "after" not in signal.rests_on]
            )
            self._flowing = np.array([stepper.column[s] for s in step.flowing], dtype=np.int64)
        self._diagnosis = Diagnosis(stepper, as_declared=not perfect)
        self._outputs_noted: set[int] = set()
        self._steps_done = 0

    @property
    def state(self) -> Floats:
        return self.row[self._stepper.columns.states]

    @property
    def _time_s(self) -> float:
        return self._stepper.step.step_s * self._steps_done

    def advance(self, drive: Drive) -> Floats:
        """One step. Returns its signals and outputs at its start, as means over its pieces."""
        stepper, (states, algebraics, *_) = self._stepper, self._stepper.columns
        shares, (now, later) = np.diff(drive.edges), self._rows(drive)
        flowed = self._integrate(self._flow, drive.edges, now, later) if self._flow else None
        self._solve(self._step_equations, now, later)
        if len(shares) > 1:
            later[:, states] = _mean(shares, later[:, states])
            self._solve(self._algebraics, now, later)
        later[:, algebraics] = flowed.row[algebraics] if flowed else now[:, algebraics]
        self._solve(stepper.at_last_step, later, later)
        if self._score:
            self._score.add(self._time_s, shares, now, later, flowed)
        outputs = _mean(shares, stepper.outputs(now, later))
        self._note_outputs(outputs)
        self.row, self._steps_done = later[-1], self._steps_done + 1
        return np.append(_mean(shares, now), outputs)

    def kpi(self) -> ModelKpi:
        assert self._score is not None
        return self._score.kpi()

    def _rows(self, drive: Drive) -> tuple[Floats, Floats]:
        """For each piece, a row of signals at the step's start and one at its end."""
        stepper, (*_, inputs, forecasts) = self._stepper, self._stepper.columns
        times_s = stepper.step.step_s * (self._steps_done + np.arange(2.0))
        rows = np.tile(self.row, (2, len(drive.starts), 1))
        rows[:, :, inputs] = drive.starts, drive.ends
        rows[:, :, forecasts] = stepper.forecasts(times_s, not self._perfect)[:, None]
        rows = stepper.within_limits(rows.reshape(-1, len(self.row)))
        for at in np.flatnonzero(~np.isfinite(rows[:, inputs]).all(axis=0)):
            signal, is_nan = stepper.step.inputs[at], np.isnan(rows[:, inputs][:, at]).any()
            # An actuator takes a command of NaN for none.
            cause = "its fallback is NaN" if is_nan else "its command or its fallback is infinite"
            raise RunError(f"{signal.label}: {cause} at {self._time_s:g} s")
        return rows[: len(drive.starts)], rows[len(drive.starts) :]

    def _integrate(self, flow: Flow, edges: Floats, now: Floats, later: Floats) -> Flowed:
        """Fill in the continuous states at the step's end."""
        self._solve(self._at_start, now, later)

        def flow_to(ends: Floats) -> Flowed:
            if flow.held_over_step:
                later[:, self._flowing] = ends
                self._solve(self._step_equations, now, later)
            return flow.over_step(self._time_s, edges, now, later)

        ends = now[0, self._flowing]
        if flow.held_over_step and len(ends):
            # The motion depends on where it ends. Broyden's first step is a plain iteration.
            units = 1 + np.abs(ends)
            found = optimize.root(
                lambda scaled: flow_to(scaled * units).row[self._flowing] / units - scaled,
                ends / units,
                method="broyden1",
                options={
                    "fatol": _END_TOLERANCE,
                    "maxiter": _MOST_TRIAL_ENDS,
                    "jac_options": {"alpha": 1.0},
                },
            )
            if not found.success:
                raise RunError(
                    f"{flow.held_over_step[0].label}: the motion uses it, and it uses after(), "
                    f"but no end of the step at {self._time_s:g} s was found that fits both"
                )
            ends = found.x * units
        flowed = flow_to(ends)
        later[:, self._flowing] = flowed.row[self._flowing]
        return flowed

    def _solve(self, equations: Equations, now: Floats, later: Floats) -> None:
        for row, following in zip(now, later, strict=True):
            guess = row.copy(), following.copy()
            if equations.solve(row, following):
                continue
            moment = f"in the plant at {self._time_s:g} s"
            for pair in (guess, (row, following)):
                if fault := self._diagnosis.in_step(*pair):
                    raise RunError(f"{fault.part}: {fault.finding} {moment}{fault.where}")
            raise RunError(
                f"{equations.worst(row, following).label}: its equation has no solution that "
                f"could be found from its last value or its guess, {moment}"
            )

    def _note_outputs(self, outputs: Floats) -> None:
        for at in sorted({*np.flatnonzero(~np.isfinite(outputs)).tolist()} - self._outputs_noted):
            self._outputs_noted.add(at)
            name = self._stepper.output_names[at]
            logger.warning("output %r: it is %g at %g s", name, outputs[at], self._time_s)


def _mean(shares: Floats, rows: Floats) -> Floats:
    """Over the pieces. A value that all have comes back unrounded."""
    with np.errstate(invalid="ignore"):
        return np.where((rows == rows[0]).all(axis=0), rows[0], shares @ rows)


def without_a_method(model: Model) -> Model:
    """For when nothing is predicted, so that a method that does not suit the model is no matter."""
    model = copy(model)
    model.method = "euler"
    return model


def simulate(model: Model, inputs: Mapping[str, Series], steps: int) -> dict[str, Floats]:
    stepper = Stepper(Discretised(without_a_method(model)))
    rows, times_s = stepper.first_rows(steps), model.step_s * np.arange(steps + 1.0)
    for name, series in inputs.items():
        signals = [signal for signal, _ in model.parts.signals_in(model[name], name)]
        if name in model.parts.outputs or signals[0].kind != "input":
            raise InputError(f"simulate: {name!r} is not an input")
        source = Source(f"input {name!r}", len(signals), series, series, False, model.step_s)
        rows[:, [stepper.column[signal] for signal in signals]] = source.at(times_s)
    plant, own = ModelPlant(stepper, perfect=False, is_scored=False), stepper.columns.inputs
    ramps = np.array([signal.ramps for signal in stepper.step.inputs], dtype=np.bool_)
    for now, later in pairwise(rows):
        ends = np.where(ramps, later[own], now[own])
        now[:] = plant.advance(Drive(np.arange(2.0), now[None, own], ends[None]))[: len(now)]
    rows[-1, stepper.columns.states] = plant.state
    rows[-1, stepper.columns.forecasts] = stepper.forecasts(times_s[-1:], actual=True)
    rows[-1:] = stepper.within_limits(rows[-1:])
    return stepper.by_name(rows)
