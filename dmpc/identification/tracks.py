"""A point's sound readings in time, and the joining of those that come in several files."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from network.message import Floats
from plants.tables.series import Series

_LEAST_COMPARED = 3
_SAME_WITHIN = 0.02
"""Of the readings' spread."""


@dataclass(frozen=True, eq=False)
class Track:
    places: tuple[str, ...]
    times_s: Floats
    values: Floats
    until_s: Floats
    """When each reading is followed by the next, or by a gap."""
    step_s: float | None
    """None for a log of changes."""

    @classmethod
    def of(cls, place: str, series: Series, times_s: Floats, values: Floats) -> Self | None:
        """None if every value is NaN."""
        known = ~np.isnan(values)
        if not known.any():
            return None
        until_s = np.append(times_s[known][1:], series.end_s(times_s))
        starts_s = np.array([start_s for start_s, _ in series.gaps(times_s, values)])
        before = np.searchsorted(times_s[known], starts_s, side="right") - 1
        until_s[before[before >= 0]] = starts_s[before >= 0]
        return cls((place,), times_s[known], values[known], until_s, series.step_s)

    @property
    def covered_s(self) -> float:
        return float(np.sum(np.minimum(self.until_s, self.times_s[-1]) - self.times_s))

    def gaps(self) -> list[tuple[float, float]]:
        """From when a reading fell due until one came."""
        due_s, next_s = np.maximum.accumulate(self.until_s)[:-1], self.times_s[1:]
        late = next_s - due_s > (self.step_s or 0.0) / 2
        return list(zip(due_s[late].tolist(), next_s[late].tolist(), strict=True))

    def agrees_with(self, other: "Track") -> bool:
        """Whether they could be one sensor's: they read alike whenever both read."""
        before = np.searchsorted(self.times_s, other.times_s, side="right") - 1
        shared = (before >= 0) & (other.times_s < self.until_s[before])
        shared &= other.times_s <= self.times_s[-1]
        if shared.sum() < _LEAST_COMPARED:
            return True
        ours = np.interp(other.times_s[shared], self.times_s, self.values)
        difference = np.median(abs(ours - other.values[shared]))
        return bool(difference <= _SAME_WITHIN * self.values.std() + 1e-9)

    def joined(self, other: "Track") -> "Track":
        times_s, kept = np.unique(np.append(self.times_s, other.times_s), return_index=True)
        return Track(
            self.places + other.places * (len(times_s) > len(self.times_s)),
            times_s,
            np.append(self.values, other.values)[kept],
            np.append(self.until_s, other.until_s)[kept],
            self.step_s and other.step_s and max(self.step_s, other.step_s),
        )


def clock_changes(every: list[Series]) -> dict[float, float]:
    """By what the clock showed just after each change: the time that it gave back or skipped."""
    by_day = {}
    for series in every:
        jumps_s = np.diff(series.clock.even_s[series.rows] - series.shown_s)
        steps_s = np.diff(series.clock.even_s[series.rows])
        for row in np.flatnonzero((abs(jumps_s) > 1) & (steps_s < 43_200)).tolist():
            shown_s = float(series.shown_s[row + 1])
            by_day[shown_s // 86_400] = shown_s, float(jumps_s[row])
    return dict(by_day.values())
