"""A building in closed loop."""

import numpy as np

from dmpc.controllers.base import REHEAT, AirHandler, reading_message, step_message
from dmpc.controllers.outcome import Outcome
from dmpc.registry import ALGORITHMS
from dmpc.scenarios.schema import BuildingScenario
from dmpc.studies.closed_loop import ClosedLoop, Record
from dmpc.studies.open_loop import compile_kernels
from nodes.cluster import Cluster
from plants.building.simulator import Building, BuildingKpi

_ZONE_COLUMNS = ("temperature_c", "lower_c", "upper_c", "reheat_kw")


def build_plant(scenario: BuildingScenario) -> Building:
    run = scenario.run
    span_s = (run.step_count + scenario.controller.horizon + 1) * run.step_s
    return Building(scenario.plant, run.step_s, span_s, run.seed)


def build_hub(scenario: BuildingScenario, building: Building) -> AirHandler:
    settings, deadline_s = scenario.controller, scenario.run.step_deadline_s
    algorithm = ALGORITHMS[settings.algorithm]
    if not algorithm.solves_problems:
        return algorithm.load()(building, settings, deadline_s)
    from dmpc.controllers.mpc import MpcAirHandler

    compile_kernels(settings.algorithm)
    return MpcAirHandler(building, settings, deadline_s, algorithm.load())


class BuildingLoop(ClosedLoop):
    hub: AirHandler

    def __init__(self, scenario: BuildingScenario, cluster: Cluster) -> None:
        super().__init__(scenario, cluster)
        self.building = build_plant(scenario)
        names = self.building.zones.names
        self.size, self.step_count = len(names), scenario.run.step_count
        self.hub = build_hub(scenario, self.building)
        self._connect(names, dict.fromkeys(_ZONE_COLUMNS, names))

    def _sense(self) -> None:
        self.cluster.deliver(step_message(self.building, self.hub.steps_ahead))

    def _decide(self) -> Outcome:
        outcome = self.hub.decide(self.link)
        # With leaves missing, the hub has solved another problem than the whole building's.
        if self.link.present.all():
            outcome = self.hub.audited(outcome, self.cluster)
        commanded = outcome.cooling_plan_kw is not None
        return Outcome(outcome.status, outcome.iterations, commanded, outcome.handover)

    def _play(self) -> Record:
        building, cluster = self.building, self.cluster
        start, temperature_c = np.array([building.time_s]), building.air_c
        for _ in range(building.substeps):
            cluster.deliver(reading_message(building))
            return_air_c = float(building.zones.cooling_share @ building.air_c)
            cooling_kw = self.hub.cooling_kw(building.time_s, building.substep_s, return_air_c)
            building.advance(cluster.collect(REHEAT).data, cooling_kw)
        (lower_c,), (upper_c,) = building.schedule.band_c(start)
        zones = temperature_c, lower_c, upper_c, building.mean_inputs_kw[:-1]
        return {
            "outdoor_c": building.loads.actual(start).outdoor_c[0],
            "price_per_kwh": building.schedule.price_per_kwh(start)[0],
            "cooling_kw": building.mean_inputs_kw[-1],
            "power_kw": building.mean_power_kw,
            **dict(zip(_ZONE_COLUMNS, zones, strict=True)),
        }

    def _kpi(self) -> BuildingKpi:
        return self.building.kpi()
