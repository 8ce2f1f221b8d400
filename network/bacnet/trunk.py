"""One trunk: it gives the line to whichever waiting frame's turn comes first."""

from collections.abc import Generator, Iterable, Iterator
from dataclasses import dataclass
from math import inf
from random import Random
from typing import Any, NamedTuple

import simpy

from network.bacnet.media import Medium
from network.wires.base import SeenFrame, Wire

HUB = 0
NOBODY = -1
OTHER, LATE = "other traffic", "late reply"

_OTHER_NPDU_BYTES = 60
_MOST_OTHER_TALKERS = 8
_WARM_UP_FRAMES = 16


class Frame(NamedTuple):
    station: int
    leaf: int
    kind: str
    npdu_bytes: int | None
    """None for a silence, which ends at `ready_s`."""
    ready_s: float
    in_turn: bool = False
    """Whether it answers the frame before it, whose sender still holds the line."""


Conversation = Generator[Frame, float, float]
"""Yields frames, is told when each arrived, and returns when it was over."""


@dataclass(slots=True, eq=False)
class _Flow:
    frame: Frame
    conversation: Conversation | None = None
    """None for a frame that nothing follows. Only those outlive an exchange."""


class Trunk:
    def __init__(self, wire: Wire, index: int, medium: Medium, other_traffic: float) -> None:
        self.wire, self.medium = wire, medium
        self.leaves = wire.trunks[index]
        self.busy_s = 0.0
        self.wire_bytes = 0
        self._token_losses = wire.faults.token_losses(index)
        self._next_token_loss_s = self._token_losses.take_next_s()
        self._late: list[_Flow] = []
        self._random = Random(f"{wire.seed} other traffic {index}")
        talkers = (
            min(len(self.leaves), _MOST_OTHER_TALKERS) if other_traffic and medium.SHARED else 0
        )
        self._talkers = [1 + i * len(self.leaves) // talkers for i in range(talkers)]
        other_s = medium.frame(_OTHER_NPDU_BYTES)[0]
        self._talk_rate = other_traffic / other_s / max(talkers, 1)
        self._others: list[_Flow] = []
        self._warm_up_s = _WARM_UP_FRAMES * other_s
        self._played_from_s = 0.0

    def send_late(self, frame: Frame) -> None:
        """A reply that nobody waits for any more still takes its turn on the line."""
        self.wire.late_replies += 1
        self._late.append(_Flow(frame._replace(kind=LATE)))

    def run(
        self, conversations: Iterable[Conversation], until_s: float
    ) -> Generator[simpy.Event, Any, float]:
        """A SimPy process. Returns when the conversations ended: infinite if they were cut off."""
        env = self.wire.env
        finished_s = float(env.now)
        ours = _started(conversations)
        while ours:
            if self._talkers:
                self._skip_other_traffic(min(flow.frame.ready_s for flow in ours + self._late))
            waiting = ours + self._late + self._others if self._late or self._others else ours
            flow, (start_s, ticket) = self._first_turn(waiting)
            if self._next_token_loss_s <= start_s:
                self.medium.lose_token(self._next_token_loss_s)
                self._next_token_loss_s = self._token_losses.take_next_s()
                continue
            if start_s >= until_s:
                self._abandon(ours)
                finished_s = inf
                break
            if start_s > env.now:
                yield env.timeout(start_s - env.now)
            self.medium.take_turn(ticket)
            arrival_s = self._send(flow.frame, start_s)
            if flow.conversation is None:
                if flow.frame.kind == LATE:
                    self._late.remove(flow)
                else:
                    flow.frame = self._talk(flow.frame.station, flow.frame.ready_s)
                continue
            try:
                flow.frame = flow.conversation.send(arrival_s)
                while flow.frame.in_turn:
                    flow.frame = flow.conversation.send(self._send_in_turn(flow.frame))
            except StopIteration as over:
                ours.remove(flow)
                finished_s = max(finished_s, over.value)
        return finished_s

    def _skip_other_traffic(self, ready_s: float) -> None:
        """Other people's frames are played only from shortly before our next one is ready."""
        from_s = ready_s - self._warm_up_s
        if not self._others or from_s > max(self.medium.free_s, self._played_from_s):
            self._played_from_s = from_s
            self._others = [_Flow(self._talk(station, from_s)) for station in self._talkers]

    def _first_turn(self, waiting: list[_Flow]) -> tuple[_Flow, tuple[float, int]]:
        next_turn = self.medium.next_turn
        first, soonest = waiting[0], (inf, 0)
        for flow in waiting:
            turn = next_turn(flow.frame.station, flow.frame.ready_s)
            if turn < soonest:
                first, soonest = flow, turn
        return first, soonest

    def _send(self, frame: Frame, start_s: float) -> float:
        assert frame.npdu_bytes is not None
        seconds, size = self.medium.frame(frame.npdu_bytes, frame.kind == "broadcast")
        end_s = start_s + seconds
        self.medium.hold_until(end_s)
        if frame.kind != OTHER:
            self.busy_s += seconds
            self.wire_bytes += size
        if self.wire.frames is not None:
            self.wire.frames.append(SeenFrame(frame.leaf, frame.kind, start_s, end_s))
        return end_s + self.medium.flight_s()

    def _send_in_turn(self, frame: Frame) -> float:
        start_s = max(frame.ready_s, self.medium.free_s)
        self.busy_s += start_s - self.medium.free_s
        if frame.npdu_bytes is None:
            self.medium.hold_until(start_s)
            return start_s
        return self._send(frame, start_s)

    def _abandon(self, flows: list[_Flow]) -> None:
        for flow in flows:
            if flow.frame.kind == "reply":
                self.send_late(flow.frame)

    def _talk(self, station: int, after_s: float) -> Frame:
        ready_s = after_s + self._random.expovariate(self._talk_rate)
        return Frame(station, NOBODY, OTHER, _OTHER_NPDU_BYTES, ready_s)


def _started(conversations: Iterable[Conversation]) -> list[_Flow]:
    frames: Iterator[tuple[Frame | None, Conversation]] = (
        (next(c, None), c) for c in conversations
    )
    return [_Flow(frame, conversation) for frame, conversation in frames if frame]
