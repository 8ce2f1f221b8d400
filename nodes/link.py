"""The hub's only way to its leaves. Every exchange is charged and takes virtual time."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from network.ledger import Account, Ledger
from network.message import VALUE_BYTES, Ints, Mask, Message
from network.wires.base import Exchange, Pattern, Wire
from nodes.cluster import Cluster
from nodes.errors import DeadlineError
from nodes.recording import Recording, SeenExchange


@dataclass(frozen=True)
class ComputeModel:
    """Measured computing time enters the clock times these factors. Zero makes runs repeat."""

    hub_slowdown: float = 0.0
    leaf_slowdown: float = 0.0


class Link:
    """The hub's only way to its leaves: gather, scatter and broadcast, within a step's deadline.

    `Hub.decide` is given one. Every exchange is counted and takes virtual time. One that runs into
    the time set aside for the commands raises `DeadlineError`, and nobody acts on it. A leaf that
    misses an exchange is left out for the rest of the step.

    Parameters
    ----------
    cluster : Cluster
        Where the leaves run: in this process, or on MPI ranks.
    wire : Wire
        The model of the network, whose `now_s` is the virtual time in seconds.
    compute : ComputeModel, optional
        How measured computing time is charged to the clock. By default it is not.

    Attributes
    ----------
    present : ndarray of bool, shape (leaves,)
        The leaves that have missed no exchange in this step.
    start_s : float
        The virtual time at which this step began, in seconds.
    network_s : float
        The seconds that this step has spent on the network so far.
    """

    def __init__(self, cluster: Cluster, wire: Wire, compute: ComputeModel | None = None) -> None:
        self.wire = wire
        self.ledger = Ledger()
        self._cluster = cluster
        self._compute = compute or ComputeModel()
        self.begin_step(0.0)

    def begin_step(
        self, start_s: float, deadline_s: float = float("inf"), record: bool = False
    ) -> None:
        """Start a control step, with all leaves present. The closed loop calls this.

        Parameters
        ----------
        start_s : float
            The virtual time at which the step begins, in seconds.
        deadline_s : float, default inf
            How many seconds after that its commands are due.
        record : bool, default False
            Whether to keep its exchanges, frames and residuals for the report.
        """
        self.wire.wait_until(start_s)
        self.start_s = start_s
        self.present: Mask = np.ones(self.wire.leaves, dtype=np.bool_)
        """The leaves that have missed no exchange in this step. The rest are not addressed."""
        self.stand_ins = 0
        """For how many silent leaves the hub has used its own prediction in this step."""
        self.network_s = 0.0
        """Seconds that this step has spent on the wire."""
        self.missed_deadline = False
        self.recording = Recording(start_s) if record else None
        self.wire.frames = self.recording.frames if self.recording else None
        self._deadline_s = self._last_round_s = start_s + deadline_s
        self.start_computing()

    def start_computing(self) -> None:
        """Measure the hub's computing time from now. Every exchange does this as it ends."""
        self._hub_started = time.perf_counter()

    def note_progress(self, error: Callable[[], float]) -> None:
        """Say how far the algorithm has got, for the report's plot of convergence.

        Parameters
        ----------
        error : callable
            It takes nothing, and gives the relative residual now. It is called only in a step that
            is recorded, so it may be costly.
        """
        if self.recording:
            self.recording.errors.append((self.network_s, error()))

    @property
    def has_deadline(self) -> bool:
        """Whether this step has a deadline. A single solve has none unless it is given one."""
        return self._deadline_s < float("inf")

    def reserve_for_commands(self, values: Ints | int) -> None:
        """Set time aside for the commands, so that the iterations end early enough to send them.

        Call it at the start of a step. At most half of the time that is left is set aside.

        Parameters
        ----------
        values : int or ndarray of int, shape (leaves,)
            How many values the commands hold: an int for a broadcast, or a count for each leaf for
            a scatter.
        """
        if not self.has_deadline:
            return
        pattern = Pattern.BROADCAST if isinstance(values, int) else Pattern.SCATTER
        sizes = np.broadcast_to(values * VALUE_BYTES, self.present.shape)
        allowance_s = self.wire.allowance_s(Exchange(pattern, sizes, self.present, command=True))
        half_left_s = (self._deadline_s - self.wire.now_s) / 2
        self._last_round_s = self._deadline_s - min(allowance_s, half_left_s)

    def health(self, elapsed_s: float) -> dict[str, Any]:
        """Sum up the network's part in a result.

        Parameters
        ----------
        elapsed_s : float
            The virtual time that the run has lasted, in seconds.

        Returns
        -------
        dict
            The result's `delay`, `traffic`, `bus_utilisation`, `retries` and `late_replies`.
        """
        return {
            "delay": self.wire.stated_delay_s,
            "traffic": self.ledger.traffic(),
            "bus_utilisation": self.wire.utilisation(elapsed_s),
            "retries": self.wire.retries,
            "late_replies": self.wire.late_replies,
        }

    def gather(self, topic: str, *, setup: bool = False) -> Message:
        """Get a piece from each leaf that is present.

        Parameters
        ----------
        topic : str
            What to ask for. It is passed to `Leaves.on_gather`.
        setup : bool, default False
            Whether to count it as states and forecasts (`Traffic.setup_values`), and not as part of
            an iteration (`Traffic.values_up`).

        Returns
        -------
        Message
            Its `rows()` are the replies, with NaN for the leaves that were not `heard`.

        Raises
        ------
        DeadlineError
            If time runs out. Let it pass: the closed loop handles it.
        """
        self._spend_hub_time()
        reply = self._fetch(topic)
        self._spend(self._cluster.leaf_compute_s * self._compute.leaf_slowdown)
        received = self._carry(Pattern.GATHER, reply, Account.SETUP if setup else Account.UP, False)
        self.start_computing()
        return received

    def scatter(self, message: Message, *, final: bool = False) -> None:
        """Send each leaf that is present a piece of its own.

        Parameters
        ----------
        message : Message
            A piece for every leaf, as from `Message.of_rows`. It reaches `Leaves.on_message`.
        final : bool, default False
            Whether these are the step's commands. They may use the time that was reserved for them,
            and reach whom they can by the deadline.

        Raises
        ------
        DeadlineError
            If time runs out, unless `final` is set. Let it pass: the closed loop handles it.
        """
        self._send(Pattern.SCATTER, message, final)

    def broadcast(self, topic: str, data: NDArray[Any], *, final: bool = False) -> None:
        """Send the same data to every leaf that is present.

        Parameters
        ----------
        topic : str
            What it is about. The message reaches `Leaves.on_message`.
        data : ndarray, shape (entries,)
            Values as float64, or packed bytes as uint8.
        final : bool, default False
            Whether these are the step's commands. They may use the time that was reserved for them,
            and reach whom they can by the deadline.

        Raises
        ------
        DeadlineError
            If time runs out, unless `final` is set. Let it pass: the closed loop handles it.
        """
        self._send(Pattern.BROADCAST, Message(topic, data), final)

    def _send(self, pattern: Pattern, message: Message, final: bool) -> None:
        self._spend_hub_time()
        self._hand_over(self._carry(pattern, message, Account.DOWN, final), final)
        self.start_computing()

    def _fetch(self, topic: str) -> Message:
        return self._cluster.collect(topic)

    def _hand_over(self, message: Message, final: bool) -> None:
        self._cluster.deliver(message)

    def _carry(self, pattern: Pattern, message: Message, account: Account, final: bool) -> Message:
        wire, data = self.wire, message.data
        if pattern is Pattern.BROADCAST:
            sizes = np.full(wire.leaves, data.nbytes)
        else:
            sizes = message.piece_sizes * data.itemsize
        start_s = wire.now_s
        until_s = self._deadline_s if final else self._last_round_s
        if start_s > until_s and not final:  # Computing took the time.
            self.missed_deadline = True
            raise DeadlineError
        exchange = Exchange(pattern, sizes, self.present, message.packed, final)
        delivery = wire.carry(exchange, max(until_s, start_s))
        self.network_s += wire.now_s - start_s
        self.ledger.charge(account, delivery)
        if self.recording:
            seen = (pattern.value, message.topic, start_s, wire.now_s, delivery.payload_bytes)
            self.recording.exchanges.append(SeenExchange(*seen))
        if delivery.cut_off:
            self.missed_deadline = True
            if not final:
                raise DeadlineError
        self.present = np.isfinite(delivery.arrival_s)
        data = data if message.packed else wire.as_received(data)
        arrived = Message(message.topic, data, message.counts, delivery.arrival_s)
        return arrived if self.present.all() else arrived.without_lost_pieces()

    def _spend_hub_time(self) -> None:
        self._spend((time.perf_counter() - self._hub_started) * self._compute.hub_slowdown)

    def _spend(self, seconds: float) -> None:
        if seconds:
            self.wire.wait_until(min(self.wire.now_s + seconds, self._deadline_s))
            self.missed_deadline |= self.wire.now_s >= self._deadline_s
