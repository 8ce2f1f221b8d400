"""The building in time. For each zone, with air temperature T and mass temperature M:

C_air  dT/dt = (T_out - T) H_out + (M - T) H_mass + neighbours + gains + reheat - share cooling
C_mass dM/dt = (T - M) H_mass + radiant gains
"""

import logging
from dataclasses import dataclass
from math import ceil

import numpy as np
from scipy import sparse

from plants.building.loads import LoadModel, Loads
from plants.building.schedule import HOUR_S, Schedule
from plants.building.sensors import Sensors
from plants.building.series import Window, read_loads, read_prices
from plants.building.settings import BuildingSettings
from plants.building.zones import Zones, build_zones
from plants.tables.names import listed
from plants.weather import Floats

_LONGEST_SUBSTEP_S = 60.0
# In an empty building the fan cycles with the busiest coil, and never stops above this stroke.
_FAN_FULL_AT = 0.5


@dataclass(frozen=True)
class BuildingKpi:
    energy_kwh: float
    """Electricity for cooling, reheat and the fan."""
    peak_kw: float
    """The highest mean over a control step."""
    cost: float
    discomfort_kh: float
    """Kelvin-hours outside the band, as a mean over the zones."""
    actuator_travel: float
    """Full strokes, as a mean over the reheat coils and the cooling coil."""


class Building:
    """Integrated on its own grid of at most a minute, where the indicators are summed too."""

    def __init__(
        self,
        settings: BuildingSettings,
        step_s: float,
        span_s: float,
        seed: int,
        run_s: float | None = None,
    ) -> None:
        """`span_s` is how far from the start forecasts will reach, and `run_s` the run itself."""
        self.settings, self.step_s = settings, step_s
        self.zones = build_zones(settings)
        _note_undetermined(settings)
        window = Window(settings, span_s if run_s is None else run_s, span_s)
        self.schedule = Schedule.of(settings, self.zones, read_prices(window))
        self.loads = self._load_model(window, seed)
        self.substeps = ceil(step_s / _LONGEST_SUBSTEP_S)
        self.substep_s = step_s / self.substeps
        count = len(self.zones)
        self._sensors = Sensors(settings, self.zones.names, seed)
        self._rates = _rates(self.zones)
        # The series below needs pieces of time that are short for the quickest zone.
        self._pieces = ceil(-self._rates.diagonal().min() * self.substep_s * 2)
        self._state = np.full(2 * count, settings.initial_c)
        self._limits = np.append(self.zones.reheat_max_kw, self.zones.cooling_max_kw)
        self._strokes = np.zeros(count + 1)
        self._tick = 0
        self._discomfort_kh = np.zeros(count)
        self._energy_kwh = self._peak_kw = self._cost = self._travel = 0.0
        self.mean_inputs_kw = np.zeros(count + 1)
        """Each zone's reheat, then the cooling, over the last whole step."""
        self.mean_heat_kw = np.zeros(count)
        """The net heat that each zone got from them."""
        self.mean_power_kw = 0.0
        self._begin_step()

    @property
    def time_s(self) -> float:
        step, substep = divmod(self._tick, self.substeps)
        return step * self.step_s + substep * self.substep_s

    @property
    def air_c(self) -> Floats:
        return self._state[: len(self.zones)]

    @property
    def mass_c(self) -> Floats:
        return self._state[len(self.zones) :]

    @property
    def return_air_c(self) -> float:
        return float(self.zones.cooling_share @ self.air_c)

    @property
    def outdoor_c(self) -> float:
        return float(self._loads.outdoor_c[self._tick % self.substeps])

    def read_sensors(self) -> Floats:
        return self._sensors.read(self.time_s, self.air_c)

    def advance(self, reheat_kw: Floats, cooling_kw: float) -> None:
        """One substep. The actuators stop at their limits, whatever they are told."""
        zones, at = self.zones, self._tick % self.substeps
        inputs = np.clip(np.append(reheat_kw, cooling_kw), 0.0, self._limits)
        busiest = self._strokes_of(inputs).max()
        fan_share = 1.0 if self._occupied[at] else min(1.0, busiest / _FAN_FULL_AT)
        fan_kw = fan_share * self.settings.equipment.fan_w_per_m2 * zones.area_m2.sum() / 1000
        self._integrate(inputs[:-1] - zones.cooling_share * inputs[-1], inputs, fan_kw)

    def _load_model(self, window: Window, seed: int) -> LoadModel:
        given_kw = read_loads(window, self.zones)
        return LoadModel(
            self.settings, self.zones, self.schedule, window.span_s, seed, given_kw, window.run_s
        )

    def _move(self, heat_kw: Floats) -> None:
        """Take the temperatures a substep on."""
        zones, span_s = self.zones, self.substep_s / self._pieces
        outdoor, to_air, to_mass = (part[self._tick % self.substeps] for part in self._loads)
        heat = to_air + zones.to_outdoors * outdoor + heat_kw
        drive = np.concatenate([heat / zones.air_capacity, to_mass / zones.mass_capacity])
        for _ in range(self._pieces):
            # The exact solution for held inputs, as a series to fourth order.
            term = (self._rates @ self._state + drive) * span_s
            self._state = self._state + term
            for order in (2, 3, 4):
                term = self._rates @ term * (span_s / order)
                self._state += term

    def _strokes_of(self, coils_kw: Floats) -> Floats:
        return np.divide(
            coils_kw, self._limits, out=np.zeros_like(coils_kw), where=self._limits > 0
        )

    def _integrate(self, heat_kw: Floats, inputs: Floats, fan_kw: float) -> None:
        """`heat_kw` reaches the zones' air. `inputs` are the coils' loads, the cooling last."""
        at, hours, before = self._tick % self.substeps, self.substep_s / HOUR_S, self.air_c
        self._move(heat_kw)

        lower, upper = self._band[0][at], self._band[1][at]
        for air in (before, self.air_c):
            self._discomfort_kh += np.abs(air - np.clip(air, lower, upper)) * (hours / 2)
        strokes = self._strokes_of(inputs)
        if self._tick:
            self._travel += np.abs(strokes - self._strokes).mean()
        self._strokes = strokes
        equipment = self.settings.equipment
        power = inputs[:-1].sum() / equipment.reheat_efficiency + inputs[-1] / equipment.cooling_cop
        power += fan_kw
        self._energy_kwh += power * hours
        self._cost += power * hours * self._price[at]
        self._input_sum += inputs
        self._heat_sum += heat_kw
        self._power_sum += power

        self._tick += 1
        if self._tick % self.substeps == 0:
            self.mean_inputs_kw = self._input_sum / self.substeps
            self.mean_heat_kw = self._heat_sum / self.substeps
            self.mean_power_kw = self._power_sum / self.substeps
            self._peak_kw = max(self._peak_kw, self.mean_power_kw)
            self._begin_step()

    def kpi(self) -> BuildingKpi:
        return BuildingKpi(
            energy_kwh=float(self._energy_kwh),
            peak_kw=float(self._peak_kw),
            cost=float(self._cost + self.settings.tariff.peak_charge_per_kw * self._peak_kw),
            discomfort_kh=float(self._discomfort_kh.mean()),
            actuator_travel=float(self._travel),
        )

    def _begin_step(self) -> None:
        middles = self.time_s + (np.arange(self.substeps) + 0.5) * self.substep_s
        perfect = self.settings.perfect_model
        held = np.full(self.substeps, self.time_s + self.step_s / 2)
        self._loads: Loads = self.loads.actual(held if perfect else middles)
        self._band = self.schedule.band_c(middles)
        self._occupied = self.schedule.occupied(middles).max(axis=1)
        self._price = self.schedule.price_per_kwh(middles)
        self._heat_sum = np.zeros(len(self.zones))
        self._input_sum, self._power_sum = np.zeros(len(self.zones) + 1), 0.0


