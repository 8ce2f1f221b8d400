"""Weather in each layout that is read. All files are made up, but for those that pvlib ships."""

from datetime import datetime, timedelta
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest
from pvlib import iotools

import dmpc
from plants.errors import PlantDataError
from plants.formats import describe
from plants.weather import greensboro, read_weather

SOUTH = np.array([180.0])
GREENSBORO = Path(str(files("pvlib") / "data" / "723170TYA.CSV"))
JULY_15 = datetime(2020, 7, 15)


def moments(first, hours, step_min):
    return [first + timedelta(minutes=k) for k in range(0, round(hours * 60), step_min)]


def ramp_c(moment):
    """The local hour, plus a hundredth of the day of the month."""
    return round(moment.hour + moment.minute / 60 + moment.day / 100, 4)


def nsrdb(first=JULY_15, hours=48, step_min=60, zone=-6, local_zone=-6, longitude=-90):
    lines = [
        "Source,Location ID,Latitude,Longitude,Time Zone,Elevation,Local Time Zone,"
        "Temperature Units",
        f"NSRDB,1,40,{longitude},{zone},500.5,{local_zone},c",
        "Year,Month,Day,Hour,Minute,Clearsky GHI,DHI,GHI,DNI,Temperature,,",
    ]
    for stamp in moments(first, hours, step_min):
        local = stamp + timedelta(hours=local_zone - zone)
        sun = "100,700,650" if 9 <= local.hour < 15 else "0,0,0"
        lines.append(f"{stamp:%Y,%m,%d,%H,%M},999,{sun},{ramp_c(local)},,")
    return "\n".join(lines)


def epw(first=JULY_15, hours=48, minutes=(60,)):
    lines = ["LOCATION,Made-up,,,x,0,45,8,1,100", f"DATA PERIODS,1,{len(minutes)},Data,Monday,,"]
    step = timedelta(hours=1 / len(minutes))
    for hour in moments(first, hours, 60):
        for place, minute in enumerate(minutes, 1):
            sun = "700,650,100" if 9 <= hour.hour < 15 else "0,0,0"
            air_c = ramp_c(hour + place * step)
            lines.append(f"{hour:%Y,%m,%d},{hour.hour + 1},{minute},?,{air_c},0,0,0,0,0,0,{sun}")
    return "\n".join(lines)


@pytest.fixture
def load(tmp_path):
    def read(text):
        (tmp_path / "site.txt").write_text(text)
        return read_weather(tmp_path / "site.txt")

    return read


def at(weather, month, day, hour):
    """The temperature, and the sun on a south wall."""
    time_h = weather.hour_of(month, day) + hour
    times, table = weather.conditions(time_h, time_h + 0.1, SOUTH)
    return [np.interp(time_h, times, column) for column in table.T]


def test_tmy3_files_read_as_pvlib_reads_them():
    for path in (GREENSBORO, GREENSBORO.with_name("703165TY.csv")):
        theirs, site = iotools.read_tmy3(path)
        ours = read_weather(path)
        assert np.array_equal(ours.readings, theirs[["temp_air", "ghi", "dni", "dhi"]])
        assert (ours.longitude, ours.utc_offset_h) == (site["longitude"], site["TZ"])


def test_a_part_of_a_tmy3_year_that_a_spreadsheet_saved(load):
    site, header, *rows = GREENSBORO.read_text().splitlines()
    days = "\n".join(rows[58 * 24 : 60 * 24]).replace("/01/", "/1/").replace(":00,", ":00:00,")
    weather = load(f"{site.replace(' TRIAD', ', TRIAD')},,,\n{header}\n{days}\n,,,\n")
    assert weather.coverage == "02-28 00:00 to 03-01 24:00"
    assert at(weather, 3, 1, 0.5) == pytest.approx(at(greensboro(), 3, 1, 0.5))
    assert at(weather, 3, 1, 12) == pytest.approx(at(greensboro(), 3, 1, 12))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"first": JULY_15 + timedelta(minutes=30)},
        {"step_min": 5},
        {"step_min": 30, "zone": 0},
        {"zone": 0, "local_zone": 5.5, "longitude": 80},
    ],
)
def test_an_nsrdb_reading_belongs_to_its_own_moment_in_local_time(load, caplog, options):
    weather = load(nsrdb(**options))
    assert at(weather, 7, 15, 12.25)[0] == pytest.approx(12.25 + 0.15, abs=1e-3)
    assert at(weather, 7, 15, 12)[1] == pytest.approx(320, rel=0.05)
    assert at(weather, 7, 15, 17)[1] == 0
    assert not caplog.text


@pytest.mark.parametrize("has_leap_day", [True, False])
def test_an_nsrdb_leap_year_in_utc(load, has_leap_day):
    lines = nsrdb(datetime(2020, 2, 27), 24 * 5, zone=0).split("\n")
    weather = load("\n".join(line for line in lines if has_leap_day or "0,02,29" not in line))
    assert len(weather) == (8784 if has_leap_day else 8760)
    assert at(weather, 3, 1, 12)[0] == 12.01
    assert at(weather, 2, 28, 12)[0] == 12.28


def test_sams_names_and_rows_without_minutes(load):
    rows = "\n".join(f"1999,7,15,{hour},0,0,0,{68 + 1.8 * hour}" for hour in range(24))
    weather = load(f"lat,lon,tz\n40,-90,-6\nYear,Month,Day,Hour,GHI,DNI,DHI,Tdry (F)\n{rows}")
    assert at(weather, 7, 15, 10.5)[0] == pytest.approx(30)


