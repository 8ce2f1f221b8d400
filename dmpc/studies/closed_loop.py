"""A building, its controller and their network, run together."""

from collections.abc import Callable

import numpy as np

from dmpc.algorithms.options import Status
from dmpc.controllers.base import REHEAT, AirHandler, StepOutcome, reading_message, step_message
from dmpc.registry import ALGORITHMS
from dmpc.results.detail import StepDetail
from dmpc.results.run import STEP_COLUMNS, RunResult, Trajectory
from dmpc.scenarios.schema import Scenario
from dmpc.studies.open_loop import compile_kernels
from dmpc.studies.wiring import build_link
from network.message import VALUE_BYTES, Floats
from nodes.cluster import Cluster
from plants.building.simulator import Building

Progress = Callable[[int, int], None]


def build_plant(scenario: Scenario) -> Building:
    run = scenario.run
    span_s = (run.step_count + scenario.controller.horizon + 1) * run.step_s
    return Building(scenario.plant, run.step_s, span_s, run.seed)


def build_hub(scenario: Scenario, building: Building) -> AirHandler:
    settings, deadline_s = scenario.controller, scenario.run.step_deadline_s
    algorithm = ALGORITHMS[settings.algorithm]
    if not algorithm.solves_problems:
        return algorithm.load()(building, settings, deadline_s)
    from dmpc.controllers.mpc import MpcAirHandler

    compile_kernels(settings.algorithm)
    return MpcAirHandler(building, settings, deadline_s, algorithm.load())


class ClosedLoop:
    def __init__(self, scenario: Scenario, cluster: Cluster) -> None:
        self.scenario, self._cluster = scenario, cluster
        self.building = build_plant(scenario)
        names = self.building.zones.names
        self.link = build_link(cluster, scenario.network, scenario.run, names)
        self.hub = build_hub(scenario, self.building)
        cluster.deploy(len(names), self.hub.leaves)
        self.link.ledger.commissioning_bytes = VALUE_BYTES * self.hub.commissioning_values
        self.trajectory = Trajectory.empty(names, scenario.run.step_count)
        self.steps_done = 0

    def run(self, progress: Progress | None = None) -> RunResult:
        steps, link = self.scenario.run.step_count, self.link
        while self.steps_done < steps:
            self.step()
            if progress:
                progress(self.steps_done, steps)
        return RunResult.of(
            self.scenario,
            self.trajectory,
            detail=self._detail,
            kpi=self.building.kpi(),
            **link.health(self.building.time_s),
        )

    def step(self) -> None:
        """Decide first, in virtual time, and then play the step with the commands' true times."""
        run, building, link, cluster = self.scenario.run, self.building, self.link, self._cluster
        temperature_c = building.air_c
        link.begin_step(building.time_s, run.step_deadline_s, self.steps_done == run.step_in_detail)
        cluster.deliver(step_message(building, self.hub.steps_ahead))
        link.start_computing()
        outcome = self.hub.decide(link)
        # With leaves missing, the hub has solved another problem than the whole building's.
        if link.present.all():
            outcome = self.hub.audited(outcome, cluster)
        if link.recording:
            self._detail = StepDetail.of(link.recording)
        for _ in range(building.substeps):
            cluster.deliver(reading_message(building))
            return_air_c = float(building.zones.cooling_share @ building.air_c)
            cooling_kw = self.hub.cooling_kw(building.time_s, building.substep_s, return_air_c)
            building.advance(cluster.collect(REHEAT).data, cooling_kw)
        self._record(outcome, temperature_c)
        self.steps_done += 1

    def _record(self, outcome: StepOutcome, temperature_c: Floats) -> None:
        building, link = self.building, self.link
        start = np.array([link.start_s])
        record = {
            "time_s": link.start_s,
            "outdoor_c": building.loads.actual(start).outdoor_c[0],
            "price_per_kwh": building.schedule.price_per_kwh(start)[0],
            "cooling_kw": building.mean_inputs_kw[-1],
            "power_kw": building.mean_power_kw,
            "network_s": link.network_s,
            "iterations": outcome.iterations,
            "solved": outcome.status is Status.SOLVED,
            "deadline_missed": link.missed_deadline,
            "fallback": outcome.cooling_plan_kw is None or not link.present.all(),
            "handover": outcome.handover is not None,
        }
        self.trajectory.steps[self.steps_done] = [record[column] for column in STEP_COLUMNS]
        (lower_c,), (upper_c,) = building.schedule.band_c(start)
        reheat_kw = building.mean_inputs_kw[:-1]
        self.trajectory.zones[self.steps_done] = temperature_c, lower_c, upper_c, reheat_kw
