"""MPC of a linear-quadratic model, by the distributed QP methods."""

import numpy as np

from dmpc.algorithms.audit import audit
from dmpc.algorithms.base import StarHub, StarLeaves
from dmpc.controllers.model.base import Hub, Leaves, Planned, Wiring
from dmpc.controllers.model.star_form import StarForm
from dmpc.controllers.outcome import Outcome
from dmpc.controllers.star_fallback import StarFallback
from dmpc.controllers.stations import CLOCK, COMMAND
from dmpc.modelling.stepping import stages_of
from dmpc.problems.form import Form
from dmpc.problems.qp import Outlook, Terms
from network.message import Floats, Message
from network.pieces import Pieces
from nodes.cluster import Cluster
from nodes.link import Link

# On a leaf's own wiring: its bounds, prices, state and drift, which follow from what it senses.
_PROBLEM = "problem"


def _problem_pieces(form: Form) -> Pieces:
    return Pieces(*[form.leaf_variables] * 3, form.states, form.leaf_rows)


class StarStations(Leaves):
    solver: StarLeaves

    def receive(self, message: Message) -> None:
        solver = self.solver
        if message.topic == _PROBLEM:
            *terms, state, drift = _problem_pieces(solver.form).unpack(message)
            solver.begin(Terms(*terms), Outlook(state, drift), warm=self.time_s > 0)
        elif message.topic == COMMAND:
            solver.receive(message)
        else:
            super().receive(message)
        if message.topic != CLOCK and message.arrival_s is not None and (command := solver.command):
            # The QP methods send a leaf's inputs step by step, and actuators take them one by one.
            parts = np.split(command.data, np.cumsum(command.piece_sizes)[:-1])
            plans = [
                p.reshape(-1, n).T.ravel() for p, n in zip(parts, self._counts, strict=True) if n
            ]
            super().receive(Message(COMMAND, np.concatenate([[], *plans]), None, command.arrival_s))


class _ModelFallback(StarFallback):
    """Local control is each input's `fallback`, worked out from the predicted states."""

    def __init__(self, wiring: Wiring, form: Form, own: Leaves) -> None:
        cadence, signals = wiring.cadence, wiring.stepper.signals
        super().__init__(form, cadence.plan_steps, cadence.step_s, cadence.deadline_s)
        nodes = range(len(wiring.leaves) + 1)
        self._own, self._states = own, wiring.columns("states", nodes)
        inputs = [signals[at] for at in wiring.columns("inputs", nodes)]
        self._local = wiring.stepper.batch([u.without_command for u in inputs])
        self.rows = np.empty((0, 0))
        """This step's forecasts, in a row of signals for each step of the horizon."""

    def _local_inputs(self, link: Link, step: int, state: Floats, drift: Floats) -> Floats:
        row = self.rows[step : step + 1].copy()
        row[0, self._states] = state
        return self._local(row, row)[0]

    def _local_hub_inputs(self) -> Floats:
        return self._own.fallback()


class StarModelHub(Hub):
    def __init__(self, wiring: Wiring, algorithm: type[StarHub], cluster: Cluster) -> None:
        """`cluster` serves only to audit the answers."""
        super().__init__(wiring)
        self._star, self._cluster = StarForm(wiring), cluster
        self._solver = algorithm(Form.of(self._star.problem()), wiring.settings.for_qp())
        self.commissioning_values = self._solver.form.model_values
        self._fallback = _ModelFallback(wiring, self._solver.form, self.own)
        self._costs = wiring.stepper.batch([cost.expression for cost in wiring.stepper.step.costs])

    def leaves(self, run: range) -> Leaves:
        return StarStations(self.wiring, run, self._solver.leaves(run))

    def sense(self, rows: Floats) -> list[Message]:
        self._rows, (self._terms, outlook) = rows, self._star.data(rows)
        self._fallback.rows = rows
        self._solver.constant_cost = self._constant_cost(rows)
        problem = _problem_pieces(self._solver.form).pack(_PROBLEM, *self._terms, *outlook)
        return [*super().sense(rows), problem]

    def decide(self, link: Link) -> Outcome:
        self.planned = None
        self._fallback.begin_step(link)
        decision = self._solver.decide(link, self._terms, link.start_s > 0, self._fallback)
        self._fallback.record(decision, link)
        if (plan := decision.hub_plan) is not None:
            steps = self.wiring.cadence.plan_steps
            self.own.actuators.accept(plan[:steps].T, np.full(plan.shape[1], link.wire.now_s))
        if link.present.all():
            decision, qp = audit(self._solver, decision, self._terms, self._cluster)
            if decision.iterate:
                rows = self._filled(self._terms.unscaled(qp.form, decision.iterate.variables))
                self.planned = Planned(rows, self._objective(rows), *qp.residuals(decision.iterate))
        return Outcome(decision.status, decision.iterations, plan is not None, decision.handover)

    def _filled(self, variables: Floats) -> Floats:
        rows, stepper = self._rows.copy(), self.wiring.stepper
        rows[self._star.stages, self._star.columns] = variables
        rows[-1, stepper.columns.inputs] = rows[-2, stepper.columns.inputs]
        if stepper.step.algebraics:
            stepper.rollout(rows)
        return rows

    def _constant_cost(self, rows: Floats) -> float:
        """The part of the objective that the star problem leaves out, as nothing can change it."""
        blank = rows.copy()
        blank[self._star.stages, self._star.columns] = 0.0
        return self._objective(blank, penalties=False)

    def _objective(self, rows: Floats, penalties: bool = True) -> float:
        stepper, horizon = self.wiring.stepper, len(rows) - 1
        later = np.vstack([rows[1:], rows[-1:]])
        costs, bounded = self._costs(rows, later), stepper.bounded(rows, later)
        broken = (bounded - np.clip(bounded, *stepper.limits(rows))) ** 2
        paid = [
            (term, 1.0, values) for term, values in zip(stepper.step.costs, costs.T, strict=True)
        ]
        bounds = zip(stepper.step.parts.bounds, broken.T, strict=True)
        paid += [
            (term, term.weight, values)
            for term, values in bounds
            if penalties and term.weight < np.inf
        ]
        return float(
            sum(w * values[stages_of(term.steps, horizon)].sum() for term, w, values in paid)
        )
