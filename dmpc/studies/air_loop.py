"""A building with an air system in closed loop."""

import numpy as np

from dmpc.controllers.air import AirLeaves, air_model
from dmpc.controllers.base import step_message
from dmpc.controllers.model.base import Hub, Wiring
from dmpc.controllers.stations import CLOCK, DRIVE, Cadence
from dmpc.controllers.zone_model import Commissioning, ZoneModel
from dmpc.modelling.discretise import Discretised
from dmpc.modelling.stepping import Stepper
from dmpc.scenarios.schema import AirScenario
from dmpc.studies.building_loop import ZONE_COLUMNS, build_plant, step_record
from dmpc.studies.closed_loop import ClosedLoop, Record
from dmpc.studies.model_loop import build_hub
from network.message import Message
from nodes.cluster import Cluster
from plants.building.air import AirBuilding
from plants.building.simulator import BuildingKpi

# A zone's capacity, losses, largest flow and comfort weight.
_MODEL_VALUES = 4


class AirLoop(ClosedLoop):
    hub: Hub

    def __init__(self, scenario: AirScenario, cluster: Cluster) -> None:
        super().__init__(scenario, cluster)
        run, settings = scenario.run, scenario.controller
        self.building = building = build_plant(scenario, AirBuilding)
        self._zones = Commissioning(
            ZoneModel.of(building.zones, run.step_s), building.schedule, settings.for_zones(),
            run.step_s, run.step_deadline_s,
        )  # fmt: skip
        self._stepper = Stepper(Discretised(air_model(building, self._zones)))
        plan_steps = min(settings.plan_steps, settings.horizon)
        cadence = Cadence(run.step_s, run.step_deadline_s, building.substeps, plan_steps)
        self.hub = build_hub(Wiring(self._stepper, settings, cadence), cluster)
        names = building.zones.names
        self.hub.commissioning_values = _MODEL_VALUES * len(names) * (settings.algorithm != "none")
        self.size, self.step_count = len(names), run.step_count
        self._columns = {signal.name: at for signal, at in self._stepper.column.items()}
        self._connect(names, dict.fromkeys((*ZONE_COLUMNS, "flow_kg_s"), names))

    def _leaves(self, run: range) -> AirLeaves:
        return AirLeaves(self.hub.leaves(run), run, self.building, self._zones)

    def _sense(self) -> None:
        building, horizon, at = self.building, self._zones.settings.horizon, self._columns
        middles = building.time_s + building.step_s * (np.arange(horizon + 1) + 0.5)
        rows = np.tile(self._stepper.start, (horizon + 1, 1))
        rows[:, at["outdoor"]] = building.loads.forecast(middles).outdoor_c
        rows[:, at["price"]] = building.schedule.price_per_kwh(middles)
        rows[:, at["peak_so_far"]] = building.kpi().peak_kw
        clock = Message(CLOCK, np.array([building.time_s]))
        self.hub.own.receive(clock)
        self.hub.sense(rows)
        self.cluster.deliver(clock)
        self.cluster.deliver(step_message(building, horizon))

    def _play(self) -> Record:
        building, stepper, at = self.building, self._stepper, self._columns
        start_s, temperature_c, air = building.time_s, building.air_c, building.settings.air
        rows = np.tile(stepper.start, (building.substeps, 1))
        rows[:, stepper.columns.inputs] = self.hub.driven(
            self.cluster.collect(DRIVE).data, self.hub.own.reply(DRIVE).data
        )[0]

        def of_zones(name: str) -> list[int]:
            return [at[f"{zone}.{name}"] for zone in building.zones.names]

        occupied = building.schedule.occupied(np.array([start_s + building.step_s / 2]))
        least = np.where(occupied, air.least_flow_share, air.idle_flow_share)
        rows[:, of_zones("least_flow")] = least * building.most_flow
        rows = stepper.within_limits(rows)
        share, cold = rows[:, at["outdoor_share"]], rows[:, at["cold"]]
        if air.configuration == "vav":
            flows = rows[:, of_zones("flow")]
            for inputs in zip(flows, rows[:, of_zones("reheat")], share, cold, strict=True):
                building.blow_vav(*inputs)
        else:
            flows = rows[:, [at["flow"]]] * building.zones.cooling_share
            own = (
                rows[:, of_zones("hot_share")],
                rows[:, at["flow"]],
                share,
                cold,
                rows[:, at["hot"]],
            )
            for settings in zip(*own, strict=True):
                building.blow_dual_duct(*settings)
        added = {
            "outdoor_share": share.mean(),
            "cold_c": cold.mean(),
            "flow_kg_s": flows.mean(axis=0),
        }
        return step_record(building, start_s, temperature_c) | added

    def _kpi(self) -> BuildingKpi:
        return self.building.kpi()
