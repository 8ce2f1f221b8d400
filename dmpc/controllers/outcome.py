"""How a control step went, whatever the plant."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from dmpc.algorithms.options import Status
from network.message import Floats


@dataclass(frozen=True)
class Outcome:
    status: Status = Status.SOLVED
    iterations: int = 0
    commanded: bool = True
    """False if the hub had nothing to offer, and left the actuators to their fallback."""
    handover: str | None = None
    extras: Mapping[str, float | Floats] = field(default_factory=dict)
    """More columns for the trajectory."""
