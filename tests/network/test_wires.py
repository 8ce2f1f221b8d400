"""Times on the wire, against sums worked by hand from the standards' figures."""

from itertools import pairwise
from statistics import fmean, stdev

import numpy as np
import pytest

from network.bacnet.media import Arcnet, Mstp
from network.catalogue import WIRES
from network.delays import DelaySource
from network.errors import NetworkSetupError
from network.settings import NetworkSettings
from network.wires.base import Exchange, Pattern

GATHER, SCATTER, BROADCAST = Pattern.GATHER, Pattern.SCATTER, Pattern.BROADCAST
MSTP_BIT, ARCNET_BIT = 1 / 38_400, 1 / 156_250


def wire(kind, leaves=1, seed=0, measured=(), **settings):
    names = [f"zone-{i}" for i in range(leaves)]
    built = WIRES[kind](NetworkSettings(kind=kind, **settings), names, seed, measured)
    built.frames = []
    return built


def carry(network, pattern, values=1, until_s=np.inf):
    sizes, everyone = np.full(network.leaves, 8 * values), np.ones(network.leaves, dtype=bool)
    return network.carry(Exchange(pattern, sizes, everyone), until_s)


def kinds(network):
    return [frame.kind for frame in network.frames]


def test_per_value_charges_each_value_and_a_broadcast_once():
    network = wire("per-value", 4, delay_s=0.1)
    assert carry(network, GATHER, 3).arrival_s == pytest.approx([1.2] * 4)
    assert carry(network, BROADCAST, 3).payload_bytes == 24
    assert network.now_s == pytest.approx(1.5)


def test_a_deadline_cuts_an_exchange_off():
    network = wire("per-value", 4, delay_s=0.1)
    delivery = carry(network, SCATTER, 3, until_s=0.75)
    assert (delivery.cut_off, delivery.payload_bytes) == (True, 7 * 8)
    assert np.isfinite(delivery.arrival_s).tolist() == [True, True, False, False]


@pytest.mark.parametrize(
    ("npdu", "bits"),
    [(10, 354 + 11 * 14), (249, 354 + 11 * 253), (250, 365 + 11 * 257), (482, 365 + 11 * 486)],
)
def test_an_arcnet_token_pass_with_a_packet(npdu, bits):
    medium = Arcnet(NetworkSettings(), 2, 0.0, "")
    assert medium.pass_s + medium.frame(npdu)[0] == pytest.approx(bits * ARCNET_BIT)


def test_an_arcnet_read():
    network = wire("arcnet", response_s=0.0)
    carry(network, GATHER)
    # Packets of 13 + 2 + 4 and 24 + 2 + 4 bytes. The hub holds the token at the start.
    assert network.now_s == pytest.approx((2 * 354 - (39 + 31.8) + 11 * (19 + 30)) * ARCNET_BIT)


def test_an_mstp_read_is_answered_without_a_token():
    network = wire("mstp", 2, response_s=0.01)
    delivery = carry(network, GATHER)
    one_read_s = (10 * (10 + 2 + 13) + 40 + 10 * (10 + 2 + 24) + 40) * MSTP_BIT + 0.01
    lap_s = 3 * (80 + 40) * MSTP_BIT
    assert delivery.arrival_s == pytest.approx([one_read_s, 2 * one_read_s + lap_s])
    assert delivery.wire_bytes == 2 * (25 + 36)
    assert network.utilisation(1.0) == pytest.approx(2 * one_read_s)


def test_more_frames_a_token_save_the_laps():
    one, many = wire("mstp", 5), wire("mstp", 5, max_info_frames=5)
    carry(one, GATHER), carry(many, GATHER)
    assert one.now_s - many.now_s == pytest.approx(4 * 6 * 120 * MSTP_BIT)


def test_a_slow_mstp_device_postpones_and_waits_for_the_token():
    network = wire("mstp", response_s=0.4)
    carry(network, GATHER)
    request, postponed, reply = network.frames
    assert kinds(network) == ["request", "postponed", "reply"]
    assert postponed.start_s - request.end_s == pytest.approx(0.25)
    assert 0 <= reply.start_s - request.end_s - 0.4 < 2 * 120 * MSTP_BIT


@pytest.mark.parametrize("max_master", [3, 20, 127])
def test_the_idle_mstp_token_is_where_a_pass_by_pass_count_puts_it(max_master):
    medium = Mstp(NetworkSettings(max_master=max_master), 4, 0.0, "")
    time_s, tokens, polled, visits = 0.0, 0, 3, []
    while time_s < 20:
        for station in (1, 2, 3, 0):
            if station == 0:  # Station 3 is about to pass the token on, and has a gap above it.
                tokens += 1
                if tokens > 50 and polled < max_master:
                    polled += 1
                    time_s += 80 * MSTP_BIT + 0.02
                    tokens, polled = (0, 3) if polled == max_master else (tokens, polled)
            time_s += 120 * MSTP_BIT
            visits.append((station, time_s))
    for ready_s in np.random.default_rng(0).uniform(0.1, 19, 200):
        for station in range(4):
            expected = next(t for s, t in visits if s == station and t >= ready_s)
            assert medium.next_turn(station, ready_s)[0] == pytest.approx(expected)


def test_an_ip_read():
    network = wire("bacnet-ip", response_s=0.005, latency_s=0.002, jitter_s=0.0)
    assert carry(network, GATHER).wire_bytes == 13 + 48 + 24 + 48
    assert network.now_s == pytest.approx(0.009 + 8 * 133 / 1e8)


def test_segments_are_acknowledged_a_window_at_a_time():
    network = wire("arcnet", segmentation=True, segment_window=2, max_apdu_bytes=206)
    carry(network, SCATTER, 40)  # 840 bytes of objects, 200 to a segment.
    window = ["request", "request", "segment ack"]
    assert kinds(network) == ["request", "segment ack", *window, *window, "reply"]


