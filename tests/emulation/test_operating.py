"""What an engineer does to a running building, with a BACnet client that is not ours."""

import asyncio
import os
import signal
import socket
import subprocess
import time
from random import Random

import psutil
import pytest
from rusty_bacnet import (
    BacnetError,
    ObjectIdentifier,
    ObjectType,
    PropertyIdentifier,
    PropertyValue,
)

import dmpc
from tests.conftest import DMPC
from tests.emulation.tools import (
    COIL,
    MODE,
    SETPOINT,
    TEMPERATURE,
    VALUE,
    WINTER,
    datagrams,
    emulate,
)

NULL = PropertyValue.null()


async def read(tool, device, point, name=VALUE, index=None):
    return (await tool.read_property(device.address, point, name, index)).value


async def hubs_slot(tool, device):
    return await read(tool, device, COIL, PropertyIdentifier.PRIORITY_ARRAY, 10)


def test_a_tool_browses_the_points_and_hears_of_changes():
    async def script(tool):
        zone = (yield).devices[1]
        device = ObjectIdentifier(ObjectType.DEVICE, zone.instance)
        assert await read(tool, zone, device, PropertyIdentifier.OBJECT_NAME) == "north-1"
        objects = await read(tool, zone, device, PropertyIdentifier.OBJECT_LIST)
        names = [await read(tool, zone, own, PropertyIdentifier.OBJECT_NAME) for own in objects]
        assert {"zone-temperature", "heating-setpoint", "cooling-requests", "mode"} < set(names)
        assert await read(tool, zone, TEMPERATURE, PropertyIdentifier.UNITS) == 62  # Celsius.
        everything = [(own, [(PropertyIdentifier.ALL, None)]) for own in (COIL, MODE)]
        assert len(await tool.read_property_multiple(zone.address, everything)) == 2
        news = await tool.cov_notifications()
        await tool.subscribe_cov(zone.address, 1, MODE, True, None)
        await tool.subscribe_cov(zone.address, 2, TEMPERATURE, False, 600)
        zone = (yield).devices[1]
        assert await read(tool, zone, TEMPERATURE) == pytest.approx(zone.temperature_c, abs=0.3)
        heard = {1: [], 2: []}
        while len(heard[1]) < 2 or len(heard[2]) < 2:
            notice = await asyncio.wait_for(anext(news), 10)
            heard[notice.subscriber_process_identifier].append(notice.values[0]["value"].value)
        assert heard[1] == [2, 1]  # From local control to the hub's.
        assert heard[2][1] == pytest.approx(17, abs=0.2)

    emulate(script, steps=1)


def test_priority_8_moves_the_plant_until_it_is_released():
    async def script(tool):
        hub, zone, _ = (yield).devices
        await tool.write_property(zone.address, COIL, VALUE, PropertyValue.real(9.0), 8)
        await tool.write_property(hub.address, COIL, VALUE, PropertyValue.real(1.5), 8)
        status = yield
        assert [own.mode for own in status.devices] == ["operator", "operator", "hub"]
        assert await read(tool, zone, COIL) == 9 > await hubs_slot(tool, zone)
        await tool.write_property(hub.address, COIL, VALUE, NULL, 8)
        await tool.write_property(zone.address, COIL, VALUE, NULL, 8)
        await tool.write_property(zone.address, COIL, VALUE, PropertyValue.real(7.0), 12)
        assert [own.mode for own in (yield).devices] == ["hub"] * 3
        await tool.write_property(zone.address, COIL, VALUE, NULL, 12)
        await tool.write_property(zone.address, SETPOINT, VALUE, PropertyValue.real(30.0), 8)
        yield

    data = emulate(script, steps=3).trajectory
    assert data["reheat_kw"][0, 0] == pytest.approx(9)
    assert data["cooling_kw"].tolist() == pytest.approx([1.5, 0, 0], abs=1e-9)
    assert data["temperature_c"][1, 0] > data["temperature_c"][1, 1] + 1
    assert data["reheat_kw"][1, 0] < 2
    assert data["reheat_kw"][2, 0] > 12  # Its thermostat, at the coil's limit.


