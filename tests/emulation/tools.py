"""An operator's own BACnet tool, and a reader of captures. Both stay on the loopback."""

import asyncio
import struct
from collections import namedtuple

from rusty_bacnet import BACnetClient, ObjectIdentifier, ObjectType, PropertyIdentifier

import dmpc

TEMPERATURE = ObjectIdentifier(ObjectType.ANALOG_INPUT, 1)
COIL = ObjectIdentifier(ObjectType.ANALOG_OUTPUT, 1)
SETPOINT = ObjectIdentifier(ObjectType.ANALOG_VALUE, 1)
MODE = ObjectIdentifier(ObjectType.MULTI_STATE_VALUE, 1)
VALUE = PropertyIdentifier.PRESENT_VALUE
# A cold night, so that the coils have work from the first step.
WINTER = {"plant.start_day": "01-15", "plant.initial_c": 17.0, "controller.horizon": 6}


Datagram = namedtuple("Datagram", "time_s source_port target_port payload")


def client():
    return BACnetClient("127.0.0.1", 0, "127.0.0.1", apdu_timeout_ms=3000)


def emulate(script=None, overrides=None, **options):
    """`script(tool)` is an async generator, which is sent the status before each step."""
    options = {"size": 2, "port": 0, "overrides": WINTER | (overrides or {})} | options
    if script is None:
        return dmpc.emulate("office", **options)
    finished = []

    async def course():
        async with client() as tool:
            steps = script(tool)
            await anext(steps)
            status = yield
            while True:
                try:
                    await steps.asend(status)
                except StopAsyncIteration:
                    break
                status = yield
        finished.append(True)
        while True:
            yield

    with asyncio.Runner() as runner:
        running = course()

        async def send(status):
            await running.asend(status)

        runner.run(send(None))
        result = dmpc.emulate("office", watch=lambda status: runner.run(send(status)), **options)
    assert finished, "the run ended before the script"
    return result


def datagrams(path):
    data, at = path.read_bytes(), 24
    while at < len(data):
        seconds, microseconds, size = struct.unpack_from("<III", data, at)
        packet = data[at + 16 : at + 16 + size]
        assert packet[12:20] == bytes([127, 0, 0, 1]) * 2
        yield Datagram(
            seconds + microseconds / 1e6, *struct.unpack_from("!HH", packet, 20), packet[28:]
        )
        at += 16 + size