def test_broadcast_is_one_frame_or_a_write_to_each_leaf():
    on, off = wire("arcnet", 5, broadcast=True), wire("arcnet", 5)
    assert carry(on, BROADCAST).payload_bytes == carry(off, BROADCAST).payload_bytes == 8
    assert (kinds(on), kinds(off)) == (["broadcast"], ["request", "reply"] * 5)


@pytest.mark.parametrize("kind", ["arcnet", "mstp", "per-value"])
def test_a_dead_leaf_costs_every_timeout_and_the_rest_are_served(kind):
    network = wire(
        kind, 3, faults=[{"kind": "leaf-outage", "leaf": "zone-1", "start_s": 0, "duration_s": 60}]
    )
    assert np.isfinite(carry(network, GATHER).arrival_s).tolist() == [True, False, True]
    assert network.retries == 3
    assert 12 < network.now_s < 12.5
    network.wait_until(60)
    assert np.isfinite(carry(network, GATHER).arrival_s).all()


def test_a_reply_after_the_hub_gave_up_takes_the_line_and_is_discarded():
    slow = {"kind": "slow-leaf", "leaf": 0, "start_s": 0, "duration_s": 1, "extra_s": 20}
    network = wire("arcnet", faults=[slow])
    assert carry(network, GATHER).arrival_s[0] == np.inf
    network.wait_until(19.99)
    second = carry(network, GATHER, 22)
    assert kinds(network)[4:] == ["request", "late reply", "reply"]
    assert second.arrival_s[0] == network.frames[-1].end_s
    assert network.late_replies == 1


def test_a_slow_answer_to_the_first_try_is_still_good():
    network = wire("arcnet", response_s=4.0)
    assert carry(network, GATHER).arrival_s[0] == pytest.approx(4.0, abs=0.02)
    assert kinds(network) == ["request", "retry", "reply"]


@pytest.mark.parametrize(
    ("kind", "recovery_s"), [("mstp", 0.5), ("arcnet", 255 * 244 * ARCNET_BIT)]
)
def test_a_lost_token_stalls_the_bus(kind, recovery_s):
    network = wire(kind, faults=[{"kind": "lost-token", "start_s": 0}])
    carry(network, GATHER)
    assert recovery_s <= network.frames[0].start_s < recovery_s + 0.03


@pytest.mark.parametrize(("kind", "frames"), [("arcnet", 2), ("bacnet-ip", 2), ("per-value", 1)])
def test_frames_are_lost_at_the_set_rate_and_by_the_seed(kind, frames):
    def heard(seed):
        network = wire(kind, 200, seed, loss=0.2, retries=0)
        return np.isfinite([carry(network, GATHER).arrival_s for _ in range(10)])

    assert heard(1).mean() == pytest.approx(0.8**frames, abs=0.03)
    assert (heard(1) == heard(1)).all()
    assert (heard(1) != heard(2)).any()


def test_other_traffic_takes_its_share_and_slows_ours():
    quiet, busy = wire("arcnet", 20), wire("arcnet", 20, other_traffic=0.3)
    carry(quiet, GATHER, 200), carry(busy, GATHER, 200)
    theirs_s = sum(f.end_s - f.start_s for f in busy.frames if f.kind == "other traffic")
    assert theirs_s / busy.now_s == pytest.approx(0.3, abs=0.04)
    assert busy.now_s > 1.1 * quiet.now_s
    assert all(a.end_s <= b.start_s + 1e-12 for a, b in pairwise(busy.frames))


def test_trunks_work_side_by_side_and_fail_apart():
    one, four = wire("mstp", 40), wire("mstp", 40, trunks=4)
    carry(one, GATHER), carry(four, GATHER)
    assert four.now_s < one.now_s / 3
    down = wire("mstp", 4, trunks=2, faults=[{"kind": "trunk-outage", "trunk": 1, "start_s": 0}])
    assert np.isfinite(carry(down, GATHER).arrival_s).tolist() == [True, True, False, False]


@pytest.mark.parametrize(("kind", "most"), [("mstp", 127), ("arcnet", 254)])
def test_a_trunk_refuses_more_devices_than_it_can_address(kind, most):
    assert len(wire(kind, most, trunks=1).trunks) == 1
    assert len(wire(kind, most + 1).trunks) == 2
    with pytest.raises(NetworkSetupError, match=f"can address {most} leaves"):
        wire(kind, most + 1, trunks=1)


@pytest.mark.parametrize("kind", ["arcnet", "mstp", "bacnet-ip", "per-value"])
def test_the_allowance_for_commands_is_enough(kind):
    network = wire(kind, 30)
    exchange = Exchange(SCATTER, np.full(30, 32), np.ones(30, dtype=bool), command=True)
    for start_s in range(0, 300, 23):
        network.wait_until(start_s)
        assert not network.carry(exchange, start_s + network.allowance_s(exchange)).cut_off


@pytest.mark.parametrize(
    ("name", "spread"), [("uniform", 0.5), ("lognormal", 0.5), ("exponential", 1)]
)
def test_random_delays_have_their_mean_and_spread(name, spread):
    source = DelaySource(NetworkSettings(delay_s=0.2, delay_distribution=name), 0, ())
    draws = [source.draw() for _ in range(20_000)]
    assert (fmean(draws), stdev(draws)) == pytest.approx((0.2, 0.2 * spread), rel=0.03)


def test_measured_delays_are_replayed_in_order():
    network = wire("per-value", 3, measured=[0.1, 0.5])
    carry(network, GATHER, 2)
    assert network.now_s == pytest.approx(2 * (0.1 + 0.5 + 0.1))
