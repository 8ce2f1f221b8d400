"""A freeway's layout and its day, as arrays."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from plants.profile import Floats, Ints, Mask, Profile

HOUR_S = 3600.0


class Diagram(NamedTuple):
    """Each cell's triangular fundamental diagram, in vehicles and model steps."""

    speed: Floats
    """The share of its vehicles that leave a cell in a step of free flow."""
    wave: Floats
    """The share of its free room that it can fill in a step."""
    capacity: Floats
    jam: Floats
    drop: Floats

    @property
    def critical(self) -> Floats:
        return self.capacity / self.speed


@dataclass(frozen=True, eq=False)
class Sources:
    """Where vehicles wait to enter: the upstream end first, and then the ramps in order."""

    names: list[str]
    cell: Ints
    metered: Mask
    capacity_veh_h: Floats
    queue_limit_veh: Floats
    initial_veh: Floats

    def __len__(self) -> int:
        return len(self.names)


@dataclass(frozen=True, eq=False)
class Road:
    """Capacities and densities are over all lanes."""

    names: list[str]
    length_km: Floats
    initial_veh: Floats
    sources: Sources
    speed_km_h: Profile
    wave_km_h: Profile
    capacity_veh_h: Profile
    jam_veh_km: Profile
    drop: Floats
    demand_veh_h: Profile
    """For each source."""
    split: Profile
    """For each cell, the share of its outflow that leaves the road at its end."""
    span_s: float
    """Where its demands end."""
    time_step_s: float | None = None
    start_s: float = 0.0
    """Where they begin, and so when it has its initial densities and queues."""

    def __len__(self) -> int:
        return len(self.names)

    def diagram(self, time_s: float, step_s: float) -> Diagram:
        hours = step_s / HOUR_S
        return Diagram(
            # Rounding must not take a cell that is just long enough past the CFL condition.
            np.minimum(self.speed_km_h.at(time_s) * hours / self.length_km, 1.0),
            np.minimum(self.wave_km_h.at(time_s) * hours / self.length_km, 1.0),
            self.capacity_veh_h.at(time_s) * hours,
            self.jam_veh_km.at(time_s) * self.length_km,
            self.drop,
        )

    def crossing_s(self) -> Floats:
        """The least time in which traffic, or a wave in it, crosses each cell."""
        fastest = np.maximum(self.speed_km_h.values.max(axis=0), self.wave_km_h.values.max(axis=0))
        return self.length_km / fastest * HOUR_S
