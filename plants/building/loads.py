"""What the weather and the occupants do to each zone, and the forecast of it."""

from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from plants.building.schedule import HOUR_S, Schedule
from plants.building.settings import BuildingSettings
from plants.building.zones import AZIMUTHS, Zones
from plants.profile import Profile
from plants.weather import Floats, greensboro, read_weather

STANDBY_SHARE = 0.15
# Radiant heat reaches the floor and walls first.
SUN_TO_MASS, GAIN_TO_MASS = 0.6, 0.3
_ERROR_KNOT_S = 3 * HOUR_S
_FORECAST_STREAM = 1


class Loads(NamedTuple):
    """Outdoors is (times,), and the heat gains are (times, zones)."""

    outdoor_c: Floats
    to_air_kw: Floats
    to_mass_kw: Floats


class Outdoors:
    """The weather over a span, in seconds from the run's first midnight."""

    def __init__(
        self, settings: BuildingSettings, first_s: float, last_s: float, run_s: float | None = None
    ) -> None:
        """Past `run_s`, if it is given, the weather is only forecast, and the file may end."""
        weather = read_weather(Path(settings.weather)) if settings.weather else greensboro()
        start_h = weather.hour_of(*map(int, settings.start_day.split("-")))
        span_h = start_h + first_s / HOUR_S, start_h + last_s / HOUR_S
        run_ends_h = None if run_s is None else start_h + run_s / HOUR_S
        hours, table = weather.conditions(*span_h, AZIMUTHS, run_ends_h)
        self._times_s, self._columns = (hours - start_h) * HOUR_S, np.ascontiguousarray(table.T)

    def at(self, times_s: Floats) -> tuple[Floats, Floats]:
        """The temperature, and W/m2 of sun as (times, facades), the core's included."""
        outdoor_c, *walls = (np.interp(times_s, self._times_s, row) for row in self._columns)
        return outdoor_c, np.column_stack([*walls, np.zeros(len(times_s))])


class LoadModel:
    def __init__(
        self,
        settings: BuildingSettings,
        zones: Zones,
        schedule: Schedule,
        span_s: float,
        seed: int,
        given_kw: Profile | None = None,
        run_s: float | None = None,
    ) -> None:
        """`given_kw` has a column for each zone, which is NaN if it keeps to its schedule."""
        self._settings, self._zones, self._schedule, self._seed = settings, zones, schedule, seed
        self._outdoors, self._given_kw = Outdoors(settings, 0.0, span_s, run_s), given_kw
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
        outdoor, on_facade = self._outdoors.at(times_s)
        sun = on_facade[:, zones.facade] * zones.aperture_m2 / 1000
        sun *= np.maximum(1 + size.sun_error * errors[:, 1:2], 0)
        error = np.maximum(1 + size.gain_error * errors[:, 2:], 0)
        gain, gain_to_mass = (error * part for part in self._gains_kw(times_s, outdoor))
        to_mass = (SUN_TO_MASS * sun + gain_to_mass) * (zones.to_mass > 0)
        return Loads(outdoor + size.outdoor_error_k * errors[:, 0], sun + gain - to_mass, to_mass)

    def _gains_kw(self, times_s: Floats, outdoor_c: Floats) -> tuple[Floats, Floats]:
        """All that comes with people, and the part of it that reaches the mass first."""
        shares = np.where(self._schedule.occupied(times_s), 1, STANDBY_SHARE)
        gain = self._zones.occupied_gain_kw * shares
        if self._given_kw:
            given = self._given_kw.at(times_s)
            gain = np.where(np.isnan(given), gain, given)
        return gain, GAIN_TO_MASS * gain
