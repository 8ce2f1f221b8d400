"""MPC of a linear-quadratic model, by the distributed QP methods."""

import numpy as np

from dmpc.algorithms.audit import audit
from dmpc.algorithms.base import StarHub, StarLeaves
from dmpc.controllers.model.base import Hub, Leaves, Planned, Wiring
from dmpc.controllers.model.star_form import StarForm
from dmpc.controllers.outcome import Outcome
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


class StarModelHub(Hub):
    def __init__(self, wiring: Wiring, algorithm: type[StarHub], cluster: Cluster) -> None:
        """`cluster` serves only to audit the answers."""
        super().__init__(wiring)
        self._star, self._cluster = StarForm(wiring), cluster
        self._solver = algorithm(Form.of(self._star.problem()), wiring.settings.for_qp())
        self.commissioning_values = self._solver.form.model_values
        self._costs = wiring.stepper.batch([cost.expression for cost in wiring.stepper.step.costs])

    def leaves(self, run: range) -> Leaves:
        return StarStations(self.wiring, run, self._solver.leaves(run))

    def sense(self, rows: Floats) -> list[Message]:
        self._rows, (self._terms, outlook) = rows, self._star.data(rows)
        problem = _problem_pieces(self._solver.form).pack(_PROBLEM, *self._terms, *outlook)
        return [*super().sense(rows), problem]

    def decide(self, link: Link) -> Outcome:
        decision, self.planned = self._solver.decide(link, self._terms, link.start_s > 0), None
        if (plan := decision.hub_plan) is not None:
            steps = self.wiring.cadence.plan_steps
            self.own.actuators.accept(plan[:steps].T, np.full(plan.shape[1], link.wire.now_s))
        if link.present.all():
            decision, qp = audit(self._solver, decision, self._terms, self._cluster)
            if decision.iterate:
                rows = self._filled(decision.iterate.variables * qp.form.scale)
                self.planned = Planned(rows, self._objective(rows), *qp.residuals(decision.iterate))
        return Outcome(decision.status, decision.iterations, plan is not None, decision.handover)

    def _filled(self, variables: Floats) -> Floats:
        rows, stepper = self._rows.copy(), self.wiring.stepper
        rows[self._star.stages, self._star.columns] = variables
        rows[-1, stepper.columns.inputs] = rows[-2, stepper.columns.inputs]
        if stepper.step.algebraics:
            stepper.rollout(rows)
        return rows

    def _objective(self, rows: Floats) -> float:
        stepper, horizon = self.wiring.stepper, len(rows) - 1
        later = np.vstack([rows[1:], rows[-1:]])
        costs, bounded = self._costs(rows, later), stepper.bounded(rows, later)
        broken = (bounded - np.clip(bounded, *stepper.limits(rows))) ** 2
        paid = [
            (term, 1.0, values) for term, values in zip(stepper.step.costs, costs.T, strict=True)
        ]
        bounds = zip(stepper.step.parts.bounds, broken.T, strict=True)
        paid += [(term, term.weight, values) for term, values in bounds if term.weight < np.inf]
        return float(
            sum(w * values[stages_of(term.steps, horizon)].sum() for term, w, values in paid)
        )
