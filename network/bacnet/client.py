"""The hub's side of BACnet transactions on one trunk: segments, timeouts and retries."""

from collections.abc import Generator, Iterator, Sequence
from math import inf

from network.bacnet.apdu import SEGMENT_ACK, Transaction
from network.bacnet.trunk import HUB, NOBODY, Conversation, Frame, Trunk
from network.message import Floats

_NPDU_HEADER = 2
# Behind a router, a request names its source network and address, and a reply its destination
# and a hop count.
_ROUTED_REQUEST, _ROUTED_REPLY = 9, 10


class Client:
    def __init__(self, trunk: Trunk, response_s: float) -> None:
        self.trunk, self._wire, self._settings = trunk, trunk.wire, trunk.wire.settings
        self._response_s = response_s
        routed = len(self._wire.trunks) > 1
        self._router_s = self._settings.router_delay_s * routed
        self._request_header = _NPDU_HEADER + _ROUTED_REQUEST * routed
        self._reply_header = _NPDU_HEADER + _ROUTED_REPLY * routed

    def serve(
        self, jobs: Iterator[tuple[int, Sequence[Transaction]]], write: bool, arrival_s: Floats
    ) -> Conversation:
        """Read or write leaves, one after another, for as long as there are any left."""
        time_s = self._wire.now_s
        for leaf, transactions in jobs:
            done_s, answered = time_s, True
            for transaction in transactions:
                if not answered:
                    done_s = inf
                    break
                heard_s, time_s, answered = yield from self._transact(leaf, transaction, time_s)
                # A write takes effect even if its acknowledgement is lost.
                done_s = heard_s if write else time_s if answered else inf
            arrival_s[leaf] = done_s
        return time_s

    def broadcast(self, apdus: list[int], leaves: list[int], arrival_s: Floats) -> Conversation:
        """Nothing is confirmed, so a leaf that misses a frame misses the message."""
        time_s = self._wire.now_s + self._router_s
        for size in apdus:
            time_s = yield Frame(HUB, NOBODY, "broadcast", size + self._request_header, time_s)
            leaves = [leaf for leaf in leaves if self._wire.faults.gets_through(leaf, time_s)]
        arrival_s[leaves] = time_s
        return time_s

    def nominal_s(self, transaction: Transaction) -> float:
        """A transaction's time when every frame has its longest wait, but none is lost."""
        medium = self.trunk.medium
        frames = [*transaction.request, *transaction.reply]
        frames += [SEGMENT_ACK] * (len(frames) - 2)
        wire_s = sum(medium.frame(size + self._reply_header)[0] for size in frames)
        device_s = self._response_s + self._wire.delays.mean_s * transaction.values
        return wire_s + len(frames) * medium.longest_wait_s() + device_s + 2 * self._router_s

    def _transact(
        self, leaf: int, transaction: Transaction, time_s: float
    ) -> Generator[Frame, float, tuple[float, float, bool]]:
        """When the leaf first had the request, when the hub was done, and if it had a reply."""
        wire, medium = self._wire, self.trunk.medium
        station = leaf - self.trunk.leaves.start + 1
        first_heard_s = answer_s = inf
        for attempt in range(self._settings.retries + 1):
            wire.retries += attempt > 0
            ready_s = time_s + self._router_s
            if len(transaction.request) == 1:
                size = transaction.request[0] + self._request_header
                sent_s = yield Frame(HUB, leaf, "retry" if attempt else "request", size, ready_s)
                heard = wire.faults.gets_through(leaf, sent_s)
            else:
                sent_s, heard = yield from self._segments(HUB, leaf, transaction.request, ready_s)
            time_s = sent_s + self._settings.timeout_s
            if heard and answer_s == inf:  # A device ignores repeats of what it is working on.
                first_heard_s = min(first_heard_s, sent_s)
                answer_s = sent_s + self._response_s + wire.faults.slowness_s(leaf, sent_s)
                answer_s += wire.delays.draw() * transaction.values

            in_turn = False
            if medium.REPLY_WINDOW_S and len(transaction.request) == 1:
                window_end_s = sent_s + medium.REPLY_WINDOW_S
                in_turn = heard and answer_s <= window_end_s and len(transaction.reply) == 1
                if not heard:
                    yield Frame(HUB, leaf, "", None, sent_s + medium.REPLY_TIMEOUT_S, True)
                elif not in_turn:
                    yield Frame(station, leaf, "postponed", 0, min(answer_s, window_end_s), True)
            if answer_s > time_s and not in_turn:
                continue

            if len(transaction.reply) == 1:
                size = transaction.reply[0] + self._reply_header
                replied_s = yield Frame(station, leaf, "reply", size, answer_s, in_turn)
                heard = wire.faults.gets_through(leaf, replied_s)
            else:
                replied_s, heard = yield from self._segments(
                    station, leaf, transaction.reply, answer_s
                )
            if heard:
                return first_heard_s, replied_s + self._router_s, True
            time_s, answer_s = max(time_s, replied_s), inf
        if answer_s < inf:
            size = transaction.reply[0] + self._reply_header
            self.trunk.send_late(Frame(station, leaf, "reply", size, answer_s))
        return first_heard_s, time_s, False

    def _segments(
        self, sender: int, leaf: int, sizes: tuple[int, ...], time_s: float
    ) -> Generator[Frame, float, tuple[float, bool]]:
        """Send a window at a time, again if it is not acknowledged. The first is one segment."""
        station, faults = leaf - self.trunk.leaves.start + 1, self._wire.faults
        receiver, kind = (station, "request") if sender == HUB else (HUB, "reply")
        header, ack_header = self._request_header, self._reply_header
        if sender != HUB:
            header, ack_header = ack_header, header
        width = self._settings.segment_window
        for window in (sizes[:1], *(sizes[at : at + width] for at in range(1, len(sizes), width))):
            for attempt in range(self._settings.retries + 1):
                self._wire.retries += attempt > 0
                ready_s, heard = time_s + self._settings.timeout_s * (attempt > 0), True
                for size in window:
                    time_s = yield Frame(sender, leaf, kind, size + header, ready_s)
                    heard &= faults.gets_through(leaf, time_s)
                if heard:
                    size = SEGMENT_ACK + ack_header
                    time_s = yield Frame(receiver, leaf, "segment ack", size, time_s)
                    time_s += 2 * self._router_s
                    if faults.gets_through(leaf, time_s):
                        break
            else:
                return time_s, False
        return time_s, True
