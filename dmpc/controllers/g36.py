"""`trim-respond-g36`: the reset of the supply air temperature in ASHRAE Guideline 36.

Each zone's thermostat runs its reheat coil, and the hub sends nothing.

1. Each zone runs a PI cooling loop, from which and from its temperature it makes 0 to 3 requests
   (`dmpc.g36.CoolingRequests`). They are multiplied by its importance.
2. Once in each control step, the hub gathers the requests and adds them up.
3. At each of its own time steps, the reset trims the supply air temperature upwards, or lowers it
   in response to that sum (`dmpc.g36.TrimAndRespond`).
4. Air flows are fixed, so the air handler's cooling is

       capacity * (return air temperature - supply air temperature) / design lift

The air handler runs from shortly before occupancy to its end, and whenever there is a request.
"""

import numpy as np

from dmpc.algorithms.options import Status
from dmpc.controllers.base import AirHandler, StepOutcome, ZoneControllers, gather_requests
from dmpc.controllers.settings import ControllerSettings
from dmpc.controllers.trim_respond import importance_of
from dmpc.controllers.zone_model import Commissioning
from dmpc.g36 import CoolingRequests
from network.message import Floats, Message
from nodes.link import Link
from plants.building.simulator import Building

# The coil's capacity is that of 24 °C return air cooled to 12 °C.
_DESIGN_LIFT_K = 12.0
_LOOP_RESET_S = 900.0


class G36Zones(ZoneControllers):
    def __init__(self, zones: Commissioning, importance: Floats) -> None:
        super().__init__(zones)
        self._importance = importance
        self._rule = CoolingRequests()
        self._integral = np.zeros(len(zones))

    def _coil_kw(self, time_s: float, span_s: float, thermostat_kw: Floats) -> Floats:
        settings = self.zones.settings
        edge = self.zones.recovering_band(time_s)[1] + settings.comfort_margin_k
        setpoint = edge - settings.g36.cooling_offset_k
        proportional = (self.temperature - setpoint) / settings.g36.loop_band_k
        loop = np.clip(proportional + self._integral, 0.0, 1.0)
        self._integral = self._integral + (loop - self._integral) * span_s / _LOOP_RESET_S
        requests = self._rule.update(time_s, self.temperature, setpoint, loop)
        self.requests[:, 0] = requests * self._importance
        return thermostat_kw

    def _begin_step(self, time_s: float) -> None:
        pass

    def _reply(self, topic: str) -> Message:
        return Message.of_rows(topic, self.requests[:, 0].copy())

    def _receive(self, message: Message) -> None:
        raise ValueError(f"the zones expect no {message.topic!r}")


class G36AirHandler(AirHandler):
    """Its plan is the count of requests, which the reset goes by until the next step's is in."""

    def __init__(self, building: Building, settings: ControllerSettings, deadline_s: float) -> None:
        super().__init__(building, settings, deadline_s)
        self._importance = importance_of("g36", settings.g36.importance, building.zones.names)
        self._reset = settings.g36.reset()

    def leaves(self, run: range) -> ZoneControllers:
        return G36Zones(self.zones.take(run), self._importance[run.start : run.stop])

    def _decide(self, link: Link, time_s: float) -> StepOutcome:
        requests = gather_requests(link)
        if requests is None:
            return StepOutcome(Status.DEADLINE, 0, None)
        return StepOutcome(Status.SOLVED, 1, np.nansum(requests, axis=0))

    def _coil_kw(
        self, time_s: float, span_s: float, return_air_c: float, thermostat_kw: Floats
    ) -> Floats:
        requests = float(self.actuator.mean_over(time_s, span_s, np.full(1, np.nan))[0])
        if np.isnan(requests):
            return thermostat_kw
        lead_h = self.zones.settings.g36.cool_down_h
        running = bool(self.zones.schedule.hours_until_occupied(time_s).min() <= lead_h)
        running |= requests > 0  # Setup mode: a zone has outgrown its night band.
        supply_c = self._reset.update(time_s, requests, running)
        return np.array(
            [running * self.cooling_max_kw * (return_air_c - supply_c) / _DESIGN_LIFT_K]
        )
