"""Economic MPC of a building, as a star problem for any of the QP algorithms.

It minimises the electricity bill, a quadratic term that spreads each coil's load over time, and
a penalty on leaving the comfort band.
"""

from dataclasses import replace

import numpy as np

from dmpc.algorithms.audit import audit
from dmpc.algorithms.base import StarHub, StarLeaves
from dmpc.controllers.base import LEAST_SHARE_KNOWN, AirHandler, StepOutcome, ZoneControllers
from dmpc.controllers.local_model import LocalControlModel
from dmpc.controllers.settings import ControllerSettings
from dmpc.controllers.zone_model import Commissioning
from dmpc.problems.form import Form, interleave
from dmpc.problems.qp import Outlook, Terms
from dmpc.problems.shorthand import uniform_hub, uniform_leaves
from dmpc.problems.star import StarProblem
from network.message import Floats, Message
from nodes.cluster import Cluster
from nodes.link import Link
from plants.building.schedule import HOUR_S
from plants.building.simulator import Building

# A faint pull to the middle of the band keeps Q definite. It must count for little beside both
# the comfort weight and the price of a kWh, so it is the lesser of these shares of the two.
_CENTRING_BY_COMFORT, _CENTRING_BY_PRICE = 1e-4, 1 / 350
# The smoothing needs a price even where electricity is free.
_LEAST_PRICE_PER_KWH = 1e-3
# A zone's hours of occupancy and its coil's capacity.
_SCHEDULE_VALUES = 3


def _step_prices(zones: Commissioning, time_s: float) -> Floats:
    """Of a kW of electricity held over each step of the horizon."""
    middles = time_s + zones.step_s * (np.arange(zones.settings.horizon) + 0.5)
    return zones.schedule.price_per_kwh(middles) * zones.step_s / HOUR_S


def _terms(zones: Commissioning, time_s: float, reheat_efficiency: float, hub: Terms) -> Terms:
    lower, upper = (edge[..., None] for edge in zones.planning_band(time_s, zones.settings.horizon))
    zeros = np.zeros_like(lower)
    if zones.settings.plan_mass:
        lower, upper = np.dstack([lower, zeros - np.inf]), np.dstack([upper, zeros + np.inf])
    price = _step_prices(zones, time_s)[:, None] / reheat_efficiency
    return Terms(
        interleave([zeros], [lower], hub.lower),
        interleave([zeros + zones.model.reheat_max_kw[:, None, None]], [upper], hub.upper),
        interleave([zeros + price], [np.zeros_like(lower)], hub.price),
    )


class MpcZones(ZoneControllers):
    def __init__(self, zones: Commissioning, solver: StarLeaves, reheat_efficiency: float) -> None:
        super().__init__(zones)
        self._solver = solver
        self._reheat_efficiency = reheat_efficiency

    def _begin_step(self, time_s: float) -> None:
        zones, nothing = self.zones, np.empty(0)
        terms = _terms(zones, time_s, self._reheat_efficiency, Terms(nothing, nothing, nothing))
        if zones.settings.plan_mass:
            state, drift = self.observer.with_mass(zones.settings.horizon)
        else:
            band = (edge[1::2].reshape(len(zones), -1) for edge in (terms.lower, terms.upper))
            state, drift = self.observer.air, self.observer.disturbance(*band)
        self._solver.begin(terms, Outlook(state.ravel(), drift.ravel()), warm=self.has_history)

    def _receive(self, message: Message) -> None:
        self._solver.receive(message)
        command = self._solver.command
        if command is not None and command.arrival_s is not None:
            self.actuators.accept(command.rows(), command.arrival_s)

    def _reply(self, topic: str) -> Message:
        return self._solver.reply(topic)


class MpcAirHandler(AirHandler):
    def __init__(
        self,
        building: Building,
        settings: ControllerSettings,
        deadline_s: float,
        algorithm: type[StarHub],
    ) -> None:
        super().__init__(building, settings, deadline_s)
        self._equipment = building.settings.equipment
        self.solver = algorithm(Form.of(self._model()), settings)
        self.steps_ahead = settings.horizon
        self._fallback = LocalControlModel(
            self.solver.form, self.zones, self.local_control, self.cooling_max_kw
        )

    @property
    def commissioning_values(self) -> int:
        return self.solver.form.model_values + _SCHEDULE_VALUES * len(self.zones)

    def leaves(self, run: range) -> ZoneControllers:
        efficiency = self._equipment.reheat_efficiency
        return MpcZones(self.zones.take(run), self.solver.leaves(run), efficiency)

    def terms(self, time_s: float) -> Terms:
        price = _step_prices(self.zones, time_s) / self._equipment.cooling_cop
        hub = Terms(np.zeros_like(price), np.full_like(price, self.cooling_max_kw), price)
        return _terms(self.zones, time_s, self._equipment.reheat_efficiency, hub)

    def _decide(self, link: Link, time_s: float) -> StepOutcome:
        self._terms = self.terms(time_s)
        self._fallback.begin_step(link)
        decision = self.solver.decide(link, self._terms, self.has_history, self._fallback)
        self._fallback.record(decision, link)
        self._decision = decision
        if decision.hub_plan is not None:
            self._doubt(
                bool(self.solver.known.mean() < LEAST_SHARE_KNOWN), "most zones were silent"
            )
        steps = self.zones.settings.plan_steps
        plan = None if decision.hub_plan is None else decision.hub_plan[:steps, 0]
        return StepOutcome(decision.status, decision.iterations, plan, decision.handover)

    def audited(self, outcome: StepOutcome, cluster: Cluster) -> StepOutcome:
        decision, _ = audit(self.solver, self._decision, self._terms, cluster)
        return replace(outcome, status=decision.status)

    def _model(self) -> StarProblem:
        """The matrices and weights. States, forecasts, bounds and prices come with each step."""
        model, settings = self.zones.model, self.zones.settings
        hours = self.zones.step_s / HOUR_S
        price = max(self.zones.schedule.usual_price_per_kwh, _LEAST_PRICE_PER_KWH)
        smoothing = settings.smoothing * price * hours
        comfort = settings.comfort_weight * hours * model.area_m2 / 100
        coil_kw = np.where(model.reheat_max_kw > 0, model.reheat_max_kw, 1.0)
        retention, gain = model.matrices(settings.plan_mass)
        share = min(_CENTRING_BY_COMFORT, _CENTRING_BY_PRICE * price / settings.comfort_weight)
        centring = (share * comfort)[:, None, None] * np.eye(gain.shape[1])
        group = uniform_leaves(
            len(self.zones),
            settings.horizon,
            states=gain.shape[1],
            A=retention,
            B=gain,
            B_hub=-gain * model.cooling_share[:, None, None],
            Q=centring,
            P=centring,
            R=(smoothing / self._equipment.reheat_efficiency / coil_kw)[:, None, None],
            soft_weight=np.inf if settings.hard_comfort else comfort,
        )
        hub_weight = smoothing / self._equipment.cooling_cop / self.cooling_max_kw
        hub = uniform_hub(settings.horizon, 1, hub_weight, 0.0, self.cooling_max_kw)
        return StarProblem(settings.horizon, hub, [group])
