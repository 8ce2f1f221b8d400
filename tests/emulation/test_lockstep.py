"""The third transport gives what the first does, in the bytes that the model counts."""

import json
import shutil
import socket
import subprocess
import sys
from dataclasses import asdict

import pandas as pd
import pytest

import dmpc
from tests.emulation.tools import WINTER, datagrams, emulate

WARM = {"plant.start_day": "07-15", "plant.initial_c": 28.5}


def bytes_of_messages(path):
    """As the model counts them on BACnet/IP. Declarations of channels and releases are apart."""
    total, counted = 0, set()
    for _, source, target, payload in datagrams(path):
        apdu = payload[6:]
        if apdu[0] >> 4 == 0:
            number = int.from_bytes(apdu[5:9]) % 2**22
            counted.discard((target, apdu[2]))
            if number >= 2**21 and number % 2**15 != 2**15 - 1:
                counted.add((target, apdu[2]))
                total += len(apdu) + 48
        elif (source, apdu[1]) in counted:
            total += len(apdu) + 48
    return total


@pytest.mark.parametrize(
    ("algorithm", "keys"),
    [
        ("pdas", {"network.max_apdu_bytes": 206}),
        ("pdas", {"network.encoding": "octets", "network.max_apdu_bytes": 64}),
        ("pdas-compact", WARM | {"network.max_apdu_bytes": 50}),
        ("admm", {"network.encoding": "real", "controller.max_iterations": 30}),
        ("explicit", WARM),
        ("trim-respond", WARM),
        ("trim-respond-g36", WARM),
    ],
)
def test_indicators_equal_a_runs_and_the_model_counts_the_bytes_captured(tmp_path, algorithm, keys):
    options = {"algorithm": algorithm, "network": "bacnet-ip", "delay": 0.05, "size": 3, "steps": 4}
    real = emulate(overrides=keys, pcap=tmp_path / "all.pcap", **options)
    virtual = dmpc.run("office", overrides=WINTER | keys, **options)
    assert virtual.kpi.energy_kwh > 0.5
    assert asdict(real.kpi) == pytest.approx(asdict(virtual.kpi), rel=1e-9)
    for key in ("traffic", "iterations_mean", "network_seconds_max", "unsolved_steps"):
        assert getattr(real, key) == getattr(virtual, key)
    assert bytes_of_messages(tmp_path / "all.pcap") == virtual.traffic.wire_bytes


@pytest.mark.parametrize("algorithm", ["pdas", "pdas-compact"])
def test_they_are_equal_too_with_losses_deadlines_and_shared_processes(algorithm):
    keys = {"network.retries": 0, "run.deadline_s": 12.0}
    options = {"algorithm": algorithm, "network": "mstp", "loss": 0.04, "size": 5, "steps": 8}
    real = emulate(overrides=keys | {"emulation.processes": 2}, **options)
    virtual = dmpc.run("office", overrides=WINTER | keys, **options)
    assert real.fallback_steps == virtual.fallback_steps > 0
    assert real.deadline_misses == virtual.deadline_misses > 0
    assert asdict(real.kpi) == pytest.approx(asdict(virtual.kpi), rel=1e-9)


def test_the_command_lists_its_points_shows_its_devices_and_leaves_a_capture(command, tmp_path):
    (tmp_path / "two.toml").write_text(
        '[[plant.zones]]\nname = "=1+1"\n[[plant.zones]]\nname = "b"'
    )
    done = command(
        "emulate", "two.toml", "--algorithm=explicit", "--steps=2", "--port=0", "--pcap=all.pcap",
        "--out=out", "--json",
    )  # fmt: skip
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["steps"] == dmpc.load_results(tmp_path / "out").steps == 2
    points = pd.read_csv(tmp_path / "out" / "points.csv").set_index(["device", "name"])
    assert points.loc["'=1+1", "zone-temperature"].units == "degrees-celsius"
    coil = points.loc["b", "reheat-command"]
    assert (coil.commandable, coil.maximum, coil.device_instance) == ("yes", 11, 1002)
    assert coil.address in done.stderr
    if not shutil.which("tshark"):
        pytest.skip("tshark is not installed")
    port = points.address.iloc[0].partition(":")[2]
    decoded = subprocess.run(
        ["tshark", "-n", "-r", "all.pcap", "-d", f"udp.port=={port},bvlc", "-V",
         "-o", "ip.check_checksum:TRUE"],
        cwd=tmp_path, capture_output=True, text=True, check=True, timeout=100,
    ).stdout  # fmt: skip
    assert decoded.count("Service Choice: ") == len(list(datagrams(tmp_path / "all.pcap")))
    for text in ("readPropertyMultiple", "writePropertyMultiple", "large-analog-value", "(double)"):
        assert text in decoded
    assert not any(word in decoded for word in ("Malformed", "incorrect"))


def test_a_port_in_use_is_named():
    with socket.socket(type=socket.SOCK_DGRAM) as taken:
        taken.bind(("127.0.0.1", 0))
        port = taken.getsockname()[1]
        with pytest.raises(dmpc.InputError, match=f"port {port} on 127.0.0.1 is in use.*--port"):
            emulate(port=port)


@pytest.mark.parametrize(
    ("scenario", "options", "message"),
    [
        ("freeway", {}, "only plants of the kinds building and energyplus"),
        ("office", {"size": 501}, "the limit to emulate is 500"),
        ("office", {"overrides": {"emulation.address": "localhost"}}, "emulation.address"),
        ("office", {"speed": -1.0}, r"speed \(emulation.speed\): should be greater"),
        ("office", {"pcap": __file__}, "it exists"),
    ],
)
def test_what_cannot_be_emulated_is_refused(scenario, options, message):
    with pytest.raises(dmpc.InputError, match=message):
        dmpc.emulate(scenario, **options)


@pytest.mark.parametrize(
    ("module", "start", "extra"),
    [("bacpypes3", dmpc.emulate, "bacnet"), ("pyenergyplus", dmpc.run, "energyplus")],
)
def test_a_missing_extra_gives_its_install_command(monkeypatch, module, start, extra):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(dmpc.InputError, match=rf"pip install '.\[{extra}\]'"):
        start("office-energyplus")
