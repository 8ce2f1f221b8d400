"""`explicit`: one-step distributed MPC, solved in closed form.

It minimises cooling^2 + sum of reheat^2 with every zone inside its comfort band one step on. One
round of messages is enough.

1. Each zone predicts its temperature one step on with no heating or cooling, and sends by how many
   kelvin it would be too cold and too warm (3.13).
2. The zone that needs most cooling sets the air handler (3.12a, 3.14), which broadcasts

       cooling = max over zones of (too warm / the zone's K for each kW of cooling)

3. Each zone reheats to the lower edge of its band, under that cooling (3.12c):

       reheat = (too cold after the cooling) / (the zone's K for each kW of reheat)

Beyond the thesis, both inputs stay between zero and their capacities, and the band closes gradually
ahead of occupancy, since one step cannot plan for it.

References
----------
S. M. Koehler, *Applied Distributed Model Predictive Control for Energy Efficient Buildings and Ramp
Metering*, PhD thesis, University of California, Berkeley.
Algorithm 1.
"""

import numpy as np

from dmpc.algorithms.options import Status
from dmpc.controllers.base import AirHandler, StepOutcome, ZoneControllers, gather_requests
from network.message import Floats, Message
from nodes.link import Link


def least_cooling(too_warm_k: Floats, cooling_gain: Floats, most_kw: float) -> float:
    """Equations 3.12a and 3.14. A zone that did not answer is NaN."""
    return min(float(np.nanmax(too_warm_k / cooling_gain, initial=0.0)), most_kw)


def least_reheat(too_cold_k: Floats, reheat_gain: Floats, most_kw: Floats) -> Floats:
    """Equation 3.12c, from the shortfall after cooling, before any clipping at zero."""
    return np.clip(too_cold_k / reheat_gain, 0.0, most_kw)


class ExplicitZones(ZoneControllers):
    def _begin_step(self, time_s: float) -> None:
        zones, observer = self.zones, self.observer
        lower, upper = zones.planning_band(time_s, 1)
        early_lower, early_upper = zones.recovering_band(time_s + zones.step_s)
        drift = zones.model.retention * observer.air + observer.disturbance(lower, upper)[:, 0]
        self._too_cold_k = np.maximum(lower[:, 0], early_lower) - drift
        self._too_warm_k = drift - np.minimum(upper[:, 0], early_upper)
        self.requests = np.sign(np.column_stack([self._too_warm_k, self._too_cold_k]).clip(0))

    def _reply(self, topic: str) -> Message:
        requests = np.column_stack([self._too_cold_k, self._too_warm_k])
        return Message.of_rows(topic, np.maximum(requests, 0.0))

    def _receive(self, message: Message) -> None:
        assert message.arrival_s is not None
        model = self.zones.model
        too_cold_k = self._too_cold_k + model.gain * model.cooling_share * message.data[0]
        reheat_kw = least_reheat(too_cold_k, model.gain, model.reheat_max_kw)
        self.actuators.accept(reheat_kw[:, None], message.arrival_s)


class ExplicitAirHandler(AirHandler):
    @property
    def commissioning_values(self) -> int:
        return len(self.zones)  # What a kW of cooling does to each zone.

    def leaves(self, run: range) -> ZoneControllers:
        return ExplicitZones(self.zones.take(run))

    def _decide(self, link: Link, time_s: float) -> StepOutcome:
        requests = gather_requests(link)
        if requests is None:
            return StepOutcome(Status.DEADLINE, 0, None)
        cooling_gain = self.zones.model.gain * self.zones.model.cooling_share
        cooling_kw = np.array([least_cooling(requests[:, 1], cooling_gain, self.cooling_max_kw)])
        link.broadcast("cooling", cooling_kw, final=True)
        return StepOutcome(Status.SOLVED, 1, cooling_kw)
