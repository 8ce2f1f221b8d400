"""The hub's end of the transport: it reads and writes one leaf's mailbox."""

from collections import Counter
from collections.abc import Awaitable, Callable
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray

from network.bacnet.apdu import Services
from network.live import frames, mailbox
from network.live.mailbox import DECLARATION, PACKED, Channel
from network.live.points import HUB_PRIORITY
from network.message import VALUE_BYTES, Message
from network.settings import Encoding

Ask = Callable[[int, bytes], Awaitable[bytes]]
"""Sends a service's body to the leaf, and gives the body of its answer."""

_HEADER_BYTES = 4 + 3


class NoAnswerError(Exception):
    """The device was silent."""


class RefusedError(NoAnswerError):
    """It answered with an error."""


class Courier:
    def __init__(self, ask: Ask, services: Services, apdu_bytes: Counter[str]) -> None:
        """`apdu_bytes` counts requests and answers: those of `messages`, and of `channels`."""
        self._ask, self._services, self._apdu_bytes = ask, services, apdu_bytes
        self._numbers: dict[Channel, int] = {}
        self._lengths: dict[int, int] = {}

    def forget(self) -> None:
        """The device may have restarted."""
        self._numbers.clear()
        self._lengths.clear()

    async def read(self, topic: str) -> NDArray[Any]:
        chunk_bytes = self._services.most_bytes_read()
        number = await self._declared(Channel(topic=topic, chunk_bytes=chunk_bytes))
        if number in self._lengths:
            try:
                return await self._fetch(number, chunk_bytes)
            except RefusedError:  # Perhaps its length has changed.
                pass
        stated = await self._read("channels", "octets", number, np.array([DECLARATION]))
        self._lengths[number] = int(stated.tobytes())
        return await self._fetch(number, chunk_bytes)

    async def write(self, message: Message, command: bool) -> None:
        data, packed = message.data, message.packed
        length, broadcast = PACKED if packed else len(data), message.counts is None
        number = await self._declared(
            Channel(topic=message.topic, length=length, broadcast=broadcast)
        )
        encoding: Encoding = "octets" if packed else self._services.encoding
        sizes = self._services.portions(data.nbytes, packed, True, command)
        data, each = (mailbox.as_octets(data), 1) if encoding == "octets" else (data, VALUE_BYTES)
        left = len(sizes) if encoding == "octets" else len(data)
        for part in np.split(data, np.cumsum(sizes)[:-1] // each) if sizes else ():
            objects = left - 1 - np.arange(1 if encoding == "octets" else len(part))
            left -= len(objects)
            numbers, priority = (
                mailbox.instances(number, objects),
                HUB_PRIORITY if command else None,
            )
            body = frames.write_request(encoding, numbers, part, priority)
            await self._exchange("messages", frames.WRITE_MULTIPLE, body)

    async def _fetch(self, number: int, chunk_bytes: int) -> NDArray[Any]:
        length, encoding = self._lengths[number], self._services.encoding
        parts = []
        if length == PACKED:  # A chunk that is not full is the last.
            for chunk in count():
                parts.append(await self._read("messages", "octets", number, np.array([chunk])))
                if len(parts[-1]) < chunk_bytes:
                    return np.concatenate(parts)
        start = 0
        for chunk, size in enumerate(self._services.portions(length * VALUE_BYTES, False, False)):
            objects = start + np.arange(size // VALUE_BYTES)
            start += len(objects)
            objects = np.array([chunk]) if encoding == "octets" else objects
            parts.append(await self._read("messages", encoding, number, objects))
        whole: NDArray[Any] = np.concatenate(parts) if parts else np.empty(0)
        return mailbox.from_octets(whole, False) if encoding == "octets" else whole

    async def _declared(self, channel: Channel) -> int:
        if channel not in self._numbers:
            if len(self._numbers) == mailbox.CHANNELS:
                self.forget()
            number = len(self._numbers)
            place = mailbox.instances(number, np.array([DECLARATION]))
            body = frames.write_request("octets", place, mailbox.declaration(channel), None)
            await self._exchange("channels", frames.WRITE_MULTIPLE, body)
            self._numbers[channel] = number
        return self._numbers[channel]

    async def _read(
        self, account: str, encoding: Encoding, number: int, objects: NDArray[np.int64]
    ) -> NDArray[Any]:
        body = frames.read_request(encoding, mailbox.instances(number, objects))
        answer = await self._exchange(account, frames.READ_MULTIPLE, body)
        try:
            return frames.parse_read_ack(answer)[2]
        except ValueError:
            raise RefusedError from None

    async def _exchange(self, account: str, service: int, body: bytes) -> bytes:
        answer = await self._ask(service, body)
        self._apdu_bytes[account] += _HEADER_BYTES + len(body) + len(answer)
        return answer
