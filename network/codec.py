"""Messages as flat buffers, for the transports between processes."""

import struct

import numpy as np

from network.message import Message

# Topic bytes, data entries, counts, arrival times, whether packed, seconds of computing.
_HEADER = struct.Struct("=qqqqqd")
_ABSENT = -1

Buffer = bytes | bytearray


def encode(message: Message, compute_s: float = 0.0) -> bytes:
    """`compute_s` rides along for the compute-time model; it is no part of the payload."""
    topic = message.topic.encode()
    counts, arrival_s = message.counts, message.arrival_s
    header = _HEADER.pack(
        len(topic),
        message.data.size,
        _ABSENT if counts is None else counts.size,
        _ABSENT if arrival_s is None else arrival_s.size,
        message.packed,
        compute_s,
    )
    # Eight-byte fields come first, so that the decoded arrays are aligned.
    arrays = [
        np.ascontiguousarray(array, dtype).data
        for array, dtype in (
            (counts, np.int64),
            (arrival_s, np.float64),
            (message.data, np.uint8 if message.packed else np.float64),
        )
        if array is not None
    ]
    return b"".join([header, *arrays, topic])


def decode(buffer: Buffer) -> tuple[Message, float]:
    """The message, as views of `buffer`, and its seconds of computing."""
    topic_size, entries, pieces, arrivals, packed, compute_s = _HEADER.unpack_from(buffer)
    offset = _HEADER.size
    counts = arrival_s = None
    if pieces != _ABSENT:
        counts = np.frombuffer(buffer, np.int64, pieces, offset)
        offset += counts.nbytes
    if arrivals != _ABSENT:
        arrival_s = np.frombuffer(buffer, np.float64, arrivals, offset)
        offset += arrival_s.nbytes
    data = np.frombuffer(buffer, np.uint8 if packed else np.float64, entries, offset)
    offset += data.nbytes
    topic = buffer[offset : offset + topic_size].decode()
    return Message(topic, data, counts, arrival_s), compute_s
