"""The two halves of every ramp-metering controller, and the two that need no hub."""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from dmpc.algorithms.options import Status
from dmpc.controllers.freeway.sensing import TRAFFIC, Sensing
from dmpc.controllers.freeway.settings import MeteringSettings
from dmpc.controllers.freeway.traffic import Layout, Traffic
from dmpc.controllers.outcome import Outcome
from dmpc.controllers.stand_ins import LatestHeard, stand_in_steps
from dmpc.controllers.stations import Cadence, Stations, send_plan
from network.message import Floats, Message
from nodes.link import Link
from nodes.protocols import Leaf
from plants.freeway.road import HOUR_S
from plants.freeway.simulator import Freeway

# A plan that leaves less than this waiting means to hold nobody back.
_EMPTY_QUEUE_VEH = 0.5


class Sections(Stations):
    """A run of sections. Their meters fall back on ALINEA (5.7), with a queue override."""

    def __init__(self, hub: "MeteringHub", run: range, solver: Leaf | None) -> None:
        layout, settings = hub.layout, hub.settings.alinea
        self._sensing, sources = hub.sensing.take(run)
        meters = layout.meters[(layout.meters >= sources.start) & (layout.meters < sources.stop)]
        self._meters = meters - sources.start
        self._cells = self._sensing.source_cell[self._meters]
        super().__init__(self._sensing.count(self._cells), hub.cadence, solver)
        self._target_share, self._meters_alone = settings.target_share, hub.meters_alone
        self._capacity = self._rate = layout.source_capacity[meters]
        self._limit = layout.queue_limit[meters] if settings.queue_override else np.inf
        substep_h = hub.cadence.step_s / layout.substeps / HOUR_S
        gain = settings.gain_km_h * hub.cadence.step_s / 60 * substep_h
        self._gain = gain / hub.length_km[layout.source_cell[meters]]

    def _receive(self, message: Message) -> None:
        if message.topic == TRAFFIC:
            self._sensed = message
        elif self.solver:
            self.solver.receive(message)

    def _reply(self, topic: str) -> Message:
        return self.solver.reply(topic) if self.solver and topic != TRAFFIC else self._sensed

    def fallback(self) -> Floats:
        if not self._meters_alone:
            return self._capacity
        traffic, substeps = self._sensing.traffic(self._sensed), self._cadence.substeps
        error = (self._target_share * traffic.diagram.critical - traffic.vehicles)[self._cells]
        self._rate = np.clip(self._rate + self._gain * error, 0.0, self._capacity)
        waiting = (traffic.queues + traffic.arrivals[:substeps].sum(axis=0))[self._meters]
        return np.maximum(self._rate, (waiting - self._limit) / substeps)


class MeteringHub:
    """As it stands it is `alinea`: the hub is silent, and each meter acts alone."""

    meters_alone = True
    commissioning_values = 0

    def __init__(self, freeway: Freeway, settings: MeteringSettings, deadline_s: float) -> None:
        self.layout, self.settings, self.length_km = (
            Layout.of(freeway),
            settings,
            freeway.road.length_km,
        )
        self.cadence = Cadence(freeway.step_s, deadline_s, freeway.substeps, settings.plan_steps)
        self.sensing = Sensing.of(freeway, self.layout, max(self._steps_ahead(), freeway.substeps))

    def _steps_ahead(self) -> int:
        return 1

    def leaves(self, run: range) -> Sections:
        return Sections(self, run, None)

    def decide(self, link: Link) -> Outcome:
        return Outcome()

    def diagnostics(self) -> dict[str, float]:
        """Figures of the whole run that only this algorithm has."""
        return {}


class Unmetered(MeteringHub):
    meters_alone = False


class PlanningHub(MeteringHub, ABC):
    """Gathers the traffic, plans the rates for each time step, and sends their means."""

    def __init__(self, freeway: Freeway, settings: MeteringSettings, deadline_s: float) -> None:
        super().__init__(freeway, settings, deadline_s)
        layout = self.layout
        self.commissioning_values = 2 * layout.cells + 3 * layout.sources
        self._meter_counts = self.sensing.count(layout.source_cell[layout.meters])
        self._plan_steps = min(settings.plan_steps, max(settings.horizon // layout.substeps, 1))
        self._latest = LatestHeard(TRAFFIC, stand_in_steps(settings.horizon // layout.substeps))

    def _steps_ahead(self) -> int:
        return self.settings.horizon

    @abstractmethod
    def _plan(self, link: Link, traffic: Traffic) -> tuple[Outcome, Floats | None]:
        """And the meters' rates, (horizon, meters), if there are any to use."""

    def decide(self, link: Link) -> Outcome:
        link.reserve_for_commands(self._meter_counts * self._plan_steps)
        if (message := self._latest.gather(link, self._one_step_on)) is None:
            return Outcome(Status.DEADLINE, commanded=False)
        sensed = self.sensing.traffic(message)
        traffic = sensed.first(self.settings.horizon)
        outcome, rates = self._plan(link, traffic)
        if rates is not None:
            commands = self._commands(traffic, rates)
            send_plan(link, commands, self._meter_counts)
            expected = self.layout.one_control_step_on(sensed, commands[0])
            self._latest.expect(self.sensing.message_of(expected))
        return replace(outcome, commanded=rates is not None)

    def _one_step_on(self, message: Message) -> Message:
        return self.sensing.message_of(self.sensing.traffic(message).later(self.layout.substeps))

    def _commands(self, traffic: Traffic, rates: Floats) -> Floats:
        """A meter that holds nobody back rests on green, in case more come than forecast."""
        meters, span = self.layout.meters, min(self.layout.substeps, len(rates))
        queues = traffic.queues[meters] + np.cumsum(traffic.arrivals[:, meters] - rates, axis=0)
        means, left = (self._by_control_step(table, span) for table in (rates, queues))
        green = left.max(axis=1) < _EMPTY_QUEUE_VEH
        return np.where(green, self.layout.source_capacity[meters], means.mean(axis=1))

    def _by_control_step(self, table: Floats, span: int) -> Floats:
        return table[: self._plan_steps * span].reshape(self._plan_steps, span, table.shape[1])
