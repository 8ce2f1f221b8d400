"""A building, its controller and their network, run together."""

from collections.abc import Callable

import numpy as np

from dmpc.algorithms.options import Status
from dmpc.controllers.base import REHEAT, AirHandler, reading_message, step_message
from dmpc.registry import ALGORITHMS
from dmpc.results.run import STEP_COLUMNS, RunResult, Trajectory
from dmpc.scenarios.schema import Scenario
from dmpc.studies.open_loop import compile_kernels
from network.message import VALUE_BYTES
from network.wires import build_wire
from nodes.cluster import Cluster
from nodes.link import Link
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


def run_closed_loop(
    scenario: Scenario, cluster: Cluster, progress: Progress | None = None
) -> RunResult:
    run, zones = scenario.run, scenario.plant.zone_count
    link = Link(cluster, build_wire(scenario.network, zones, run.seed), run.compute_model)
    building = build_plant(scenario)
    hub = build_hub(scenario, building)
    cluster.deploy(zones, hub.leaves)
    link.ledger.commissioning_bytes = VALUE_BYTES * hub.commissioning_values
    trajectory = Trajectory.empty(building.zones.names, run.step_count)
    for step in range(run.step_count):
        time_s, temperature_c = building.time_s, building.air_c
        link.begin_step(time_s, run.step_deadline_s)
        cluster.deliver(step_message(building, hub.steps_ahead))
        link.start_computing()
        outcome = hub.decide(link)
        for _ in range(building.substeps):
            cluster.deliver(reading_message(building))
            return_air_c = float(building.zones.cooling_share @ building.air_c)
            cooling_kw = hub.cooling_kw(building.time_s, building.substep_s, return_air_c)
            building.advance(cluster.collect(REHEAT).data, cooling_kw)

        now = np.array([time_s])
        record = {
            "time_s": time_s,
            "outdoor_c": building.loads.actual(now).outdoor_c[0],
            "price_per_kwh": building.schedule.price_per_kwh(now)[0],
            "cooling_kw": building.mean_inputs_kw[-1],
            "power_kw": building.mean_power_kw,
            "network_s": link.network_s,
            "iterations": outcome.iterations,
            "solved": outcome.status is Status.SOLVED,
            "deadline_missed": link.missed_deadline,
            "fallback": outcome.cooling_plan_kw is None or not link.present.all(),
            "handover": outcome.handover is not None,
        }
        trajectory.steps[step] = [record[column] for column in STEP_COLUMNS]
        (lower_c,), (upper_c,) = building.schedule.band_c(now)
        trajectory.zones[step] = temperature_c, lower_c, upper_c, building.mean_inputs_kw[:-1]
        if progress:
            progress(step + 1, run.step_count)
    return RunResult.of(scenario, trajectory, link.ledger.traffic(), building.kpi())
