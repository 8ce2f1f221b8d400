import numpy as np
import pytest
from scipy.integrate import solve_ivp

from plants.building.settings import BuildingSettings
from plants.building.simulator import Building

HOUR = 3600.0


def building(seed=0, **settings):
    return Building(BuildingSettings(**settings), 900.0, 8 * 24 * HOUR, seed)


def test_temperatures_follow_the_heat_balance():
    plant = building(size=7)
    zones, reheat, cooling = plant.zones, np.linspace(0, 3, 7), 9.0

    def rates(time_s, state):
        air, mass = state[:7], state[7:]
        outdoor, to_air, to_mass = (part[0] for part in plant.loads.actual(np.array([time_s])))
        from_mass = zones.to_mass * (mass - air)
        heat = zones.to_outdoors * (outdoor - air) + from_mass + to_air
        for (i, j), conductance in zip(zones.walls, zones.through_wall, strict=True):
            heat[i] += conductance * (air[j] - air[i])
            heat[j] += conductance * (air[i] - air[j])
        heat += reheat - zones.cooling_share * cooling
        return np.append(heat / zones.air_capacity, (to_mass - from_mass) / zones.mass_capacity)

    expected = solve_ivp(rates, (0, 10 * HOUR), np.full(14, 23.0), rtol=1e-8, max_step=300).y[:, -1]
    for _ in range(600):
        plant.advance(reheat, cooling)
    assert np.append(plant.air_c, plant.mass_c) == pytest.approx(expected, abs=1e-3)


def test_indicators_add_up_and_actuators_stop_at_their_limits():
    plant = building(size=1, equipment={"fan_w_per_m2": 0.0})
    zones = plant.zones
    for minute in range(13 * 60):
        plant.advance(np.array([1e6 if minute >= 11 * 60 else -5.0]), 3.5)
    reheat_kw, kpi = zones.reheat_max_kw[0], plant.kpi()
    assert kpi.energy_kwh == pytest.approx(13 + 2 * reheat_kw)
    assert kpi.peak_kw == pytest.approx(1 + reheat_kw)
    assert kpi.cost == pytest.approx(0.10 * (12 + reheat_kw) + 0.25 * (1 + reheat_kw))
    assert kpi.actuator_travel == pytest.approx(1 / 2)


def test_discomfort_is_kelvin_hours_outside_the_band():
    heavy = {"name": "vault", "air_kj_per_m2_k": 1e9, "occupied_from_h": 1, "occupied_until_h": 3}
    plant = building(zones=[heavy], initial_c=26.0)
    for _ in range(4 * 60):
        plant.advance(np.zeros(1), 0.0)
    assert plant.kpi().discomfort_kh == pytest.approx(2 * 2, rel=1e-4)


def test_the_sun_goes_round_the_facades():
    facades = ("north", "east", "south", "west", "core")
    plant = building(zones=[{"name": f, "facade": f, "gain_w_per_m2": 0} for f in facades])
    hours = np.arange(0, 24, 0.25)
    sun = plant.loads.actual(hours * HOUR).to_air_kw
    _, east, south, west, _ = hours[sun.argmax(axis=0)]
    assert 6 < east < 10.5 < south < 14 < west < 18.5
    assert sun[:, 0].max() < sun[:, 2].max()
    assert not sun[:, 4].any()
    assert not sun[hours < 4].any()


def test_nights_and_weekends_are_set_back():
    schedule = building().schedule  # Starts on a Tuesday.
    lower, upper = schedule.band_c(np.array([3, 12, 4 * 24 + 12, 6 * 24 + 12]) * HOUR)
    assert (lower[:, 0].tolist(), upper[:, 0].tolist()) == ([17, 21, 17, 21], [28, 24, 28, 24])


def test_noise_and_forecast_errors_follow_the_seed_and_have_their_size():
    times = np.arange(0, 7 * 24) * HOUR

    def errors(seed):
        plant = building(seed, size=400)
        outdoor = plant.loads.forecast(times).outdoor_c - plant.loads.actual(times).outdoor_c
        return outdoor, plant.read_sensors() - plant.air_c

    assert np.array_equal(np.concatenate(errors(1)), np.concatenate(errors(1)))
    assert not np.array_equal(errors(1)[0], errors(2)[0])
    assert (errors(1)[0].std(), errors(1)[1].std()) == pytest.approx((1.0, 0.05), rel=0.25)


def test_sensor_faults_begin_and_end():
    spell = {"start_s": 60, "duration_s": 120}
    faults = [
        {"kind": "stuck", "zone": "north-1"} | spell,
        {"kind": "missing", "zone": "east-1"} | spell,
    ]
    plant, readings = building(size=2, sensor_faults=faults), []
    for _ in range(4):
        readings.append(plant.read_sensors())
        plant.advance(np.zeros(2), 0.0)
    stuck, missing = np.transpose(readings)
    assert (np.diff(stuck) == 0).tolist() == [False, True, False]
    assert np.isnan(missing).tolist() == [False, True, True, False]
