"""The base of a user's own network."""

from abc import abstractmethod

import numpy as np

from network.errors import NetworkSetupError
from network.wires.base import Delivery, Exchange, Pattern
from network.wires.per_value import PerValueWire


class Network(PerValueWire):
    """Messages go one after another, each in the time that `seconds` gives it.

    Loss, timeouts, faults and deadlines act as they do on `per-value`.
    """

    @abstractmethod
    def seconds(self, leaf: int, payload_bytes: int) -> float:
        """For one message to or from a leaf. A broadcast counts as one to the first leaf.

        It may use `self.settings.seconds_per_value`, `self.now_s` and, for chance, `self.rng`.
        """

    def allowance_s(self, exchange: Exchange) -> float:
        leaves = np.flatnonzero(exchange.addressed).tolist()
        leaves = leaves[:1] if exchange.pattern is Pattern.BROADCAST else leaves
        state = self.rng.bit_generator.state
        seconds = sum(self._message_s(leaf, exchange.payload_bytes[leaf]) for leaf in leaves)
        self.rng.bit_generator.state = state
        return 2 * seconds + self._timeout_s * 2 * self.settings.loss * self.leaves

    def _build(self) -> None:
        self._timeout_s, self._busy_s = self.settings.timeout_s, 0.0
        self.rng = np.random.default_rng(self.seed)

    def _carry(self, exchange: Exchange, until_s: float) -> Delivery:
        return self._carry_one_by_one(exchange, until_s)

    def _message_s(self, leaf: int, payload_bytes: int) -> float:
        seconds = self.seconds(leaf, int(payload_bytes))
        if not (isinstance(seconds, int | float | np.number) and 0 <= seconds < np.inf):
            raise NetworkSetupError(f"{self.settings.kind}: seconds() gave {seconds!r}, not a time")
        return float(seconds)
