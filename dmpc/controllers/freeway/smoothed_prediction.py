"""Whether an unfinished plan would serve the freeway better than sending nothing."""

import copy

import numpy as np

from dmpc.controllers.freeway.base import MeteringHub, Sections
from dmpc.controllers.freeway.traffic import Traffic
from dmpc.controllers.sent_plans import Course, SentPlans
from network.message import Floats
from nodes.link import Link

# A plan may leave this much more over the queues' limits, on average, and count as no worse.
_NEGLIGIBLE_OVERFLOW_VEH = 0.5


class MeterPrediction:
    """The hub's copy of the meters, and the exact model's traffic with and without a command."""

    def __init__(self, hub: MeteringHub) -> None:
        self._layout, self._sensing, cadence = hub.layout, hub.sensing, hub.cadence
        self._control_steps = max(hub.settings.horizon // hub.layout.substeps, 1)
        self._steps_sensed = max(hub.settings.horizon, hub.layout.substeps)
        self._sections = Sections(hub, range(len(hub.layout.names)), None)
        self._sent = SentPlans(
            len(hub.layout.meters), cadence.plan_steps, cadence.step_s, cadence.deadline_s
        )

    def begin_step(self, link: Link) -> None:
        self._sent.begin_step(link)

    def follow(self, traffic: Traffic) -> None:
        """Move ALINEA's integrators on, as the meters do once in each step."""
        self._local_rates(self._sections, self._as_sensed(traffic))

    def record(self, commands: Floats, link: Link) -> None:
        """Note the rates, (control steps, meters), that are being sent now."""
        self._sent.record(commands, link)

    def favours(self, commands: Floats, traffic: Traffic, link: Link) -> bool:
        """Whether these rates, and ALINEA after them, save travel time and keep the queues."""
        (sent_time, sent_overflow), (time, overflow) = (
            self._outcome(self._as_sensed(traffic), self._sent.course(plan, link))
            for plan in (commands, None)
        )
        return sent_time < time and sent_overflow <= overflow + _NEGLIGIBLE_OVERFLOW_VEH

    def _outcome(self, traffic: Traffic, course: Course) -> tuple[float, float]:
        """The mean number of vehicles on the road and in its queues, and over their limits."""
        layout, sections, totals = self._layout, copy.copy(self._sections), []
        for step in range(self._control_steps):
            rates = course.inputs(step, self._local_rates(sections, traffic))
            held = np.tile(rates, (layout.substeps, 1))
            vehicles, queues, *_ = layout.rollout(traffic.first(layout.substeps), held)
            overflow = np.maximum(queues - layout.queue_limit, 0.0)[:, layout.meters]
            totals.append((vehicles.sum() + queues.sum(), overflow.sum()))
            traffic = traffic.later(layout.substeps)._replace(
                vehicles=vehicles[-1], queues=queues[-1]
            )
        present, over = np.mean(totals, axis=0) / layout.substeps
        return float(present), float(over)

    def _local_rates(self, sections: Sections, traffic: Traffic) -> Floats:
        sections.receive(self._sensing.message_of(traffic))
        return sections.fallback()

    def _as_sensed(self, traffic: Traffic) -> Traffic:
        """A horizon may be shorter than a control step, for all of which the meters forecast."""
        steps = np.minimum(np.arange(self._steps_sensed), len(traffic.arrivals) - 1)
        return traffic._replace(arrivals=traffic.arrivals[steps], splits=traffic.splits[steps])