def test_the_sun_is_divided_if_only_its_total_is_given(load, caplog):
    weather = load(nsrdb().replace(",DHI,GHI,DNI,", ",Wind,GHI,Ozone,"))
    noon = weather.hour_of(7, 15) + 12
    _, total, direct, diffuse = weather.readings[noon]
    zenith, _ = weather.sun_position(np.array([noon]))
    assert 0 < diffuse < total == pytest.approx(diffuse + direct * np.cos(np.radians(zenith[0])))
    assert "estimated from GHI" in caplog.text


def test_a_clock_that_is_not_the_sites_gets_a_note(load, caplog):
    weather = load(nsrdb(longitude=90))
    weather.conditions(weather.hour_of(7, 15), weather.hour_of(7, 16), SOUTH)
    assert "UTC-6, is 12 hours from the sun's" in caplog.text
    assert "its sun shines at night" in caplog.text


@pytest.mark.parametrize("minutes", [(15, 30, 45, 60), (0, 15, 30, 45), (15, 30, 45, 0), (0,) * 4])
def test_a_sub_hourly_epw_however_it_counts_minutes(load, minutes):
    weather = load(epw(minutes=minutes))
    assert at(weather, 7, 15, 0.25)[0] == pytest.approx(0.25 + 0.15)
    assert weather.hourly[weather.hour_of(7, 15) + 9].tolist() == [10.15, 700, 650, 100]


def test_a_row_that_a_sub_hourly_epw_lacks_does_not_move_the_others(load, caplog):
    lines = epw(minutes=(15, 30, 45, 60)).split("\n")
    del lines[2 + 4 * 10 + 2]
    assert at(load("\n".join(lines)), 7, 15, 10.5)[0] == pytest.approx(10.65)
    assert "filled 0.25 missing hours" in caplog.text


def test_an_epw_of_one_day_serves_a_run_of_that_day(tmp_path, caplog):
    (tmp_path / "day.epw").write_text(epw(datetime(2020, 3, 1), 24))

    def run(steps, day="03-01"):
        keys = {"algorithm": "trim-respond", "overrides": {"plant.start_day": day}}
        return dmpc.run("office", size=1, steps=steps, weather=tmp_path / "day.epw", **keys)

    assert run(96).trajectory["outdoor_c"][:9:4].tolist() == pytest.approx([1.01, 1.01, 2.01])
    assert "no weather for 03-02 00:00 to" in caplog.text
    covers = "it covers 03-01 00:00 to 03-01 24:00, and this run needs"
    with pytest.raises(dmpc.InputError, match=f"{covers} 03-01 00:00 to 03-02 01:00"):
        run(97)
    with pytest.raises(dmpc.InputError, match=f"{covers} 07-15 00:00 to 07-15 01:00; plant.start"):
        run(4, "07-15")


def test_forecasts_past_the_end_of_a_file_repeat_its_last_day(load):
    weather = load(epw(hours=24))
    start = weather.hour_of(7, 15)
    times, table = weather.conditions(start, start + 60, SOUTH, run_ends_h=start + 24)
    assert np.interp(start + np.array([12, 36, 60]), times, table[:, 0]).tolist() == [12.15] * 3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,oat\n0:00,5", "it begins 'time,oat'. An EPW file has .* An NSRDB file has"),
        (
            "Year,Month,Day,Hour,Minute,DNI\n2020,1,1,0,0,0",
            "lacks the column 'Temperature'; the column 'GHI'; two lines .* Latitude, Longitude, "
            "Time Zone. Its columns are Year, Month, Day, Hour, Minute, DNI",
        ),
        (
            "Date (MM/DD/YYYY),Time,GHI\n1/1/1988,01:00,0",
            r"lacks the column 'Dry-bulb \(C\)'; .*; a line above",
        ),
        (nsrdb().replace("2.15,", "warm,", 1), "line 6: 'warm', under 'Temperature', is not a"),
        (nsrdb().replace("07,15,03", "07,32,03"), "line 7: 7,32,3,0 is not a month, a day"),
        (nsrdb().replace("07,15,03,00", "07,15,03,10"), "line 7: its time is out of step"),
        (nsrdb().replace("2020,07,16", "2021,07,15"), "line 28: 07-15 hour 1 appears twice"),
        (epw().replace("2020,07,16", "2021,07,15"), "line 27: 07-15 hour 1 appears twice"),
        (epw(minutes=(60, 60)).replace("PERIODS,1,2", "PERIODS,1,1"), "hour 1 appears twice"),
    ],
    ids=lambda value: value[:25],
)
def test_a_refusal_names_the_place_and_all_that_is_needed(load, text, message):
    with pytest.raises(PlantDataError, match=message):
        load(text)


def test_inspection_tells_weather_from_tables_that_resemble_it(tmp_path):
    def found(text):
        (tmp_path / "file").write_text(text)
        return describe(tmp_path / "file")

    assert found(nsrdb(step_min=30)).facts["covers"].startswith("07-15 00:00 to 07-16 24:00")
    assert found(epw()).layout == "EPW weather"
    assert found("Location,Time,Value\nattic,2024-01-01 00:00,20") is None
    assert found("Date,Time,GHI,attic\n2024-01-01,00:00,0,20") is None
    assert found("Month,Day,Hour,Price\n1,1,0,0.2") is None
