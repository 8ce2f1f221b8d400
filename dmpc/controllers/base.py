"""The two halves of every building controller: the zones' and the air handler's."""

import logging
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from dmpc.algorithms.options import Status
from dmpc.controllers.local import Actuators, PiLoop, SensorWatch
from dmpc.controllers.settings import ControllerSettings
from dmpc.controllers.zone_model import Commissioning, LoadObserver, ZoneModel
from network.message import Floats, Message
from nodes.cluster import Cluster
from nodes.errors import DeadlineError
from nodes.link import Link
from plants.building.simulator import Building

logger = logging.getLogger("dmpc")

_SENSOR_FILTER_S = 120.0
# Return air is the zones' mean, so it is held under the edge that the warmest zone must keep.
_RETURN_AIR_MARGIN_K = 1.0
LEAST_SHARE_KNOWN = 0.5
"""The hub sets the cooling of all zones only if it knows the needs of this share of them."""

# Topics on a zone's own wiring, which costs no network time.
STEP, READING, REHEAT = "step", "reading", "reheat"


@dataclass(frozen=True)
class StepOutcome:
    status: Status
    iterations: int
    plan: Floats | None
    """What the air handler is to follow, step by step. None if the hub has nothing to offer."""
    handover: str | None = None


@dataclass(frozen=True)
class Override:
    """What an operator has set on an emulated device."""

    coil_kw: float | None = None
    setpoint_c: float | None = None
    """A zone with a heating setpoint of its own is left to its thermostat."""


class ZoneControllers(ABC):
    """A run of zones. Each has an observer, a thermostat to fall back on, and its coil."""

    def __init__(self, zones: Commissioning) -> None:
        self.zones = zones
        self.observer = LoadObserver(zones)
        self.actuators = Actuators(len(zones), zones.settings.plan_steps, zones.step_s)
        self.temperature = np.zeros(len(zones))
        """The filtered reading, as an offset."""
        self.demand_kw = np.zeros(len(zones))
        """What the thermostat asks of the coil."""
        self.requests = np.zeros((len(zones), 2))
        """For cooling and for heat, where the algorithm has requests."""
        self.wanted_kw = np.zeros(len(zones))
        """What the algorithm, or else the thermostat, would have of the coil."""
        self.override = Override()
        self.has_history = False
        """False in the first step after a start or a restart."""
        self._sensor = SensorWatch(len(zones))
        self._thermostat = PiLoop(zones.model.air_capacity, zones.model.conductance)
        self._reheat_kw = np.zeros(len(zones))

    @abstractmethod
    def _begin_step(self, time_s: float) -> None:
        """Get ready for the hub's rounds. The observer is up to date."""

    @abstractmethod
    def _receive(self, message: Message) -> None: ...

    @abstractmethod
    def _reply(self, topic: str) -> Message: ...

    def _coil_kw(self, time_s: float, span_s: float, thermostat_kw: Floats) -> Floats:
        return self.actuators.mean_over(time_s, span_s, thermostat_kw)

    def receive(self, message: Message) -> None:
        if message.topic == STEP:
            self._sense_step(message.rows())
        elif message.topic == READING:
            rows = message.rows()
            self._sensor.watch(rows[:, 2], rows[0, 1])
            reading = self._sensor.trusted(rows[:, 2]) - self.zones.reference_c
            self._drive(rows[0, 0], rows[0, 1], reading)
        else:
            self._receive(message)

    def reply(self, topic: str) -> Message:
        return Message.of_rows(topic, self._reheat_kw) if topic == REHEAT else self._reply(topic)

    def _sense_step(self, rows: Floats) -> None:
        time_s, reference_c = rows[0, 0], self.zones.reference_c
        forecast = rows[:, 3:].reshape(len(rows), 3, -1) - np.array([[reference_c], [0], [0]])
        self.observer.update(self._sensor.trusted(rows[:, 1]) - reference_c, rows[:, 2], forecast)
        if not self.has_history:
            self.temperature = self.observer.air
        self.actuators.begin_step(time_s, self.zones.deadline_s)
        self._begin_step(time_s)
        self.has_history = True

    def _drive(self, time_s: float, span_s: float, reading: Floats) -> None:
        reading = np.where(np.isnan(reading), self.observer.air, reading)
        blend = 1 - np.exp(-span_s / _SENSOR_FILTER_S)
        self.temperature = self.temperature + blend * (reading - self.temperature)
        most_kw = self.zones.model.reheat_max_kw
        setpoint, override = self.zones.recovering_band(time_s)[0], self.override
        if override.setpoint_c is not None:
            setpoint = np.full_like(setpoint, override.setpoint_c - self.zones.reference_c)
        self.demand_kw = self._thermostat.demand_kw(setpoint - self.temperature)
        thermostat_kw = np.clip(self.demand_kw, 0.0, most_kw)
        self.wanted_kw = np.clip(self._coil_kw(time_s, span_s, thermostat_kw), 0.0, most_kw)
        self._reheat_kw = self.wanted_kw if override.setpoint_c is None else thermostat_kw
        if override.coil_kw is not None:
            self._reheat_kw = np.minimum(override.coil_kw, most_kw)
        self._thermostat.track(self._reheat_kw, span_s)


