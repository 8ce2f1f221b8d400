"""A close look at one step: its exchanges, its frames, and how the error fell."""

from dataclasses import dataclass, field
from typing import NamedTuple

from network.wires.base import SeenFrame


class SeenExchange(NamedTuple):
    pattern: str
    topic: str
    start_s: float
    end_s: float
    payload_bytes: int


@dataclass
class Recording:
    """Times are the run's own."""

    start_s: float
    exchanges: list[SeenExchange] = field(default_factory=list)
    frames: list[SeenFrame] = field(default_factory=list)
    errors: list[tuple[float, float]] = field(default_factory=list)
    """Seconds on the wire so far, and the algorithm's relative residual then."""
