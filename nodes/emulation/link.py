"""The hub's link to real devices. The model of the wire says what arrives, and when."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Collection, Coroutine, Sequence
from typing import Any

import numpy as np

from network.bacnet.apdu import Services
from network.live.courier import Ask, Courier, NoAnswerError, RefusedError
from network.message import Floats, Message
from network.wires.base import Wire
from nodes.cluster import Cluster
from nodes.emulation.clock import Clock
from nodes.errors import DeadlineError
from nodes.link import ComputeModel, Link

logger = logging.getLogger("dmpc")

# More at once could overflow the hub's socket.
_OPEN_REQUESTS = 32


class DeviceLink(Link):
    """Make it in the device's event loop, and let the algorithm use it from another thread."""

    def __init__(
        self, leaves: Sequence[Ask], names: Sequence[str], wire: Wire, compute: ComputeModel
    ) -> None:
        super().__init__(Cluster(), wire, compute)
        self.clock = Clock()
        self.apdu_bytes: Counter[str] = Counter()
        self.command_arrival_s: Floats | None = None
        self.closed = False
        """Once it is set, nothing more is sent."""
        services = Services(wire.settings.encoding, wire.max_apdu_bytes, segmentation=False)
        self._couriers = [Courier(ask, services, self.apdu_bytes) for ask in leaves]
        self._names, self._loop = names, asyncio.get_running_loop()
        self._open = asyncio.Semaphore(_OPEN_REQUESTS)
        self._last_pieces: dict[str, Any] = {}

    def follow(self, clock: Clock, down: Collection[int], restarted: Collection[int]) -> None:
        """Before a step. The timeouts of leaves that are `down` are charged, but not sat out."""
        self.clock, self.command_arrival_s = clock, None
        for leaf in {*restarted, *self.wire.faults.silent}:
            self._couriers[leaf].forget()
        self.wire.faults.silent = set(down)

    def _fetch(self, topic: str) -> Message:
        self._catch_up()
        asked = [
            i for i in np.flatnonzero(self.present).tolist() if i not in self.wire.faults.silent
        ]
        answers = self._together({leaf: self._couriers[leaf].read(topic) for leaf in asked})
        if answers:
            self._last_pieces[topic] = next(iter(answers.values()))
        if (
            topic not in self._last_pieces
        ):  # Nobody has ever answered, so there is nothing to blank.
            self.present = np.zeros_like(self.present)
            raise DeadlineError
        # The wire loses these, but needs their sizes to charge for trying.
        pieces = [
            answers.get(leaf, self._last_pieces[topic]) for leaf in range(len(self._couriers))
        ]
        return Message(topic, np.concatenate(pieces), np.array([len(piece) for piece in pieces]))

    def _hand_over(self, message: Message, final: bool) -> None:
        assert message.arrival_s is not None
        arrival_s = message.arrival_s

        async def write(leaf: int) -> None:
            await asyncio.sleep(self.clock.wait_s(arrival_s[leaf]))
            await self._couriers[leaf].write(message.for_leaves(range(leaf, leaf + 1)), final)

        heard = np.flatnonzero(message.heard).tolist()
        written = self._together({leaf: write(leaf) for leaf in heard})
        self.present[[leaf for leaf in heard if leaf not in written]] = False
        self.command_arrival_s = arrival_s if final else self.command_arrival_s

    def _spend_hub_time(self) -> None:
        super()._spend_hub_time()
        self._catch_up()

    def _catch_up(self) -> None:
        """With a running clock, the model waits for the real time and the real time for it."""
        if self.clock.speed:
            time.sleep(self.clock.wait_s(self.wire.now_s))
            self._spend(max(self.clock.now_s - self.wire.now_s, 0.0))

    def _together(self, jobs: dict[int, Coroutine[Any, Any, Any]]) -> dict[int, Any]:
        """The results of those that were answered."""
        results = {}

        async def attempt(leaf: int) -> None:
            try:
                async with self._open:
                    if self.closed:
                        jobs[leaf].close()
                    else:
                        results[leaf] = await jobs[leaf]
            except NoAnswerError as error:
                self.wire.faults.silent.add(leaf)
                if isinstance(error, RefusedError):
                    logger.warning("%s answered the hub with an error", self._names[leaf])

        async def run() -> None:
            await asyncio.gather(*map(attempt, jobs))

        asyncio.run_coroutine_threadsafe(run(), self._loop).result()
        return results