def test_bad_writes_get_errors_and_bad_packets_stop_nothing():
    real = PropertyValue.real
    mailbox = ObjectIdentifier(ObjectType.LARGE_ANALOG_VALUE, 2**21)

    async def script(tool):
        yield
        devices = (yield).devices
        zone = devices[1]
        for point, name, value, priority, error in [
            (COIL, VALUE, real(float("nan")), 8, 37),  # Value out of range.
            (COIL, VALUE, real(float("inf")), 8, 37),
            (COIL, VALUE, real(-1.0), 8, 37),
            (SETPOINT, VALUE, real(80.0), 8, 37),
            (COIL, VALUE, PropertyValue.character_string("on"), 8, 9),  # Invalid data type.
            (COIL, VALUE, real(1.0), 10, 40),  # Write access denied.
            (COIL, PropertyIdentifier.RELINQUISH_DEFAULT, real(1.0), None, 40),
            (TEMPERATURE, VALUE, real(20.0), None, 40),
        ]:
            with pytest.raises(BacnetError) as raised:
                await tool.write_property(zone.address, point, name, value, priority)
            assert raised.value.error_code == error
        for writes in (
            [(SETPOINT, [(VALUE, real(25.0), 8, None)]), (COIL, [(VALUE, real(1e9), 8, None)])],
            [(mailbox, [(VALUE, PropertyValue.double(1.0), None, None)])],
        ):
            with pytest.raises(BacnetError) as raised:
                await tool.write_property_multiple(zone.address, writes)
            assert raised.value.error_code in (37, 85)
        draw = Random(0)
        request = bytes.fromhex("810a001a0104000501 0e 0c00000001 1e0955 1f 0c00400001 1e0955")
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            sender.bind(("127.0.0.1", 0))
            for count in range(300):
                packet = bytearray(request[: draw.randrange(1, 27)] + draw.randbytes(count % 9))
                if len(packet) > 6 and count % 4:  # Most get past the checks of the link layer.
                    packet[2:4] = len(packet).to_bytes(2)
                    packet[draw.randrange(5, len(packet))] = draw.randrange(256)
                device = devices[count % 2]
                sender.sendto(packet, ("127.0.0.1", int(device.address.partition(":")[2])))
                if count % 50 >= 48:
                    assert await read(tool, device, MODE) == 1
        assert [own.pid for own in (yield).devices] == [own.pid for own in devices]

    disturbed = emulate(script, steps=2)
    assert disturbed.kpi.cost == pytest.approx(
        dmpc.run("office", size=2, steps=2, overrides=WINTER).kpi.cost, rel=1e-9
    )


def kill(device, how=signal.SIGKILL):
    os.kill(device.pid, how)
    while psutil.Process(device.pid).status() != psutil.STATUS_ZOMBIE:
        time.sleep(0.01)


@pytest.mark.parametrize("algorithm", ["pdas", "pdas-compact", "admm"])
def test_the_others_go_on_without_a_killed_zone_and_it_rejoins(algorithm):
    async def script(tool):
        yield
        victim = (yield).devices[1]
        kill(victim)
        for _ in range(2):
            assert [own.mode for own in (yield).devices] == ["hub", "down", "hub"]
        back = (yield).devices[1]
        assert (back.mode, back.address) == ("hub", victim.address)
        assert back.pid != victim.pid
        assert await read(tool, back, MODE) == 1

    result = emulate(script, algorithm=algorithm, network="bacnet-ip", steps=4)
    data = result.trajectory
    assert data["fallback"].tolist() == [0, 1, 1, 0]
    assert (data["reheat_kw"][:, 0] > 0).tolist() == [True, False, False, True]
    assert data["reheat_kw"][:, 1].min() > 0
    assert data["network_s"][1] > 12  # Four timeouts.
    assert (data["solved"][-1], result.diagnostics["restarts"]) == (1, 1)


def test_a_dead_hubs_commands_expire_and_a_stopped_one_releases_them():
    async def script(tool):
        yield
        hub, zone, _ = (yield).devices
        kill(hub)
        assert [own.mode for own in (yield).devices] == ["down", "hub", "hub"]  # On its plan.
        assert [own.mode for own in (yield).devices] == ["down", "local", "local"]
        assert await hubs_slot(tool, zone) is None
        hub = (yield).devices[0]
        assert await hubs_slot(tool, zone) > 0
        kill(hub, signal.SIGTERM)
        assert await hubs_slot(tool, zone) is None
        assert [own.mode for own in (yield).devices] == ["down", "local", "local"]

    result = emulate(script, overrides={"controller.plan_steps": 2}, steps=5)
    assert result.trajectory["fallback"].tolist() == [0, 1, 1, 0, 1]
    assert result.trajectory["reheat_kw"][2].min() > 0  # The thermostats.
    assert result.traffic.messages > 0


def test_a_running_clock_holds_commands_back_for_the_models_delay(tmp_path):
    options = {"algorithm": "explicit", "delay": 20.0, "steps": 1, "pcap": tmp_path / "all.pcap"}
    started = time.monotonic()
    result = emulate(speed=450.0, overrides={"plant.initial_c": 30.0}, **options)
    assert result.network_seconds_max == pytest.approx(100)
    assert result.trajectory["cooling_kw"][0] > 0
    packets = list(datagrams(tmp_path / "all.pcap"))
    commands = [packet for packet in packets if packet.payload.endswith(b"\x39\x0a\x1f")]
    releases = [packet for packet in commands if b"\x2e\x00\x2f" in packet.payload]
    assert (len(commands), len(releases)) == (4, 2)
    # Least times only: a busy machine can add to them.
    assert commands[0].time_s - packets[0].time_s > 80 / 450
    assert time.monotonic() - started > 2


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_no_device_outlives_the_command(tmp_path, how):
    arguments = ["office", "--algorithm=explicit", "--size=2", "--port=0", "--speed=1", "--out=x"]
    with subprocess.Popen(
        [DMPC, "emulate", *arguments], cwd=tmp_path, stderr=subprocess.PIPE, text=True
    ) as command:
        next(line for line in command.stderr if "east-1" in line)
        nodes = psutil.Process(command.pid).children()
        assert len(nodes) == 3
        assert {own.laddr.ip for own in nodes[0].net_connections("udp")} == {"127.0.0.1"}
        command.send_signal(how)
        said = command.stderr.read()  # It ends when the last process lets go of it.
    assert "Traceback" not in said
    assert command.returncode == (130 if how == signal.SIGINT else -how)
