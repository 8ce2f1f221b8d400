"""A leaf's end of the transport: messages in and out of its device's objects.

The model of the wire charges a message for its payload alone, so nothing else may travel with
it. Its topic and length belong to a channel, which the hub declares once, and which the numbers
of the objects name. A write counts its objects down, so that the one numbered 0 ends it.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, Field

from network.live import frames
from network.message import Ints, Message
from network.settings import Encoding

CHANNELS, CHANNEL_OBJECTS = 63, 1 << 15
DECLARATION = CHANNEL_OBJECTS - 1
"""The OctetString that a channel is written to. Read, it gives the length of the leaf's reply."""
PACKED = -1
"""The length of a message of bytes, which may change from one to the next."""


class Channel(BaseModel, frozen=True):
    topic: str
    length: int | None = None
    """Of a write, in values. None for a channel that the hub reads."""
    broadcast: bool = False
    chunk_bytes: int = Field(0, ge=0)
    """How much of a reply each OctetString holds."""


def instances(channel: int, objects: Ints) -> Ints:
    return frames.FIRST_INSTANCE + channel * CHANNEL_OBJECTS + objects


def as_octets(data: NDArray[Any]) -> NDArray[np.uint8]:
    return data if data.dtype == np.uint8 else data.astype(">f8").view(np.uint8)


def from_octets(octets: NDArray[np.uint8], packed: bool) -> NDArray[Any]:
    return octets if packed else octets.view(">f8").astype(np.float64)


class Mailbox:
    def __init__(
        self, reply: Callable[[str], Message], receive: Callable[[Message, bool], None]
    ) -> None:
        """`receive` is also told whether the message is a command, written with a priority."""
        self._reply, self._receive = reply, receive
        self._channels: dict[int, Channel] = {}
        self._stated_length: dict[int, int] = {}
        self._outgoing: NDArray[Any] = np.empty(0)
        self._unread: int | None = None
        """The channel whose reply is ready, and that the hub has not begun to read."""
        self._incoming: list[NDArray[Any]] = []
        self._next_instance = -1

    def read(self, body: bytes) -> bytes:
        """The body of the answer. Both this and `write` raise on what they cannot take."""
        encoding, numbers = frames.parse_read_request(body)
        number, objects = self._place(numbers)
        channel = self._channels[number]
        if objects[0] in (0, DECLARATION) and self._unread != number:
            self._outgoing, self._unread = self._reply(channel.topic).data, number
        data = self._outgoing
        length = PACKED if data.dtype == np.uint8 else len(data)
        if objects[0] == DECLARATION:
            self._stated_length[number] = length
            return frames.read_ack(encoding, numbers, _text(str(length)))
        if length != self._stated_length[number]:
            raise ValueError("the reply's length has changed")
        self._unread = None
        if encoding == "octets":
            size = channel.chunk_bytes // data.itemsize * data.itemsize
            return frames.read_ack(encoding, numbers, as_octets(data)[objects[0] * size :][:size])
        return frames.read_ack(encoding, numbers, _within_range(encoding, data[objects]))

    def write(self, body: bytes) -> None:
        encoding, numbers, data, priority = frames.parse_write_request(body)
        number, objects = self._place(numbers)
        self._unread = None
        if objects[0] == DECLARATION:
            self._channels[number] = Channel.model_validate_json(data.tobytes())
            return
        channel = self._channels[number]
        self._incoming = [*self._incoming, data] if numbers[0] == self._next_instance else [data]
        self._next_instance = numbers[-1] - 1 if objects[-1] else -1
        if objects[-1]:
            return
        whole, packed = np.concatenate(self._incoming), channel.length == PACKED
        whole = from_octets(whole, packed) if encoding == "octets" else whole
        if packed != (whole.dtype == np.uint8) or not np.isfinite(whole).all():
            raise ValueError("the message holds what is not a number")
        if not packed and len(whole) != channel.length:
            raise ValueError("the message has the wrong length")
        counts = None if channel.broadcast else np.array([len(whole)])
        self._receive(Message(channel.topic, whole, counts), priority is not None)

    @staticmethod
    def _place(numbers: Ints) -> tuple[int, Ints]:
        channels, objects = np.divmod(numbers - frames.FIRST_INSTANCE, CHANNEL_OBJECTS)
        return int(channels[0]), objects


def declaration(channel: Channel) -> NDArray[np.uint8]:
    return _text(channel.model_dump_json(exclude_defaults=True))


def _text(text: str) -> NDArray[np.uint8]:
    return np.frombuffer(text.encode(), np.uint8)


def _within_range(encoding: Encoding, values: NDArray[Any]) -> NDArray[Any]:
    largest = np.finfo(np.float32).max
    return np.clip(values, -largest, largest) if encoding == "real" else values
