"""What is known in advance: occupancy, comfort bands and prices."""

from dataclasses import dataclass, replace
from typing import Self, get_args

import numpy as np
from numpy.typing import NDArray

from plants.building.settings import BuildingSettings, Comfort, Tariff, Weekday
from plants.building.zones import Zones
from plants.weather import Floats

HOUR_S = 3600.0


@dataclass(frozen=True, eq=False)
class Schedule:
    """Times are seconds from the run's first midnight. Zone results are (times, zones)."""

    occupied_from_h: Floats
    occupied_until_h: Floats
    first_weekday: int
    comfort: Comfort
    tariff: Tariff

    @classmethod
    def of(cls, settings: BuildingSettings, zones: Zones) -> Self:
        weekday = get_args(Weekday).index(settings.start_weekday)
        hours = zones.occupied_from_h, zones.occupied_until_h
        return cls(*hours, weekday, settings.comfort, settings.tariff)

    def take(self, zones: slice) -> Self:
        return replace(
            self,
            occupied_from_h=self.occupied_from_h[zones],
            occupied_until_h=self.occupied_until_h[zones],
        )

    def occupied(self, times_s: Floats) -> NDArray[np.bool_]:
        return self._during(times_s[:, None], self.occupied_from_h, self.occupied_until_h)

    def band_c(self, times_s: Floats) -> tuple[Floats, Floats]:
        occupied, comfort = self.occupied(times_s), self.comfort
        return (
            np.where(occupied, comfort.lower_c, comfort.setback_lower_c),
            np.where(occupied, comfort.upper_c, comfort.setback_upper_c),
        )

    def hours_until_occupied(self, time_s: float) -> Floats:
        """For each zone: zero while it is occupied, and infinite if not today or tomorrow."""
        hour = time_s / HOUR_S % 24
        works = self._working_day(time_s + np.array([0.0, 24 * HOUR_S]))
        tomorrow = np.where(works[1], self.occupied_from_h + 24 - hour, np.inf)
        today = works[0] & (hour < self.occupied_until_h)
        wait = np.where(today, np.maximum(self.occupied_from_h - hour, 0), tomorrow)
        return np.where(self.occupied_from_h < self.occupied_until_h, wait, np.inf)

    def price_per_kwh(self, times_s: Floats) -> Floats:
        tariff = self.tariff
        peak = self._during(times_s, tariff.peak_start_h, tariff.peak_end_h)
        return np.where(peak, tariff.peak_per_kwh, tariff.off_peak_per_kwh)

    def _working_day(self, times_s: Floats) -> NDArray[np.bool_]:
        return (times_s // (24 * HOUR_S) + self.first_weekday) % 7 < 5

    def _during(
        self, times_s: Floats, start_h: Floats | float, end_h: Floats | float
    ) -> NDArray[np.bool_]:
        hour = times_s / HOUR_S % 24
        return self._working_day(times_s) & (hour >= start_h) & (hour < end_h)
