"""The plant, against traffic-flow theory."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from plants.errors import PlantDataError
from plants.freeway.settings import FreewaySettings
from plants.freeway.simulator import Freeway


def freeway(step_s=60.0, seed=0, **keys):
    return Freeway(FreewaySettings.model_validate(keys), step_s, seed)


def play(road, steps, rate=np.inf):
    for _ in range(steps):
        road.advance(rate)
    return road.kpi()


def cells(count, **keys):
    return [{"name": f"c{i}", **keys} for i in range(count)]


def test_one_step_follows_equations_5_1_to_5_5():
    road = freeway(
        9.0,
        cells=[
            {"name": "a", "lanes": 2, "initial_veh_km_lane": 30, "split": 0.2},
            {"name": "b", "lanes": 2, "initial_veh_km_lane": 80},
        ],
        ramps=[{"name": "r", "cell": "b", "demand_veh_h": 800, "initial_queue_veh": 5}],
        upstream_demand_veh_h=2000,
        blending=0.5,
    )
    road.advance(np.array([[3.0]]))
    # v = 0.5, w = 0.1, capacity 10 and jam 120; b has room for 0.1 (120 - 80 - 1.5) = 3.85.
    assert road.vehicles == pytest.approx([30 + 5 - 3.85 / 0.8, 80 + 3.85 + 3 - 10])
    assert road.queues == pytest.approx([0, 5 + 2 - 3])


def test_a_jam_grows_at_the_rankine_hugoniot_speed():
    layout = [*cells(60, lanes=2, initial_veh_km_lane=18), {"name": "end", "lanes": 1}]
    road = freeway(cells=layout, upstream_demand_veh_h=3600)
    play(road, 60)
    jammed_veh_km = 240 - 2000 / 20
    speed_km_h = (3600 - 2000) / (jammed_veh_km - 36)
    assert 0.5 * np.sum(road.vehicles / 0.5 > 88) == pytest.approx(speed_km_h, abs=0.5)
    assert road.speed_km_h[-2] == pytest.approx(2000 / jammed_veh_km)


def test_free_flow_takes_the_length_over_the_speed():
    road = freeway(cells=cells(4, initial_veh_km_lane=10), upstream_demand_veh_h=4000)
    kpi = play(road, 60)
    assert kpi.travel_distance_veh_km == pytest.approx(4000 * 2)
    assert kpi.travel_time_veh_h == pytest.approx(4000 * 2 / 100)
    assert kpi.delay_veh_h == pytest.approx(0, abs=1e-9)


def test_demand_that_cannot_enter_waits_and_counts():
    road = freeway(cells=cells(1, lanes=1, initial_veh_km_lane=20), upstream_demand_veh_h=3000)
    kpi = play(road, 60)
    assert road.queues[0] == pytest.approx(1000)
    assert kpi.queue_time_veh_h == pytest.approx(500, rel=0.01)
    assert kpi.travel_time_veh_h == pytest.approx(kpi.queue_time_veh_h + 10)


@pytest.mark.parametrize("drop", [0.0, 0.15])
def test_a_broken_down_bottleneck_discharges_less(drop):
    layout = [*cells(3, lanes=2), {"name": "end", "lanes": 1}]
    road = freeway(cells=layout, upstream_demand_veh_h=2500, capacity_drop=drop)
    before = play(road, 30).vehicles_exited
    assert play(road, 60).vehicles_exited - before == pytest.approx(2000 * (1 - drop))


def test_an_incident_closes_its_cell_for_its_time():
    closure = {"cell": "c1", "start_h": 0.1, "duration_h": 0.1, "capacity_share": 0}
    layout = cells(2, initial_veh_km_lane=10)
    road = freeway(cells=layout, upstream_demand_veh_h=4000, incidents=[closure])
    exited = [play(road, 6).vehicles_exited for _ in range(3)]
    assert exited[:2] == pytest.approx([400, 400])
    assert exited[2] == pytest.approx(400 + 800, rel=0.05)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10_000))
def test_vehicles_are_conserved_and_nothing_goes_negative_or_overfills(seed):
    rng = np.random.default_rng(seed)
    layout = [
        cell
        | {
            "length_km": rng.uniform(0.1, 1),
            "lanes": float(rng.integers(1, 5)),
            "jam_veh_km_lane": float(rng.choice([25, 40, 120])),
            "initial_veh_km_lane": rng.uniform(0, 25),
            "split": float(rng.choice([0, 0.3, 1])),
        }
        for cell in cells(6)
    ]
    ramps = [
        {"name": f"r{i}", "cell": f"c{rng.integers(6)}", "metered": i < 4, "demand_veh_h": 1500}
        for i in range(7)
    ]
    closure = {"cell": "c4", "start_h": 0.05, "capacity_share": 0}
    road = freeway(
        30.0, seed, cells=layout, ramps=ramps, upstream_demand_veh_h=5000, incidents=[closure],
        blending=rng.random(), capacity_drop=0.2 * rng.random(), demand_noise=0.5,
    )  # fmt: skip
    for _ in range(40):
        road.advance(rng.uniform(-1, 5, (road.substeps, 4)))
        assert min(road.vehicles.min(), road.queues.min()) >= 0
        assert (road.vehicles <= road.diagram().jam + 1e-9).all()
    kpi = road.kpi()
    entered = kpi.vehicles_initial + kpi.vehicles_demanded
    assert abs(entered - kpi.vehicles_exited - kpi.vehicles_remaining) < 1e-9


def test_a_time_step_that_breaks_the_cfl_condition_is_reduced(caplog):
    road = freeway(cells=cells(2, length_km=0.25), upstream_demand_veh_h=0, time_step_s=20)
    assert road.substep_s == pytest.approx(60 / 7)
    assert "20 s breaks the CFL condition, for cell 'c0' is crossed in 9 s" in caplog.text


def test_a_window_starts_from_the_unmetered_day():
    whole, window = freeway(), freeway(start_h=1, end_h=1.5)
    play(whole, 60)
    assert window.vehicles == pytest.approx(whole.vehicles)
    assert window.kpi().vehicles_initial == pytest.approx(whole.kpi().vehicles_remaining)
    assert window.steps_in_window == 30


@pytest.mark.parametrize("size", [1, 2, 20, 134])
def test_the_corridor_overloads_a_bottleneck_at_every_size(size):
    road = freeway(size=size)
    assert len(road.road) == size
    assert play(road, road.steps_in_window).delay_veh_h > 100


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"cells": cells(1)}, "'upstream' has no demand; set plant.upstream_demand_veh_h"),
        ({"incidents": [{"cell": "cel-3", "start_h": 0}]}, r"incidents\[0\].cell.*mean 'cell-3'"),
        ({"start_h": 5}, "past the end of the demands, at 2 h"),
    ],
)
def test_a_road_that_cannot_run_says_why(keys, message):
    with pytest.raises(PlantDataError, match=message):
        freeway(**keys)
