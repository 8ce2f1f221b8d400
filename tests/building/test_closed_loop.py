from functools import cache

import numpy as np
import pytest

import dmpc

HOUR = 3600


@cache
def day(algorithm="pdas", network=None, delay=None):
    return dmpc.run("office", algorithm=algorithm, network=network, delay=delay)


@pytest.mark.parametrize(
    "algorithm", ["pdas", "pdas-compact", "central", "admm", "explicit", "trim-respond"]
)
def test_the_office_is_comfortable_with_no_delay(algorithm):
    result = day(algorithm)
    assert result.steps == 96
    assert result.kpi.discomfort_kh < 1
    assert result.deadline_misses == result.fallback_steps == 0
    assert result.unsolved_steps == result.handovers == 0


@pytest.mark.parametrize("start_day", ["01-15", "04-15", "07-15"])
def test_the_exact_methods_drive_the_same_trajectory_in_any_season(start_day):
    central, *others = (
        dmpc.run("office", algorithm=name, seed=3, overrides={"plant.start_day": start_day})
        for name in ("central", "pdas", "pdas-compact")
    )
    for other in others:
        for column in ("temperature_c", "reheat_kw"):
            assert other.trajectory[column] == pytest.approx(central.trajectory[column], abs=1e-6)
        assert (other.handovers, other.unsolved_steps) == (0, 0)
        assert other.iterations_mean < 5  # From cold they take about 8.
        assert other.kpi.discomfort_kh < 1


@pytest.mark.parametrize("algorithm", ["admm", "dual-decomposition"])
def test_first_order_methods_come_close_to_them(algorithm):
    early = {"plant.initial_c": 29.0}
    exact, rough = (
        dmpc.run("office", algorithm=a, size=5, steps=10, overrides=early)
        for a in ("pdas", algorithm)
    )
    assert rough.kpi.energy_kwh == pytest.approx(exact.kpi.energy_kwh, rel=0.02)
    assert exact.kpi.energy_kwh > 1


@pytest.mark.parametrize("algorithm", ["explicit", "central", "pdas-compact"])
def test_with_a_perfect_model_the_warmest_zone_rides_its_bound_exactly(algorithm):
    settings = {"plant.perfect_model": True, "controller.hard_comfort": True}
    data = dmpc.run("office", algorithm=algorithm, size=4, steps=64, overrides=settings).trajectory
    assert (data["temperature_c"] - data["upper_c"]).max() == pytest.approx(-0.2, abs=1e-5)


def test_the_observer_earns_its_keep():
    def discomfort(gain):
        settings = {"controller.observer_gain": gain, "plant.uncertainty.gain_error": 0.6}
        return dmpc.run("office", algorithm="central", overrides=settings).kpi.discomfort_kh

    assert discomfort(0.4) < discomfort(0.0) / 2


def test_every_value_is_charged():
    result = day(delay=0.03)
    assert result.network == "per-value"
    assert result.network_seconds_mean * 96 == pytest.approx(
        0.03 * result.traffic.payload_bytes / 8
    )
    assert result.traffic.setup_values == 96 * 15 * 25
    assert (result.deadline_misses, result.handovers) == (0, 0)


def test_a_command_takes_effect_when_it_arrives():
    def first_step(delay):
        settings = {"plant.initial_c": 26.0, "controller.trim_respond.request_margin_k": 3}
        result = dmpc.run(
            "office", algorithm="trim-respond", delay=delay, steps=1, overrides=settings
        )
        return result.trajectory["cooling_kw"][0], result.network_seconds_max

    (prompt_kw, _), (late_kw, seconds) = first_step(0), first_step(0.5)
    assert seconds == 0.5 * 31
    assert late_kw == pytest.approx(prompt_kw * (1 - seconds / 900), rel=1e-3)
    assert late_kw < prompt_kw


def test_delay_costs_deadlines_and_money():
    slow = day(delay=0.4)
    assert slow.deadline_misses > 20
    assert slow.network_seconds_max <= 900
    assert slow.kpi.cost > day().kpi.cost


@pytest.mark.parametrize("algorithm", ["pdas", "pdas-compact", "trim-respond"])
def test_a_useless_network_leaves_local_control_in_charge(algorithm):
    result = day(algorithm, delay=100.0)
    assert result.deadline_misses == result.fallback_steps == 96
    assert result.kpi.discomfort_kh < 1
    assert result.kpi == day("central", delay=100.0).kpi


def test_the_fallback_can_be_chosen_over_a_poor_iterate():
    settings = {"controller.on_deadline": "fallback"}
    result = dmpc.run("office", algorithm="dual-decomposition", delay=0.1, overrides=settings)
    assert result.fallback_steps == 96
    assert result.kpi.discomfort_kh < 1


