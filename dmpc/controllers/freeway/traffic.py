"""What the controllers know of the road: its layout, and the traffic now and ahead."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from dmpc.controllers.stand_ins import steps_on
from network.message import Floats, Ints
from plants.freeway.flows import next_step
from plants.freeway.road import Diagram
from plants.freeway.simulator import Freeway


class Traffic(NamedTuple):
    """In vehicles and the plant's time steps. The diagram is taken to stay as it is now."""

    vehicles: Floats
    queues: Floats
    diagram: Diagram
    arrivals: Floats
    """(horizon, sources)."""
    splits: Floats
    """(horizon, cells)."""

    def first(self, steps: int) -> "Traffic":
        """With the forecasts cut to so many time steps."""
        return self._replace(arrivals=self.arrivals[:steps], splits=self.splits[:steps])

    def later(self, steps: int) -> "Traffic":
        """With the forecasts as they are so many time steps on. Their last values repeat."""
        arrivals, splits = (steps_on(table, steps) for table in (self.arrivals, self.splits))
        return self._replace(arrivals=arrivals, splits=splits)


@dataclass(frozen=True, eq=False)
class Layout:
    """A leaf is a section: a cell with a meter, and the cells up to the next such."""

    section: Ints
    """Each cell's."""
    names: list[str]
    """Each section's: that of its first meter."""
    source_cell: Ints
    meters: Ints
    """The metered sources."""
    source_capacity: Floats
    queue_limit: Floats
    blending: float
    substeps: int
    """Time steps in a control step."""

    @classmethod
    def of(cls, freeway: Freeway) -> Self:
        road, sources = freeway.road, freeway.road.sources
        meters = np.flatnonzero(sources.metered)
        starts, first = np.unique(sources.cell[meters], return_index=True)
        section = np.maximum(np.searchsorted(starts, np.arange(len(road)), side="right") - 1, 0)
        names = [sources.names[meter] for meter in meters[first]] or road.names[:1]
        limits = freeway.source_capacity, sources.queue_limit_veh
        return cls(
            section,
            names,
            sources.cell,
            meters,
            *limits,
            freeway.settings.blending,
            freeway.substeps,
        )

    @property
    def cells(self) -> int:
        return len(self.section)

    @property
    def sources(self) -> int:
        return len(self.source_cell)

    def one_control_step_on(self, traffic: Traffic, rates: Floats) -> Traffic:
        """The traffic after each meter has held its rate."""
        held = np.tile(rates, (self.substeps, 1))
        vehicles, queues, *_ = self.rollout(traffic.first(self.substeps), held)
        return traffic.later(self.substeps)._replace(vehicles=vehicles[-1], queues=queues[-1])

    def rollout(self, traffic: Traffic, rates: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The exact model's vehicles, queues, outflows and source flows, under (steps, meters)."""
        steps, allowed = [], self.source_capacity.copy()
        state = traffic.vehicles, traffic.queues
        for arrivals, split, rate in zip(traffic.arrivals, traffic.splits, rates, strict=True):
            allowed[self.meters] = np.minimum(rate, self.source_capacity[self.meters])
            steps.append(
                next_step(
                    state[0], state[1] + arrivals, allowed, split, traffic.diagram,
                    self.source_cell, self.blending,
                )
            )  # fmt: skip
            state = steps[-1][:2]
        vehicles, queues, leaving, entering = map(np.array, zip(*steps, strict=True))
        return vehicles, queues, leaving, entering
