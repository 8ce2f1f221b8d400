"""Users' buildings and weather under EnergyPlus. The files are made up."""

import json
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from plants.building.loads import Outdoors
from plants.energyplus.engine import Engine, bundled
from plants.energyplus.files import read_building
from plants.energyplus.settings import EnergyPlusSettings
from plants.errors import PlantDataError
from plants.formats import describe

SHED = Path(__file__).with_name("shed.idf").read_text()
WEEKDAYS = SHED.replace(
    "Schedule:File, Use, , use.csv, 1, 0, 8760",
    "Schedule:Compact, Use, , Through: 12/31, For: Weekdays, Until: 24:00, 1, "
    "For: AllOtherDays, Until: 24:00, 0",
)


def surface(kind, construction, outside, corners):
    return {
        "surface_type": kind,
        "construction_name": construction,
        "zone_name": "Workshop",
        "outside_boundary_condition": outside,
        "sun_exposure": "NoSun",
        "wind_exposure": "NoWind",
        "vertices": [
            {f"vertex_{axis}_coordinate": value for axis, value in zip("xyz", corner, strict=True)}
            for corner in corners
        ],
    }


JSON_SHED = {
    "Version": {"Version 1": {"version_identifier": "25.2"}},
    "Building": {"Shed": {"solar_distribution": "MinimalShadowing"}},
    "GlobalGeometryRules": {
        "Rules": {
            "starting_vertex_position": "UpperLeftCorner",
            "vertex_entry_direction": "Counterclockwise",
            "coordinate_system": "World",
        }
    },
    "Material": {
        "Slab": {
            "roughness": "Smooth",
            "thickness": 0.05,
            "conductivity": 1.0,
            "density": 1000,
            "specific_heat": 900,
        }
    },
    "Material:NoMass": {"Foam": {"roughness": "Smooth", "thermal_resistance": 2.0}},
    "Construction": {"Floor": {"outside_layer": "Slab"}, "Roof": {"outside_layer": "Foam"}},
    "Zone": {"Workshop": {"ceiling_height": 3, "volume": 60}},
    "BuildingSurface:Detailed": {
        "Ground": surface(
            "Floor", "Floor", "Adiabatic", [(0, 0, 0), (0, 4, 0), (5, 4, 0), (5, 0, 0)]
        ),
        "Top": surface("Roof", "Roof", "Outdoors", [(0, 4, 3), (0, 0, 3), (5, 0, 3), (5, 4, 3)]),
    },
    "Schedule:File": {
        "Use": {"file_name": "use.csv", "column_number": 1, "rows_to_skip_at_top": 0}
    },
    "ElectricEquipment": {
        "Lathe": {
            "zone_or_zonelist_or_space_or_spacelist_name": "Workshop",
            "schedule_name": "Use",
            "design_level": 400,
        }
    },
    "Fan:ConstantVolume": {"Removed": {}},
}


@pytest.fixture
def start(tmp_path):
    """An engine on a building's text."""
    (tmp_path / "use.csv").write_text("1\n" * 8760)
    engines = []

    def engine(text, days_before=0, run_s=3600, **keys):
        (tmp_path / "shed").write_text(text)
        settings = EnergyPlusSettings(idf=str(tmp_path / "shed"), **keys)
        engines.append(Engine(settings, days_before, run_s))
        return engines[-1]

    yield engine
    for started in engines:
        started.close()


def idle(engine, minutes):
    for _ in range(minutes):
        engine.advance(np.zeros(1))
    return engine


def test_epjson_gives_what_the_same_idf_gives(start, caplog):
    from_idf, from_json = (idle(start(text), 600) for text in (SHED, json.dumps(JSON_SHED)))
    assert from_json.names == ["Workshop"]
    assert from_json.gains_kw == pytest.approx([0.4])
    assert from_json.air_c == pytest.approx(from_idf.air_c, abs=1e-9)
    assert not caplog.text


def test_an_old_version_is_named_whether_or_not_it_runs(start, caplog):
    advice = "written for EnergyPlus 9.5, and the engine is 25.2; update it with IDFVersionUpdater"
    old = SHED.replace("25.2", "9.5.0")
    with pytest.raises(PlantDataError, match=f"shed: it is {advice}.* EnergyPlus stopped"):
        start(old.replace("Workshop, , ", "Workshop, "))
    start(old)
    assert advice in caplog.text


def test_a_baseboard_does_not_heat_for_free(start, caplog):
    baseboard = (
        "ZoneBaseboard:OutdoorTemperatureControlled, Strip, Workshop, Use, 900, 40, 900, 50, 0;"
    )
    assert idle(start(SHED + baseboard), 2).gains_kw == pytest.approx([0.4])
    assert "for free: ZoneBaseboard:OutdoorTemperatureControlled 'Strip'" in caplog.text


