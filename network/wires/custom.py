"""The base of a user's own network."""

from abc import abstractmethod

import numpy as np

from network.errors import NetworkSetupError
from network.wires.base import Delivery, Exchange, Pattern
from network.wires.per_value import PerValueWire


class Network(PerValueWire):
    """The base of a network of your own. Subclass it, and define `seconds`.

    Messages go one after another, each in the time that `seconds` gives it. Loss, timeouts, faults
    and deadlines act as they do on `per-value`. Name the subclass as `network="file.py:Name"`, and
    dmpc builds it with the arguments below.

    Parameters
    ----------
    settings : NetworkSettings
        The scenario's table `[network]`.
    names : sequence of str
        The leaves' names, in order.
    seed : int
        The run's seed.
    measured_delays : sequence of float, default ()
        The delays in `network.delay_file`, in seconds for each value.

    Attributes
    ----------
    rng : numpy.random.Generator
        Draw any random numbers from this, so that runs repeat.

    Examples
    --------
    >>> class Radio(dmpc.Network):
    ...     def seconds(self, leaf, payload_bytes):
    ...         return 0.05 * (leaf + 1) + self.settings.seconds_per_value * payload_bytes / 8
    """

    @abstractmethod
    def seconds(self, leaf: int, payload_bytes: int) -> float:
        """Give the time that one message takes, to or from a leaf.

        It may use `self.settings.seconds_per_value`, `self.now_s` and, for chance, `self.rng`. It
        is also called to estimate an exchange ahead, so it should change nothing else.

        Parameters
        ----------
        leaf : int
            The leaf's number, from 0. A broadcast counts as one message to the first leaf that it
            is addressed to.
        payload_bytes : int
            The size of the message. A value is 8 bytes.

        Returns
        -------
        float
            The time in seconds: finite, and not negative.
        """

    def allowance_s(self, exchange: Exchange) -> float:
        """Estimate the time that the hub should set aside for an exchange. Asking changes nothing.

        Parameters
        ----------
        exchange : Exchange
            A gather, scatter or broadcast, with the bytes for each leaf.

        Returns
        -------
        float
            Twice the seconds of its messages, and more for timeouts if frames may be lost.
        """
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