def step_message(building: Building, steps_ahead: int) -> Message:
    """What each zone's own sensors and forecast tell it at the start of a step."""
    zones = building.zones
    middles = building.time_s + building.step_s * (np.arange(steps_ahead) + 0.5)
    outdoor, to_air, to_mass = building.loads.forecast(middles)
    columns = (
        np.full(len(zones), building.time_s),
        building.read_sensors(),
        building.mean_heat_kw,
        np.tile(outdoor, (len(zones), 1)),
        to_air.T,
        to_mass.T,
    )
    return Message.of_rows(STEP, np.column_stack(columns))


def reading_message(building: Building) -> Message:
    rows = np.empty((len(building.zones), 3))
    rows[:, :2], rows[:, 2] = (building.time_s, building.substep_s), building.read_sensors()
    return Message.of_rows(READING, rows)


def gather_requests(link: Link) -> Floats | None:
    """The one round of a controller that answers with one value. None if most zones are silent."""
    link.reserve_for_commands(1)
    try:
        requests = link.gather("requests")
    except DeadlineError:
        return None
    # Silent zones ask for nothing, so a minority's requests would trim the cooling of all away.
    return requests.rows() if link.present.mean() >= LEAST_SHARE_KNOWN else None


class ReturnAirLoop:
    """What an air handler does by itself."""

    def __init__(self, zones: Commissioning, most_kw: float) -> None:
        self._zones, self._most_kw = zones, most_kw
        self.latest_kw = 0.0
        """What it last asked of the coil."""
        model = zones.model
        self._loop = PiLoop(
            *(v.sum(keepdims=True) for v in (model.air_capacity, model.conductance))
        )

    def demand_kw(self, time_s: float, return_air_c: float) -> Floats:
        error_k = return_air_c - self._zones.reference_c - self.setpoint(time_s)
        demand = np.clip(self._loop.demand_kw(np.array([error_k])), 0.0, self._most_kw)
        self.latest_kw = float(demand[0])
        return demand

    def setpoint(self, time_s: float) -> float:
        """Of the return air, as an offset in kelvin."""
        return float(self._zones.recovering_band(time_s)[1].min()) - _RETURN_AIR_MARGIN_K

    def track(self, applied_kw: float, span_s: float) -> None:
        self._loop.track(np.array([applied_kw]), span_s)


class AirHandler(ABC):
    """The hub. Without a plan, it holds the return air's temperature by itself."""

    steps_ahead = 1
    """How much forecast its zones need."""

    def __init__(self, building: Building, settings: ControllerSettings, deadline_s: float) -> None:
        model = ZoneModel.of(building.zones, building.step_s)
        self.zones = Commissioning(model, building.schedule, settings, building.step_s, deadline_s)
        self.cooling_max_kw = building.zones.cooling_max_kw
        self.actuator = Actuators(1, settings.plan_steps, building.step_s)
        self.wanted_kw = 0.0
        """What the algorithm, or else the return-air loop, would have of the coil."""
        self.has_history = False
        """False in the first step after a start or a restart."""
        self._is_in_doubt = self._has_doubted = False
        self.local_control = ReturnAirLoop(self.zones, self.cooling_max_kw)

    @property
    def commissioning_values(self) -> int:
        """How many numbers the hub was told about its zones at start-up."""
        return 0

    def diagnostics(self) -> dict[str, float]:
        return {}

    @abstractmethod
    def leaves(self, run: range) -> ZoneControllers:
        """The controllers of a run of zones."""

    @abstractmethod
    def _decide(self, link: Link, time_s: float) -> StepOutcome: ...

    def decide(self, link: Link) -> StepOutcome:
        """Run one step's rounds. The cooling changes when the last command has gone out."""
        self.actuator.begin_step(link.start_s, self.zones.deadline_s)
        outcome = self._decide(link, link.start_s)
        self.has_history = True
        if outcome.plan is not None:
            self.actuator.accept(outcome.plan[None], np.array([link.wire.now_s]))
        return outcome

    def _doubt(self, in_doubt: bool, cause: str) -> None:
        """Let the return-air loop add cooling to a command that rests on little or old news."""
        if in_doubt and not self._has_doubted:
            logger.warning("in some steps %s, so the return-air loop could add cooling", cause)
        self._is_in_doubt, self._has_doubted = in_doubt, self._has_doubted or in_doubt

    def audited(self, outcome: StepOutcome, cluster: Cluster) -> StepOutcome:
        """The last step's outcome, with its status checked from outside where that can be done."""
        return outcome

    def cooling_kw(
        self, time_s: float, span_s: float, return_air_c: float, override_kw: float | None = None
    ) -> float:
        thermostat_kw = self.local_control.demand_kw(time_s, return_air_c)
        coil_kw = self._coil_kw(time_s, span_s, return_air_c, thermostat_kw)
        if self._is_in_doubt:
            coil_kw = np.maximum(coil_kw, thermostat_kw)
        self.wanted_kw = min(max(float(coil_kw[0]), 0.0), self.cooling_max_kw)
        cooling_kw = self.wanted_kw if override_kw is None else override_kw
        self.local_control.track(cooling_kw, span_s)
        return cooling_kw

    def _coil_kw(
        self, time_s: float, span_s: float, return_air_c: float, thermostat_kw: Floats
    ) -> Floats:
        return self.actuator.mean_over(time_s, span_s, thermostat_kw)
