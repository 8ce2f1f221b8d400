"""What a zone's controller believes about its zone, and how it corrects that belief.

The model has one state, the air's offset x from the middle of the comfort band:

    x(k+1) = retention x(k) + gain (reheat - share cooling + load(k))

The load holds the weather, the occupants, the estimated mass temperature and a bias. The model
knows nothing of neighbours or forecast errors: the observer puts them in the bias.
"""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from dmpc.controllers.settings import ControllerSettings
from network.message import Floats
from plants.building.schedule import HOUR_S, Schedule
from plants.building.zones import Zones

_READING_WEIGHT = 0.8
# What the observer has found says less and less about later hours.
_BIAS_FADES_S = 3 * HOUR_S


@dataclass(frozen=True, eq=False)
class ZoneModel:
    """An array for each field, with an entry for each zone."""

    retention: Floats
    gain: Floats
    """Kelvin for each kW held over a step."""
    mass_retention: Floats
    to_outdoors: Floats
    to_mass: Floats
    air_capacity: Floats
    area_m2: Floats
    cooling_share: Floats
    reheat_max_kw: Floats

    @classmethod
    def of(cls, zones: Zones, step_s: float) -> Self:
        conductance = zones.to_outdoors + zones.to_mass
        retention = np.exp(-step_s * conductance / zones.air_capacity)
        mass_retention = np.exp(-step_s * zones.to_mass / zones.mass_capacity)
        copied = {key.name: getattr(zones, key.name) for key in fields(cls)[3:]}
        return cls(retention, (1 - retention) / conductance, mass_retention, **copied)

    @property
    def conductance(self) -> Floats:
        """From the air, to all that is slower than it."""
        return self.to_outdoors + self.to_mass

    def matrices(self, with_mass: bool) -> tuple[Floats, Floats]:
        """A, as (zones, states, states), and the column B of a kW into the air."""
        if not with_mass:
            return self.retention[:, None, None], self.gain[:, None, None]
        # The mass closes on the air's mean over the step, as it does in the observer.
        half, pull = (1 - self.mass_retention) / 2, self.gain * self.to_mass
        rows = [
            [self.retention, pull],
            [half * (1 + self.retention), self.mass_retention + half * pull],
        ]
        column = [[self.gain], [half * self.gain]]
        return np.moveaxis(np.array(rows), 2, 0), np.moveaxis(np.array(column), 2, 0)

    def take(self, zones: slice) -> Self:
        return type(self)(*(getattr(self, key.name)[zones] for key in fields(self)))


@dataclass(frozen=True, eq=False)
class Commissioning:
    """What a run of zones, or the hub for all of them, is told at start-up."""

    model: ZoneModel
    schedule: Schedule
    settings: ControllerSettings
    step_s: float
    deadline_s: float

    def __len__(self) -> int:
        return len(self.model.gain)

    def take(self, run: range) -> Self:
        zones = slice(run.start, run.stop)
        model, schedule = self.model.take(zones), self.schedule.take(zones)
        return type(self)(model, schedule, self.settings, self.step_s, self.deadline_s)

    @property
    def reference_c(self) -> float:
        return (self.schedule.comfort.lower_c + self.schedule.comfort.upper_c) / 2

    def planning_band(self, time_s: float, steps: int) -> tuple[Floats, Floats]:
        """Offsets (zones, steps) for the end of each step, as tight as on either side of it."""
        ends = time_s + self.step_s * np.arange(1, steps + 1)
        near = (ends + np.array([[-0.999], [0], [0.999]]) * self.step_s).ravel()
        lower, upper = (edge.reshape(3, steps, -1) for edge in self.schedule.band_c(near))
        return self._aim(lower.max(axis=0).T, upper.min(axis=0).T)

    def recovering_band(self, time_s: float) -> tuple[Floats, Floats]:
        """Offsets for controllers that cannot plan: a band that closes as occupancy nears."""
        comfort = self.schedule.comfort
        room = self.settings.recovery_k_per_h * self.schedule.hours_until_occupied(time_s)
        return self._aim(
            np.maximum(comfort.lower_c - room, comfort.setback_lower_c),
            np.minimum(comfort.upper_c + room, comfort.setback_upper_c),
        )

    def _aim(self, lower_c: Floats, upper_c: Floats) -> tuple[Floats, Floats]:
        margin = np.minimum(self.settings.comfort_margin_k, (upper_c - lower_c) / 2)
        lower = lower_c + margin - self.reference_c
        return lower, np.maximum(upper_c - margin - self.reference_c, lower)


class LoadObserver:
    """Estimates each zone's air offset, its mass's offset, and the load that nobody forecast."""

    def __init__(self, zones: Commissioning) -> None:
        self._zones = zones
        self.air = np.zeros(len(zones))
        self.bias_kw = np.zeros(len(zones))
        self._mass = np.zeros(len(zones))
        self._forecast: Floats | None = None

    def update(self, reading: Floats, delivered_kw: Floats, forecast: Floats) -> None:
        """Take a step's reading (NaN if there is none) and the net heat of the step before.

        `forecast` is (zones, 3, steps): the outdoor offset, and the gains to air and to mass.
        """
        model = self._zones.model
        if self._forecast is None:
            self.air = self._mass = np.nan_to_num(reading)
        else:
            load = self._known_load(0, self._mass) + self.bias_kw
            predicted = model.retention * self.air + model.gain * (load + delivered_kw)
            error = np.nan_to_num(reading - predicted)
            before, self.air = self.air, predicted + _READING_WEIGHT * error
            self.bias_kw = self.bias_kw + self._zones.settings.observer_gain * error / model.gain
            self._mass = self._next_mass(0, self._mass, (before + self.air) / 2)
        self._forecast = forecast

    def disturbance(self, lower: Floats, upper: Floats) -> Floats:
        """gain * load, (zones, steps), with the mass following air that keeps to this band."""
        load, mass, air = np.empty(lower.shape), self._mass, self.air
        for k in range(lower.shape[1]):
            load[:, k] = self._known_load(k, mass) + self._faded_bias_kw(k)
            air = np.minimum(np.maximum(air, lower[:, k]), upper[:, k])
            mass = self._next_mass(k, mass, air)
        return self._zones.model.gain[:, None] * load

    def with_mass(self, steps: int) -> tuple[Floats, Floats]:
        """The states (zones, 2) and their disturbances (zones, steps, 2), for a plan of both."""
        nothing, gain = np.zeros(len(self.air)), self._zones.model.gain
        drift = np.empty((len(self.air), steps, 2))
        for k in range(steps):
            drift[:, k, 0] = gain * (self._known_load(k, nothing) + self._faded_bias_kw(k))
            drift[:, k, 1] = self._next_mass(k, nothing, drift[:, k, 0] / 2)
        return np.column_stack([self.air, self._mass]), drift

    def _faded_bias_kw(self, k: int) -> Floats:
        return np.exp(-k * self._zones.step_s / _BIAS_FADES_S) * self.bias_kw

    def _known_load(self, k: int, mass: Floats) -> Floats:
        assert self._forecast is not None
        model, (outdoor, to_air, _) = self._zones.model, self._forecast[:, :, k].T
        return model.to_outdoors * outdoor + model.to_mass * mass + to_air

    def _next_mass(self, k: int, mass: Floats, air: Floats) -> Floats:
        assert self._forecast is not None
        model = self._zones.model
        settles_at = air + self._forecast[:, 2, k] / np.maximum(model.to_mass, 1e-12)
        return settles_at + model.mass_retention * (mass - settles_at)
