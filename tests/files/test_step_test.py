"""Logs of thermostats at rest determine little, and the test that `identify` proposes the rest."""

import csv
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest

import dmpc
from plants.building.settings import BuildingSettings
from plants.building.simulator import Building

ZONES = [
    {"name": "lobby", "area_m2": 120.0, "facade": "south", "air_kj_per_m2_k": 30.0},
    {"name": "office", "area_m2": 80.0, "facade": "west", "mass_kj_per_m2_k": 300.0}
    | {"gain_w_per_m2": 28.0, "neighbours": ["lobby"]},
]
STEP_S, COOLING_KW, UNLOGGED_KW = 900.0, 12.0, 0.15
GAIN_KW_PER_K, RESET_MIN = 4.0, 20.0


def identified(folder, weather, days, setpoints_c, seed=0):
    """The air handler cools steadily, and a PI thermostat in each zone reheats.

    Besides the sensors' noise, each zone has heat that drifts at random and is in no log.
    """
    settings = BuildingSettings(zones=ZONES, start_day="04-15")
    building = Building(settings, STEP_S, days * 86400.0, seed)
    draw, rows = np.random.default_rng(seed), []
    unlogged_kw, integral_kw, most_kw = np.zeros(2), np.full(2, 3.0), building.zones.reheat_max_kw
    for step in range(days * 96):
        moment = datetime(2025, 4, 15) + timedelta(seconds=step * STEP_S)
        row, reheat_kw = [moment, building.outdoor_c, *building.read_sensors().round(1)], []
        unlogged_kw = 0.8 * unlogged_kw + 0.6 * UNLOGGED_KW * draw.standard_normal(2)
        for _ in range(building.substeps):
            error_k = setpoints_c(step * STEP_S / 3600) - building.air_c
            integral_kw = np.clip(integral_kw + GAIN_KW_PER_K * error_k / RESET_MIN, 0, most_kw)
            reheat_kw.append(np.clip(integral_kw + GAIN_KW_PER_K * error_k, 0.5, most_kw - 0.5))
            building.advance(reheat_kw[-1] + unlogged_kw, COOLING_KW)
        rows.append([*row, *(np.mean(reheat_kw, 0) - building.zones.cooling_share * COOLING_KW)])
    names = [f"{z['name']} {what}" for what in ("zone temp (C)", "heat (kW)") for z in ZONES]
    folder.mkdir()
    pd.DataFrame(rows, columns=["time", "OAT (C)", *names]).to_csv(folder / "log.csv", index=False)
    listed = [{key: zone[key] for key in ("name", "area_m2")} for zone in ZONES]
    options = {"weather": weather, "overrides": {"plant.zones": listed}, "out": folder / "fit"}
    return dmpc.identify(folder, **options), building.zones


def followed(path):
    """The setpoints at any hour, as step_test.csv gives them."""
    with path.open() as file:
        rows = list(csv.DictReader(file))
    hours = [24 * (int(row["day"]) - 1) + int(row["from"][:2]) for row in rows]
    levels = np.array([[float(row[f"setpoint_c:{z['name']}"]) for z in ZONES] for row in rows])
    return lambda hour: levels[np.searchsorted(hours, hour, side="right") - 1]


def test_following_the_proposed_step_test_determines_the_parameters(tmp_path, greensboro_epw):
    before, _ = identified(tmp_path / "a", greensboro_epw, 20, lambda hour: 22.0)
    for zone in before.zones:
        assert zone.undetermined == ["air_kj_per_m2_k", "mass_kj_per_m2_k", "mass_w_per_m2_k"]
    assert "run a step test for 20 days" in (tmp_path / "a" / "fit" / "report.html").read_text()
    setpoints_c = followed(tmp_path / "a" / "fit" / "step_test.csv")
    after, truth = identified(tmp_path / "b", greensboro_epw, before.step_test.days, setpoints_c)
    assert [zone.undetermined for zone in after.zones] == [[], []]
    assert after.step_test is None
    found = Building(after.scenario.plant, STEP_S, STEP_S, 0).zones
    for key in (
        "air_capacity", "mass_capacity", "to_outdoors", "to_mass", "aperture_m2",
        "occupied_gain_kw",
    ):  # fmt: skip
        assert getattr(found, key) == pytest.approx(getattr(truth, key), rel=0.1), key
