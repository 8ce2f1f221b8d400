"""What each section senses and forecasts, as one piece of a message."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from dmpc.controllers.freeway.traffic import Layout, Traffic
from network.message import Floats, Ints, Mask, Message
from network.pieces import Pieces
from plants.freeway.road import Diagram
from plants.freeway.simulator import Freeway

TRAFFIC = "traffic"
# Vehicles, and the diagram but for its capacity drop.
_CELL_VALUES = 5


@dataclass(frozen=True, eq=False)
class Sensing:
    """For a run of sections, with cells and sources counted from the run's first."""

    cell_section: Ints
    source_cell: Ints
    has_exit: Mask
    drop: Floats
    steps_ahead: int

    @classmethod
    def of(cls, freeway: Freeway, layout: Layout, steps_ahead: int) -> Self:
        has_exit = freeway.road.split.values.max(axis=0) > 0
        return cls(layout.section, layout.source_cell, has_exit, freeway.road.drop, steps_ahead)

    def take(self, run: range) -> tuple[Self, slice]:
        """And which sources that leaves."""
        cells = slice(*np.searchsorted(self.cell_section, [run.start, run.stop]))
        sources = slice(*np.searchsorted(self.source_cell, [cells.start, cells.stop]))
        own = self.cell_section[cells] - run.start, self.source_cell[sources] - cells.start
        return type(self)(*own, self.has_exit[cells], self.drop[cells], self.steps_ahead), sources

    def count(self, cells: Ints) -> Ints:
        """How many of these are in each section."""
        return np.bincount(self.cell_section[cells], minlength=self.cell_section[-1] + 1)

    def message(self, freeway: Freeway) -> Message:
        ahead = freeway.forecast(self.steps_ahead)
        return self.message_of(Traffic(freeway.vehicles, freeway.queues, freeway.diagram(), *ahead))

    def message_of(self, traffic: Traffic) -> Message:
        """The reverse of `traffic`."""
        tables = (
            np.vstack([traffic.vehicles, *traffic.diagram[:-1]]),
            np.vstack([traffic.queues, traffic.arrivals]),
            traffic.splits[:, self.has_exit],
        )
        return self._pieces.pack(TRAFFIC, *(table.T.ravel() for table in tables))

    def traffic(self, message: Message) -> Traffic:
        cells, sources, exits = self._pieces.unpack(message)
        vehicles, *diagram = cells.reshape(-1, _CELL_VALUES).T
        sources = sources.reshape(-1, 1 + self.steps_ahead).T
        splits = np.zeros((self.steps_ahead, len(vehicles)))
        splits[:, self.has_exit] = exits.reshape(-1, self.steps_ahead).T
        return Traffic(
            vehicles, sources[0], Diagram._make([*diagram, self.drop]), sources[1:], splits
        )

    @cached_property
    def _pieces(self) -> Pieces:
        return Pieces(
            _CELL_VALUES * np.bincount(self.cell_section),
            (1 + self.steps_ahead) * self.count(self.source_cell),
            self.steps_ahead * self.count(np.flatnonzero(self.has_exit)),
        )
