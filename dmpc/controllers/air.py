"""Economic MPC of a building with an air system, as a model with a leaf for each zone."""

import casadi as ca
import numpy as np

from dmpc.controllers.base import STEP
from dmpc.controllers.local import SensorWatch
from dmpc.controllers.model.base import READINGS, Leaves
from dmpc.controllers.zone_model import Commissioning, LoadObserver
from dmpc.hvac.air_model import AirZone, add_air_system
from dmpc.modelling.model import Model
from network.message import Floats, Message
from plants.building.air import AIR_KJ_PER_KG_K, AirBuilding
from plants.building.schedule import HOUR_S

# Local control: each loop goes from shut to open over this band, which ends at the comfort edge.
_THROTTLING_K = 1.5
_HEATING_FLOW_SHARE = 0.5
_ECONOMISER_BELOW_C, _NO_COOLING_BELOW_C = 20.0, 10.0


def air_model(building: AirBuilding, zones: Commissioning) -> Model:
    """Forecasts are filled in at each step: the leaves' by `AirLeaves`, the hub's by the loop."""
    model, own, system = Model(building.step_s), zones.model, building.system
    outdoor, price, peak_kw = (model.forecast(name) for name in ("outdoor", "price", "peak_so_far"))
    weights = zones.settings.comfort_weight * building.step_s / HOUR_S * own.area_m2 / 100
    served, demands = [], []
    for index, name in enumerate(building.zones.names):
        with model.leaf(name):
            load, lower, upper, least = map(
                model.forecast, ("load", "lower", "upper", "least_flow")
            )
            air = model.state(
                "air", zones.reference_c, lower=lower, upper=upper, soft=weights[index]
            )
        load -= own.conductance[index] * (air - zones.reference_c)
        served.append(
            AirZone(name, air, own.air_capacity[index], load, building.most_flow[index], least)
        )
        demands.append([_opening(excess) for excess in (air - upper, lower - air)])
    add_air_system(
        model,
        system,
        served,
        outdoor,
        price,
        price,
        zones.schedule.tariff.peak_charge_per_kw,
        peak_kw,
    )

    model.fallback(model["outdoor_share"], ca.if_else(_between(outdoor), 1.0, 0.0))
    model.fallback(model["cold"], system.coldest_c)
    if system.configuration == "dual-duct":
        model.fallback(model["flow"], 0.7 * system.most_flow)
        model.fallback(model["hot"], system.hottest_c)
    for zone, (cooling, heating) in zip(served, demands, strict=True):
        if system.configuration == "vav":
            opening = ca.fmax(cooling, _HEATING_FLOW_SHARE * heating)
            model.fallback(model[f"{zone.name}.flow"], opening * zone.most_flow)
            most_kw = _HEATING_FLOW_SHARE * zone.most_flow * (system.hottest_c - system.coldest_c)
            model.fallback(model[f"{zone.name}.reheat"], heating * most_kw * AIR_KJ_PER_KG_K)
        else:
            model.fallback(model[f"{zone.name}.hot_share"], (1 + heating - cooling) / 2)
    return model


def _opening(excess_k: ca.SX) -> ca.SX:
    return ca.fmin(ca.fmax(1 + excess_k / _THROTTLING_K, 0), 1)


def _between(outdoor_c: ca.SX) -> ca.SX:
    return ca.logic_and(outdoor_c > _NO_COOLING_BELOW_C, outdoor_c < _ECONOMISER_BELOW_C)


class AirLeaves:
    """Zones that turn their sensors and forecasts into the model's, with the usual observer.

    They stand in front of the algorithm's own leaves, which get all other messages.
    """

    def __init__(
        self, leaves: Leaves, run: range, building: AirBuilding, zones: Commissioning
    ) -> None:
        self._leaves = leaves
        self._zones = zones.take(run)
        self._observer, self._sensor = LoadObserver(self._zones), SensorWatch(len(run))
        self._most_flow, self._air = building.most_flow[run.start : run.stop], building.settings.air

    def reply(self, topic: str) -> Message:
        return self._leaves.reply(topic)

    def receive(self, message: Message) -> None:
        is_sensed = message.topic == STEP and message.arrival_s is None
        self._leaves.receive(self._readings(message.rows()) if is_sensed else message)

    def _readings(self, rows: Floats) -> Message:
        zones, time_s = self._zones, self._leaves.time_s
        horizon, reference_c = zones.settings.horizon, zones.reference_c
        self._sensor.watch(rows[:, 1], zones.step_s)
        forecast = rows[:, 3:].reshape(len(rows), 3, -1) - np.array([[reference_c], [0], [0]])
        self._observer.update(self._sensor.trusted(rows[:, 1]) - reference_c, rows[:, 2], forecast)
        band = zones.planning_band(time_s, horizon)
        load = self._observer.disturbance(*band) / zones.model.gain[:, None]
        # MPC has no use for the band at step 0, so it holds the one for local control.
        edges = [
            reference_c + np.column_stack(e)
            for e in zip(zones.recovering_band(time_s), band, strict=True)
        ]
        occupied = zones.schedule.occupied(time_s + zones.step_s * (np.arange(horizon + 1) + 0.5)).T
        least = np.where(occupied, self._air.least_flow_share, self._air.idle_flow_share)
        known = np.stack(
            [np.column_stack([load, load[:, -1]]), *edges, least * self._most_flow[:, None]], axis=1
        )
        readings = np.column_stack([reference_c + self._observer.air, known.reshape(len(rows), -1)])
        return Message.of_rows(READINGS, readings)
