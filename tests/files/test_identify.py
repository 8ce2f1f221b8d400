import json
from datetime import datetime, timedelta
from functools import cache

import numpy as np
import pandas as pd
import pytest

import dmpc
from plants.building.settings import BuildingSettings
from plants.building.simulator import Building

ZONES = [
    {"name": "Lobby <b>", "area_m2": 120.0, "facade": "south", "air_kj_per_m2_k": 30.0},
    {"name": "VAV-2", "area_m2": 80.0, "facade": "west", "mass_kj_per_m2_k": 300.0}
    | {"gain_w_per_m2": 28.0, "neighbours": ["Lobby <b>"]},
]
START = datetime(2025, 4, 15)


@cache
def simulated(days=20):
    """Thermostats follow setpoints that move at random. Sensors have their usual noise."""
    settings = BuildingSettings(zones=ZONES, start_day="04-15")
    building, draw, rows = (
        Building(settings, 900.0, days * 86400.0, 0),
        np.random.default_rng(0),
        [],
    )
    for step in range(days * 96):
        if step % 16 == 0:
            setpoint, cooling_kw = draw.uniform(18, 27, 2), draw.uniform(0, 8)
        reading, outdoor_c = building.read_sensors(), building.outdoor_c
        reheat_kw = np.clip(2 * (setpoint - reading), 0, building.zones.reheat_max_kw)
        rows.append(
            [START + timedelta(minutes=15 * step), outdoor_c, cooling_kw, *reading, *reheat_kw]
        )
        for _ in range(building.substeps):
            building.advance(reheat_kw, cooling_kw)
    names = [f"{z['name']} {what}" for what in ("zone temp (°C)", "reheat (kW)") for z in ZONES]
    table = pd.DataFrame(rows, columns=["Timestamp", "OAT (°C)", "Cooling (kW)", *names])
    return table, building.zones


def identify(folder, table, **options):
    table.to_csv(folder / "export.csv", index=False)
    listed = [{key: zone[key] for key in ("name", "area_m2")} for zone in ZONES]
    return dmpc.identify(folder, overrides={"plant.zones": listed}, **options)


def test_known_parameters_come_back_within_a_tenth_from_noisy_logs(tmp_path, greensboro_epw):
    table, truth = simulated()
    result = identify(tmp_path, table, weather=greensboro_epw, out=tmp_path / "fit")
    stored = dmpc.load_scenario(tmp_path / "fit" / "scenario.toml")
    found = Building(stored.plant, 900.0, 900.0, 0).zones
    for key in (
        "air_capacity", "mass_capacity", "to_outdoors", "to_mass", "aperture_m2",
        "occupied_gain_kw", "through_wall",
    ):  # fmt: skip
        assert getattr(found, key) == pytest.approx(getattr(truth, key), rel=0.1), key
    assert (found.names, found.facade.tolist()) == (truth.names, truth.facade.tolist())
    assert [zone.undetermined for zone in result.zones] == [[], []]
    assert result.held_out_days == 5
    for own in (own for zone in result.zones for own in zone.predictions):
        assert own.model_k < 0.1 < 0.5 < own.no_change_k
    assert "Lobby &lt;b&gt;" in (page := (tmp_path / "fit" / "report.html").read_text())
    assert "Lobby <b>" not in page


def test_the_held_out_days_have_no_say_in_the_fit(tmp_path):
    table = simulated()[0].iloc[: 8 * 96, [0, 1, 2, 3, 5]]
    spoiled = table.copy()
    spoiled.iloc[6 * 96 + 1 :, 3] += np.resize([0.5, -0.5], 2 * 96 - 1)
    (fair,), (other,) = (identify(tmp_path, own).zones for own in (table, spoiled))
    assert other.parameters == pytest.approx(fair.parameters, rel=1e-6)
    assert other.predictions[0].model_k > 2 * fair.predictions[0].model_k


def test_faults_are_reported_and_what_cannot_be_known_is_said(tmp_path):
    table = simulated()[0].iloc[: 10 * 96].copy()
    lobby, other = table.columns[3:5]
    table[other] = -250.0
    table.loc[200:330, lobby] = 21.5
    table = pd.concat([table.drop(index=range(500, 520)), table.iloc[[-1]]])
    result = identify(tmp_path, table.drop(columns=table.columns[5:]))
    said = "\n".join(result.findings)
    for text in ("dead at -250.0 in 940 rows", "stuck at 21.5 in 131 rows", "1 duplicate time"):
        assert text in said
    assert "1 gap, the longest 5 h from 2025-04-20 05:00" in said
    assert list(result.left_out) == ["VAV-2"]
    (zone,) = result.zones
    assert {"air_kj_per_m2_k", "mass_kj_per_m2_k", "aperture_m2"} <= set(zone.undetermined)
    assert "no log gives its heat or airflow" in " ".join(zone.remarks)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.iloc[:96], "no zone has the 3 days of sound logs"),
        (lambda t: t.iloc[:, :3], "no log is a zone's temperature"),
        (lambda t: t.drop(columns="OAT (°C)"), "no log is the outdoor temperature"),
        (
            lambda t: t.rename(columns={"OAT (°C)": "OAT"}),
            r"column 'OAT': it has no unit; .*plant.files.units",
        ),
    ],
)
def test_logs_that_cannot_serve_are_refused_with_the_cause(tmp_path, change, message):
    with pytest.raises(dmpc.InputError, match=message):
        identify(tmp_path, change(simulated()[0]))


def test_real_trend_logs_become_a_scenario_that_runs(public_data, command, tmp_path):
    done = command("identify", public_data / "building" / "trends", "--json")
    assert done.returncode == 0, done.stderr
    summary = json.loads(done.stdout)
    zones = {zone["name"]: zone for zone in summary["zones"]}
    assert list(zones) == [f"VAV-{number}" for number in range(1, 6)]
    for name in ("VAV-1", "VAV-2"):
        assert all(p["model_k"] < 0.7 * p["no_change_k"] for p in zones[name]["predictions"])
    assert len(zones["VAV-3"]["undetermined"]) == 6  # Its box moves next to no air.
    said = "\n".join(summary["findings"])
    for text in ("OA-T.csv: stuck at 90", "VAV-1_DA-T.csv: dead at -250", "AHU7.csv: left out"):
        assert text in said
    run = dmpc.run(tmp_path / "identified" / "scenario.toml")
    assert (run.size, run.unsolved_steps) == (5, 0)
    assert run.kpi.discomfort_kh < 1
