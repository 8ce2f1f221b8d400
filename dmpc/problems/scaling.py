"""Scales that make every algorithm independent of the user's units.

A variable is measured in units of 1 / sqrt(w), where w is the cost of moving it by one unit:
for an input its own weight plus the state cost that it causes, and for a state its own weight
plus the least cost of steering it there over the horizon.
"""

from dataclasses import dataclass

import numpy as np

from dmpc.problems.star import LeafGroup, StarProblem
from network.message import Floats

_STEERING_STEPS = 24


@dataclass(frozen=True, eq=False)
class Scales:
    """Physical value = scale * scaled value."""

    leaves: list[Floats]
    """For each group, (leaves, inputs + states)."""
    hub: Floats


def choose_scales(problem: StarProblem) -> Scales:
    hub = problem.hub
    hub_weight = np.diag(hub.R) + sum(_caused(g, g.B_hub).sum(axis=0) for g in problem.groups)
    hub_weight = _or_from_range(hub_weight, hub.u_min, hub.u_max, hub.u_price)
    leaves = [_leaf_weights(group, hub_weight, problem.horizon) for group in problem.groups]
    return Scales([weight**-0.5 for weight in leaves], hub_weight**-0.5)


def _leaf_weights(group: LeafGroup, hub_weight: Floats, horizon: int) -> Floats:
    input_weight = _diagonal(group.R) + _caused(group, group.B)
    input_weight = _or_from_range(input_weight, group.u_min, group.u_max, group.u_price)
    effect = np.concatenate(
        [group.B / np.sqrt(input_weight)[:, None, :], group.B_hub / np.sqrt(hub_weight)], axis=2
    )
    # Giving way to a soft bound is one more way to move a state.
    reach = np.zeros(group.x0.shape) + 1 / group.soft_weight[:, None]
    # An unstable mode would swamp the sum, so it is slowed until it only holds its size.
    growth = np.abs(group.A[:, 0] if group.states == 1 else np.linalg.eigvals(group.A)).max(axis=1)
    carry = group.A / np.maximum(growth, 1.0)[:, None, None]
    for _ in range(min(horizon, max(_STEERING_STEPS, group.states))):
        reach += (effect**2).sum(axis=2)
        effect = carry @ effect
    steering = np.divide(1.0, reach, out=np.zeros_like(reach), where=reach > 0)
    state_weight = np.maximum(_diagonal(group.Q), _diagonal(group.P)) + steering
    state_weight = _or_from_range(state_weight, group.x_min, group.x_max, group.x_price)
    return np.concatenate([input_weight, state_weight], axis=1)


def _caused(group: LeafGroup, effect: Floats) -> Floats:
    return (effect * ((group.Q + group.P) @ effect)).sum(axis=1) / 2


def _diagonal(matrices: Floats) -> Floats:
    return np.einsum("nii->ni", matrices)


def _or_from_range(weight: Floats, lower: Floats, upper: Floats, price: Floats) -> Floats:
    """A variable that costs nothing to move is measured by its bounds and its price instead."""
    if (weight > 0).all():
        return weight
    span = (upper - lower).min(axis=-2)
    span = np.where(np.isfinite(span) & (span > 0), span, 1.0)
    cost = np.abs(price).max(axis=-2) * span
    return np.where(weight > 0, weight, np.where(cost > 0, cost, 1.0) / span**2)
