"""A building in closed loop."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from dmpc.controllers.base import REHEAT, AirHandler, StepOutcome, reading_message, step_message
from dmpc.controllers.outcome import Outcome
from dmpc.registry import find_algorithm
from dmpc.scenarios.schema import BuildingScenario, Scenario
from dmpc.studies.closed_loop import ClosedLoop, Record
from dmpc.studies.open_loop import compile_kernels
from network.message import Floats
from nodes.cluster import Cluster
from plants.building.simulator import Building, BuildingKpi

AnyBuilding = TypeVar("AnyBuilding", bound=Building)

ZONE_COLUMNS = ("temperature_c", "lower_c", "upper_c", "reheat_kw")


def forecast_span_s(scenario: Scenario) -> float:
    return (scenario.run.step_count + scenario.controller.horizon + 1) * scenario.run.step_s


def build_plant(scenario: Scenario, kind: Callable[..., AnyBuilding]) -> AnyBuilding:
    run, span_s = scenario.run, forecast_span_s(scenario)
    return kind(scenario.plant, run.step_s, span_s, run.seed, run.step_count * run.step_s)


def step_record(building: Building, start_s: float, temperature_c: Floats) -> Record:
    """Of the step that has just been played, from this time and these temperatures."""
    start = np.array([start_s])
    (lower_c,), (upper_c,) = building.schedule.band_c(start)
    zones = temperature_c, lower_c, upper_c, building.mean_inputs_kw[:-1]
    return {
        "outdoor_c": building.loads.actual(start).outdoor_c[0],
        "price_per_kwh": building.schedule.price_per_kwh(start)[0],
        "cooling_kw": building.mean_inputs_kw[-1],
        "power_kw": building.mean_power_kw,
        **dict(zip(ZONE_COLUMNS, zones, strict=True)),
    }


def as_outcome(outcome: StepOutcome) -> Outcome:
    return Outcome(outcome.status, outcome.iterations, outcome.plan is not None, outcome.handover)


def build_hub(scenario: BuildingScenario, building: Building) -> AirHandler:
    settings, deadline_s = scenario.controller, scenario.run.step_deadline_s
    algorithm = find_algorithm(settings.algorithm, AirHandler, "AirHandler")
    if not algorithm.solves_problems:
        return algorithm.load()(building, settings, deadline_s)
    from dmpc.controllers.mpc import MpcAirHandler

    compile_kernels(settings.algorithm)
    return MpcAirHandler(building, settings, deadline_s, algorithm.load())


class BuildingLoop(ClosedLoop):
    hub: AirHandler

    def __init__(self, scenario: BuildingScenario, cluster: Cluster) -> None:
        super().__init__(scenario, cluster)
        self.building = self._build_plant(scenario)
        names = self.building.zones.names
        self.size, self.step_count = len(names), scenario.run.step_count
        self.hub = build_hub(scenario, self.building)
        self._connect(names, dict.fromkeys(ZONE_COLUMNS, names))

    def _build_plant(self, scenario: BuildingScenario) -> Building:
        return build_plant(scenario, Building)

    def _sense(self) -> None:
        self.cluster.deliver(step_message(self.building, self.hub.steps_ahead))

    def _decide(self) -> Outcome:
        outcome = self.hub.decide(self.link)
        # With leaves missing, the hub has solved another problem than the whole building's.
        if self.link.present.all():
            outcome = self.hub.audited(outcome, self.cluster)
        return as_outcome(outcome)

    def _play(self) -> Record:
        building, cluster = self.building, self.cluster
        start_s, temperature_c = building.time_s, building.air_c
        for _ in range(building.substeps):
            cluster.deliver(reading_message(building))
            cooling_kw = self.hub.cooling_kw(
                building.time_s, building.substep_s, building.return_air_c
            )
            building.advance(cluster.collect(REHEAT).data, cooling_kw)
        return step_record(building, start_s, temperature_c)

    def _kpi(self) -> BuildingKpi:
        return self.building.kpi()
