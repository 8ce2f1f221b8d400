"""When messages arrive and commands act, against times worked by hand."""

from types import SimpleNamespace

import numpy as np
import pytest

import nodes.link
from dmpc.controllers.stations import CLOCK, DRIVE, Cadence, Stations, send_plan
from network.message import Message
from nodes.errors import DeadlineError
from nodes.link import ComputeModel
from tests.network.tools import linked, outage

TWO_EACH = Message.of_rows("plan", np.ones((3, 2)))


def test_exchanges_follow_one_another_from_the_start_of_the_step():
    link, leaves = linked(delay_s=0.1)
    for start_s in (100.0, 200.0):
        link.begin_step(start_s, 2.0)
        assert link.gather("x").arrival_s == pytest.approx([start_s + 0.3] * 3)
        link.scatter(TWO_EACH, final=True)
        assert leaves.told[-1].arrival_s == pytest.approx([start_s + 0.9] * 3)
        assert (link.network_s, link.missed_deadline) == (pytest.approx(0.9), False)


def test_the_rounds_end_in_time_for_the_commands():
    link, leaves = linked(delay_s=0.1)
    link.begin_step(100.0, 2.0)
    link.reserve_for_commands(np.full(3, 2))  # 0.6 s, which leaves 1.4 s.
    for _ in range(4):
        link.gather("x")
    with pytest.raises(DeadlineError):
        link.scatter(TWO_EACH)
    assert (link.network_s, link.missed_deadline, leaves.told) == (pytest.approx(1.4), True, [])
    link.scatter(TWO_EACH, final=True)
    assert leaves.told[-1].arrival_s == pytest.approx([102.0] * 3)
    link.begin_step(200.0, 2.0)
    assert not link.missed_deadline


def test_the_commands_are_left_at_most_half_of_the_time():
    link, _ = linked(delay_s=0.1)
    link.begin_step(0.0, 2.0)
    link.reserve_for_commands(100)
    with pytest.raises(DeadlineError):
        link.broadcast("x", np.ones(11))
    assert link.network_s == pytest.approx(1.0)


@pytest.mark.parametrize("faults", [[], [outage("a", 1e6)]], ids=["at once", "one by one"])
def test_commands_that_run_into_the_deadline_reach_only_the_first_leaves(faults):
    link, leaves = linked(delay_s=0.1, faults=faults)
    link.begin_step(100.0, 0.5)
    link.scatter(TWO_EACH, final=True)
    assert leaves.told[-1].arrival_s == pytest.approx([100.5, 100.5, np.inf])
    assert (link.present.tolist(), link.missed_deadline) == ([True, True, False], True)


@pytest.mark.parametrize("kind", ["arcnet", "mstp", "bacnet-ip"])
def test_on_a_bus_nothing_arrives_after_the_deadline(kind):
    def arrivals_s(deadline_s):
        link, leaves = linked(kind=kind, concurrent_requests=1)
        link.begin_step(0.0, deadline_s)
        link.scatter(TWO_EACH, final=True)
        return leaves.told[-1].arrival_s.tolist(), link.missed_deadline

    (first, second, third), missed = arrivals_s(10.0)
    assert (0 < first < second < third, missed) == (True, False)
    assert arrivals_s(third - 1e-6) == ([first, second, np.inf], True)


def test_a_silent_leaf_costs_its_timeouts_once_a_step_and_its_data_is_blank():
    link, leaves = linked(delay_s=0.1, timeout_s=2.0, retries=1, faults=[outage("b", 0.0, 50.0)])
    link.begin_step(0.0)
    assert np.isnan(link.gather("x").data).tolist() == [False, True, False]
    assert link.network_s == pytest.approx(0.2 + 2 * 2.1)
    link.scatter(TWO_EACH)
    assert leaves.told[-1].arrival_s == pytest.approx([4.8, np.inf, 4.8])
    link.begin_step(60.0)
    assert link.gather("x").heard.all()


def test_a_slow_leaf_holds_the_others_up():
    slow = {"kind": "slow-leaf", "leaf": "a", "start_s": 0.0, "duration_s": 9.0, "extra_s": 0.7}
    link, _ = linked(delay_s=0.1, faults=[slow])
    assert link.gather("x").arrival_s == pytest.approx([1.0] * 3)


def test_the_hubs_computing_time_delays_its_commands_and_can_miss_the_deadline(monkeypatch):
    clock = SimpleNamespace(now_s=0.0, perf_counter=lambda: clock.now_s)
    monkeypatch.setattr(nodes.link, "time", clock)
    link, leaves = linked(delay_s=0.1, compute=ComputeModel(hub_slowdown=10.0))
    link.begin_step(0.0, 5.0)
    clock.now_s += 0.2
    link.scatter(TWO_EACH)
    assert leaves.told[-1].arrival_s == pytest.approx([2.6] * 3)
    assert link.network_s == pytest.approx(0.6)
    clock.now_s += 0.3
    link.scatter(TWO_EACH, final=True)
    assert (link.wire.now_s, link.missed_deadline, link.present.any()) == (5.0, True, False)


class Valves(Stations):
    """Two valves on the first leaf and one on the second. Their fallback is -4."""

    def __init__(self):
        super().__init__(np.array([2, 1]), Cadence(8.0, 5.0, substeps=4, plan_steps=3))

    def fallback(self):
        return np.full(3, -4.0)

    def _receive(self, message):
        raise AssertionError(message.topic)

    def _reply(self, topic):
        raise AssertionError(topic)

    def begin(self, time_s):
        self.receive(Message(CLOCK, np.array([time_s])))

    def driven(self):
        """Each valve's mean in each quarter of the step."""
        return self.reply(DRIVE).data.reshape(3, 4).tolist()


def test_each_leafs_actuators_switch_when_its_own_command_arrives():
    valves = Valves()
    valves.begin(0.0)
    valves.receive(Message("command", np.array([4.0, 8.0, 12.0]), None, np.array([1.0, 4.5])))
    assert valves.driven() == [[0, 4, 4, 4], [2, 8, 8, 8], [-4, -4, 8, 12]]


def test_a_command_holds_to_the_deadline_and_then_the_plan_and_the_fallback_follow():
    link, valves = linked(Valves(), "ab", delay_s=1 / 3)
    seen = []
    for step in range(4):
        link.begin_step(8.0 * step, 5.0)
        valves.begin(8.0 * step)
        if step == 0:  # Nine values take 3 s.
            send_plan(link, np.array([[0.0, 1, 10], [0, 2, 20], [0, 3, 30]]), np.array([2, 1]))
        seen.append(valves.driven()[2])
    assert seen == [[-4, 3, 10, 10], [10, 10, 15, 20], [30] * 4, [-4] * 4]


def test_a_leaf_whose_command_is_lost_keeps_to_its_old_plan():
    valves = Valves()
    for time_s, plan, arrival_s in [
        (0.0, [0, 0, 0, 0, 0, 0, 10, 20, 30], [0.0, 0.0]),
        (8.0, [6, 0, 0, 0, 0, 0, 99, 99, 99], [10.0, np.inf]),
    ]:
        valves.begin(time_s)
        valves.receive(Message("command", np.array(plan, float), None, np.array(arrival_s)))
    assert valves.driven()[::2] == [[0, 6, 6, 6], [10, 10, 15, 20]]