ZONES = ["Plain", "Staged", "Comfort", "Template", "Plenum", "Attic"]
SERVED_IDF = "".join(f"Zone, {zone};" for zone in ZONES) + (
    "ZoneControl:Thermostat, a, PLAIN;"
    "ZoneList, Wing, Staged; ZoneControl:Thermostat:StagedDualSetpoint, b, wing;"
    "ZoneControl:Thermostat:ThermalComfort, c, Comfort;"
    "HVACTemplate:Zone:PTAC, Template; AirLoopHVAC:ReturnPlenum, d, Plenum;"
)
SERVED_JSON = {
    "Zone": {zone: {} for zone in ZONES},
    "ZoneControl:Thermostat": {"a": {"zone_or_zonelist_name": "PLAIN"}},
    "ZoneList": {"Wing": {"zones": [{"zone_name": "Staged"}]}},
    "ZoneControl:Thermostat:StagedDualSetpoint": {"b": {"zone_or_zonelist_name": "wing"}},
    "ZoneControl:Thermostat:ThermalComfort": {"c": {"zone_or_zonelist_name": "Comfort"}},
    "HVACTemplate:Zone:PTAC": {"PTAC 1": {"zone_name": "Template"}},
    "AirLoopHVAC:ReturnPlenum": {"d": {"zone_name": "Plenum"}},
}


@pytest.mark.parametrize("text", [SERVED_IDF, json.dumps(SERVED_JSON)], ids=["idf", "epjson"])
def test_every_room_is_controlled_or_named(tmp_path, text):
    (tmp_path / "house").write_text(text)
    building = read_building(tmp_path / "house")
    assert building.zones == ZONES[:4]
    (note,) = building.notes()
    assert note.endswith("not controlled and their comfort is not counted: 'Attic'")


def test_inspection_describes_the_reference_office():
    found = describe(bundled("model/RefBldgMediumOfficeNew2004_Chicago.idf"))
    assert (found.layout, found.key) == ("EnergyPlus IDF", "plant.idf")
    assert (found.facts["version"], found.facts["controlled zones"][:3]) == ("25.2", "15:")


def write_epw(path, first, days, says_leap="No", minutes=(60,)):
    """The temperature is the day of the month."""
    lines = ["LOCATION,Made-up,,,x,0,45,8,1,100", f"HOLIDAYS/DAYLIGHT SAVINGS,{says_leap},0,0,0"]
    rest = "-9,50,100000,0,0,300,0,0,0,0,0,0,0,0,1,0,0,10,1000,9,999999999,0,0,0,88,0,0,0"
    for hour in (first + timedelta(hours=count) for count in range(24 * days)):
        stamp = f"{hour.year},{hour.month},{hour.day},{hour.hour + 1}"
        lines += [f"{stamp},{minute},?,{hour.day},{rest}" for minute in minutes]
    path.write_text("\n".join(lines))
    return str(path)


@pytest.mark.parametrize(
    ("file", "start_day", "days"),
    [
        ((datetime(2020, 1, 1), 366), "02-29", [28, 29, 1]),
        ((datetime(2020, 1, 1), 366, "Yes"), "07-15", [14, 15, 16]),
        ((datetime(2020, 1, 1), 366), "01-01", [31, 1, 2]),
        ((datetime(2019, 7, 14), 3, "No", (30, 60)), "07-15", [14, 15, 16]),
    ],
)
def test_the_engine_and_the_forecasts_have_one_calendar(start, tmp_path, file, start_day, days):
    weather = write_epw(tmp_path / "site.epw", *file)
    keys = {"weather": weather, "start_day": start_day, "start_weekday": "friday"}
    engine = start(WEEKDAYS, 1, 2 * 86_400, **keys)
    seen = [(idle(engine, wait).outdoor_c, engine.gains_kw[0] > 0.1) for wait in (120, 1440, 1440)]
    assert [outdoor_c for outdoor_c, _ in seen] == pytest.approx(days)
    assert [is_working_day for _, is_working_day in seen] == [True, True, False]
    forecast = Outdoors(EnergyPlusSettings(**keys), -86_400, 2 * 86_400)
    assert forecast.at(7200 + 86_400 * np.arange(-1, 2))[0].tolist() == days


def test_weather_that_the_engine_cannot_use_is_refused_with_the_cause(start, tmp_path):
    day = write_epw(tmp_path / "day.epw", datetime(2019, 7, 15), 1)
    with pytest.raises(PlantDataError, match=r"needs 07-07 00:00 to 07-15 01:00.* 8 days early"):
        start(SHED, 8, weather=day)
    (tmp_path / "site.csv").write_text("Year,Month,Day,Hour,Minute,GHI,Temperature\n")
    with pytest.raises(PlantDataError, match=r"it is NSRDB weather\. EnergyPlus needs an EPW"):
        start(SHED, weather=str(tmp_path / "site.csv"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{\n"Zone": {', "line 2: not JSON"),
        ('{"format": 1}', "it is JSON, but not epJSON"),
        ("OS:Version, {1}, 3.7.0;", "an OpenStudio model"),
        ("##include zones.imf\nZone, A;", "it has macros, such as ##include"),
    ],
)
def test_a_file_of_another_kind_is_named(tmp_path, text, message):
    (tmp_path / "house").write_text(text)
    with pytest.raises(PlantDataError, match=message):
        read_building(tmp_path / "house")
