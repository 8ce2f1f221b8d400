"""The hybrid MPC's equilibrium, terminal cost and terminal set (Koehler, section 6.2)."""

from itertools import product
from typing import NamedTuple

import numpy as np

from dmpc.controllers.freeway.affine import AffineStep
from dmpc.controllers.freeway.settings import MeteringSettings
from dmpc.controllers.freeway.target import Target
from dmpc.controllers.freeway.traffic import Layout
from dmpc.problems.terminal import (
    Polytope,
    common_regulator,
    maximal_invariant_set,
    riccati,
)
from network.message import Floats, Ints

# Stability needs the equilibrium inside the constraints, so its queues are not quite empty.
_RESTING_QUEUE_VEH = 0.01
_TIE_VEH = 1e-7


class Terminal(NamedTuple):
    """Weights are divided by `density_weight`. The set holds errors from `state`."""

    state: Floats
    rates: Floats
    state_weights: Floats
    rate_weight: float
    cost: Floats
    gain: Floats
    set: Polytope | None
    """None if the demand has no uncongested equilibrium."""


def design_terminal(
    layout: Layout, settings: MeteringSettings, step: AffineStep, target: Target, jam: Floats
) -> Terminal:
    size, metered = len(step.arrivals), layout.cells + layout.meters
    state = np.append(target.vehicles, np.zeros(layout.sources))
    state[metered] = _RESTING_QUEUE_VEH
    rates = target.entering[layout.meters]
    relative = np.array([settings.density_weight, settings.queue_weight]) / settings.density_weight
    weights = np.repeat(relative, [layout.cells, layout.sources])
    rate_weight = settings.rate_weight / settings.density_weight

    free_flow = np.zeros(size, dtype=np.int64)
    slopes, offsets = _flows_in(step, metered, free_flow)
    flows = slopes @ np.append(state, rates) + offsets
    slack = step.limits(state, flows) - flows
    tied = (np.abs(slack) <= _TIE_VEH) & target.is_equilibrium
    tied[0], tied[1:, metered] = True, False
    regions = [
        _flows_in(step, metered, np.array(choice))[0]
        for choice in product(*map(np.flatnonzero, tied.T))
    ]
    modes = [np.hsplit(np.eye(size, size + len(rates)) + step.change @ r, [size]) for r in regions]
    q, r = np.diag(weights), rate_weight * np.eye(len(rates))
    if len(modes) == 1 and settings.terminal_cost == "riccati":
        cost, gain = riccati(modes[0][0], modes[0][1], q, r)
    else:
        cost, gain = common_regulator([(a, b) for a, b in modes], q, r)
    terminal = Terminal(state, rates, weights, rate_weight, cost, gain, None)
    if not target.is_equilibrium:
        return terminal

    # In every region that touches the equilibrium, no other limit may come into force.
    tied[0, metered] = False
    upper = np.append(jam, layout.queue_limit)
    bounded = np.flatnonzero(np.isfinite(upper))
    normals, room = [np.eye(size)[bounded], -gain], [(upper - state)[bounded], rates]
    for region in regions:
        closed = region @ np.vstack([np.eye(size), gain])
        excess = np.tile(closed, (3, 1)) - step.slopes @ np.vstack([np.eye(size), closed])
        normals.append(excess[~tied.ravel()])
        room.append(slack[~tied])
    allowed = Polytope(np.vstack(normals), np.concatenate(room))
    return terminal._replace(set=maximal_invariant_set([a + b @ gain for a, b in modes], allowed))


def _flows_in(step: AffineStep, metered: Ints, choice: Ints) -> tuple[Floats, Floats]:
    """The flows as an affine map of (x, rates), with each unmetered one at its chosen limit."""
    size = len(choice)
    rows = choice * size + np.arange(size)
    slopes, offsets = step.slopes[rows].toarray(), step.offsets[rows]
    slopes[metered], offsets[metered] = 0.0, 0.0
    given = np.column_stack([slopes[:, :size], np.eye(size)[:, metered], offsets])
    solved = np.linalg.solve(np.eye(size) - slopes[:, size:], given)
    return solved[:, :-1], solved[:, -1]
