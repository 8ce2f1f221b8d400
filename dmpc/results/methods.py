"""Which methods really ran in a closed loop, and whether the leaves took part in them."""

from typing import NamedTuple

import numpy as np

from dmpc.results.trajectory import Trajectory
from network.ledger import Traffic

AS_ASKED = ""
"""In a step's record, the method of a step that was not handed over."""


class Methods(NamedTuple):
    steps: dict[str, int]
    """How many steps each method finished, the commonest first."""
    distributed: bool
    trajectory: Trajectory
    """With the columns `distributed` and `method:NAME`, which are 1 or 0 in each step."""

    @property
    def name(self) -> str:
        return "+".join(self.steps)


def had_rounds(traffic: Traffic) -> bool:
    """Whether the leaves sent the hub anything more than their states and forecasts."""
    return traffic.values_up > 0


def find_methods(algorithm: str, recorded: Trajectory, traffic: Traffic) -> Methods:
    """Read the methods from a run's records. A method that takes over runs at the hub."""
    finishers = np.array([word or algorithm for word in recorded.words["method"]])
    counts = np.bincount(recorded["method"].astype(int), minlength=len(finishers))
    steps = {name: int(counts[finishers == name].sum()) for name in finishers[counts > 0].tolist()}
    steps = dict(sorted(steps.items(), key=lambda entry: -entry[1]))
    flags = (finishers[:, None] == np.array(list(steps))).astype(np.float64)

    trajectory = Trajectory(recorded.steps, {**recorded.names, "method": list(steps)})
    for block in recorded.blocks():
        method = flags[block.pop("method").astype(int)]
        distributed = had_rounds(traffic) * (1 - block["handover"])
        trajectory.extend(block | {"distributed": distributed, "method": method})
    return Methods(steps, bool(trajectory["distributed"].any()), trajectory)
