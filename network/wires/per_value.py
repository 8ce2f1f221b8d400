"""Networks that charge a fixed time for each value (Koehler, equation 4.31)."""

import numpy as np

from network.message import VALUE_BYTES, Ints
from network.wires.base import Delivery, Exchange, Pattern, Wire

# Rounding must not cut off an exchange that was planned to end exactly on a deadline.
_CLOCK_SLACK_S = 1e-6


class PerValueWire(Wire):
    """A fixed delay for every 8 bytes of payload, a broadcast once."""

    @property
    def _seconds_per_value(self) -> float:
        return self.settings.seconds_per_value

    def allowance_s(self, exchange: Exchange) -> float:
        return self._seconds(int(_pieces(exchange).sum()))

    def carry(self, exchange: Exchange, until_s: float) -> Delivery:
        pieces = _pieces(exchange)
        size, messages = int(pieces.sum()), len(pieces)
        reached = exchange.addressed
        available_s = until_s - self.now_s + _CLOCK_SLACK_S
        cut_off = self._seconds(size) > available_s
        if cut_off:
            size = VALUE_BYTES * int(available_s / self._seconds_per_value)
            messages = int(np.searchsorted(np.cumsum(pieces), size, side="right"))
            reached = reached & (np.cumsum(reached) <= messages)
        self.wait_until(min(self.now_s + self._seconds(size), until_s))
        return Delivery(np.where(reached, self.now_s, np.inf), messages, size, size, cut_off)

    def _seconds(self, payload_bytes: int) -> float:
        return self._seconds_per_value * payload_bytes / VALUE_BYTES


class IdealWire(PerValueWire):
    """No delay. Traffic is still counted."""

    @property
    def _seconds_per_value(self) -> float:
        return 0.0


def _pieces(exchange: Exchange) -> Ints:
    sizes = exchange.payload_bytes[exchange.addressed]
    return sizes[:1] if exchange.pattern is Pattern.BROADCAST else sizes
