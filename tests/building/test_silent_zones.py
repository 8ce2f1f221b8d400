"""Controllers that go by requests, when zones are silent."""

import pytest

import dmpc
from tests.network.tools import outage


@pytest.mark.parametrize("algorithm", ["trim-respond", "trim-respond-g36", "explicit"])
def test_a_minoritys_requests_do_not_run_the_air_handler(algorithm):
    def trajectory(changes):
        changes = {"plant.initial_c": 31.0} | changes
        run = dmpc.run("office", algorithm=algorithm, size=3, steps=2, overrides=changes)
        return run.trajectory

    dead = trajectory({"network.loss": 1.0})
    two_down = trajectory({"network.faults": [outage(0), outage(1)]})
    assert two_down["cooling_kw"].tolist() == dead["cooling_kw"].tolist()
    assert not two_down["solved"].any()
    assert trajectory({"network.faults": [outage(0)]})["solved"].all()
