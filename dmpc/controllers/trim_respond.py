"""`trim-respond`: a rule that saves energy until the zones complain. It uses no model.

A PI loop runs each zone's reheat coil, under a limit that the hub sets. At each step:

1. A zone requests cooling if it is near the top of its band with its coil nearly shut, and heat if
   its coil is near the limit (3.16). A request counts as much as the zone's importance.
2. The hub adds up the requests of each kind (3.17), and trims both the cooling and the limit by
   fixed amounts.
3. It responds to the kind that has more requests, by raising the cooling or the limit by

       min(response * max(requests - ignored requests, 0), the largest response)

   and keeps both between zero and their capacities (3.18 to 3.20).
4. It broadcasts the limit.

The max with zero is not in the thesis. Without it, a few requests would act the wrong way.

References
----------
S. M. Koehler, *Applied Distributed Model Predictive Control for Energy Efficient Buildings and Ramp
Metering*, PhD thesis, University of California, Berkeley.
Section 3.4.
"""

from collections.abc import Mapping

import numpy as np

from dmpc.algorithms.options import Status
from dmpc.controllers.base import AirHandler, StepOutcome, ZoneControllers, gather_requests
from dmpc.controllers.settings import ControllerSettings, TrimRespondSettings
from dmpc.controllers.zone_model import Commissioning
from dmpc.errors import InputError, unknown
from network.message import Floats, Message
from nodes.link import Link
from plants.building.simulator import Building

_NEARLY_SHUT, _NEARLY_FULL = 0.05, 0.95
# The cooling swings wide if it answers requests that are older than this share of a step.
_MOST_AGE_STEPS = 0.2


def trim_and_respond(
    levels: tuple[float, float], requests: tuple[float, float], tuning: TrimRespondSettings
) -> tuple[float, float]:
    """Equations 3.18 to 3.20, for (cooling, reheat limit) as shares of their capacities."""
    cooling, reheat = levels[0] - tuning.cooling_trim, levels[1] - tuning.reheat_trim
    heeded = max(max(requests) - tuning.ignored_requests, 0)
    if requests[0] > requests[1]:
        cooling += min(heeded * tuning.cooling_response, tuning.cooling_most_response)
    elif requests[1] > requests[0]:
        reheat += min(heeded * tuning.reheat_response, tuning.reheat_most_response)
    return min(max(cooling, 0.0), 1.0), min(max(reheat, 0.0), 1.0)


def importance_of(table: str, by_name: Mapping[str, float], names: list[str]) -> Floats:
    for name in by_name.keys() - set(names):
        raise InputError(f"controller.{table}.importance: {unknown('zone', name, names)}")
    return np.array([by_name.get(name, 1) for name in names], dtype=np.float64)


class TrimRespondZones(ZoneControllers):
    """The command is the limit, as a share of the coil. A zone that hears nothing has none."""

    def __init__(self, zones: Commissioning, importance: Floats) -> None:
        super().__init__(zones)
        self._importance = importance
        self._limit_kw = zones.model.reheat_max_kw

    def _coil_kw(self, time_s: float, span_s: float, thermostat_kw: Floats) -> Floats:
        share = self.actuators.mean_over(time_s, span_s, np.ones(len(self.zones)))
        self._limit_kw = share * self.zones.model.reheat_max_kw
        return np.minimum(thermostat_kw, self._limit_kw)

    def _begin_step(self, time_s: float) -> None:
        zones = self.zones
        # The band is aimed inside already, so the request margin is measured from its true edge.
        edge = zones.recovering_band(time_s)[1] + zones.settings.comfort_margin_k
        warm = self.temperature >= edge - zones.settings.trim_respond.request_margin_k
        wants_cooling = warm & (self.demand_kw <= _NEARLY_SHUT * zones.model.reheat_max_kw)
        # Strictly above: a shut coil under a zero limit is not asking for heat.
        wants_heat = self.demand_kw > _NEARLY_FULL * self._limit_kw
        self.requests = np.column_stack([wants_cooling, wants_heat]) * self._importance[:, None]

    def _reply(self, topic: str) -> Message:
        return Message.of_rows(topic, self.requests)

    def _receive(self, message: Message) -> None:
        assert message.arrival_s is not None
        self.actuators.accept(np.full((len(self.zones), 1), message.data[0]), message.arrival_s)


class TrimRespondAirHandler(AirHandler):
    def __init__(self, building: Building, settings: ControllerSettings, deadline_s: float) -> None:
        super().__init__(building, settings, deadline_s)
        names, importance = building.zones.names, settings.trim_respond.importance
        self._importance = importance_of("trim_respond", importance, names)
        self._levels = (0.0, 1.0)

    def leaves(self, run: range) -> ZoneControllers:
        return TrimRespondZones(self.zones.take(run), self._importance[run.start : run.stop])

    def _decide(self, link: Link, time_s: float) -> StepOutcome:
        requests = gather_requests(link)
        if requests is None:
            return StepOutcome(Status.DEADLINE, 0, None)
        cooling, heat = np.nansum(requests, axis=0)
        tuning = self.zones.settings.trim_respond
        self._levels = trim_and_respond(self._levels, (cooling, heat), tuning)
        link.broadcast("reheat limit", np.array([self._levels[1]]), final=True)
        is_late = link.wire.now_s - time_s > _MOST_AGE_STEPS * self.zones.step_s
        self._doubt(is_late, f"the requests took over {_MOST_AGE_STEPS:.0%} of a step to answer")
        return StepOutcome(Status.SOLVED, 1, np.array([self._levels[0] * self.cooling_max_kw]))
