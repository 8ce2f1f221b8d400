"""What every model of the wire does: turn an exchange into seconds on a SimPy clock."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from enum import Enum

import simpy

from network.message import Floats, Ints, Mask
from network.settings import NetworkSettings


class Pattern(Enum):
    GATHER = "gather"
    SCATTER = "scatter"
    BROADCAST = "broadcast"


@dataclass(frozen=True, slots=True)
class Exchange:
    """One gather, scatter or broadcast, as the wire sees it."""

    pattern: Pattern
    payload_bytes: Ints
    """For each leaf. In a broadcast all are equal."""
    addressed: Mask
    """The leaves that take part."""
    packed: bool = False
    """Whether the payload is opaque bytes rather than values of 8 bytes."""
    topic: str = ""


@dataclass(frozen=True, slots=True)
class Delivery:
    """How an exchange went."""

    arrival_s: Floats
    """For each leaf, when its piece reached the other end; infinite if it did not."""
    messages: int
    payload_bytes: int
    """Payload put on the wire, counted once however often it was repeated."""
    wire_bytes: int
    cut_off: bool = False
    """Whether time ran out before the hub had finished."""


class Wire(ABC):
    """A network between one hub and `leaves` leaves. Its clock is the run's virtual time."""

    def __init__(self, settings: NetworkSettings, leaves: int, seed: int) -> None:
        self.settings = settings
        self.leaves = leaves
        self.seed = seed
        self.env = simpy.Environment()

    @property
    def now_s(self) -> float:
        return float(self.env.now)

    def wait_until(self, time_s: float) -> None:
        """Let time pass with nothing of ours on the wire."""
        if time_s > self.env.now:
            self.env.run(until=time_s)

    def as_received(self, values: Floats) -> Floats:
        """Values after the rounding of the wire's number format."""
        return values

    @abstractmethod
    def carry(self, exchange: Exchange, until_s: float) -> Delivery:
        """Run the clock until the exchange is over, and never past `until_s`."""

    @abstractmethod
    def allowance_s(self, exchange: Exchange) -> float:
        """The time that a hub sets aside for an exchange. Asking changes nothing."""
