"""In the closed loops of meters, units and models, a late command acts for what is left."""

import numpy as np
import pytest

import dmpc

PEAK = {"plant.start_h": 0.7}


def test_a_meter_follows_alinea_until_its_command_arrives():
    alone, prompt, late = (
        dmpc.run("freeway", algorithm=algorithm, delay=delay, steps=1, overrides=PEAK)
        for algorithm, delay in (("alinea", 0.0), ("ipm", 0.0), ("ipm", 0.05))
    )
    traffic = late.traffic
    share = 0.05 * (traffic.setup_values + traffic.values_down) / 60
    before, after = alone.trajectory["rate_veh_h"][0], prompt.trajectory["rate_veh_h"][0]
    assert 0.1 < share < 0.9
    assert np.abs(after - before).max() > 100
    assert late.trajectory["rate_veh_h"][0] == pytest.approx(share * before + (1 - share) * after)


@pytest.mark.parametrize("algorithm", ["pdip", "pdip-symmetric"])
def test_the_units_and_the_hubs_own_input_wait_for_the_commands(algorithm):
    prompt, late = (
        dmpc.run("heat-pump", algorithm=algorithm, size=3, delay=delay, steps=1)
        for delay in (0.0, 1e-3)
    )
    share = 1e-3 * late.traffic.payload_bytes / 8 / late.scenario.run.step_s
    inputs = prompt.trajectory["input"][0]
    assert np.abs(inputs[[0, -1]]).min() > 1e-3
    assert share > 1e-3
    assert late.trajectory["input"][0] == pytest.approx((1 - share) * inputs, rel=1e-7)


def two_inputs():
    """From x = 3, a horizon of one step gives both inputs -1. The fallback is 0."""
    model = dmpc.Model(step_s=1.0)
    shared = model.input("shared")
    model.cost(shared**2)
    with model.leaf("only"):
        x, own = model.state("x", 3.0), model.input("own")
        model.next(x, x + own + shared)
        model.cost(x**2)
        model.cost(own**2)
    return model


@pytest.mark.parametrize("algorithm", ["ipm", "pdip", "central", "pdas-compact"])
def test_a_models_inputs_wait_for_the_commands(algorithm):
    changes = {"controller.horizon": 1}
    run = dmpc.run(two_inputs(), algorithm=algorithm, delay=0.02, steps=1, overrides=changes)
    share = 0.02 * run.traffic.payload_bytes / 8
    assert 0.03 < share < 0.9
    assert run.trajectory["input"][0] == pytest.approx([share - 1] * 2, abs=1e-4)


def test_a_deadline_before_the_end_of_the_step_binds_the_hub_and_the_actuators():
    def run(delay, changes):
        changes = {"controller.horizon": 1, "run.deadline_s": 0.25} | changes
        return dmpc.run(two_inputs(), delay=delay, steps=2, overrides=changes)

    slow = run(0.3, {})
    assert (slow.deadline_misses, slow.network_seconds_max <= 0.25) == (2, True)
    assert not slow.trajectory["input"].any()
    down = run(0.0, {"network.faults": [{"kind": "hub-outage", "start_s": 0.5, "duration_s": 9}]})
    assert down.trajectory["input"] == pytest.approx(np.array([[-1, -1], [-0.25, -0.25]]), abs=1e-4)
