"""Zones, prices, loads and demands from users' tables, in a run."""

import numpy as np
import pandas as pd
import pytest

import dmpc
from dmpc.studies.building_loop import build_plant
from plants.building.simulator import Building


def building(tmp_path, steps=96, **plant):
    for key in ("prices", "loads", "zones"):
        if isinstance(plant.get(key), str):
            (tmp_path / f"{key}.csv").write_text(plant[key], encoding="utf-8")
            plant[key] = str(tmp_path / f"{key}.csv")
    return build_plant(dmpc.load_scenario({"plant": plant, "run": {"steps": steps}}), Building)


def prices(tmp_path, text, hours, **plant):
    schedule = building(tmp_path, prices=text, **plant).schedule
    return schedule.price_per_kwh(3600 * np.array(hours, float)).tolist()


def hourly(first, count, skip=()):
    moments = pd.date_range(first, periods=count, freq="h")
    rows = (f"{moment},{k}" for k, moment in enumerate(moments) if k not in skip)
    return "time,Price (USD/kWh)\n" + "\n".join(rows)


def test_a_list_of_zones_is_the_same_as_their_tables(tmp_path):
    text = (
        "Zones of the annex\n\nZone;Floor Area (ft²);Orientation;Window (%);Occupied from;"
        "Neighbors;Owner\nLobby;1000;S;60;7:30 AM;;x\nCafé;500,5;core;0;09:00;LOBBY;y\n"
    )
    listed = [
        {"name": "Lobby", "area_m2": 92.90304, "facade": "south", "window_share": 0.6}
        | {"occupied_from_h": 7.5},
        {"name": "Café", "area_m2": 46.49797152, "occupied_from_h": 9.0, "neighbours": ["Lobby"]},
    ]
    ours, theirs = (building(tmp_path, zones=zones).zones for zones in (text, listed))
    assert ours.names == theirs.names
    for key in ("area_m2", "to_outdoors", "aperture_m2", "occupied_from_h", "through_wall"):
        assert getattr(ours, key) == pytest.approx(getattr(theirs, key))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,area\na,5", "column 'area': it has no unit"),
        ("name,area_m2\na,5\nb,-5", "line 3, column 'area_m2': should be greater.*not '-5'"),
        ("name,facade\na,up", "line 2, column 'facade': should be 'north'"),
        ("name,fasade\na,north", "did you mean 'facade'"),
        ("name,neighbours\na,\nb,c", "line 3, column 'neighbours': no zone is called 'c'"),
        ("name,area (m2)\na,#REF!\nb,n/a\nc,", "line 2 has '#REF!', line 3 has 'n/a'; put in"),
        ("name,area_m2\n,5", "line 2, column 'name': it is empty"),
    ],
)
def test_a_bad_list_of_zones_names_the_place(tmp_path, text, message):
    with pytest.raises(dmpc.InputError, match=f"zones.csv: .*{message}"):
        building(tmp_path, zones=text)


def test_a_weekday_may_have_its_capital(tmp_path):
    assert building(tmp_path, start_weekday="Monday").settings.start_weekday == "monday"


def test_dated_prices_start_on_the_start_day_and_hold_past_their_end(tmp_path, caplog):
    assert prices(tmp_path, hourly("2025-07-14", 48), [0.5, 23.5, 29]) == [24, 47, 47]
    assert "its last row holds past its end, at 2025-07-16 00:00" in caplog.text


def test_a_typical_day_repeats_and_a_whole_year_goes_round(tmp_path):
    day = "time,price (ct/kWh)\n06:00,30\n22:00,10"
    assert prices(tmp_path, day, [1, 7, 23, 25, 30]) == pytest.approx([0.1, 0.3, 0.1, 0.1, 0.3])
    assert prices(tmp_path, hourly("2025-01-01", 8760), [23.5, 24.5], start_day="12-31") == [
        8759,
        0,
    ]


@pytest.mark.parametrize(("rule", "expected"), [("hold", 23), ("repeat", 6)])
def test_a_run_that_outlasts_its_prices_needs_a_rule(tmp_path, rule, expected):
    text = hourly("2025-07-15", 24)
    with pytest.raises(ValueError, match=r"24 h before the run does.*plant.files.past_end"):
        prices(tmp_path, text, [], steps=192)
    assert prices(tmp_path, text, [30.5], steps=192, files={"past_end": rule}) == [expected]


