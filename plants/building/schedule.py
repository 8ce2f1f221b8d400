"""What is known in advance: occupancy, comfort bands and prices."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from plants.building.settings import BuildingSettings, Comfort, Tariff
from plants.building.zones import Zones
from plants.profile import Profile
from plants.weather import Floats

HOUR_S = 3600.0


def working_day(times_s: Floats, first_weekday: int) -> NDArray[np.bool_]:
    return (times_s // (24 * HOUR_S) + first_weekday) % 7 < 5


@dataclass(frozen=True, eq=False)
class Schedule:
    """Times are seconds from the run's first midnight. Zone results are (times, zones)."""

    occupied_from_h: Floats
    occupied_until_h: Floats
    first_weekday: int
    comfort: Comfort
    tariff: Tariff
    prices: Profile | None = None
    """In place of the tariff's."""

    @classmethod
    def of(cls, settings: BuildingSettings, zones: Zones, prices: Profile | None = None) -> Self:
        hours = zones.occupied_from_h, zones.occupied_until_h
        return cls(*hours, settings.first_weekday, settings.comfort, settings.tariff, prices)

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
        works = working_day(time_s + np.array([0.0, 24 * HOUR_S]), self.first_weekday)
        tomorrow = np.where(works[1], self.occupied_from_h + 24 - hour, np.inf)
        today = works[0] & (hour < self.occupied_until_h)
        wait = np.where(today, np.maximum(self.occupied_from_h - hour, 0), tomorrow)
        return np.where(self.occupied_from_h < self.occupied_until_h, wait, np.inf)

    @property
    def usual_price_per_kwh(self) -> float:
        if self.prices:
            return float(np.abs(self.prices.values).mean())
        return (self.tariff.peak_per_kwh + self.tariff.off_peak_per_kwh) / 2

    def price_per_kwh(self, times_s: Floats) -> Floats:
        if self.prices:
            return self.prices.at(times_s)[..., 0]
        tariff = self.tariff
        peak = self._during(times_s, tariff.peak_start_h, tariff.peak_end_h)
        return np.where(peak, tariff.peak_per_kwh, tariff.off_peak_per_kwh)

    def _during(
        self, times_s: Floats, start_h: Floats | float, end_h: Floats | float
    ) -> NDArray[np.bool_]:
        hour = times_s / HOUR_S % 24
        return working_day(times_s, self.first_weekday) & (hour >= start_h) & (hour < end_h)
