"""Short ways to write the commonest leaves and hubs."""

import numpy as np
from numpy.typing import ArrayLike

from dmpc.problems.star import HubModel, LeafGroup, array_shapes


def uniform_leaves(
    leaves: int,
    horizon: int,
    inputs: int = 1,
    hub_inputs: int = 1,
    states: int = 1,
    **values: ArrayLike,
) -> LeafGroup:
    """Leaves of one shape. Values are broadcast to their shapes, and missing ones are zero."""
    arrays = {
        key: np.broadcast_to(np.asarray(values.get(key, 0.0), dtype=np.float64), (leaves, *shape))
        for key, shape in array_shapes(horizon, states, inputs, hub_inputs).items()
    }
    return LeafGroup([f"zone-{number}" for number in range(1, leaves + 1)], **arrays)


def uniform_hub(horizon: int, inputs: int, weight: float, lower: float, upper: float) -> HubModel:
    shape = (horizon, inputs)
    bounds = np.full(shape, lower), np.full(shape, upper)
    return HubModel(weight * np.eye(inputs), *bounds, np.zeros(shape))
