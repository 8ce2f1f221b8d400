"""`lp`: ramp metering by MPC on a linear relaxation of the cell transmission model.

In the model, each flow is the least of three limits: what its cell can send, what the next cell can
take, and the capacity. The relaxation asks only that it be no more than any of them. At each
control step the hub gathers the traffic, solves this with HiGHS, and sends the first rates:

    minimise    sum over time of (vehicles in cells and queues - distance_weight * flows
                                  + overflow_weight * queues' excess over their limits)
    subject to  vehicles are conserved in each cell and queue,
                0 <= each flow <= each of its three limits.

The horizon is followed by a cool-down without demand. A plan that leaves an unmetered flow below
all three limits holds traffic back as no meter could, and such steps are counted. Beyond the
thesis, queue limits are soft and the reward for flow falls a little over the horizon.

References
----------
S. M. Koehler, *Applied Distributed Model Predictive Control for Energy Efficient Buildings and Ramp
Metering*, PhD thesis, University of California, Berkeley.
Problem (5.12).
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from dmpc.algorithms.options import Status
from dmpc.controllers.freeway.affine import affine_step
from dmpc.controllers.freeway.base import PlanningHub
from dmpc.controllers.freeway.settings import MeteringSettings
from dmpc.controllers.freeway.traffic import Layout, Traffic
from dmpc.controllers.outcome import Outcome
from network.message import Floats
from nodes.link import Link

_STATUSES = {0: Status.SOLVED, 1: Status.ITERATION_LIMIT, 2: Status.INFEASIBLE}
EXACT_TO_VEH = 1e-3


class RelaxedPlan(NamedTuple):
    status: Status
    iterations: int
    rates: Floats | None
    held_back: Floats
    """For each cell, the most by which the plan slows a flow there that no meter could."""


def solve_relaxed(layout: Layout, settings: MeteringSettings, traffic: Traffic) -> RelaxedPlan:
    """Each stage's variables are its flows q(k), the state x(k+1), and the queues' overflows."""
    horizon, size, meters = len(traffic.arrivals), layout.cells + layout.sources, len(layout.meters)
    stages, width, metered = (
        horizon + settings.cool_down,
        2 * size + meters,
        layout.cells + layout.meters,
    )
    known = traffic.diagram, traffic.vehicles
    steps = [affine_step(layout, *known, *ahead) for ahead in zip(*traffic[3:], strict=True)]
    empty = affine_step(layout, *known, 0 * traffic.arrivals[-1], traffic.splits[-1])
    steps += [empty] * settings.cool_down
    start = np.append(traffic.vehicles, traffic.queues)

    def picking(first: int, count: int, lag: int = 0) -> sparse.csr_array:
        return sparse.kron(
            sparse.eye_array(stages, k=-lag), sparse.eye_array(count, width, k=first)
        )

    flows, after, before = picking(0, size), picking(size, size), picking(size, size, lag=1)
    first_state = np.append(start, np.zeros((stages - 1) * size))
    on_state, on_flows = (
        sparse.block_diag([step.slopes[:, part] for step in steps])
        for part in (slice(size), slice(size, None))
    )
    thrice = sparse.kron(sparse.eye_array(stages), sparse.vstack([sparse.eye_array(size)] * 3))
    limits = (thrice - on_flows) @ flows - on_state @ before
    room = np.concatenate([step.offsets for step in steps]) + on_state @ first_state
    queues = sparse.kron(sparse.eye_array(stages), sparse.eye_array(size, format="csr")[metered])
    # Equal rewards would leave ties in time, which the solver would break by holding flows back.
    reward = settings.distance_weight * np.linspace(1.0, 0.9, stages)[:, None] * np.ones(size)
    others = np.repeat([1.0, settings.overflow_weight], [size, meters])
    found = linprog(
        np.hstack([-reward, np.tile(others, (stages, 1))]).ravel(),
        sparse.vstack([limits, queues @ after - picking(2 * size, meters)]),
        np.append(room, np.tile(layout.queue_limit[layout.meters], stages)),
        after - before - sparse.block_diag([step.change for step in steps]) @ flows,
        np.concatenate([step.arrivals for step in steps]) + first_state,
        method="highs",
    )
    status = _STATUSES.get(found.status, Status.NUMERICAL_ERROR)
    held_back = np.zeros(layout.cells)
    if status is not Status.SOLVED:
        return RelaxedPlan(status, found.nit, None, held_back)
    gaps = (room - limits @ found.x).reshape(stages, 3, size)[:horizon].min(axis=1).max(axis=0)
    gaps[metered] = 0.0
    np.maximum.at(held_back, np.append(np.arange(layout.cells), layout.source_cell), gaps)
    rates = found.x.reshape(stages, width)[:horizon, metered]
    return RelaxedPlan(status, found.nit, rates, held_back * (held_back > EXACT_TO_VEH))


class RelaxedHub(PlanningHub):
    _inexact_steps = 0

    def diagnostics(self) -> dict[str, float]:
        return {"inexact_relaxation_steps": self._inexact_steps}

    def _plan(self, link: Link, traffic: Traffic) -> tuple[Outcome, Floats | None]:
        plan = solve_relaxed(self.layout, self.settings, traffic)
        self._inexact_steps += bool(plan.held_back.any())
        extras = {"held_back_veh": plan.held_back}
        return Outcome(plan.status, plan.iterations, extras=extras), plan.rates
