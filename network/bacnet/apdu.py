"""The sizes of the BACnet services that carry a payload, in bytes of APDU."""

from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

from network.message import VALUE_BYTES
from network.settings import Encoding

SEGMENT_ACK = 4
_REQUEST_HEADER, _ACK_HEADER = 4, 3
# A segment's header also holds a sequence number and a window size.
_SEGMENTING = 2
# An object's identifier and its present-value's, with their tags: to read, and around a value.
_READ_SPEC, _AROUND_VALUE = 9, 11
_PRIORITY = 2
_TAGGED_VALUE = {"real": 5, "double": 10}
# UnconfirmedPrivateTransfer: its header, vendor and service numbers, and the enclosing tags.
_BROADCAST_HEADER = 8


class Transaction(NamedTuple):
    """A request and its reply. Each is one APDU, or several segments."""

    request: tuple[int, ...]
    reply: tuple[int, ...]
    values: float


@dataclass(frozen=True)
class Services:
    """How payloads are cut into ReadPropertyMultiple and WritePropertyMultiple requests."""

    encoding: Encoding
    max_apdu_bytes: int
    segmentation: bool

    def transactions(
        self, payload_bytes: int, packed: bool, write: bool, priority: bool = False
    ) -> tuple[Transaction, ...]:
        sizes = self.portions(payload_bytes, packed, write, priority)
        return tuple(
            Transaction(
                self._segments(request, _REQUEST_HEADER),
                self._segments(reply, _ACK_HEADER),
                size / VALUE_BYTES,
            )
            for size in sizes
            for request, reply in [self._whole(size, packed, write, priority)]
        )

    def portions(
        self, payload_bytes: int, packed: bool, write: bool, priority: bool = False
    ) -> list[int]:
        """The payload of each request."""
        if self.segmentation:
            return _split(payload_bytes, max(payload_bytes, 1))
        most = _most_in_a_request(self, packed, write, priority)
        # The hub cannot know how many bytes a leaf has, so it reads until it gets a short string.
        ends_on_a_full_one = packed and not write and payload_bytes % most == 0
        return _split(payload_bytes, most) + [0] * ends_on_a_full_one

    def most_bytes_read(self) -> int:
        return _most_in_a_request(self, True, False, False)

    def broadcasts(self, payload_bytes: int, packed: bool) -> list[int]:
        """Unconfirmed messages cannot be segmented, so a long one is always split."""
        most = self._most_payload(packed, lambda size: self._broadcast(size, packed))
        return [self._broadcast(size, packed) for size in _split(payload_bytes, most)]

    def _broadcast(self, payload_bytes: int, packed: bool) -> int:
        return _BROADCAST_HEADER + self._objects(payload_bytes, packed)[1]

    def _objects(self, payload_bytes: int, packed: bool) -> tuple[int, int]:
        """How many objects hold a payload, and the bytes of their tagged values."""
        if packed or self.encoding == "octets":
            tag = 1 if payload_bytes <= 4 else 2 if payload_bytes <= 253 else 4
            return 1, tag + payload_bytes
        count = payload_bytes // VALUE_BYTES
        return count, count * _TAGGED_VALUE[self.encoding]

    def _whole(self, size: int, packed: bool, write: bool, priority: bool) -> tuple[int, int]:
        """The request and the reply for a payload, however long."""
        count, tagged = self._objects(size, packed)
        if write:
            each = _AROUND_VALUE + _PRIORITY * priority
            return _REQUEST_HEADER + count * each + tagged, _ACK_HEADER
        return _REQUEST_HEADER + count * _READ_SPEC, _ACK_HEADER + count * _AROUND_VALUE + tagged

    def _most_payload(self, packed: bool, apdu_bytes: Callable[[int], int]) -> int:
        sizes = range(0, self.max_apdu_bytes * 2, 1 if packed else VALUE_BYTES)
        return sizes[bisect_right(sizes, self.max_apdu_bytes, key=apdu_bytes) - 1]

    def _segments(self, apdu_bytes: int, header: int) -> tuple[int, ...]:
        if apdu_bytes <= self.max_apdu_bytes:
            return (apdu_bytes,)
        longer = header + _SEGMENTING
        parts = _split(apdu_bytes - header, self.max_apdu_bytes - longer)
        return tuple(longer + part for part in parts)


@cache
def _most_in_a_request(services: Services, packed: bool, write: bool, priority: bool) -> int:
    return services._most_payload(
        packed, lambda n: max(services._whole(n, packed, write, priority))
    )


def _split(total: int, most: int) -> list[int]:
    return [min(most, total - start) for start in range(0, total, most)]
