"""Trend logs as building systems and public data sets lay them out. All readings are made up."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import dmpc
from dmpc.identification.logs import Logs
from dmpc.identification.naming import meaning_of
from plants.errors import PlantDataError
from plants.tables.options import FileOptions
from tests.files import test_prices

TIMES = pd.date_range("2025-04-01", periods=4 * 48, freq="30min")
WAVE = np.sin(np.arange(len(TIMES)) / 7)
ROOMS = {"attic": (21 + WAVE).round(2), "cellar": (17 - WAVE).round(2)}
OUTDOOR = (8 + 5 * WAVE).round(2)
DOWN = range(60, 80)


def fahrenheit(celsius):
    return (celsius * 1.8 + 32).round(3)


def lines(header, form, *columns, rows=slice(None)):
    return [header, *[form.format(*row) for row in zip(TIMES, *columns, strict=True)][rows]]


def weather():
    return {"weather.csv": lines("date,air_temp (C)", "{},{}", OUTDOOR)}


def per_room():
    header = "timestamp,air_temperature [Celsius],indoor_co2 [ppm],dry_bulb_temp [Celsius]"
    form = "{:%Y-%m-%d %H:%M} +08:00,{},450,{}"
    return {f"{name}.csv": lines(header, form, own, OUTDOOR) for name, own in ROOMS.items()}


def per_room_and_month():
    halves = {"march": slice(100), "april": slice(90, None)}
    return weather() | {
        f"{name}_{month}.csv": lines(",Temperature (°C)", "{},{}", own, rows=rows)
        for name, own in ROOMS.items()
        for month, rows in halves.items()
    }


def folders():
    halves = {"2025-03": slice(100), "2025-04": slice(100, None)}
    points = {f"{name}_ZN-T": own for name, own in ROOMS.items()} | {"OA-T": OUTDOOR}
    return {
        f"{month}/{name}.csv": lines("Time,Value (C)", "{},{}", own, rows=rows)
        for name, own in points.items()
        for month, rows in halves.items()
    }


def per_quantity():
    rooms = ("date,attic (C),cellar (C)", "{},{},{}")
    return weather() | {
        "zone_temp.csv": lines(*rooms, *ROOMS.values()),
        "zone_temp_sp.csv": lines(*rooms, WAVE + 23, WAVE + 24),
        "points.csv": ["point,description", "a,b"],
    }


def niagara():
    points = {f"{name}$20Space$20Temp": own for name, own in ROOMS.items()} | {"OAT": OUTDOOR}
    header, form = "Timestamp,Trend Flags,Status,Value (°F)", "{:%d-%b-%y %I:%M:%S %p} CDT"
    return {
        f"export{name[:2]}.csv": [
            f"\ufeffhistory:Station/{name}",
            "",
            *lines(header, form + ",{{ }},{{ok}},{}", fahrenheit(own)),
        ]
        for name, own in points.items()
    }


def niagara_chart():
    form = "{:%d-%b-%y %I:%M %p} EDT" + ",{} °F {{ok}}" * 3
    columns = map(fahrenheit, (*ROOMS.values(), OUTDOOR))
    return {"chart.csv": lines("Timestamp,attic_RmTemp,cellar_RmTemp,OATemp", form, *columns)}


def desigo():
    points = {f"{name}.RoomTemp": own for name, own in ROOMS.items()} | {"OutsideTemp": OUTDOOR}
    rows = [
        f"{at:%d/%m/%Y %H:%M:%S};System1:Site.Floor1.{name}.Value;{value:.2f}".replace(".", ",")
        .replace(",", ".", 3 + name.count(".")) + ";°C;Good;"
        for name, own in points.items()
        for at, value in zip(TIMES, own, strict=True)
    ]  # fmt: skip
    top = ["StartDate: Last : 4 Day(s)", "Interval: 30 minutes", "Room Temperature"]
    header = "DateTime;Data Source;Value;Unit;Quality;Alias"
    return {"report.csv": [*top, header, *rows, "Page 1 of 1", "Printed by;operator"]}


def insight():
    names = ["attic:ROOM TEMP", "cellar:ROOM TEMP", "OAT", "attic:CTL STPT"]
    key = [f'"Point_{n}:","{name}","","30 minutes"' for n, name in enumerate(names, 1)]
    key += [f'"Point_{n}:","FAN{n}","","COV"' for n in range(5, 120)]
    header = '"<>Date","Time",' + ",".join(f'"Point_{n}"' for n in range(1, 120))
    form = '"{0:%-m/%-d/%Y}","{0:%H:%M:%S}","{1}","{2}","{3}","72"' + ',"No Data"' * 115
    return {
        "report.csv": [
            '"Key","Name:Suffix","Trend Definitions Used"',
            *key,
            '"Time Interval:","30 Minutes"',
            '"Date Range:","4/1/2025 00:00:00 - 4/4/2025 23:59:59"',
            '""',
            *lines(header, form, *map(fahrenheit, (*ROOMS.values(), OUTDOOR))),
            '" ******************************** End of Report *********************************"',
        ]
    }


def metasys():
    points = {(name, "ZN-T"): own for name, own in ROOMS.items()} | {("AHU-1", "OA-T"): OUTDOOR}
    rows = [
        f"{at:%-m/%-d/%y %I:%M:%S %p},ADS:NAE-1/FC-1.{device}.{name}.Present Value,{name},{v} deg F"
        for row, at in enumerate(TIMES)
        for (device, name), own in points.items()
        for v in [fahrenheit(own[row])]
    ]
    return {"study.csv": ["Date / Time,Name Path Reference,Object Name,Object Value", *rows]}


def rooms_in_rows():
    header, form = "ts,room,temp_c,humidity,outdoor_temp_c", "{},%s,{},40,{}"
    rows = [lines(header, form % name, own, OUTDOOR)[1:] for name, own in ROOMS.items()]
    return {"log.csv": [header, *rows[0], *rows[1]]}


def side_by_side():
    header = "Time,attic ZN-T (C),Time,cellar ZN-T (C),Time,OA-T (C)"
    columns = (ROOMS["attic"], TIMES[::-1], ROOMS["cellar"][::-1], TIMES, OUTDOOR)
    rows = lines(header, "{},{},{},{},{},{}", *columns)
    return {"log.csv": [*rows, ",,,,2025-04-05 00:00:00,8", "Average,21,,17,,8"]}


def written(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text("\n".join(text) + "\n", encoding="utf-8")
    return folder


@pytest.mark.parametrize(
    "layout",
    [
        per_room, per_room_and_month, folders, per_quantity, niagara, niagara_chart, desigo,
        insight, metasys, rooms_in_rows, side_by_side,
    ],
)  # fmt: skip
def test_each_layout_gives_the_same_readings_and_so_does_its_mapping(tmp_path, layout):
    folder = written(tmp_path / "logs", layout())
    found = dmpc.inspect(folder, out=tmp_path)
    assert (sorted(found.zones), found.questions) == (list(ROOMS), [])
    for options in (FileOptions(), FileOptions(mapping=found.mapping)):
        logs = Logs(folder, options)
        assert sorted(logs.zones.values()) == list(ROOMS)
        assert logs.describe(logs.origin_s) == "2025-04-01 00:00"
        for kind, zone, truth in (
            *(("temperature", *room) for room in ROOMS.items()),
            ("outdoor", "", OUTDOOR),
        ):
            assert logs.signal(kind, zone).real.all()
            assert logs.signal(kind, zone).values == pytest.approx(truth, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "kind", "zone"),
    [
        ("RTU_4_AVGZN_T", "temperature", "RTU_4"), ("VAV12.SpaceTemp", "temperature", "VAV12"),
        ("zone_016_temp", "temperature", "zone_016"), ("T_Room_102", "temperature", "Room_102"),
        ("lobby temperature", "temperature", "lobby"), ("RM_TEMP_W", "temperature", "zone W"),
        ("temperature_c:Aurora", "temperature", "Aurora"),
        ("Boiler Room Temp", "temperature", "Boiler"),
        ("Water Lab ZN-T", "temperature", "Water Lab"), ("HU.R2.RMT", "temperature", "HU.R2"),
        ("CORE:Zone Mean Air Temperature [C](Hourly)", "temperature", "CORE"),
        ("T_out", "outdoor", ""), ("dry_bulb_temp", "outdoor", ""),
        ("rtu_1_sa_temp", "supply", "rtu_1"),
        ("Room 5 discharge air temp", "supply", "Room 5"), ("R1:AIR VOLUME", "airflow", "R1"),
    ],
)  # fmt: skip
def test_names_that_leave_no_doubt(name, kind, zone):
    meaning = meaning_of(name, None)
    assert (meaning.kind, meaning.zone, meaning.certainty != "doubtful") == (kind, zone, True)


@pytest.mark.parametrize(
    "name",
    [
        "Cool Set Temp", "AHU9 Mixed Air Temp", "AHU9 Return Air Temp", "VAV-1 ZN-T SP", "ZNT-SP",
        "Zone Temp Setpoint", "Setpoint Room Temp", "Max Zone Temp", "Zone Temp Error", "RA-T",
        "CHW Supply Temp", "Room 1 radiator temp", "Office wall temp", "offcoil_air_temp",
        "temp_setpoint", "Outdoor Wet Bulb Temp", "OA Flow", "Hot Water Flow", "Current Temp",
        "Zone Temp Adjust", "Office globe temp", "T3", "Vorlauf Temperatur", "OAT Lockout",
        "Effective Heating Zone Temp", "Zone 3 Floor Temp", "Occupied Cooling Room Temp",
        "Return Air Dry Bulb", "Room Dew Point Temp", "Target Room Temperature",
        "Outside Wall Temp",
    ],
)  # fmt: skip
def test_names_of_other_things_are_never_taken_for_granted(name):
    meaning = meaning_of(name, None)
    assert meaning.kind is None or meaning.certainty == "doubtful"


def doubtful_logs(tmp_path):
    header = "time,attic zone temp (C),Sensor 7 (C),outdoor temp (C),Thermostat Temp (C)"
    steps = 20 + 2 * (TIMES.hour > 7)
    rows = lines(header, "{},{},{},{},{}", *ROOMS.values(), OUTDOOR, steps)
    return written(tmp_path / "logs", {"log.csv": rows})


def test_a_point_in_doubt_is_asked_about_and_fitted_only_once_the_mapping_says_so(tmp_path):
    folder = doubtful_logs(tmp_path)
    mapping = tmp_path / "mapping.toml"
    asked = dmpc.inspect(folder, out=mapping).questions
    assert ["'Sensor 7 (C)'" in asked[0], "as a setpoint does" in asked[1]] == [True, True]
    unedited = dmpc.identify(folder, mapping=mapping)
    assert ([zone.name for zone in unedited.zones], len(unedited.questions)) == (["attic"], 2)
    text = mapping.read_text()
    answer = 'use = "zone temperature", zone = "cellar"'
    mapping.write_text(text.replace('use = "?", zone = "Sensor 7"', answer))
    assert [zone.name for zone in dmpc.identify(folder, mapping=mapping).zones] == list(ROOMS)
    with pytest.raises(dmpc.InputError, match="it exists"):
        dmpc.inspect(folder, out=mapping)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"zone temperature"', '"zone temprature"', "'zone temprature', which is none of"),
        ("unit =", "units =", "mapping.toml: .*units: no such key here; did you mean 'unit'"),
        ('"attic zone temp (C)"', '"atic zone temp (C)"', "has no column 'atic zone temp"),
    ],
)
def test_a_slip_in_the_mapping_is_named(tmp_path, old, new, message):
    folder, mapping = doubtful_logs(tmp_path), tmp_path / "mapping.toml"
    dmpc.inspect(folder, out=mapping)
    mapping.write_text(mapping.read_text().replace(old, new))
    try:
        said = "\n".join(Logs(folder, FileOptions(mapping=str(mapping))).findings)
    except PlantDataError as error:
        said = str(error)
    assert re.search(message, said)


def test_one_message_lists_all_that_the_logs_need_and_their_columns(tmp_path):
    header = "time,a zone temp (C),a airflow,b zone temp (C),b airflow"
    rows = lines(header, "{:%Y-%m-%dT%H:%M}Z,{},300,{},200", *ROOMS.values())
    with pytest.raises(dmpc.InputError) as refusal:
        dmpc.identify(written(tmp_path, {"log.csv": rows}))
    for text in (
        "4 things need", "plant.files.time_zone", "column 'a airflow': it has no unit",
        "column 'b airflow': it has no unit", "no log is the outdoor", "'time', 'a zone temp (C)'",
    ):  # fmt: skip
        assert text in str(refusal.value)


@pytest.mark.parametrize(
    ("header", "good", "bad"),
    [
        ("Status,Value (C)", "{{ok}},{}", '"{{down,stale}}",{}'),
        ("Quality,Value (C)", "192,{}", "24,{}"),
        ("Value (C),Reliability", "{},Reliable", "{},Comm Loss"),
        ("Value (C)", "{} {{ok}}", "{} {{fault}}"),
        ("Value (C)", "{}", "??? {}"),
        ("Value (C)", "{}", "Sensor Failed"),
    ],
)
def test_rows_that_the_system_doubts_are_reported_and_not_fitted(tmp_path, header, good, bad):
    rows = [
        f"{at}," + (bad if row in DOWN else good).format(value)
        for row, (at, value) in enumerate(zip(TIMES, ROOMS["attic"], strict=True))
    ]
    files = weather() | {"attic_ZN-T.csv": [f"Timestamp,{header}", *rows]}
    logs = Logs(written(tmp_path, files), FileOptions())
    assert np.flatnonzero(~logs.signal("temperature", "attic").real).tolist() == list(DOWN)
    assert "attic_ZN-T.csv: 20 rows marked" in logs.findings[0]


def test_months_are_joined_through_a_change_of_the_clock_and_a_lost_week_is_a_gap(tmp_path):
    moments = pd.date_range("2025-03-28", "2025-04-20", freq="h", tz="Europe/Berlin")
    values = 20 + np.sin(np.arange(len(moments))).round(2)
    table = pd.DataFrame({"time": moments.tz_localize(None), "zone temp (C)": values})
    parts = {"march": slice(95), "april": slice(95, 200), "week 16": slice(368, None)}
    for name, rows in parts.items():
        table[rows].to_csv(tmp_path / f"{name}.csv", index=False)
    logs = Logs(tmp_path, FileOptions(), has_weather=True)
    signal = logs.signal("temperature", "zone")
    assert np.flatnonzero(~signal.real).tolist() == list(range(200, 368))
    assert signal.values[signal.real] == pytest.approx(values[signal.real])
    assert "with 1 gap, the longest 7 days" in " ".join(logs.findings)


def test_a_fit_that_began_on_a_saturday_runs_on_monday_and_says_what_is_a_guess(tmp_path, caplog):
    rows = lines("time,attic zone temp (C),OAT (C)", "{},{},{}", ROOMS["attic"], OUTDOOR)
    for day in (4, 3, 2, 1):
        rows = [row.replace(f"04-0{day}", f"04-0{day + 4}") for row in rows]
    dmpc.identify(written(tmp_path, {"log.csv": rows}), out=tmp_path / "fit")
    run = dmpc.run(tmp_path / "fit" / "scenario.toml", algorithm="trim-respond", steps=40)
    assert (run.scenario.plant.start_day, run.scenario.plant.start_weekday) == ("04-07", "monday")
    assert run.kpi.energy_kwh > 0
    assert "not determined by the logs" in caplog.text
    assert "gain_w_per_m2, aperture_m2 of 'attic'" in caplog.text


@pytest.mark.parametrize(("layout", "changes", "select", "currency"), test_prices.LAYOUTS)
def test_the_mapping_of_a_price_file_reads_it_as_it_was_read(
    tmp_path, layout, changes, select, currency
):
    day = changes[1]
    (tmp_path / "prices.csv").write_text("\n".join(layout(day)), encoding="utf-8")
    found = dmpc.inspect(tmp_path / "prices.csv", out=tmp_path)
    assert (found.files[0].taken_by, bool(found.questions)) == ("plant.prices", bool(select))
    mapping = tmp_path / "mapping.toml"
    mapping.write_text(mapping.read_text().replace('select = ["?"]', f"select = {select}"))
    prices = test_prices.read(tmp_path, layout(day), day, 47, mapping=str(mapping))
    assert prices == (list(range(-3, 44)), currency)


def test_a_list_of_zones_and_the_weather_are_described_too(tmp_path, greensboro_epw):
    written(tmp_path, {"zones.csv": ["name,area (ft2),owner", "a,1000,x", "b,,y"]})
    _, area, owner = dmpc.inspect(tmp_path / "zones.csv").files[0].columns
    assert (area.use, round(area.most, 1), area.gaps, owner.use) == ("area_m2", 92.9, 1, "unused")
    assert dmpc.inspect(greensboro_epw).files[0].taken_by == "plant.weather"


def test_files_like_the_rooms_own_are_not_all_rooms(tmp_path):
    rows = lines("time,temperature (C)", "{},{}", ROOMS["attic"])
    names = ("Aurora", "Borealis", "ambient", "boiler", "outdoor", "return_air", "setpoint")
    found = dmpc.inspect(written(tmp_path, {f"{name}.csv": rows for name in names}))
    assert found.zones == ["Aurora", "Borealis"]
    assert [question.partition(":")[0] for question in found.questions] == ["ambient.csv"]


def test_the_status_of_a_fan_takes_no_rows_out(tmp_path):
    running = (WAVE > 0).astype(int)
    rows = lines("time,attic zone temp (C),Status", "{},{},{}", ROOMS["attic"], running)
    logs = Logs(written(tmp_path, {"log.csv": rows}), FileOptions(), has_weather=True)
    assert logs.signal("temperature", "attic").real.all()


def test_the_command_shows_each_column_and_keeps_a_mapping_that_is_there(tmp_path, command):
    folder = doubtful_logs(tmp_path)
    (tmp_path / "mapping.toml").write_text("# Mine.\n")
    done = command("inspect", folder, "--json")
    (file,) = json.loads(done.stdout)["files"]
    assert (done.returncode, file["time"]["columns"], file["time"]["step_s"]) == (0, ["time"], 1800)
    attic = {"use": "zone temperature", "zone": "attic", "unit": "C", "least": 20, "most": 22}
    assert file["columns"][1].items() >= (attic | {"gaps": 0}).items()
    assert (tmp_path / "mapping.toml").read_text() == "# Mine.\n"
