"""The devices' UDP sockets, and a capture of what passes through them."""

import errno
import os
import socket
import struct
import time
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

from network.errors import NetworkSetupError

Endpoint = tuple[str, int]

_PCAP_HEADER = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65_535, 228)  # Raw IPv4.
_IP_BYTES, _UDP_BYTES = 20, 8


class Capture:
    """A pcap file that every process appends to, a whole packet with each write."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._file = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC | os.O_APPEND, 0o666)
        os.write(self._file, _PCAP_HEADER)

    def add(self, source: Endpoint, target: Endpoint, data: bytes) -> None:
        size = _IP_BYTES + _UDP_BYTES + len(data)
        addresses = socket.inet_aton(source[0]) + socket.inet_aton(target[0])
        header = struct.pack("!BxHxxxxBBxx", 0x45, size, 64, socket.IPPROTO_UDP) + addresses
        checksum = struct.pack("!H", -sum(struct.unpack("!10H", header)) % 0xFFFF)
        udp = struct.pack("!HHHxx", source[1], target[1], size - _IP_BYTES)
        stamp = struct.pack("<IIII", *divmod(time.time_ns() // 1000, 10**6), size, size)
        # A full disk must not stop a device. `is_whole` tells of it afterwards.
        with suppress(OSError):
            os.write(self._file, stamp + header[:10] + checksum + header[12:] + udp + data)

    def is_whole(self) -> bool:
        """Whether there is still room for a packet."""
        size = os.fstat(self._file).st_size
        try:
            return os.write(self._file, bytes(2048)) == 2048
        except OSError:
            return False
        finally:
            with suppress(OSError):
                os.ftruncate(self._file, size)

    def close(self) -> None:
        os.close(self._file)


class DeviceSocket(socket.socket):
    """It is never allowed to broadcast, nor to share its port."""

    capture: Capture | None = None
    siblings: Collection[Endpoint] = ()
    """They record what they send themselves."""

    def sendto(self, data: Any, *target: Any) -> int:
        if self.capture:  # Before it goes, so that no answer is recorded ahead of its question.
            self.capture.add(self.getsockname(), target[-1], bytes(data))
        return super().sendto(data, *target)

    def recvfrom(self, size: int, flags: int = 0) -> tuple[bytes, Any]:
        data, source = super().recvfrom(size, flags)
        if self.capture and source not in self.siblings:
            self.capture.add(source, self.getsockname(), data)
        return data, source

    def drain(self) -> None:
        """Forget what came while its device was down."""
        with suppress(OSError):
            while True:
                self.recv(1)


def bind_devices(address: str, first_port: int, count: int) -> list[DeviceSocket]:
    """On ports in a row; or on any that are free, if the first is 0."""
    if first_port + count > 65_536:
        raise NetworkSetupError(f"emulation.port: {count} ports from {first_port} go past 65535")
    sockets: list[DeviceSocket] = []
    for index in range(count):
        port = first_port and first_port + index
        try:
            sockets.append(DeviceSocket(socket.AF_INET, socket.SOCK_DGRAM))
            sockets[-1].bind((address, port))
        except OSError as error:
            for own in sockets:
                own.close()
            if error.errno == errno.EADDRINUSE:
                raise NetworkSetupError(
                    f"UDP port {port} on {address} is in use, perhaps by another BACnet program. "
                    f"The devices need {count} ports in a row: choose another first one with "
                    "--port, or --port 0 for any that are free"
                ) from None
            key = "address" if error.errno == errno.EADDRNOTAVAIL else "port"
            cause = f"cannot listen on {address}:{port}: {error.strerror}"
            raise NetworkSetupError(f"emulation.{key}: {cause}") from None
        sockets[-1].setblocking(False)
    siblings = {own.getsockname() for own in sockets}
    for own in sockets:
        own.siblings = siblings
    return sockets