def _note_undetermined(settings: BuildingSettings) -> None:
    """Zones that were fitted to logs list the parameters that the logs left open."""
    zones_by_keys: dict[str, list[str]] = {}
    for zone in settings.zones:
        if zone.undetermined:
            zones_by_keys.setdefault(", ".join(zone.undetermined), []).append(zone.name)
    if zones_by_keys:
        logging.getLogger("dmpc").warning(
            "these parameters were not determined by the logs, so the results rest on guesses: %s",
            "; ".join(f"{keys} of {listed(names)}" for keys, names in zones_by_keys.items()),
        )


def _rates(zones: Zones) -> sparse.csr_array:
    """The matrix of d(air, mass)/dt."""
    count = len(zones)
    air = np.arange(count)
    first = np.concatenate([air, zones.walls[:, 0]])
    second = np.concatenate([air + count, zones.walls[:, 1]])
    conductance = np.concatenate([zones.to_mass, zones.through_wall])
    links = sparse.coo_array((conductance, (first, second)), shape=(2 * count, 2 * count))
    links = links + links.T
    losses = links.sum(axis=1) + np.append(zones.to_outdoors, np.zeros(count))
    capacity = np.concatenate([zones.air_capacity, zones.mass_capacity])
    return sparse.csr_array(sparse.diags_array(1 / capacity) @ (links - sparse.diags_array(losses)))
