from datetime import datetime, timedelta

import numpy as np
import pytest
from pvlib.iotools import read_epw as pvlib_read_epw

import dmpc
from plants.errors import PlantDataError
from plants.weather import read_epw

LOCATION = "LOCATION,Made-up,XX,USA,test,0,36.1,-80.0,-5.0,200"


def epw_lines(year=2001):
    """A made-up year whose temperature is the hour plus a hundredth of the day of the month."""
    lines, moment = [LOCATION, "DATA PERIODS,1,1,Data,Sunday,1/1,12/31"], datetime(year, 1, 1)
    while moment.year == year:
        hour = moment.hour + 1
        sun = "300,200,100" if 8 <= hour <= 17 else "0,0,0"
        temperature = hour + moment.day / 100
        lines.append(
            f"1999,{moment.month},{moment.day},{hour},60,?,{temperature},5,50,1,0,0,0,{sun}"
        )
        moment += timedelta(hours=1)
    return lines


def load(tmp_path, lines, encoding="utf-8", newline="\n"):
    (tmp_path / "site.epw").write_bytes(newline.join(lines).encode(encoding))
    return read_epw(tmp_path / "site.epw")


def temperature_at(weather, hour):
    times, table = weather.conditions(hour - 6, hour + 6, np.array([180.0]))
    return np.interp(hour, times, table[:, 0])


def test_real_files_read_as_pvlib_reads_them(public_data):
    paths = sorted((public_data / "weather").glob("*.epw"))
    assert paths
    for path in paths:
        theirs, site = pvlib_read_epw(path)
        ours = read_epw(path)
        assert np.array_equal(ours.hourly, theirs[["temp_air", "ghi", "dni", "dhi"]])
        assert (ours.latitude, ours.utc_offset_h) == (site["latitude"], site["TZ"])
        for algorithm in ("pdas", "trim-respond"):
            result = dmpc.run("office", algorithm=algorithm, weather=path)
            assert (result.kpi.discomfort_kh < 1, result.handovers) == (True, 0)


@pytest.mark.parametrize(
    "location",
    [
        'LOCATION,"Zürich, Kloten",ZH,CHE,x,066700,47.5,8.5,5.5,400',
        "Location,Zürich, Kloten,ZH,CHE,x,066700,47.5,8.5,5.5,400,extra",
    ],
)
def test_awkward_headers(tmp_path, location):
    weather = load(tmp_path, [location, *epw_lines()[1:], "", ""], "latin-1", "\r\n")
    assert (weather.latitude, weather.longitude, weather.utc_offset_h) == (47.5, 8.5, 5.5)


@pytest.mark.parametrize("year", [2001, 2004])
def test_a_reading_belongs_to_the_end_of_its_hour_and_the_year_wraps(tmp_path, year):
    weather = load(tmp_path, epw_lines(year))
    assert temperature_at(weather, weather.hour_of(7, 15) + 13) == 13.15
    assert temperature_at(weather, weather.hour_of(12, 31) + 24 + 2) == 2.01


def test_a_short_gap_is_filled_with_a_note_and_a_long_one_refused(tmp_path, caplog):
    lines = epw_lines()
    for row in (10, *range(1000, 1005)):
        fields = lines[row + 2].split(",")
        lines[row + 2] = ",".join([*fields[:6], "99.9", *fields[7:]])
    weather = load(tmp_path, lines)
    assert temperature_at(weather, 11) == pytest.approx(11.01)
    assert "filled 1 missing hours of dry-bulb temperature" in caplog.text
    with pytest.raises(PlantDataError, match="missing for more than 3 hours around 02-11 hour 17"):
        temperature_at(weather, 1002)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("1999,1,1,9,60,?,warm,5,50,1,0,0,0,0,0,0", "line 11: the dry-bulb temperature 'warm'"),
        ("1999,1,1,9,60", "line 11: expected at least 16 fields"),
        ("1999,13,1,9,60,?,9,5,50,1,0,0,0,0,0,0", "line 11: 13,1,9 is not a month"),
        ("1999,1,1,8,60,?,9,5,50,1,0,0,0,0,0,0", "line 11: 01-01 hour 8 appears twice"),
    ],
)
def test_a_bad_row_is_named(tmp_path, line, cause):
    lines = epw_lines()
    lines[10] = line
    with pytest.raises(PlantDataError, match=cause):
        load(tmp_path, lines)
