"""What every model of the wire does: turn an exchange into seconds on a SimPy clock."""

import logging
import sys
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import simpy

from network.delays import DelaySource
from network.errors import NetworkSetupError
from network.faults import Faults
from network.message import Floats, Ints, Mask
from network.settings import NetworkSettings

logger = logging.getLogger("dmpc")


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
    command: bool = False
    """Whether it drives actuators, and so is written with a priority."""

    def pieces(self, leaves: Mask) -> Ints:
        """The sizes of the messages that reach these leaves. A broadcast is one message."""
        sizes = self.payload_bytes[leaves]
        return sizes[:1] if self.pattern is Pattern.BROADCAST else sizes


@dataclass(frozen=True, slots=True)
class Delivery:
    """How an exchange went."""

    arrival_s: Floats
    """For each leaf, when its piece reached the other end; infinite if it did not."""
    messages: int
    payload_bytes: int
    """Payload that got through, counted once however often it was repeated."""
    wire_bytes: int
    cut_off: bool = False
    """Whether time ran out before the hub had finished."""

    @staticmethod
    def of(exchange: Exchange, arrival_s: Floats, wire_bytes: int, cut_off: bool) -> "Delivery":
        pieces = exchange.pieces(np.isfinite(arrival_s))
        return Delivery(arrival_s, len(pieces), int(pieces.sum()), wire_bytes, cut_off)


class SeenFrame(NamedTuple):
    """A frame as a bus analyser would show it."""

    leaf: int
    """Whose business it is; -1 for a broadcast, or for other people's."""
    kind: str
    start_s: float
    end_s: float


class Wire(ABC):
    """A network between one hub and its leaves. Its clock is the run's virtual time."""

    def __init__(
        self,
        settings: NetworkSettings,
        names: Sequence[str],
        seed: int,
        measured_delays: Sequence[float] = (),
    ) -> None:
        self.settings = settings
        self.names, self.leaves = list(names), len(names)
        self.seed = seed
        self.env = simpy.Environment()
        self.trunks = self._lay_out_trunks()
        self.faults = Faults(settings, names, self.trunks, seed)
        self.delays = DelaySource(settings, seed, measured_delays)
        self.stated_delay_s = self.delays.mean_s
        """Seconds a value as the scenario gives them, whether or not this wire heeds them."""
        self.retries = 0
        self.late_replies = 0
        """Replies that came after the hub had moved on, and that it threw away."""
        self.frames: list[SeenFrame] | None = None
        """Set it to a list to record frames."""
        self._build()

    @property
    def now_s(self) -> float:
        """The virtual time, in seconds."""
        return float(self.env.now)

    @property
    def leaves_per_trunk(self) -> int:
        """How many leaves a trunk can address."""
        return sys.maxsize

    def wait_until(self, time_s: float) -> None:
        """Let virtual time pass with nothing of ours on the wire.

        Parameters
        ----------
        time_s : float
            The time to go on to, in seconds. One that has passed changes nothing.
        """
        if time_s > self.env.now:
            self.env.run(until=time_s)

    def as_received(self, values: Floats) -> Floats:
        """Round values as the wire's number format does.

        Parameters
        ----------
        values : ndarray
            The values that are sent.

        Returns
        -------
        ndarray
            The same in single precision if `network.encoding` is "real", and else unchanged.
        """
        if self.settings.encoding != "real":
            return values
        largest = np.finfo(np.float32).max
        return np.clip(values, -largest, largest).astype(np.float32).astype(np.float64)

    def carry(self, exchange: Exchange, until_s: float) -> Delivery:
        """Run the clock until an exchange is over. The link calls this.

        Parameters
        ----------
        exchange : Exchange
            A gather, scatter or broadcast, with the bytes for each leaf.
        until_s : float
            The virtual time at which it is cut off, in seconds.

        Returns
        -------
        Delivery
            When each leaf's piece arrived, what was sent, and whether time ran out.
        """
        if self.faults.any and self.faults.hub_is_down(self.now_s):
            return Delivery(np.full(self.leaves, np.inf), 0, 0, 0)
        return self._carry(exchange, until_s)

    @property
    def max_apdu_bytes(self) -> int:
        """The largest BACnet message for emulated devices. Without frames, it is BACnet/IP's."""
        return 1476

    @abstractmethod
    def allowance_s(self, exchange: Exchange) -> float:
        """Estimate the time that the hub should set aside for an exchange. Asking changes nothing.

        Parameters
        ----------
        exchange : Exchange
            A gather, scatter or broadcast, with the bytes for each leaf.

        Returns
        -------
        float
            Seconds, with a margin where delays vary or messages may be lost.
        """

    @abstractmethod
    def utilisation(self, elapsed_s: float) -> float:
        """Work out how busy the network has been.

        Parameters
        ----------
        elapsed_s : float
            The virtual time that the run has lasted, in seconds.

        Returns
        -------
        float
            The share of that time for which the busiest trunk was taken, idle tokens aside.
        """

    @abstractmethod
    def _build(self) -> None: ...

    @abstractmethod
    def _carry(self, exchange: Exchange, until_s: float) -> Delivery: ...

    def _lay_out_trunks(self) -> list[range]:
        kind, most = self.settings.kind, self.leaves_per_trunk
        needed = -(-self.leaves // most)
        count = min(self.settings.trunks or needed, self.leaves)
        if count < needed:
            raise NetworkSetupError(
                f"network.trunks: an {kind} trunk can address {most} leaves, so {self.leaves} "
                f"need at least {needed} trunks, not {count}"
            )
        if needed > 1 and self.settings.trunks is None:
            logger.warning(
                "an %s trunk can address %d leaves, so these %d are on %d trunks behind routers",
                *(kind, most, self.leaves, needed),
            )
        edges = [trunk * self.leaves // count for trunk in range(count + 1)]
        return [range(first, last) for first, last in pairwise(edges)]
