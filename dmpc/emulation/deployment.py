"""The devices of an emulation: their sockets, their processes, and who is down."""

import logging
from functools import partial
from ipaddress import IPv4Address
from itertools import pairwise
from typing import Any

import numpy as np

from dmpc.controllers.base import AirHandler
from dmpc.emulation import points
from dmpc.emulation.hub_node import HubNode
from dmpc.emulation.zone_node import ZoneNode
from dmpc.scenarios.schema import BuildingScenario
from network.live.sockets import Capture, DeviceSocket, Endpoint
from network.message import Message
from network.wires.base import Wire
from nodes.emulation.process import NodeProcess
from plants.building.zones import Zones

logger = logging.getLogger("dmpc")


class Deployment:
    """The hub's device comes first. A process that dies keeps its ports, for when it restarts."""

    def __init__(
        self,
        scenario: BuildingScenario,
        zones: Zones,
        hub: AirHandler,
        wire: Wire,
        sockets: list[DeviceSocket],
        capture: Capture | None,
    ) -> None:
        """Every process starts, and restarts, from a copy of `hub` and `wire`."""
        settings, first = scenario.emulation, scenario.emulation.first_device
        if not IPv4Address(settings.address).is_loopback:
            logger.warning(
                "BACnet/IP has no authentication: anyone who reaches %s can write", settings.address
            )
        self._settings, self.restarts = settings, 0
        for socket in sockets:
            socket.capture = capture
        self.endpoints: list[Endpoint] = [socket.getsockname() for socket in sockets]
        coils = enumerate(zip(zones.names, zones.reheat_max_kw.tolist(), strict=True), first + 1)
        self.identities = [
            points.hub_identity(first, zones.cooling_max_kw),
            *(points.zone_identity(name, instance, most_kw) for instance, (name, most_kw) in coils),
        ]

        def zone_node(run: range) -> ZoneNode:
            own = [
                (hub.leaves(range(i, i + 1)), self.identities[i + 1], sockets[i + 1]) for i in run
            ]
            return ZoneNode(own, self.endpoints[0])

        leaves = list(zip(self.identities, self.endpoints, strict=True))[1:]
        hub_node = partial(HubNode, hub, self.identities[0], sockets[0], leaves, wire, scenario.run)
        self.hub = NodeProcess("the hub", hub_node)
        count = settings.process_count(len(zones))
        runs = [
            range(*ends) for ends in pairwise(k * len(zones) // count for k in range(count + 1))
        ]
        self.zones = {NodeProcess(_name(zones, run), partial(zone_node, run)): run for run in runs}
        self._down_since_s: dict[NodeProcess, float] = {}

    def start(self) -> None:
        for process in (self.hub, *self.zones):
            process.start()

    def stop(self) -> None:
        """The hub goes first, so that the zones hear it give up its priority."""
        self.hub.stop()
        for process in self.zones:
            process.hang_up()
        for process in self.zones:
            process.stop()

    def revive(self, time_s: float) -> list[NodeProcess]:
        """Between steps: restart those that have been down long enough, and say which."""
        revived = []
        for process in (self.hub, *self.zones):
            if process.pid:
                continue
            if process not in self._down_since_s:
                self._down_since_s[process] = time_s
                logger.warning("%s went down by %.2f h", process.name, time_s / 3600)
            if time_s - self._down_since_s[process] >= self._settings.restart_s:
                del self._down_since_s[process]
                process.start()
                revived.append(process)
                logger.warning("%s restarted at %.2f h", process.name, time_s / 3600)
        self.restarts += len(revived)
        return revived

    def ask_zones(self, method: str, *arguments: Any) -> None:
        """Of a message or an array, each process gets its own zones' part."""
        for process, run in self.zones.items():
            process.ask(method, *(_part(argument, run) for argument in arguments))

    def zones_answers(self) -> dict[range, Any]:
        """Of the processes that are up."""
        answers = {run: process.answer() for process, run in self.zones.items()}
        return {run: answer for run, answer in answers.items() if answer is not None}

    def call_zones(self, method: str, *arguments: Any) -> dict[range, Any]:
        self.ask_zones(method, *arguments)
        return self.zones_answers()


def _part(argument: Any, run: range) -> Any:
    if isinstance(argument, Message):
        return argument.for_leaves(run)
    return argument[run.start : run.stop] if isinstance(argument, np.ndarray) else argument


def _name(zones: Zones, run: range) -> str:
    first, last = zones.names[run[0]], zones.names[run[-1]]
    return f"zone {first!r}" if len(run) == 1 else f"the process of zones {first!r} to {last!r}"
