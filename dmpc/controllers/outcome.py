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
    """If a safeguard gave the problem to another method: "<that method>, because <why>"."""
    extras: Mapping[str, float | Floats] = field(default_factory=dict)
    """More columns for the trajectory."""

    @property
    def finished_by(self) -> str | None:
        """The method that the problem was handed over to, if it was."""
        return self.handover and self.handover.partition(",")[0]