def test_an_infeasible_step_falls_back_and_does_not_spoil_the_next():
    settings = {
        "controller.hard_comfort": True,
        "plant.initial_c": 33.0,
        "plant.start_weekday": "sunday",
    }
    result = dmpc.run("office", algorithm="pdas", size=3, steps=24, overrides=settings)
    assert (result.trajectory["fallback"][0], result.trajectory["solved"][-1]) == (1, 1)


@pytest.mark.parametrize("slow", ["hub", "leaf"])
def test_computing_time_counts_when_asked_for(slow):
    assert (
        dmpc.run("office", steps=2, overrides={f"run.{slow}_slowdown": 1e12}).deadline_misses == 2
    )


def test_compact_meets_every_deadline_with_100_zones():
    result = dmpc.run("office", algorithm="pdas-compact", size=100, delay=0.03)
    assert result.deadline_misses == result.unsolved_steps == result.handovers == 0


def test_frame_loss_costs_little_comfort():
    lossy = dmpc.run("office", algorithm="pdas", network="arcnet", loss=0.05)
    assert lossy.retries > 1000
    assert lossy.fallback_steps > 0
    assert lossy.trajectory["iterations"].max() <= 12  # The hub stands in as well as a leaf would.
    assert lossy.kpi.discomfort_kh - day(network="arcnet").kpi.discomfort_kh < 1


@pytest.mark.parametrize(
    "algorithm", ["pdas", "pdas-compact", "admm", "central", "explicit", "trim-respond"]
)
@pytest.mark.parametrize(
    "fault",
    [{"kind": "leaf-outage", "leaf": "east-1"}, {"kind": "trunk-outage"}, {"kind": "hub-outage"}],
    ids=lambda fault: fault["kind"],
)
def test_zones_ride_out_two_hours_alone_and_rejoin(algorithm, fault):
    settings = {
        "network.faults": [fault | {"start_s": 9 * HOUR, "duration_s": 2 * HOUR}],
        "network.trunks": 2,
        "network.encoding": "octets",
    }
    result = dmpc.run(
        "office", algorithm=algorithm, network="arcnet", size=5, steps=50, overrides=settings
    )
    assert np.flatnonzero(result.trajectory["fallback"]).tolist() == list(range(36, 44))
    assert result.trajectory["solved"][44:].all()
    assert result.kpi.discomfort_kh < 1


def test_a_cut_off_zone_follows_its_plan_and_then_its_thermostat():
    winter = {"plant.start_day": "01-15"}
    fault = {"kind": "leaf-outage", "leaf": 0, "start_s": 7 * HOUR, "duration_s": 2 * HOUR}
    whole, cut = (
        dmpc.run("office", algorithm="pdas", network="arcnet", steps=48, overrides=winter | extra)
        for extra in ({}, {"network.faults": [fault]})
    )
    assert cut.trajectory["reheat_kw"][28:36, 0].max() > 2
    assert cut.trajectory["temperature_c"][34:, 0].min() > 20.5
    assert cut.kpi.discomfort_kh - whole.kpi.discomfort_kh < 1


@pytest.mark.parametrize("algorithm", ["pdas", "pdas-compact", "admm", "dual-decomposition"])
def test_leaves_that_drop_out_in_mid_solve_spoil_nothing(algorithm):
    settings = {"network.retries": 1, "plant.initial_c": 29.0, "network.broadcast": True}
    result = dmpc.run(
        "office", algorithm=algorithm, network="mstp", loss=0.1, size=9, steps=8, overrides=settings
    )
    assert result.fallback_steps > 0
    assert np.isfinite(result.to_pandas().to_numpy()).all()
    assert result.trajectory["reheat_kw"].min() >= 0


@pytest.mark.parametrize("kind", ["stuck", "missing"])
@pytest.mark.parametrize("algorithm", ["pdas", "trim-respond"])
def test_a_faulty_sensor_is_ridden_out(algorithm, kind):
    fault = {"kind": kind, "zone": "west-1", "start_s": 5 * HOUR, "duration_s": 8 * HOUR}
    result = dmpc.run("office", algorithm=algorithm, overrides={"plant.sensor_faults": [fault]})
    assert result.kpi != day(algorithm).kpi
    assert result.kpi.discomfort_kh < 1
    assert result.kpi.cost < 1.1 * day(algorithm).kpi.cost


@pytest.mark.parametrize(("profile", "published"), [("field-fast", 0.03), ("field-slow", 0.4)])
def test_the_field_profiles_reach_the_published_range(profile, published):
    result = dmpc.run(
        "office",
        algorithm="pdas",
        network="arcnet",
        steps=3,
        overrides={"network.profile": profile},
    )
    seconds_a_value = 3 * result.network_seconds_mean / (result.traffic.payload_bytes / 8)
    assert seconds_a_value == pytest.approx(published, rel=0.1)
