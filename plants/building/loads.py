"""What the weather and the occupants do to each zone, and the forecast of it."""

from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from plants.building.schedule import HOUR_S, Schedule
from plants.building.settings import BuildingSettings
from plants.building.zones import AZIMUTHS, Zones
from plants.weather import Floats, greensboro, read_epw

_STANDBY_SHARE = 0.15
# Radiant heat reaches the floor and walls first.
_SUN_TO_MASS, _GAIN_TO_MASS = 0.6, 0.3
_ERROR_KNOT_S = 3 * HOUR_S
_FORECAST_STREAM = 1


class Loads(NamedTuple):
    """Outdoors is (times,), and the heat gains are (times, zones)."""

    outdoor_c: Floats
    to_air_kw: Floats
    to_mass_kw: Floats


class LoadModel:
    def __init__(
        self, settings: BuildingSettings, zones: Zones, schedule: Schedule, span_s: float, seed: int
    ) -> None:
        self._settings, self._zones, self._schedule, self._seed = settings, zones, schedule, seed
        weather = read_epw(Path(settings.weather)) if settings.weather else greensboro()
        start_h = weather.hour_of(*map(int, settings.start_day.split("-")))
        hours, self._weather = weather.conditions(start_h, start_h + span_s / HOUR_S, AZIMUTHS)
        self._weather_s = (hours - start_h) * HOUR_S
        self._knot = lru_cache(maxsize=32)(self._draw_knot)

    def actual(self, times_s: Floats) -> Loads:
        return self._loads(times_s, np.zeros((len(times_s), 3)))

    def forecast(self, times_s: Floats) -> Loads:
        """The truth plus a seeded error that drifts over hours and is fixed for each moment."""
        if self._settings.perfect_model:
            return self.actual(times_s)
        knot, share = np.divmod(times_s / _ERROR_KNOT_S, 1.0)
        first = int(knot.min())
        draws = np.array([self._knot(k) for k in range(first, int(knot.max()) + 2)])
        before, angle = knot.astype(np.int64) - first, share[:, None] * np.pi / 2
        # Cosine and sine weights keep the variance constant between knots.
        return self._loads(
            times_s, draws[before] * np.cos(angle) + draws[before + 1] * np.sin(angle)
        )

    def _draw_knot(self, knot: int) -> Floats:
        rng = np.random.default_rng([self._seed, _FORECAST_STREAM, knot])
        return rng.standard_normal(2 + len(self._zones))

    def _loads(self, times_s: Floats, errors: Floats) -> Loads:
        zones, size = self._zones, self._settings.uncertainty
        outdoor, *walls = (np.interp(times_s, self._weather_s, row) for row in self._weather.T)
        on_facade = np.column_stack([*walls, np.zeros(len(times_s))])
        sun = on_facade[:, zones.facade] * zones.aperture_m2 / 1000
        sun *= np.maximum(1 + size.sun_error * errors[:, 1:2], 0)
        gain = zones.occupied_gain_kw * np.where(
            self._schedule.occupied(times_s), 1, _STANDBY_SHARE
        )
        gain *= np.maximum(1 + size.gain_error * errors[:, 2:], 0)
        to_mass = (_SUN_TO_MASS * sun + _GAIN_TO_MASS * gain) * (zones.to_mass > 0)
        return Loads(outdoor + size.outdoor_error_k * errors[:, 0], sun + gain - to_mass, to_mass)
