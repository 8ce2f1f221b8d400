"""The bodies of the ReadPropertyMultiple and WritePropertyMultiple services that carry messages.

A message's values are the present-values of objects numbered from `FIRST_INSTANCE`. Their bodies
have one fixed layout, so they are built as arrays: bacpypes3 takes over a millisecond a value,
and a step of ADMM has a hundred thousand. Each reader raises ValueError on anything else.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from network.message import Ints
from network.settings import Encoding

READ_MULTIPLE, WRITE_MULTIPLE = 14, 16
FIRST_INSTANCE = 1 << 21

_INSTANCE_BITS = 22
# The object's type, its value's tag, and the value's format.
_LAYOUTS: dict[Encoding, tuple[int, bytes, str]] = {
    "real": (2, b"\x44", ">f4"),
    "double": (46, b"\x55\x08", ">f8"),
    "octets": (47, b"", "u1"),
}
# Between an object's identifier and its value, and after the value: each names present-value.
_ASKED = b"\x1e\x09\x55\x1f"
_READ, _WRITTEN = (b"\x1e\x29\x55\x4e", b"\x4f\x1f"), (b"\x1e\x09\x55\x2e", b"\x2f")
_ID_BYTES, _VALUE_AT = 5, 9


def is_message(body: bytes) -> bool:
    return body[:1] == b"\x0c" and int.from_bytes(body[1:_ID_BYTES]) & FIRST_INSTANCE != 0


def read_request(encoding: Encoding, instances: Ints) -> bytes:
    return _records(_identifiers(encoding, instances), _ASKED)


def parse_read_request(body: bytes) -> tuple[Encoding, Ints]:
    encoding, instances = _objects(body, _ID_BYTES + len(_ASKED))
    _require(read_request(encoding, instances) == body)
    return encoding, instances


def read_ack(encoding: Encoding, instances: Ints, data: NDArray[Any]) -> bytes:
    """`data` is bytes for one OctetString, and else a value for each object."""
    return _with_values(encoding, instances, data, *_READ)


def parse_read_ack(body: bytes) -> tuple[Encoding, Ints, NDArray[Any]]:
    return _parse_values(body, *_READ)


def write_request(
    encoding: Encoding, instances: Ints, data: NDArray[Any], priority: int | None
) -> bytes:
    return _with_values(encoding, instances, data, _WRITTEN[0], _write_end(priority))


def parse_write_request(body: bytes) -> tuple[Encoding, Ints, NDArray[Any], int | None]:
    priority = body[-2] if body[-4:-2] == b"\x2f\x39" and body[-2] <= 16 else None
    return *_parse_values(body, _WRITTEN[0], _write_end(priority)), priority


def _write_end(priority: int | None) -> bytes:
    return _WRITTEN[1] + (b"" if priority is None else bytes([0x39, priority])) + b"\x1f"


def _with_values(
    encoding: Encoding, instances: Ints, data: NDArray[Any], before: bytes, after: bytes
) -> bytes:
    _, tag, layout = _LAYOUTS[encoding]
    values = data.astype(layout).view(np.uint8).reshape(len(instances), -1 if data.size else 0)
    tag = tag or _octets_tag(data.size)
    return _records(_identifiers(encoding, instances), before + tag, values, after)


def _parse_values(body: bytes, before: bytes, after: bytes) -> tuple[Encoding, Ints, NDArray[Any]]:
    encoding, _ = _objects(body[:_ID_BYTES], _ID_BYTES)
    _, tag, layout = _LAYOUTS[encoding]
    if tag:
        start = _VALUE_AT + len(tag)
        width = start + np.dtype(layout).itemsize + len(after)
    else:
        first = body[_VALUE_AT : _VALUE_AT + 2]
        start = _VALUE_AT + (4 if first == b"\x65\xfe" else 2 if first[:1] == b"\x65" else 1)
        width = len(body)
    _, instances = _objects(body, width)
    cells = np.frombuffer(body, np.uint8).reshape(-1, width)[:, start : width - len(after)]
    data = np.ascontiguousarray(cells).view(layout).ravel()
    _require(_with_values(encoding, instances, data, before, after) == body)
    with np.errstate(invalid="ignore"):
        return encoding, instances, data.astype(np.float64) if tag else data


def _octets_tag(size: int) -> bytes:
    if size <= 4:
        return bytes([0x60 | size])
    return bytes([0x65, size]) if size <= 253 else b"\x65\xfe" + size.to_bytes(2)


def _identifiers(encoding: Encoding, instances: Ints) -> NDArray[np.uint8]:
    numbers = (instances + (_LAYOUTS[encoding][0] << _INSTANCE_BITS)).astype(">u4")
    return numbers.view(np.uint8).reshape(-1, 4)


def _records(identifiers: NDArray[np.uint8], *parts: bytes | NDArray[np.uint8]) -> bytes:
    columns = [
        np.frombuffer(p, np.uint8) if isinstance(p, bytes) else p
        for p in (b"\x0c", identifiers, *parts)
    ]
    table = np.empty((len(identifiers), sum(column.shape[-1] for column in columns)), np.uint8)
    at = 0
    for column in columns:
        table[:, at : at + column.shape[-1]] = column
        at += column.shape[-1]
    return table.tobytes()


def _objects(body: bytes, width: int) -> tuple[Encoding, Ints]:
    _require(len(body) >= max(width, _ID_BYTES) and len(body) % width == 0)
    numbers = np.ndarray(len(body) // width, ">u4", body, 1, (width,)).astype(np.int64)
    kind = numbers[0] >> _INSTANCE_BITS
    found = [name for name, layout in _LAYOUTS.items() if layout[0] == kind]
    _require(bool(found))
    return found[0], numbers & ((1 << _INSTANCE_BITS) - 1)


def _require(condition: bool) -> None:
    if not condition:
        raise ValueError("not the body of a message")