def test_a_gap_is_reported_or_refused_if_the_run_needs_it(tmp_path, caplog):
    assert prices(tmp_path, hourly("2025-07-15", 96, [5, *range(50, 70)]), [5.5]) == [4]
    assert "over 1 gap, the longest from 2025-07-15 05:00 for 1 h" in caplog.text
    with pytest.raises(ValueError, match=r"from 2025-07-15 05:00 for 4 h.*longest_gap_s"):
        prices(tmp_path, hourly("2025-07-15", 96, range(5, 9)), [])
    with pytest.raises(ValueError, match=r"covers 2025-01-01 to 2025-01-02, but plant.start_day"):
        prices(tmp_path, hourly("2025-01-01", 48), [])


def test_the_bill_and_the_plan_follow_the_prices(tmp_path):
    def day(dear_from):
        text = f"time,price ($/kWh)\n00:00,0.1\n{dear_from}:00,2\n{dear_from + 2}:00,0.1"
        (tmp_path / "p.csv").write_text(text)
        return dmpc.run("office", size=3, steps=64, overrides={"plant.prices": tmp_path / "p.csv"})

    early, late = day(10), day(14)
    data = early.trajectory
    assert early.kpi.cost == pytest.approx(data["power_kw"] @ data["price_per_kwh"] / 4)
    assert data["cooling_kw"][40:48].sum() < 0.7 * late.trajectory["cooling_kw"][40:48].sum()


def test_loads_replace_the_schedule_of_the_zones_that_have_them(tmp_path):
    zones = [{"name": "a"}, {"name": "b", "area_m2": 50.0}, {"name": "c"}]
    text = "time,A (W),b (W/m2)\n00:00,500,10\n12:00,1500,30"
    loads = building(tmp_path, zones=zones, loads=text).loads.actual(3600 * np.array([3.0, 13]))
    total = loads.to_air_kw + loads.to_mass_kw
    assert total == pytest.approx(np.array([[0.5, 0.5, 0.3], [1.5, 1.5, 2]]))


def test_boptests_year_of_prices_and_gains(public_data):
    folder = public_data / "building" / "boptest"
    plant = {
        "zones": [{"name": "south", "area_m2": 207.58}],
        "prices": str(folder / "electricity_prices_highly_dynamic.csv"),
        "loads": str(folder / "sim.csv"),
        "files": {
            "time_unit": "s",
            "units": {"south": "W/m2"},
            "columns": {"flo.sou.*[1]": "south", "flo.sou.*[2]": "south", "flo.*": "", "hvac*": ""},
        },
    }
    built = build_plant(dmpc.load_scenario({"plant": plant}), Building)
    noon, at = np.array([10.1 * 3600]), (195 * 24 + 10) * 3600
    price = pd.read_csv(plant["prices"], comment="#", index_col=0).loc[at].iloc[0]
    gains = pd.read_csv(plant["loads"], index_col=0).loc[at].iloc[:2].sum()
    assert built.schedule.price_per_kwh(noon) == [price]
    assert sum(built.loads.actual(noon)[1:]).item() == pytest.approx(gains * 0.20758)


def test_a_pems_export_drives_the_freeway(public_data):
    path = public_data / "freeway" / "web_export_lane1_2016-03.csv"
    plant = {"kind": "freeway", "cells": [{"name": "a"}], "demands": str(path)}

    def run(**keys):
        return dmpc.run({"plant": plant | keys}, algorithm="none", overrides={"run.step_s": 300.0})

    table = pd.read_csv(path)
    counted = table[table.iloc[:, 0].str.startswith("07/03/2016")].iloc[:, 1].sum()
    day = run(demand_day="2016-03-07", demand_scale=4.0)
    assert (day.steps, day.kpi.vehicles_demanded) == (288, pytest.approx(4 * counted))
    with pytest.raises(
        dmpc.InputError, match=r"no rows on plant.demand_day, 2016-03-05; 2016-03-04"
    ):
        run(demand_day="2016-03-05")


def test_a_pems_export_has_its_lanes_summed_and_its_faults_reported(tmp_path, caplog):
    rows = (
        f"{moment:%m/%d/%Y %H:%M},{10 + k % 2},0,60,{100 * (k > 2)}"
        for k, moment in enumerate(pd.date_range("2016-03-14", periods=60, freq="5min"))
    )
    header = (
        "5 Minutes,Lane 1 Flow (Veh/5 Minutes),Lane 2 Flow (Veh/5 Minutes),Speed (mph),% Observed"
    )
    (tmp_path / "pems.csv").write_text("\n".join([header, *rows]))
    plant = {"kind": "freeway", "cells": [{"name": "a"}], "demands": str(tmp_path / "pems.csv")}
    assert dmpc.run({"plant": plant}, algorithm="none").kpi.vehicles_demanded == pytest.approx(630)
    assert "'Lane 2 Flow (Veh/5 Minutes)' does not move in 60 rows" in caplog.text
    assert "PeMS made up some of 3 rows" in caplog.text
