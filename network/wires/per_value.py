"""Networks that charge a time for each value (Koehler, equation 4.31)."""

import numpy as np

from network.delays import DelaySource
from network.message import VALUE_BYTES
from network.settings import NetworkSettings
from network.wires.base import Delivery, Exchange, Pattern, Wire

# Rounding must not cut off an exchange that was planned to end exactly on a deadline.
_CLOCK_SLACK_S = 1e-6


class PerValueWire(Wire):
    """A delay for every 8 bytes of payload, a broadcast once.

    Messages go one after another and take effect together, when the exchange ends. A message is
    one frame: if it is lost, the hub waits for the timeout and sends it again.
    """

    def _build(self) -> None:
        self._timeout_s = self.settings.timeout_s
        self._busy_s = 0.0

    def utilisation(self, elapsed_s: float) -> float:
        return self._busy_s / elapsed_s if elapsed_s else 0.0

    def allowance_s(self, exchange: Exchange) -> float:
        pieces = exchange.pieces(exchange.addressed)
        seconds = self.delays.mean_s * int(pieces.sum()) / VALUE_BYTES
        if self.delays.is_constant and not self.faults.any:
            return seconds
        return 2 * seconds + self._timeout_s * (1 + 2 * self.settings.loss * self.leaves)

    def _carry(self, exchange: Exchange, until_s: float) -> Delivery:
        if self.faults.any or not self.delays.is_constant:
            return self._carry_one_by_one(exchange, until_s)
        pieces, delay_s = exchange.pieces(exchange.addressed), self.delays.mean_s
        size, messages, reached = int(pieces.sum()), len(pieces), exchange.addressed
        available_s = until_s - self.now_s + _CLOCK_SLACK_S
        cut_off = delay_s * size / VALUE_BYTES > available_s
        if cut_off:
            size = VALUE_BYTES * int(available_s / delay_s)
            messages = int(np.searchsorted(np.cumsum(pieces), size, side="right"))
            reached = reached & (np.cumsum(reached) <= messages)
        seconds = delay_s * size / VALUE_BYTES
        self._busy_s += seconds
        self.wait_until(min(self.now_s + seconds, until_s))
        return Delivery(np.where(reached, self.now_s, np.inf), messages, size, size, cut_off)

    def _message_s(self, leaf: int, payload_bytes: int) -> float:
        return self.delays.draw() * payload_bytes / VALUE_BYTES

    def _carry_one_by_one(self, exchange: Exchange, until_s: float) -> Delivery:
        leaves = np.flatnonzero(exchange.addressed).tolist()
        together = exchange.pattern is Pattern.BROADCAST and leaves
        reached = np.zeros(self.leaves, dtype=np.bool_)
        time_s, wire_bytes = self.now_s, 0
        for waiting in [leaves] if together else [[leaf] for leaf in leaves]:
            size = int(exchange.payload_bytes[waiting[0]])
            for attempt in range(self.settings.retries + 1):
                if time_s > until_s or not waiting:
                    break
                self.retries += attempt > 0
                seconds = self._message_s(waiting[0], size)
                self._busy_s += min(seconds, until_s - time_s)
                time_s, wire_bytes = time_s + seconds, wire_bytes + size
                wait_s = 0.0
                for leaf in waiting:
                    slowness_s = self.faults.slowness_s(leaf, time_s)
                    arrives = self.faults.gets_through(leaf, time_s)
                    # A slow answer to an earlier try is good until the hub gives up.
                    slowness_s -= attempt * self.settings.timeout_s
                    if arrives and slowness_s <= self.settings.timeout_s:
                        wait_s = max(wait_s, min(slowness_s, self._timeout_s))
                        reached[leaf] = time_s + wait_s <= until_s
                    else:
                        wait_s = self._timeout_s
                        self.late_replies += arrives and attempt == self.settings.retries
                time_s += wait_s
                waiting = [leaf for leaf in waiting if not reached[leaf]]
        self.wait_until(min(time_s, until_s))
        arrival_s = np.where(reached, self.now_s, np.inf)
        return Delivery.of(exchange, arrival_s, wire_bytes, cut_off=time_s > until_s)


class IdealWire(PerValueWire):
    """No delay. Traffic is still counted, and outages still cut leaves off."""

    def _build(self) -> None:
        super()._build()
        self._timeout_s = 0.0
        self.delays = DelaySource(NetworkSettings(), self.seed, ())
