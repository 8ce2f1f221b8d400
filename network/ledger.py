"""The count of everything that crosses the network."""

from dataclasses import dataclass
from enum import Enum

from network.message import VALUE_BYTES
from network.wires.base import Delivery


class Account(Enum):
    UP = "up"
    DOWN = "down"
    SETUP = "setup"


@dataclass(frozen=True)
class Traffic:
    """What crossed the network. A value is 8 bytes of payload; packed bytes round up to values."""

    messages: int
    """How many messages got through. A broadcast counts once."""
    values_up: int
    """The values that the leaves sent to the hub in the iterations."""
    values_down: int
    """The values that the hub sent to the leaves, commands included. A broadcast counts once."""
    setup_values: int
    """The values of states and forecasts, which the leaves sent before the iterations."""
    payload_bytes: int
    """The bytes of the values up, down and for set-up, together."""
    wire_bytes: int
    """The bytes that were on the wire, with protocol overhead and retries."""
    commissioning_bytes: int
    """The bytes of models sent once at start-up. They are in no other figure and take no time."""


class Ledger:
    def __init__(self) -> None:
        self.commissioning_bytes = 0
        self._payload_bytes = dict.fromkeys(Account, 0)
        self._messages = 0
        self._wire_bytes = 0

    def charge(self, account: Account, delivery: Delivery) -> None:
        self._payload_bytes[account] += delivery.payload_bytes
        self._messages += delivery.messages
        self._wire_bytes += delivery.wire_bytes

    def traffic(self) -> Traffic:
        values = {name: -(-size // VALUE_BYTES) for name, size in self._payload_bytes.items()}
        return Traffic(
            messages=self._messages,
            values_up=values[Account.UP],
            values_down=values[Account.DOWN],
            setup_values=values[Account.SETUP],
            payload_bytes=sum(self._payload_bytes.values()),
            wire_bytes=self._wire_bytes,
            commissioning_bytes=self.commissioning_bytes,
        )
