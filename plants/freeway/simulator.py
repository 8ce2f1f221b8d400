"""The freeway in time."""

import logging
from dataclasses import dataclass
from functools import lru_cache
from math import ceil

import numpy as np

from plants.freeway.assembly import build_road
from plants.freeway.flows import Step, next_step
from plants.freeway.road import HOUR_S, Diagram, Road
from plants.freeway.settings import FreewaySettings
from plants.profile import Floats

logger = logging.getLogger("dmpc")

_NOISE_SPAN_S = 300.0
_NOISE_STREAM = 3


@dataclass(frozen=True)
class FreewayKpi:
    travel_time_veh_h: float
    """On the road and in queues, the upstream one included."""
    travel_distance_veh_km: float
    vehicles_initial: float
    vehicles_demanded: float
    vehicles_exited: float
    vehicles_remaining: float
    queue_time_veh_h: float
    """The part of the travel time that is spent waiting to enter."""
    delay_veh_h: float
    """The travel time less what the same distance takes in free flow."""
    longest_queue_veh: float
    """On any metered ramp."""


class Freeway:
    """`time_s` counts from the run's start, and `clock_s` from the road's time zero."""

    def __init__(self, settings: FreewaySettings, step_s: float, seed: int) -> None:
        self.settings, self.step_s, self._seed = settings, step_s, seed
        self.road = road = build_road(settings)
        self.substeps = _count_substeps(road, step_s, settings.time_step_s or road.time_step_s)
        self.substep_s = step_s / self.substeps
        self.source_capacity = road.sources.capacity_veh_h * self.substep_s / HOUR_S
        self.vehicles, self.queues = road.initial_veh, road.sources.initial_veh
        self._noise = lru_cache(maxsize=8)(self._draw_noise)
        self._start_s = settings.start_h * HOUR_S or road.start_s
        self._tick = -round((self._start_s - road.start_s) / self.substep_s)
        while self._tick < 0:
            self._play(np.tile(self.source_capacity, (min(-self._tick, self.substeps), 1)))
        self._initial = self.vehicles.sum() + self.queues.sum()
        # Long sums, so that a day's rounding stays far under the conservation that we promise.
        self._demanded = self._exited = np.longdouble(0)
        self._distance_km = self._longest_queue = 0.0
        self._road_h = self._queue_h = self._free_flow_h = 0.0
        self.speed_km_h = np.zeros(len(road))
        """Each cell's mean over the last control step."""
        self.entering_veh_h = np.zeros(len(road.sources))
        """Each source's mean flow then."""

    @property
    def time_s(self) -> float:
        step, substep = divmod(self._tick, self.substeps)
        return step * self.step_s + substep * self.substep_s

    @property
    def clock_s(self) -> float:
        return self._start_s + self.time_s

    @property
    def steps_in_window(self) -> int:
        end_s = self.road.span_s if self.settings.end_h is None else self.settings.end_h * HOUR_S
        return ceil((end_s - self._start_s) / self.step_s - 1e-9)

    def diagram(self) -> Diagram:
        """As it is now, incidents included."""
        return self.road.diagram(self.clock_s, self.substep_s)

    def forecast(self, substeps: int) -> tuple[Floats, Floats]:
        """Arrivals, (substeps, sources), and splits, (substeps, cells), without the noise."""
        edges_s = self.clock_s + self.substep_s * np.arange(substeps + 1)
        arrivals = self.road.demand_veh_h.means(edges_s) * self.substep_s / HOUR_S
        return arrivals, self.road.split.at(edges_s[:-1])

    def advance(self, rates: Floats) -> None:
        """One control step. `rates` is (substeps, meters), in vehicles a substep."""
        road, hours = self.road, self.substep_s / HOUR_S
        allowed = np.tile(self.source_capacity, (self.substeps, 1))
        metered = road.sources.metered
        allowed[:, metered] = np.clip(rates, 0.0, allowed[:, metered])
        free_km_h = road.speed_km_h.at(self.clock_s)
        vehicles, queues = self.vehicles, self.queues
        steps, arrivals, splits = self._play(allowed)
        after, waiting, leaving, entering = map(np.array, zip(*steps, strict=True))
        cell_h = (vehicles + after[:-1].sum(axis=0)) * hours
        cell_km = leaving.sum(axis=0) * road.length_km
        self._road_h += cell_h.sum()
        self._queue_h += (queues.sum() + waiting[:-1].sum()) * hours
        self._distance_km += cell_km.sum()
        self._free_flow_h += (cell_km / free_km_h).sum()
        self._demanded += arrivals.sum()
        self._exited += (leaving * splits)[:, :-1].sum() + leaving[:, -1].sum()
        self._longest_queue = waiting[:, metered].max(initial=self._longest_queue)
        speed = np.divide(cell_km, cell_h, out=free_km_h.copy(), where=cell_h > 0)
        self.speed_km_h = np.minimum(speed, free_km_h)
        self.entering_veh_h = entering.mean(axis=0) / hours

    def kpi(self) -> FreewayKpi:
        travel_h = float(self._road_h + self._queue_h)
        return FreewayKpi(
            travel_time_veh_h=travel_h,
            travel_distance_veh_km=float(self._distance_km),
            vehicles_initial=float(self._initial),
            vehicles_demanded=float(self._demanded),
            vehicles_exited=float(self._exited),
            vehicles_remaining=float(self.vehicles.sum() + self.queues.sum()),
            queue_time_veh_h=float(self._queue_h),
            delay_veh_h=max(travel_h - float(self._free_flow_h), 0.0),
            longest_queue_veh=float(self._longest_queue),
        )

    def _play(self, allowed: Floats) -> tuple[list[Step], Floats, Floats]:
        arrivals, splits = self.forecast(len(allowed))
        steps, cell, blending = [], self.road.sources.cell, self.settings.blending
        for arriving, most, split in zip(arrivals, allowed, splits, strict=True):
            if self.settings.demand_noise:
                arriving *= self._noise(int(max(self.clock_s, 0.0) // _NOISE_SPAN_S))
            waiting = self.queues + arriving
            steps.append(
                next_step(self.vehicles, waiting, most, split, self.diagram(), cell, blending)
            )
            self.vehicles, self.queues = steps[-1][:2]
            self._tick += 1
        return steps, arrivals, splits

    def _draw_noise(self, span: int) -> Floats:
        rng = np.random.default_rng([self._seed, _NOISE_STREAM, span])
        draws = rng.standard_normal(len(self.road.sources))
        return np.maximum(1 + self.settings.demand_noise * draws, 0.0)


def _count_substeps(road: Road, step_s: float, wanted_s: float | None) -> int:
    """The fewest in a control step that are no longer than wanted, and keep the CFL condition."""
    crossing_s = road.crossing_s()
    longest_s = float(crossing_s.min())
    substeps = ceil(step_s / min(wanted_s or longest_s, longest_s) - 1e-9)
    if wanted_s and wanted_s > longest_s * (1 + 1e-9):
        logger.warning(
            "a time step of %g s breaks the CFL condition, for cell %r is crossed in %.3g s; "
            "it is reduced to %.3g s",
            *(wanted_s, road.names[int(crossing_s.argmin())], longest_s, step_s / substeps),
        )
    return substeps
