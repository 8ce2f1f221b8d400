"""A user's own model in closed loop."""

import copy
import inspect
import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from dmpc.algorithms.options import Status
from dmpc.controllers.model.base import FallbackHub, Hub, Wiring
from dmpc.controllers.model.planning import MpcHub, NonlinearHub
from dmpc.controllers.model.settings import ModelSettings
from dmpc.controllers.model.switching import SWITCHES, drive_of
from dmpc.controllers.outcome import Outcome
from dmpc.controllers.stations import CLOCK, Cadence
from dmpc.errors import InputError
from dmpc.modelling.discretise import Discretised
from dmpc.modelling.model import Model
from dmpc.modelling.simulation import ModelPlant, without_a_method
from dmpc.modelling.stepping import Stepper
from dmpc.plugins import blamed_on, load_plugin, plugin_file
from dmpc.registry import LINEAR, find_algorithm
from dmpc.scenarios.schema import ModelScenario
from dmpc.studies.closed_loop import ClosedLoop, Record
from dmpc.studies.model_faults import FaultFinder
from dmpc.studies.open_loop import compile_kernels
from network.message import Message
from nodes.cluster import Cluster
from plants.indicators import ModelKpi

logger = logging.getLogger("dmpc")

_OTHERS = "pdip takes any linear-quadratic model, and ipm any smooth one"


def _model_or_function(settings: ModelSettings) -> object:
    if plugin_file(settings.kind):
        return load_plugin(settings.kind)
    return settings.model and settings.model.held


def takes_a_size(settings: ModelSettings) -> bool:
    """Whether the model comes from a function that has the argument `size`."""
    if not callable(function := _model_or_function(settings)):
        return False
    return settings.size is not None or "size" in inspect.signature(function).parameters


def load_model(settings: ModelSettings) -> Model:
    file, found = plugin_file(settings.kind), _model_or_function(settings)
    keywords = settings.parameters | ({} if settings.size is None else {"size": settings.size})
    if callable(found):
        with blamed_on(file or Path()):
            found = found(**keywords)
    elif keywords and isinstance(found, Model):
        raise InputError(f"{settings.kind}: a finished model takes no size and no parameters")
    if not isinstance(found, Model):
        cause = "should be file.py:Name, where Name is a dmpc.Model or a function that returns one"
        raise InputError(f"plant.kind: {settings.kind} {cause}")
    return found


def build_hub(wiring: Wiring, cluster: Cluster) -> Hub:
    name = wiring.settings.algorithm
    if name == "none":
        return FallbackHub(wiring)
    algorithm = find_algorithm(name, Hub, "dmpc.Hub")
    if algorithm.family == "own":
        return algorithm.load()(wiring)
    if algorithm.family == "nonlinear":
        return NonlinearHub(wiring, algorithm.load())
    from dmpc.controllers.model.quadratic import QuadraticHub
    from dmpc.controllers.model.star import StarModelHub
    from dmpc.controllers.model.star_form import NotAStarError

    if algorithm.family == "linear":
        return QuadraticHub(wiring)
    try:
        written_out = replace(wiring, stepper=wiring.stepper.with_costs_written_out())
        hub = StarModelHub(written_out, algorithm.load(), cluster)
    except NotAStarError as error:
        if name not in LINEAR:
            raise InputError(f"{error}; {_OTHERS}") from None
        whole = QuadraticHub(wiring)
        logger.warning("%s; so it runs at the hub", error)
        return whole
    compile_kernels(name)
    return hub


class ModelLoop(ClosedLoop):
    hub: Hub

    def __init__(self, scenario: ModelScenario, cluster: Cluster) -> None:
        model, run = copy.copy(load_model(scenario.plant)), scenario.run
        if run.step_s and run.step_s != model.step_s:
            if any(state.following is not None for state in model.parts.signals):
                cause = f"the model has discrete states, which fix it at {model.step_s:g} s"
                raise InputError(f"run.step_s: {cause}")
            model.step_s = run.step_s
        if run.deadline_s and run.deadline_s > model.step_s:
            raise InputError(
                f"run.deadline_s ({run.deadline_s:g}) is past the step ({model.step_s:g})"
            )
        run = run.model_copy(update={"step_s": model.step_s})
        super().__init__(scenario.model_copy(update={"run": run}), cluster)
        settings = scenario.controller
        if settings.algorithm == "none" and not scenario.plant.perfect_model:
            model = without_a_method(model)
        self.stepper = stepper = Stepper(Discretised(model))
        self.plant = ModelPlant(stepper, scenario.plant.perfect_model)
        plan_steps = min(settings.plan_steps, settings.horizon)
        cadence = Cadence(model.step_s, run.step_deadline_s, self.plant.substeps, plan_steps)
        self._faults = FaultFinder(stepper, settings.algorithm)
        with self._faults.explaining_errors(settings.horizon):
            self.hub = build_hub(Wiring(stepper, settings, cadence), cluster)
        self.size, self.step_count = scenario.plant.size or len(self.hub.names), run.step_count
        columns = stepper.columns
        self._recorded = {
            "state": columns.states,
            "input": columns.inputs,
            "forecast": columns.forecasts,
            "output": slice(len(stepper.signals), None),
        }
        names = [signal.name for signal in stepper.signals] + stepper.output_names
        self._connect(self.hub.names, {key: names[part] for key, part in self._recorded.items()})

    def prepare_solver(self) -> None:
        """Build what the first solve would, unless a part that is not finite rules a solve out."""
        rows = self.stepper.first_rows(self.scenario.controller.horizon)
        if isinstance(self.hub, MpcHub) and not self._faults.rules_out_a_solve(rows, 0.0):
            self.hub.prepare(rows)

    def _sense(self) -> None:
        stepper, horizon = self.stepper, self.scenario.controller.horizon
        self._sensed = rows = np.tile(self.plant.row, (horizon + 1, 1))
        times_s = stepper.step.step_s * (self.steps_done + np.arange(horizon + 1.0))
        rows[:, stepper.columns.forecasts] = stepper.forecasts(times_s)
        clock = Message(CLOCK, np.array([self.link.start_s]))
        self.hub.own.receive(clock)
        for message in (clock, *self.hub.sense(rows)):
            self.cluster.deliver(message)

    def _decide(self) -> Outcome:
        if self._faults.rules_out_a_solve(self._sensed, self.link.start_s):
            self.hub.planned = None
            return Outcome(Status.NUMERICAL_ERROR, commanded=False)
        self.link.start_computing()
        outcome = super()._decide()
        self._faults.explain(outcome.status, self._sensed, self.hub.stopped_at, self.link.start_s)
        return outcome

    def _play(self) -> Record:
        switches = np.append(self.cluster.collect(SWITCHES).data, self.hub.own.reply(SWITCHES).data)
        values = self.plant.advance(drive_of(switches, len(self.stepper.step.inputs)))
        return {key: values[part] for key, part in self._recorded.items()}

    def _kpi(self) -> ModelKpi:
        return self.plant.kpi()
