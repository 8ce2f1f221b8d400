"""The hub's hold on the ranks: it places leaves on them and moves messages, free of charge."""

import pickle
from collections.abc import Callable

from network import codec
from network.message import Message
from network.mpi import MpiTransport
from nodes.errors import RankError
from nodes.host import LeafHost, Tag
from nodes.interrupts import raise_if_interrupted
from nodes.placement import place_leaves
from nodes.protocols import Leaf
from nodes.snapshot import SnapshotError

REFUSAL = b"!"
"""Begins a rank's answer if its state cannot be saved or restored. The cause follows."""


class Cluster:
    """All ranks of a job; without a transport, this process alone.

    Algorithms talk through a `Link`, which charges them. Only a leaf's own sensors and
    actuators, which are local wiring, go through the cluster directly.
    """

    def __init__(self, transport: MpiTransport | None = None) -> None:
        self.transport = transport
        self.leaves = 0
        self.leaf_compute_s = 0.0
        """The slowest leaf's computing time before the latest `collect`."""
        self._local: tuple[range, LeafHost] | None = None
        self._remote: dict[int, range] = {}

    @property
    def ranks(self) -> int:
        return self.transport.size if self.transport else 1

    def deploy(self, leaves: int, build: Callable[[range], Leaf]) -> None:
        """Install the leaves. Each rank gets what `build` returns for its run, and no more."""
        own, *others = place_leaves(leaves, self.ranks)
        self.leaves = leaves
        self._remote = {rank: run for rank, run in enumerate(others, start=1) if run}
        for rank, run in self._remote.items():
            self.send(rank, Tag.DEPLOY, pickle.dumps(LeafHost(build(run), len(run))))
        self._local = (own, LeafHost(build(own), len(own))) if own else None
        # Waiting keeps the ranks' imports out of the first solve's time.
        for _ in self._remote:
            self.receive()

    def deliver(self, message: Message) -> None:
        raise_if_interrupted()
        for rank, run in self._remote.items():
            self.send(rank, Tag.DELIVER, codec.encode(message.for_leaves(run)))
        if self._local:
            run, host = self._local
            host.deliver(message.for_leaves(run))

    def collect(self, topic: str) -> Message:
        raise_if_interrupted()
        for rank in self._remote:
            self.send(rank, Tag.COLLECT, topic.encode())
        replies = {0: self._local[1].collect(topic)} if self._local else {}
        for _ in self._remote:
            rank, buffer = self.receive()
            replies[rank] = codec.decode(buffer)
        self.leaf_compute_s = max(seconds for _, seconds in replies.values())
        return Message.join([replies[rank][0] for rank in sorted(replies)])

    def capture_ranks(self) -> list[bytes]:
        """The state of the other ranks' leaves. This rank's are part of the cluster's own."""
        return self._ask_ranks(Tag.CAPTURE, [b""] * len(self._remote))

    def restore_ranks(self, states: list[bytes]) -> None:
        if len(states) != len(self._remote):
            raise SnapshotError("it was written by another number of ranks")
        self._ask_ranks(Tag.RESTORE, states)

    def _ask_ranks(self, tag: Tag, buffers: list[bytes]) -> list[bytes]:
        for rank, buffer in zip(self._remote, buffers, strict=True):
            self.send(rank, tag, buffer)
        answers = dict(self.receive() for _ in self._remote)
        for answer in answers.values():
            if answer.startswith(REFUSAL):
                raise SnapshotError(answer.removeprefix(REFUSAL).decode())
        return [bytes(answers[rank]) for rank in self._remote]

    def send(self, rank: int, tag: Tag, buffer: bytes) -> None:
        assert self.transport is not None
        self.transport.send(rank, tag, buffer)

    def receive(self, timeout_s: float = float("inf")) -> tuple[int, bytearray]:
        """The next answer from any rank. A rank's failure is raised here."""
        assert self.transport is not None
        rank, tag, buffer = self.transport.receive(timeout_s)
        if tag == Tag.FAILURE:
            raise RankError(rank, buffer.decode()) if buffer else KeyboardInterrupt
        return rank, buffer
