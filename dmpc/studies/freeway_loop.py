"""A freeway in closed loop."""

import numpy as np

from dmpc.controllers.freeway.base import MeteringHub
from dmpc.controllers.stations import CLOCK, DRIVE
from dmpc.registry import find_algorithm
from dmpc.scenarios.schema import FreewayScenario
from dmpc.studies.closed_loop import ClosedLoop, Record
from network.message import Message
from nodes.cluster import Cluster
from plants.freeway.road import HOUR_S
from plants.freeway.simulator import Freeway, FreewayKpi


def build_hub(scenario: FreewayScenario, freeway: Freeway) -> MeteringHub:
    algorithm = find_algorithm(scenario.controller.algorithm, MeteringHub, "MeteringHub")
    arguments = freeway, scenario.controller, scenario.run.step_deadline_s
    if algorithm.family == "own":
        return algorithm.load()(*arguments)
    from dmpc.controllers.freeway.smoothed_hub import SmoothedHub

    return SmoothedHub(*arguments, algorithm.load())


class FreewayLoop(ClosedLoop):
    hub: MeteringHub

    def __init__(self, scenario: FreewayScenario, cluster: Cluster) -> None:
        super().__init__(scenario, cluster)
        self.freeway = freeway = Freeway(scenario.plant, scenario.run.step_s, scenario.run.seed)
        self.size, self.step_count = (
            len(freeway.road),
            scenario.run.steps or freeway.steps_in_window,
        )
        self.hub = build_hub(scenario, freeway)
        sources = freeway.road.sources.names
        columns = {
            **dict.fromkeys(("density_veh_km", "speed_km_h", "held_back_veh"), freeway.road.names),
            **dict.fromkeys(("queue_veh", "entering_veh_h"), sources),
            "rate_veh_h": [sources[meter] for meter in self.hub.layout.meters],
        }
        self._connect(self.hub.layout.names, columns)

    def _sense(self) -> None:
        self.cluster.deliver(Message(CLOCK, np.array([self.link.start_s])))
        self.cluster.deliver(self.hub.sensing.message(self.freeway))

    def _play(self) -> Record:
        freeway = self.freeway
        record: Record = {
            "clock_h": freeway.clock_s / HOUR_S,
            "density_veh_km": freeway.vehicles / freeway.road.length_km,
            "queue_veh": freeway.queues,
        }
        rates = self.cluster.collect(DRIVE).data.reshape(-1, freeway.substeps).T
        rates = np.clip(rates, 0.0, freeway.source_capacity[self.hub.layout.meters])
        freeway.advance(rates)
        return record | {
            "speed_km_h": freeway.speed_km_h,
            "entering_veh_h": freeway.entering_veh_h,
            "rate_veh_h": rates.mean(axis=0) * HOUR_S / freeway.substep_s,
        }

    def _kpi(self) -> FreewayKpi:
        return self.freeway.kpi()
