"""`hybrid`: ramp metering by MPC on the exact, piecewise affine cell transmission model.

The state x holds the vehicles in cells and queues, and r the metering rates. Both are measured from
an equilibrium for the present demand. At each control step the hub gathers the traffic, solves this
mixed-integer QP with SCIP, and sends the first rates:

    minimise    sum over k < N of (x(k)'Q x(k) + r(k)'R r(k)) + x(N)'P x(N)
    subject to  vehicles are conserved, and stay within the jam densities and queue limits,
                each flow is at most each of its three limits,
                each unmetered flow equals one of them, which three binaries choose,
                x(N) lies in the terminal set, if there is one.

The terminal cost P and the terminal set come from `equilibrium.py`, and are designed again whenever
the demand or the road changes.

References
----------
S. M. Koehler, *Applied Distributed Model Predictive Control for Energy Efficient Buildings and Ramp
Metering*, PhD thesis, University of California, Berkeley.
Problem (6.8).
"""

import logging
from typing import Any, NamedTuple

import numpy as np
import pyscipopt
from pyscipopt.scip import PY_SCIP_EVENTTYPE

from dmpc.algorithms.options import Status
from dmpc.controllers.freeway.affine import AffineStep, affine_step
from dmpc.controllers.freeway.base import PlanningHub
from dmpc.controllers.freeway.equilibrium import Terminal, design_terminal
from dmpc.controllers.freeway.settings import MeteringSettings
from dmpc.controllers.freeway.target import steady_target
from dmpc.controllers.freeway.traffic import Layout, Traffic
from dmpc.controllers.outcome import Outcome
from dmpc.errors import InputError
from dmpc.problems.terminal import NoTerminalError
from network.message import Floats
from nodes.interrupts import deferring_interrupts
from nodes.link import Link
from plants.freeway.simulator import Freeway

logger = logging.getLogger("dmpc")

MOST_BINARIES = 450
_RELATIVE_GAP = 1e-6
_STATUSES = {
    "optimal": Status.SOLVED,
    "gaplimit": Status.SOLVED,
    "infeasible": Status.INFEASIBLE,
    "timelimit": Status.ITERATION_LIMIT,
}


class HybridPlan(NamedTuple):
    status: Status
    nodes: int
    rates: Floats | None = None
    cost: float = np.nan


class HybridHub(PlanningHub):
    """It takes the present demands and splits to hold, as its proof of stability does."""

    def __init__(self, freeway: Freeway, settings: MeteringSettings, deadline_s: float) -> None:
        super().__init__(freeway, settings, deadline_s)
        layout = self.layout
        flows = layout.cells + layout.sources - len(layout.meters)
        if (binaries := 3 * flows * settings.horizon) > MOST_BINARIES:
            raise InputError(
                f"controller.algorithm: hybrid would need {binaries:,} binaries, three for each of "
                f"{flows} unmetered flows in {settings.horizon} steps, and its limit is "
                f"{MOST_BINARIES}; use ipm, or fewer cells or a shorter horizon"
            )
        if not len(layout.meters):
            raise InputError(
                "controller.algorithm: hybrid needs a metered ramp; this road has none"
            )
        self._designed_for = np.empty(0)

    def _plan(self, link: Link, traffic: Traffic) -> tuple[Outcome, Floats | None]:
        layout, settings, diagram = self.layout, self.settings, traffic.diagram
        now = traffic.arrivals[0], traffic.splits[0]
        step = affine_step(layout, diagram, traffic.vehicles, *now)
        jam = np.maximum(diagram.jam, traffic.vehicles)
        if not np.array_equal(given := np.concatenate([*now, *diagram, jam]), self._designed_for):
            target = steady_target(layout, diagram, *now, settings.target_share)
            try:
                self.terminal = design_terminal(layout, settings, step, target, jam)
            except NoTerminalError as error:
                logger.warning("hybrid falls back on ALINEA where %s", error)
                return Outcome(Status.INFEASIBLE), None
            self._designed_for = given
        start = np.append(traffic.vehicles, traffic.queues)
        plan = _Miqp(layout, step, self.terminal, start, jam).solve(settings)
        extras = {"objective": plan.cost * settings.density_weight}
        return Outcome(plan.status, plan.nodes, extras=extras), plan.rates

    def _commands(self, traffic: Traffic, rates: Floats) -> Floats:
        """The planned rates themselves: its equilibrium keeps a sliver of a queue."""
        return self._by_control_step(rates, min(self.layout.substeps, len(rates))).mean(axis=1)


class _Listener(pyscipopt.Eventhdlr):
    """Python sees a signal only when it runs, so SCIP calls this at each node and each LP."""

    def eventinit(self) -> None:
        for event in (PY_SCIP_EVENTTYPE.NODEFOCUSED, PY_SCIP_EVENTTYPE.LPEVENT):
            self.model.catchEvent(event, self)

    def eventexec(self, event: object) -> None:
        pass


