"""A building's commands act when they arrive, and not before."""

import numpy as np
import pytest

import dmpc
from dmpc.controllers.base import READING, REHEAT, step_message
from dmpc.studies.building_loop import build_hub, build_plant
from network.message import Message
from plants.building.simulator import Building
from tests.network.tools import linked

ZONES, DELAY_S = 3, 0.1
# Dual decomposition does not finish from these starts, and so rightly sends no command to time.
MPC = ["central", "pdas", "pdas-compact", "admm"]


def first_step(algorithm, initial_c):
    """The hub and the zones after the first step's rounds, and when those ended."""
    changes = {"plant.initial_c": initial_c, "controller.horizon": 2, "controller.plan_steps": 2}
    changes |= {"controller.algorithm": algorithm, "plant.size": ZONES, "run.steps": 1}
    scenario = dmpc.load_scenario("office", overrides=changes)
    building = build_plant(scenario, Building)
    hub = build_hub(scenario, building)
    link, zones = linked(hub.leaves(range(ZONES)), building.zones.names, delay_s=DELAY_S)
    link.begin_step(0.0, 900.0)
    zones.receive(step_message(building, hub.steps_ahead))
    hub.decide(link)
    return hub, zones, link.network_s


def spans_around(arrival_s):
    """Starts and lengths: before the arrival, a quarter before it and the rest after, and after."""
    return [(0.0, arrival_s - 0.1), (arrival_s - 0.1, 0.4), (arrival_s + 0.3, 1.0)]


def reheat_kw(zones, arrival_s, reading_c):
    """A reading far from the band holds the thermostat shut, or wide open."""
    zones.temperature = np.full(ZONES, reading_c - zones.zones.reference_c)
    found = []
    for start_s, span_s in spans_around(arrival_s):
        zones.receive(Message.of_rows(READING, [[start_s, span_s, reading_c]] * ZONES))
        found.append(zones.reply(REHEAT).data)
    return found


@pytest.mark.parametrize("algorithm", [*MPC, "explicit"])
def test_a_zones_coil_waits_for_its_command(algorithm):
    _, zones, arrival_s = first_step(algorithm, initial_c=10.0)
    before, across, after = reheat_kw(zones, arrival_s, reading_c=40.0)
    assert (after > 0.1).all()
    assert before.tolist() == [0.0] * ZONES
    assert across == pytest.approx(0.75 * after)


@pytest.mark.parametrize("algorithm", ["explicit", "trim-respond"])
def test_two_requests_from_each_zone_and_one_answer_set_the_time(algorithm):
    assert first_step(algorithm, initial_c=22.0)[2] == pytest.approx(DELAY_S * (2 * ZONES + 1))


def test_trim_and_responds_limit_waits_too():
    hub, zones, arrival_s = first_step("trim-respond", initial_c=22.0)
    trim = hub.zones.settings.trim_respond.reheat_trim
    shares = np.array(reheat_kw(zones, arrival_s, reading_c=-40.0)) / hub.zones.model.reheat_max_kw
    assert shares == pytest.approx(np.outer([1, 1 - 0.75 * trim, 1 - trim], np.ones(ZONES)))


@pytest.mark.parametrize("algorithm", [*MPC, "explicit"])
def test_the_air_handler_waits_until_the_commands_have_gone_out(algorithm):
    hub, _, arrival_s = first_step(algorithm, initial_c=34.0)
    before, across, after = (hub.cooling_kw(*span, 0.0) for span in spans_around(arrival_s))
    assert after > 0.1
    assert (before, across) == (0.0, pytest.approx(0.75 * after))
