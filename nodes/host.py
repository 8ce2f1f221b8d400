"""The part of a rank that runs its leaves, in the hub's process or in another."""

import time
from enum import IntEnum

from network.message import Message
from nodes.protocols import Leaf


class Tag(IntEnum):
    """What a buffer between ranks holds."""

    DEPLOY = 1
    DELIVER = 2
    COLLECT = 3
    TASK = 4
    ANSWER = 5
    FAILURE = 6
    STOP = 7
    STOPPED = 8
    CAPTURE = 9
    RESTORE = 10
    ARGUMENTS = 11


class LeafHost:
    """Passes messages to a run of leaves and times them."""

    def __init__(self, leaf: Leaf, count: int) -> None:
        self._leaf = leaf
        self._count = count
        self._busy_s = 0.0

    def deliver(self, message: Message) -> None:
        start = time.perf_counter()
        self._leaf.receive(message)
        if message.arrival_s is not None:  # Sensors and actuators cost no time.
            self._busy_s += time.perf_counter() - start

    def collect(self, topic: str) -> tuple[Message, float]:
        """The reply, and the seconds that one leaf has computed since the last."""
        start = time.perf_counter()
        message = self._leaf.reply(topic)
        busy_s, self._busy_s = self._busy_s + time.perf_counter() - start, 0.0
        if message.counts is None or len(message.counts) != self._count:
            raise ValueError(f"the reply to {topic!r} must have one piece for each leaf")
        return message, busy_s / self._count