class _Miqp:
    def __init__(
        self, layout: Layout, step: AffineStep, terminal: Terminal, start: Floats, jam: Floats
    ) -> None:
        self._step, self._terminal, self._start = step, terminal, start
        self._metered = layout.cells + layout.meters
        self._upper = np.append(jam, np.full(layout.sources, np.inf))
        self._upper[self._metered] = layout.queue_limit[layout.meters]
        self._slopes, self._change = step.slopes.toarray(), step.change.toarray()
        self._most_flow = step.offsets.reshape(3, -1)[2]
        self._model = pyscipopt.Model()
        self._squares: list[Any] = []

    def solve(self, settings: MeteringSettings) -> HybridPlan:
        model, terminal, metered = self._model, self._terminal, self._metered
        state, low, high, rates = self._start, self._start, self._start, []
        for stage in range(settings.horizon):
            self._pay(np.sqrt(terminal.state_weights) * (state - terminal.state) if stage else [])
            flows, low, high = self._add_flows(state, low, high)
            rates.append(flows[metered])
            self._pay(np.sqrt(terminal.rate_weight) * (flows[metered] - terminal.rates))
            before, state = state, self._variables(low, high)
            for row in state - before - self._change @ flows - self._step.arrivals:
                model.addCons(row == 0)
        error = state - terminal.state
        self._pay(np.linalg.cholesky(terminal.cost).T @ error)
        if terminal.set:
            for row in terminal.set.normals @ error - terminal.set.offsets:
                model.addCons(row <= 0)
        model.setObjective(pyscipopt.quicksum(self._squares))
        model.hideOutput()
        model.setParams({"limits/time": settings.solve_limit_s, "limits/gap": _RELATIVE_GAP})
        # SCIP's own handler of Ctrl-C prints to standard output, and misses one near a solve's end.
        model.setParam("misc/catchctrlc", False)
        model.includeEventhdlr(_Listener(), "listener", "lets Python handle signals")
        with deferring_interrupts(stop=model.interruptSolve):
            model.optimize()
        status = _STATUSES.get(model.getStatus(), Status.NUMERICAL_ERROR)
        if not model.getNSols():
            return HybridPlan(status, model.getNNodes())
        first = float(terminal.state_weights @ (self._start - terminal.state) ** 2)
        values = np.array([list(map(model.getVal, row)) for row in rates])
        return HybridPlan(status, model.getNNodes(), values, first + model.getObjVal())

    def _variables(self, low: Floats, high: Floats) -> Any:
        made = np.empty(len(low), dtype=object)
        for index, bounds in enumerate(zip(low, high, strict=True)):
            made[index] = self._model.addVar(lb=bounds[0], ub=bounds[1])
        return made

    def _pay(self, errors: Any) -> None:
        """A square apiece, which SCIP's cuts approximate far better than their sum."""
        for error in errors:
            value, square = self._model.addVar(lb=None), self._model.addVar()
            self._model.addCons(value == error)
            self._model.addCons(value * value <= square)
            self._squares.append(square)

    def _add_flows(self, state: Any, low: Floats, high: Floats) -> tuple[Any, Floats, Floats]:
        """One stage's flows, and bounds on the next state. Tight bounds make small big-Ms."""
        model, step, size = self._model, self._step, len(low)
        least, most = _span(self._slopes, np.append(low, 0 * low), np.append(high, self._most_flow))
        least, most = ((side + step.offsets).reshape(3, size) for side in (least, most))
        slowest, fastest = np.maximum(least.min(axis=0), 0.0), np.maximum(most.min(axis=0), 0.0)
        slowest[self._metered] = 0.0
        flows = self._variables(slowest, fastest)
        limits = (self._slopes @ np.append(state, flows) + step.offsets).reshape(3, size)
        for index, flow in enumerate(flows):
            possible = np.flatnonzero(least[:, index] <= fastest[index])
            for limit in limits[possible, index]:
                model.addCons(flow <= limit)
            if index not in self._metered:
                chosen = [model.addVar(vtype="B") for _ in possible]
                model.addCons(pyscipopt.quicksum(chosen) == 1)
                for side, binary in zip(possible, chosen, strict=True):
                    gap = most[side, index] - slowest[index]
                    model.addCons(flow >= limits[side, index] - gap * (1 - binary))
        down, up = (side + step.arrivals for side in _span(self._change, slowest, fastest))
        return flows, np.maximum(low + down, 0.0), np.minimum(high + up, self._upper)


def _span(matrix: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    rising, falling = np.maximum(matrix, 0), np.minimum(matrix, 0)
    return rising @ low + falling @ high, rising @ high + falling @ low
