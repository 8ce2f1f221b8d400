"""A building's closed loop, with its controllers in processes of their own.

This process is the building. It hands each device its sensors' readings and takes its coil's
output, as wires would. The hub and the zones reach each other only over BACnet/IP.
"""

import logging
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, closing
from copy import deepcopy
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from dmpc.algorithms.options import Status
from dmpc.controllers.base import StepOutcome, reading_message, step_message
from dmpc.emulation.deployment import Deployment
from dmpc.emulation.hub_node import StepReport
from dmpc.emulation.points import points_csv
from dmpc.emulation.settings import MOST_ZONES
from dmpc.emulation.status import DeviceStatus, EmulationStatus
from dmpc.emulation.zone_node import Output
from dmpc.errors import InputError, RunError
from dmpc.results.detail import StepDetail
from dmpc.results.folder import write_file
from dmpc.results.notes import including_forks
from dmpc.results.run import RunResult
from dmpc.scenarios.schema import BuildingScenario
from dmpc.studies.building_loop import BuildingLoop, as_outcome, step_record
from dmpc.studies.closed_loop import build_loop, control_record
from network.ledger import Traffic
from network.live.sockets import Capture, bind_devices
from network.message import Message
from nodes.cluster import Cluster
from nodes.emulation.clock import Clock
from nodes.emulation.process import NodeError

logger = logging.getLogger("dmpc")
activity = logging.getLogger("dmpc.activity")

Watch = Callable[[EmulationStatus], None]

_DOWN = Output(0.0, "down")


def emulate_building(
    scenario: BuildingScenario, points: list[Path], pcap: Path | None, watch: Watch | None
) -> RunResult:
    settings = scenario.emulation
    _require_few(scenario.plant.stated_size)
    with ExitStack() as stack:
        stack.enter_context(including_forks())
        loop = stack.enter_context(closing(build_loop(scenario, Cluster())))
        assert isinstance(loop, BuildingLoop)
        _require_few(loop.size)
        sockets = bind_devices(settings.address, settings.port, loop.size + 1)
        for socket in sockets:
            stack.enter_context(socket)
        capture = stack.enter_context(closing(_capture(pcap))) if pcap else None
        zones = loop.building.zones
        devices = Deployment(scenario, zones, loop.hub, loop.link.wire, sockets, capture)
        listed = points_csv(list(zip(devices.identities, devices.endpoints, strict=True)))
        for path in points:
            write_file(path, listed)
        stack.callback(devices.stop)
        devices.start()
        try:
            result = _Emulation(loop, devices, settings.speed).run(watch)
        except NodeError as error:
            raise RunError(str(error)) from None
        devices.stop()
        if capture and not capture.is_whole():
            activity.warning("%s: the disk is full, so the capture is cut short", pcap)
    return result


def _require_few(zones: int) -> None:
    if zones > MOST_ZONES:
        raise InputError(f"the building has {zones:,} zones; the limit to emulate is {MOST_ZONES}")


