"""The hub's process: the air handler's controller, and the model of the wire."""

import asyncio
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from dmpc.algorithms.options import Status
from dmpc.controllers.base import AirHandler, StepOutcome
from dmpc.emulation import points
from dmpc.emulation.zone_node import Output
from dmpc.results.detail import StepDetail
from dmpc.scenarios.schema import Run
from network.live.device import Device
from network.live.points import Identity, Shown
from network.live.sockets import DeviceSocket, Endpoint
from network.message import Floats, Mask, Message
from network.wires.base import Wire
from nodes.cluster import Cluster
from nodes.emulation.clock import Clock
from nodes.emulation.link import DeviceLink
from nodes.errors import DeadlineError
from nodes.tasks import in_thread


class StepReport(NamedTuple):
    outcome: StepOutcome
    present: Mask
    network_s: float
    missed_deadline: bool
    command_arrival_s: Floats | None
    detail: StepDetail | None
    health: dict[str, Any]
    """This and the next count from the start of this process."""
    apdu_bytes: dict[str, int]
    diagnostics: dict[str, float]


class _Collected(Cluster):
    """What the plant has fetched from the leaves for an audit. It asks for more by KeyError."""

    def __init__(self, replies: dict[str, Message]) -> None:
        super().__init__()
        self._replies = replies

    def collect(self, topic: str) -> Message:
        return self._replies[topic]


class HubNode:
    def __init__(
        self,
        hub: AirHandler,
        identity: Identity,
        socket: DeviceSocket,
        leaves: Sequence[tuple[Identity, Endpoint]],
        wire: Wire,
        run: Run,
    ) -> None:
        self._hub, self._leaves, self._run = hub, leaves, run
        self._device = Device(identity, socket, socket.getsockname(), self._shown)
        askers = [self._device.asker(endpoint) for _, endpoint in leaves]
        names = [own.name for own, _ in leaves]
        self._link = DeviceLink(askers, names, wire, run.compute_model)
        self._values = dict.fromkeys((point.name for point in identity.points), 0.0)
        self._commanded = False

    def ready(self) -> bool:
        return True

    def begin(
        self, step: int, clock: Clock, down: Collection[int], restarted: Collection[int]
    ) -> bool:
        """Start the step's rounds. They run beside the device, which must go on answering."""
        run, link = self._run, self._link
        link.follow(clock, down, restarted)
        in_detail = step == run.step_in_detail(run.step_count)
        link.begin_step(clock.start_s, run.step_deadline_s, in_detail)
        self._rounds = in_thread(self._decide)
        return True

    async def report(self) -> StepReport:
        outcome, link = await asyncio.wrap_future(self._rounds), self._link
        self._values["zones-answering"] = float(link.present.sum())
        self._values |= {"rounds": outcome.iterations, "time-on-the-wire": link.network_s}
        return StepReport(
            outcome, link.present, link.network_s, link.missed_deadline, link.command_arrival_s,
            StepDetail.of(link.recording) if link.recording else None,
            link.health(self._run.step_count * self._run.step_s), dict(link.apdu_bytes),
            self._hub.diagnostics(),
        )  # fmt: skip

    def audit(self, replies: dict[str, Message]) -> StepOutcome | str:
        """The checked outcome, or the topic that the leaves have yet to be asked."""
        try:
            return self._hub.audited(self._rounds.result(), _Collected(replies))
        except KeyError as missing:
            return str(missing.args[0])

    def drive(self, time_s: float, span_s: float, return_air_c: float, outdoor_c: float) -> Output:
        self._commanded = bool(self._hub.actuator.commanded(time_s + span_s / 2)[0])
        cooling_kw = self._hub.cooling_kw(time_s, span_s, return_air_c, self._override_kw())
        self._values |= {points.RETURN_AIR: return_air_c, "outdoor-temperature": outdoor_c}
        self._values["clock"] = time_s / 3600
        self._device.changed()
        return Output(cooling_kw, self._mode())

    async def stop(self) -> None:
        self._link.closed = True
        point = points.reheat_point(np.inf)
        await asyncio.gather(*(self._device.release(at, point) for _, at in self._leaves))

    def _decide(self) -> StepOutcome:
        self._link.start_computing()
        try:
            return self._hub.decide(self._link)
        except DeadlineError:
            return StepOutcome(Status.DEADLINE, 0, None)

    def _override_kw(self) -> float | None:
        return self._device.points[points.COOLING].override(self._commanded)

    def _mode(self) -> str:
        if self._override_kw() is not None:
            return "operator"
        return "hub" if self._commanded else "local"

    def _shown(self) -> Shown:
        wanted_kw, mode = self._hub.wanted_kw, points.MODES.index(self._mode()) + 1
        values = self._values | {points.COOLING: wanted_kw, "mode": mode}
        return Shown(values, {points.COOLING: wanted_kw} if self._commanded else {})
