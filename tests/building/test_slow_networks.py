"""A slow or broken network must leave the building no worse off than a dead one."""

from functools import cache

import pytest

import dmpc

MOST_EXTRA_KH = 0.5


@cache
def dead_network():
    result = dmpc.run("office", algorithm="trim-respond", delay=1000.0)
    assert result.fallback_steps == 96
    return result.kpi


@pytest.mark.parametrize(
    ("algorithm", "delay"),
    [
        ("dual-decomposition", 0.1),
        ("dual-decomposition", 0.4),
        ("admm", 0.6),
        ("pdas", 0.5),
        ("pdas-compact", 1.9),
        ("central", 2.0),
        ("explicit", 28.9),
        ("trim-respond", 5.7),
        ("trim-respond", 28.9),
        ("trim-respond-g36", 54.0),
    ],
)
def test_no_delay_costs_more_comfort_than_a_dead_network(algorithm, delay):
    result = dmpc.run("office", algorithm=algorithm, delay=delay)
    assert result.kpi.discomfort_kh <= dead_network().discomfort_kh + MOST_EXTRA_KH


def test_an_unfinished_plan_that_beats_local_control_is_used():
    result = dmpc.run("office", algorithm="admm", delay=0.03)
    assert result.unsolved_steps == 96
    assert result.kpi.cost < 0.95 * dead_network().cost


@pytest.mark.parametrize("algorithm", ["central", "pdas-compact"])
def test_one_zone_does_not_set_the_cooling_of_fourteen_silent_ones(algorithm):
    outage = {"kind": "leaf-outage", "start_s": 4 * 3600, "duration_s": 1e6}
    faults = {"network.faults": [outage | {"leaf": zone} for zone in range(14)]}
    result = dmpc.run("office", algorithm=algorithm, overrides=faults)
    assert result.kpi.discomfort_kh <= dead_network().discomfort_kh + MOST_EXTRA_KH
    assert any("most zones were silent" in note for note in result.notes)


def test_a_models_own_fallback_is_kept_over_a_poor_iterate():
    model = dmpc.Model(step_s=1.0)
    x = model.state("x", 5.0)
    u = model.input("u", lower=-9.0, upper=9.0)
    model.fallback(u, -0.8 * x)
    model.next(x, 1.2 * x + u)
    model.cost(x**2)
    model.cost(u**2)
    alone = dmpc.run(model, algorithm="none", steps=8)
    hurried = {"controller.max_iterations": 2}
    result = dmpc.run(model, algorithm="dual-decomposition", steps=8, overrides=hurried)
    assert result.kpi.cost <= 1.001 * alone.kpi.cost


def test_a_higher_comfort_weight_adds_no_pull_to_the_middle_of_the_band():
    result = dmpc.run("office", overrides={"controller.comfort_weight": 500})
    assert result.kpi.cost == pytest.approx(47.2, abs=0.1)
