"""What the hub does about a leaf that is silent."""

from dataclasses import replace

import numpy as np
import pytest

import dmpc
from dmpc.controllers.stand_ins import LatestHeard, stand_in_steps, steps_on
from dmpc.studies.closed_loop import build_loop
from network.message import Message
from nodes.cluster import Cluster
from nodes.errors import DeadlineError
from tests.network.tools import linked, outage


def gathered(latest, link, leaves, steps, expected=None):
    """At step k, which begins at k s, the leaves say 10 + k, 20 + k and 60 + k."""
    found = []
    for step in steps:
        link.begin_step(float(step))
        leaves.says = np.array([10.0, 20.0, 60.0]) + step
        message = latest.gather(link, lambda old: replace(old, data=old.data + 0.25))
        found.append(message and message.data.tolist())
        if message and expected:
            latest.expect(Message("", message.data + expected, message.counts))
    return found


def test_a_stand_in_is_the_hubs_prediction_and_expires(caplog):
    link, leaves = linked(kind="ideal", faults=[outage("b", 0.5, 4.0)])
    assert gathered(LatestHeard("x", 2), link, leaves, range(6), expected=0.5) == [
        [10, 20, 60], [11, 20.5, 61], [12, 21, 62], None, None, [15, 25, 65],
    ]  # fmt: skip
    first, second = caplog.messages
    assert first.startswith("at 1 s, b did not answer")
    assert second.startswith("at 3 s the hub had no recent data from b;")


def test_a_stand_in_ages_and_moves_on_in_steps_without_a_plan():
    faults = [outage("b", 0.5), {"kind": "hub-outage", "start_s": 0.5, "duration_s": 1.0}]
    link, leaves = linked(kind="ideal", faults=faults)
    assert gathered(LatestHeard("x", 2), link, leaves, range(4)) == [
        [10, 20, 60], None, [12, 20.5, 62], None,
    ]  # fmt: skip


def test_a_stand_in_ages_in_a_step_whose_gather_misses_the_deadline():
    link, leaves = linked(delay_s=0.1, retries=0, timeout_s=0.1, faults=[outage("b", 0.5)])
    latest = LatestHeard("x", 1)
    gathered(latest, link, leaves, [0])
    link.begin_step(1.0, 0.05)
    with pytest.raises(DeadlineError):
        latest.gather(link)
    assert gathered(latest, link, leaves, [2]) == [None]


def test_nothing_stands_in_for_a_leaf_that_was_never_heard(caplog):
    link, leaves = linked(kind="ideal", faults=[outage("c")])
    assert gathered(LatestHeard("x"), link, leaves, range(2)) == [None, None]
    assert "no recent data from c;" in caplog.text


def test_among_like_units_the_others_mean_takes_over_but_not_in_a_single_solve():
    link, leaves = linked(kind="ideal", faults=[outage("b")])
    assert gathered(LatestHeard("x", alike=True), link, leaves, range(2)) == [None, [11, 36, 61]]
    assert link.stand_ins == 1
    link.begin_step(2.0)
    assert link.stand_ins == 0


def test_a_lossy_network_of_many_leaves_gets_few_notes(caplog):
    link, _ = linked(names=[f"n{i}" for i in range(200)], kind="ideal", loss=0.1, retries=0)
    latest = LatestHeard("x")
    for step in range(20):
        link.begin_step(float(step))
        latest.gather(link)
    assert 1 <= len(caplog.messages) <= 6
    assert " more" in caplog.text


def test_forecasts_move_on_and_a_stand_in_never_outlasts_them():
    assert steps_on(np.array([[1], [2], [3], [4]]), 2).ravel().tolist() == [3, 4, 4, 4]
    assert [stand_in_steps(horizon) for horizon in (3, 96)] == [3, 10]


def test_a_meter_that_is_down_for_good_leaves_the_road_no_worse_than_alinea():
    changes = {"plant.capacity_drop": 0.1, "network.faults": [outage("ramp-5", 600)]}
    run = dmpc.run("freeway", algorithm="ipm", overrides=changes)
    alone = dmpc.run("freeway", algorithm="alinea", overrides={"plant.capacity_drop": 0.1})
    assert run.kpi.travel_time_veh_h <= alone.kpi.travel_time_veh_h * (1 + 1e-6)
    # Ten steps with all heard, and six on a forecast of 25 time steps, four to a step.
    assert np.flatnonzero(run.trajectory["solved"]).tolist() == list(range(16))
    assert any("no recent data from ramp-5" in note for note in run.notes)


def planned_on(monkeypatch, scenario, steps, **options):
    """The readings that the hub took in the last step."""
    taken, gather = [], LatestHeard.gather
    with monkeypatch.context() as patch:
        patch.setattr(LatestHeard, "gather", lambda *a: taken.append(gather(*a)) or taken[-1])
        dmpc.run(scenario, steps=steps, **options)
    return taken[-1]


def test_on_an_exact_model_a_sections_stand_in_is_what_it_would_have_said(monkeypatch):
    changes = {"plant.start_h": 0.5, "plant.capacity_drop": 0.1}
    heard, silent = (
        planned_on(monkeypatch, "freeway", 2, overrides=changes | {"network.faults": faults})
        for faults in ([], [outage("ramp-2", 30)])
    )
    sensing = build_loop(dmpc.load_scenario("freeway"), Cluster()).hub.sensing
    heard, silent = sensing.traffic(heard).first(21), sensing.traffic(silent).first(21)
    for part in ("vehicles", "queues", "arrivals", "splits"):
        assert getattr(silent, part) == pytest.approx(getattr(heard, part), abs=1e-9)
