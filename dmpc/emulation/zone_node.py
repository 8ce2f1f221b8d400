"""A process of zone controllers. Each is a device with a leaf of its own."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dmpc.controllers.base import REHEAT, Override, ZoneControllers
from dmpc.emulation import points
from network.live.device import Device
from network.live.mailbox import Mailbox
from network.live.points import Identity, Shown
from network.live.sockets import DeviceSocket, Endpoint
from network.message import Floats, Message
from nodes.emulation.clock import Clock


class Output(NamedTuple):
    coil_kw: float
    mode: str


class _Zone:
    def __init__(
        self, leaf: ZoneControllers, identity: Identity, socket: DeviceSocket, hub: Endpoint
    ) -> None:
        self.leaf, self.clock = leaf, Clock()
        self._held: list[Message] = []
        self._time_s, self._reading_c, self._commanded = 0.0, np.nan, False
        mailbox = Mailbox(leaf.reply, self._receive)
        self._device = Device(identity, socket, hub, self._shown, mailbox, self._release)

    def settle(self, arrival_s: float) -> None:
        """In lockstep, commands wait here until the plant says when they arrived."""
        for message in self._held:
            self.leaf.receive(replace(message, arrival_s=np.array([arrival_s])))
        self._held.clear()

    def drive(self, reading: Message) -> Output:
        self._time_s, span_s, self._reading_c = reading.data.tolist()
        self._commanded = bool(self.leaf.actuators.commanded(self._time_s + span_s / 2)[0])
        self.leaf.override = self._override()
        self.leaf.receive(reading)
        self._device.changed()
        return Output(float(self.leaf.reply(REHEAT).data[0]), self._mode())

    def _receive(self, message: Message, is_command: bool) -> None:
        if is_command and not self.clock.speed:
            self._held = [message]
            return
        arrival_s = min(self.clock.now_s, self.clock.start_s + self.leaf.zones.deadline_s)
        self.leaf.receive(replace(message, arrival_s=np.array([arrival_s])))

    def _release(self) -> None:
        self._held, self._commanded = [], False
        self.leaf.actuators.release()

    def _override(self) -> Override:
        own = self._device.points
        setpoint_c = own[points.HEATING_SETPOINT].override(False)
        return Override(own[points.REHEAT].override(self._commanded and not setpoint_c), setpoint_c)

    def _mode(self) -> str:
        if self._override() != Override():
            return "operator"
        return "hub" if self._commanded else "local"

    def _shown(self) -> Shown:
        leaf, zones = self.leaf, self.leaf.zones
        lower, upper = (zones.reference_c + edge[0] for edge in zones.recovering_band(self._time_s))
        values = {
            points.TEMPERATURE: self._reading_c,
            points.REHEAT: np.clip(leaf.demand_kw, 0, zones.model.reheat_max_kw)[0],
            points.HEATING_SETPOINT: lower,
            "cooling-setpoint": upper,
            "cooling-requests": leaf.requests[0, 0],
            "heating-requests": leaf.requests[0, 1],
            "clock": self._time_s / 3600,
            "mode": points.MODES.index(self._mode()) + 1,
        }
        hub_leads = self._commanded and self._override().setpoint_c is None
        from_hub = {points.REHEAT: float(leaf.wanted_kw[0])} if hub_leads else {}
        return Shown({name: float(value) for name, value in values.items()}, from_hub)


class ZoneNode:
    """Its methods are the zones' own wiring, and the observer's look inside."""

    def __init__(
        self, zones: Sequence[tuple[ZoneControllers, Identity, DeviceSocket]], hub: Endpoint
    ) -> None:
        self._zones = [_Zone(*zone, hub) for zone in zones]

    def ready(self) -> bool:
        return True

    def sense(self, message: Message, clock: Clock) -> bool:
        for index, zone in enumerate(self._zones):
            zone.clock = clock
            zone.leaf.receive(message.for_leaves(range(index, index + 1)))
        return True

    def settle(self, arrival_s: Floats) -> bool:
        for zone, own_s in zip(self._zones, arrival_s.tolist(), strict=True):
            zone.settle(own_s)
        return True

    def drive(self, readings: Message) -> list[Output]:
        return [
            zone.drive(readings.for_leaves(range(index, index + 1)))
            for index, zone in enumerate(self._zones)
        ]

    def collect(self, topic: str) -> Message:
        return Message.join([zone.leaf.reply(topic) for zone in self._zones])

    async def stop(self) -> None:
        pass
