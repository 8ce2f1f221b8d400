"""The hub's model of what a building does without commands, to judge unfinished plans by."""

import numpy as np

from dmpc.controllers.base import ReturnAirLoop
from dmpc.controllers.explicit import least_reheat
from dmpc.controllers.star_fallback import StarFallback
from dmpc.controllers.zone_model import Commissioning
from dmpc.problems.form import Form
from network.message import Floats
from nodes.link import Link


class LocalControlModel(StarFallback):
    """The thermostats and the return-air loop, each taken to reach its setpoint within a step."""

    def __init__(
        self, form: Form, zones: Commissioning, return_air: ReturnAirLoop, cooling_max_kw: float
    ) -> None:
        super().__init__(form, zones.settings.plan_steps, zones.step_s, zones.deadline_s)
        self._zones, self._return_air, self._cooling_max_kw = zones, return_air, cooling_max_kw

    def _local_inputs(self, link: Link, step: int, state: Floats, drift: Floats) -> Floats:
        zones, model = self._zones, self._zones.model
        end_s = link.start_s + (step + 1) * zones.step_s
        air = drift.reshape(len(zones), -1)[:, 0]
        cooling_gain = model.gain * model.cooling_share
        too_warm_k = model.cooling_share @ air - self._return_air.setpoint(end_s)
        cooling_kw = too_warm_k / (model.cooling_share @ cooling_gain)
        cooling_kw = np.clip(cooling_kw, 0.0, self._cooling_max_kw)
        too_cold_k = zones.recovering_band(end_s)[0] - (air - cooling_gain * cooling_kw)
        return np.append(least_reheat(too_cold_k, model.gain, model.reheat_max_kw), cooling_kw)

    def _local_hub_inputs(self) -> Floats:
        return np.array([self._return_air.latest_kw])
