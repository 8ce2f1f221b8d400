"""Silent leaves in the closed loop of a user's model."""

import pytest

import dmpc
from tests.network.tools import outage


def tanks():
    """The hub's pump feeds two tanks. The second has a draw for the first four steps."""
    model = dmpc.Model(step_s=1.0)
    pump = model.input("pump", lower=0.0, upper=5.0)
    model.cost(0.01 * pump**2)
    for name, start, draw in (("near", 0.5, 0.0), ("far", -2.0, 2.0)):
        with model.leaf(name):
            level = model.state("level", start)
            outflow = model.forecast("draw", lambda t, draw=draw: draw * (t < 4))
            model.next(level, 0.8 * level + pump - outflow)
            model.cost(level**2)
    return model


def run_tanks(faults, algorithm="ipm", **controller):
    changes = {f"controller.{key}": value for key, value in ({"horizon": 5} | controller).items()}
    changes["network.faults"] = faults
    return dmpc.run(tanks(), algorithm=algorithm, steps=12, overrides=changes)


@pytest.mark.parametrize("algorithm", ["ipm", "pdip"])
def test_an_exact_models_stand_in_changes_nothing_until_it_expires(algorithm):
    heard, silent = (run_tanks(faults, algorithm) for faults in ([], [outage("far", 0.5)]))
    assert silent.trajectory["input"][:6] == pytest.approx(heard.trajectory["input"][:6], abs=1e-4)
    assert silent.trajectory["stand_ins"].tolist() == [0] + [1] * 5 + [0] * 6
    assert silent.diagnostics["stand_in_steps"] == 5
    assert not silent.trajectory["input"][9:].any()
    assert any("no recent data from far" in note for note in silent.notes)


@pytest.mark.parametrize("steps", [0, 8])
def test_the_user_can_say_how_long_a_stand_in_serves(steps):
    run = run_tanks([outage("far", 0.5)], stand_in_steps=steps)
    assert run.trajectory["stand_ins"].sum() == steps