def _capture(path: Path) -> Capture:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        return Capture(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


class _Emulation:
    def __init__(self, loop: BuildingLoop, devices: Deployment, speed: float | None) -> None:
        self._loop, self._building, self._devices = loop, loop.building, devices
        self._clock = Clock(0.0, speed)
        self._outputs = [Output(0.0, "local")] * (loop.size + 1)
        self._detail = StepDetail(0.0, [], 0, [], [])
        self._last_reports: list[StepReport | None] = [None]
        """One for each life of the hub."""
        # A dead hub leaves the air handler to its own return-air loop.
        self._return_air_loop = deepcopy(loop.hub.local_control)

    def run(self, watch: Watch | None) -> RunResult:
        loop = self._loop
        self._devices.call_zones("ready")
        self._devices.hub.call("ready")
        for step in range(loop.step_count + 1):
            if watch:
                watch(self._status(step))
            if step < loop.step_count:
                self._step(step)
        reports = [report for report in self._last_reports if report]
        sent = sum((Counter(report.apdu_bytes) for report in reports), Counter[str]())
        diagnostics = loop.diagnostics() | (reports[-1].diagnostics if reports else {})
        diagnostics |= {"apdu_bytes": sent["messages"], "channel_apdu_bytes": sent["channels"]}
        return RunResult.of(
            loop.scenario,
            loop.trajectory,
            size=loop.size,
            detail=self._detail,
            kpi=self._building.kpi(),
            diagnostics=diagnostics | {"restarts": self._devices.restarts},
            **self._health(reports),
        )

    def _step(self, step: int) -> None:
        building, devices = self._building, self._devices
        start_s, temperature_c = building.time_s, building.air_c
        revived = devices.revive(start_s)
        self._last_reports += [None] * (devices.hub in revived)
        clock = self._clock = self._clock.at(start_s)
        sensed = step_message(building, self._loop.hub.steps_ahead)
        up = devices.call_zones("sense", sensed, clock)
        down = [leaf for run in devices.zones.values() if run not in up for leaf in run]
        restarted = [leaf for process in revived for leaf in devices.zones.get(process, ())]
        devices.hub.call("begin", step, clock, down, restarted)
        if clock.speed:  # The building does not wait for its controllers.
            self._play()
        report = self._report()
        if not clock.speed:
            late_s = np.full(self._loop.size, start_s + building.step_s)
            arrival_s = (
                late_s
                if not report or report.command_arrival_s is None
                else report.command_arrival_s
            )
            devices.call_zones("settle", arrival_s)
            self._play()
        if report:
            outcome, link = as_outcome(self._audited(report)), report
            control = control_record(outcome, link.network_s, link.missed_deadline, link.present)
        else:
            nobody = np.zeros(1, dtype=np.bool_)
            control = control_record(
                as_outcome(StepOutcome(Status.DEADLINE, 0, None)), 0.0, False, nobody
            )
        record = {"time_s": start_s, **step_record(building, start_s, temperature_c), **control}
        self._loop.trajectory.record(record)

    def _report(self) -> StepReport | None:
        self._devices.hub.ask("report")
        report: StepReport | None = self._devices.hub.answer(patient=True)
        if report:
            self._last_reports[-1], self._detail = report, report.detail or self._detail
        return report

    def _play(self) -> None:
        building, devices = self._building, self._devices
        for _ in range(building.substeps):
            # A substep is played at its end, when it is known what arrived during it.
            time.sleep(self._clock.wait_s(building.time_s + building.substep_s))
            readings, moment = reading_message(building), (building.time_s, building.substep_s)
            devices.ask_zones("drive", readings)
            hub = devices.hub.call("drive", *moment, building.return_air_c, building.outdoor_c)
            local_kw = self._return_air_loop.demand_kw(building.time_s, building.return_air_c)
            self._outputs = [hub or Output(float(local_kw[0]), "down"), *[_DOWN] * self._loop.size]
            self._return_air_loop.track(self._outputs[0].coil_kw, building.substep_s)
            for run, outputs in devices.zones_answers().items():
                self._outputs[run.start + 1 : run.stop + 1] = outputs
            cooling_kw, *reheat_kw = (output.coil_kw for output in self._outputs)
            building.advance(np.array(reheat_kw), cooling_kw)
        if self._clock.speed and self._clock.now_s > building.time_s + building.step_s:
            logger.warning("this machine cannot keep up a speed of %g", self._clock.speed)

    def _audited(self, report: StepReport) -> StepOutcome:
        """As in a run, it is free, and only if the hub has solved the whole building's problem."""
        replies: dict[str, Message] = {}
        while report.present.all():
            answer = self._devices.hub.call("audit", replies)
            if not isinstance(answer, str):
                return answer or report.outcome
            parts = self._devices.call_zones("collect", answer)
            if len(parts) < len(self._devices.zones):
                break
            replies[answer] = Message.join(list(parts.values()))
        return report.outcome

    def _health(self, reports: list[StepReport]) -> dict[str, Any]:
        """Each life of the hub adds what it did to an idle network's figures."""
        idle = self._loop.link.health(self._building.time_s)
        total, traffic = dict(idle), Counter(asdict(idle["traffic"]))
        for health in (report.health for report in reports):
            traffic.update(asdict(health["traffic"]))
            for key in ("bus_utilisation", "retries", "late_replies"):
                total[key] += health[key] - idle[key]
        return total | {"traffic": Traffic(**traffic)}

    def _status(self, steps_done: int) -> EmulationStatus:
        building, devices = self._building, self._devices
        pids = [devices.hub.pid, *(own.pid for own, run in devices.zones.items() for _ in run)]
        temperatures = [building.return_air_c, *building.air_c.tolist()]
        rows = zip(
            devices.identities, devices.endpoints, pids, self._outputs, temperatures, strict=True
        )
        return EmulationStatus(
            steps_done,
            self._loop.step_count,
            building.time_s,
            [
                DeviceStatus(
                    own.name, own.instance, f"{host}:{port}", pid, out.mode, celsius, out.coil_kw
                )
                for own, (host, port), pid, out, celsius in rows
            ],
        )
