"""Values that change at given times and hold in between."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Profile:
    """The first row also holds before its time, and the last for ever."""

    times_s: Floats
    values: Floats
    """(times, columns)."""

    @classmethod
    def constant(cls, values: ArrayLike) -> Self:
        return cls(np.zeros(1), np.asarray(values, dtype=np.float64).reshape(1, -1))

    @classmethod
    def side_by_side(cls, parts: Sequence["Profile"]) -> Self:
        times_s = np.unique(np.concatenate([part.times_s for part in parts]))
        return cls(times_s, np.hstack([part.at(times_s) for part in parts]))

    def at(self, times_s: ArrayLike) -> Floats:
        return self.values[self._rows(times_s)]

    def means(self, edges_s: Floats) -> Floats:
        """The exact mean between each pair of edges."""
        rows = self._rows(edges_s)
        since_s = (edges_s - self.times_s[rows])[:, None]
        integral = self._integral[rows] + self.values[rows] * since_s
        means = np.diff(integral, axis=0) / np.diff(edges_s)[:, None]
        return np.where((rows[1:] == rows[:-1])[:, None], self.values[rows[:-1]], means)

    def replaced_from(self, time_s: float, later: "Profile") -> "Profile":
        kept = self.times_s < time_s
        times_s = np.append(time_s, later.times_s[later.times_s > time_s])
        return Profile(
            np.append(self.times_s[kept], times_s),
            np.vstack([self.values[kept], later.at(times_s)]),
        )

    def times(self, factor: "Profile") -> "Profile":
        times_s = np.union1d(self.times_s, factor.times_s)
        return Profile(times_s, self.at(times_s) * factor.at(times_s))

    def _rows(self, times_s: ArrayLike) -> Ints:
        # A clock that is a sum of steps may fall a hair short of a change.
        nudged = np.asarray(times_s, dtype=np.float64) + 1e-9
        return np.maximum(np.searchsorted(self.times_s, nudged, side="right") - 1, 0)

    @cached_property
    def _integral(self) -> Floats:
        areas = self.values[:-1] * np.diff(self.times_s)[:, None]
        return np.vstack([np.zeros_like(self.values[:1]), np.cumsum(areas, axis=0)])
