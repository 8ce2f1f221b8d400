"""One table means one thing, however it is saved."""

import logging
import zipfile
from datetime import datetime, time, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from plants.errors import PlantDataError
from plants.tables import units
from plants.tables.options import FileOptions
from plants.tables.series import read_series

seeded = settings(
    derandomize=True, database=None, deadline=None, max_examples=120,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)  # fmt: skip
STAMPS = [
    "%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M", "%Y/%m/%d %H:%M", "%d.%m.%Y %H:%M", "%d/%m/%Y %H:%M",
    "%m/%d/%y %I:%M %p", "%d-%b-%y %I:%M:%S %p CDT", "%a, %d %B %Y %H:%M", "%b %d, %Y %H:%M",
    "%Y-%m-%dT%H:%M:%S.000-05:00", "%m/%d/%Y\xa0%I:%M\xa0%p",
]  # fmt: skip


def read(tmp_path, text, quantity=units.TEMPERATURE, encoding="utf-8", **options):
    """Seconds from the first row, and the values."""
    path = tmp_path / "log.csv"
    path.write_bytes(text if isinstance(text, bytes) else text.encode(encoding))
    series = read_series(path, FileOptions(**options))
    column = series.columns[0]
    values = series.in_order(column, series.table.values(column, quantity))
    return series.times_s(series.shown_s[0]).tolist(), values.tolist(), series.shown_s[0]


@seeded
@given(
    tenths=st.lists(st.integers(-300, 20_000), min_size=1, max_size=8),
    stamp=st.sampled_from(STAMPS),
    separator=st.sampled_from(",;\t|"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    above=st.sampled_from([[], ["Trend of the café", ""], ['# a "note', "Date;today"]]),
    title=st.sampled_from(["Time", " TIMESTAMP ", "date_time"]),
    unit=st.sampled_from([" (°F)", " [degC]", "(K)", " (deg F)"]),
    comma=st.booleans(), newest_first=st.booleans(), blank_rows=st.booleans(),
)  # fmt: skip
def test_a_series_is_the_same_in_any_dress(
    tmp_path, tenths, stamp, separator, encoding, newline, above, title, unit, comma, newest_first,
    blank_rows,
):  # fmt: skip
    start, celsius = datetime(2022, 5, 13, 22), np.array(tenths) / 10
    shown = celsius * 1.8 + 32 if "F" in unit else celsius + 273.15 if "K" in unit else celsius
    rows = [
        [f'"{start + timedelta(hours=k):{stamp}}"', f'"{value:.2f}"'.replace(".", ".,"[comma]), ""]
        for k, value in enumerate(shown)
    ][:: -1 if newest_first else 1]
    lines = [separator.join(row) + newline * blank_rows for row in rows]
    text = newline.join([*above, f"{title}{separator}Café{unit}{separator}", *lines])
    times_s, values, first_s = read(tmp_path, text, encoding=encoding)
    assert times_s == [3600 * k for k in range(len(tenths))]
    assert values == pytest.approx(celsius, abs=1e-9)
    assert first_s == pd.Timestamp(start).timestamp()


@settings(seeded, max_examples=400)
@given(
    st.lists(
        st.sampled_from(
            [*'\n\n,,;"#\0-:./ ()eT%', "time", "date", "_s", "v (C)", "1", "25", "2024", "9" * 400,
             "06:30", "2024-03-10 ", "PM", "CDT", "nan", "1e999", "Mar", "PK\x03\x04", "\ufeff"]
        ),
        max_size=30,
    ),
    st.sampled_from(["", "time,v (C)\n", "time_s;v (C)\n0;1\n", "date,v (C)\n2024-03-10 1:00,1\n"]),
)  # fmt: skip
def test_any_text_gives_ordered_times_or_a_message_that_names_the_file(tmp_path, parts, start):
    path = tmp_path / "log.csv"
    path.write_text(start + "".join(parts), encoding="utf-8")
    try:
        series = read_series(path, FileOptions())
        values = [series.table.values(c, units.TEMPERATURE, "C") for c in series.columns]
        outcome = (np.diff(series.times_s(0.0)) > 0).all() and not np.isinf(values).any()
    except PlantDataError as error:
        outcome = str(error).startswith(str(path))
    assert outcome


@pytest.mark.parametrize(
    ("zone", "day"),
    [
        ("America/Chicago", "2022-03-13"), ("America/Chicago", "2022-11-06"),
        ("Europe/Berlin", "2024-10-27"), ("Europe/London", "2024-03-31"),
    ],
)  # fmt: skip
@pytest.mark.parametrize("stamp", ["%Y-%m-%d %H:%M", "%Y-%m-%d %H:%M %Z", "%Y-%m-%dT%H:%M%z"])
@pytest.mark.parametrize("minutes", [15, 60])
def test_time_runs_evenly_through_a_change_of_the_clock(tmp_path, zone, day, stamp, minutes):
    moments = pd.date_range(day, periods=20, freq=f"{minutes}min", tz=zone)
    text = "time,t (C)\n" + "".join(f"{m:{stamp}},{k}\n" for k, m in enumerate(moments))
    expected = [60 * minutes * k for k in range(20)], list(range(20)), pd.Timestamp(day).timestamp()
    assert read(tmp_path, text) == read(tmp_path, text, time_zone=zone) == expected


@pytest.mark.parametrize(
    ("text", "message", "options", "expected"),
    [
        ("time,t (C)\n04/03/2016 0:00,1\n05/03/2016 0:00,2", "line 2.*plant.files.date_order",
         {"date_order": "day-first"}, ([0, 86400], [1, 2])),
        ("time,t (C)\n0,1\n2,2", "line 2.*plant.files.time_unit", {"time_unit": "min"},
         ([0, 120], [1, 2])),
        ("date,t (C)\n45355.5,1\n45356,2", "time_unit", {"time_unit": "excel"},
         ([0, 43200], [1, 2])),
        ("time_s,t\n0,212", "column 't': it has no unit.*plant.files.units", {"units": {"T": "F"}},
         ([0], [100])),
        ("time_s;t (C)\n0;1,500", "line 2.*plant.files.decimal_mark", {"decimal_mark": ","},
         ([0], [1.5])),
        ("time,t (C)\n2024-07-01T05:00Z,1", "UTC.*plant.files.time_zone",
         {"time_zone": "America/Chicago"}, ([0], [1])),
        ("wann,t (C)\n06:00,1", "no line is a header.*plant.files.columns",
         {"columns": {"wann": "time"}}, ([0], [1])),
    ],
)  # fmt: skip
def test_what_is_ambiguous_names_the_setting_that_resolves_it(
    tmp_path, text, message, options, expected
):
    with pytest.raises(PlantDataError, match=f"log.csv: .*{message}"):
        read(tmp_path, text)
    times_s, values, _ = read(tmp_path, text, **options)
    assert (times_s, values) == (expected[0], pytest.approx(expected[1]))


@pytest.mark.parametrize(
    ("header", "cells", "quantity", "value"),
    [
        ("x (cfm)", "2118.88", units.AIRFLOW, 1), ("x [W]", '"1,250.5"', units.POWER, 1.2505),
        ("x (Veh/5 Minutes)", "10", units.TRAFFIC, 120), ("x", "72.5 °F", units.TEMPERATURE, 22.5),
        ("x (vehicles per 5 minutes)", "10", units.TRAFFIC, 120),
        ("x (EUR/MWh)", '"\u22121\u00a0234,5"', units.PRICE, -1.2345),
        ("x\ns,kW\n#", "3", units.POWER, 3), ("x", "35%", units.SHARE, 0.35),
    ],
)  # fmt: skip
def test_units(tmp_path, header, cells, quantity, value):
    text = f"time_s,{header}\n0,{cells}"
    assert read(tmp_path, text, quantity)[1] == pytest.approx([value], rel=1e-6)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("0,1\n60,about 2", "line 3, column 't .C.': 'about 2' is not a number"),
        ("0,1\n60,inf", "line 3.* is not a number"),
        ("0,1\n60,2 kW", "line 3.*'kW' is no unit of the kind"),
        ("0,1\n60,2\n30,3", "line 4.* before the row above"),
        ("0,1\n0,2", "line 3.*line 2 has the same time and another value"),
        ("0,1\nTotal,1", "line 3: 'Total' is no record"),
        ("0,1,5", "line 2: it has 3 cells, and the header 2"),
        ("", "it has a header and no rows"),
    ],
)
def test_a_bad_row_is_named(tmp_path, rows, message):
    with pytest.raises(PlantDataError, match=message):
        read(tmp_path, f"time_s,t (C)\n{rows}")


def test_a_repeated_row_counts_once_and_is_reported(tmp_path, caplog):
    with caplog.at_level(logging.WARNING):
        assert read(tmp_path, "time_s,t (C)\n0,1\n0,1\n5,2")[:2] == ([0, 5], [1, 2])
    assert "1 duplicate time, the first on line 3" in caplog.text


@pytest.mark.parametrize(("header", "under"), [("t", ",°C"), ("t (C)", ",-"), ("t (C)", "---,---")])
def test_a_row_of_units_or_signs_may_follow_the_header(tmp_path, header, under):
    assert read(tmp_path, f"time_s,{header}\n{under}\n0,1\n5,2")[:2] == ([0, 5], [1, 2])


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path.read_bytes()


def test_a_workbook_reads_as_its_csv_does(tmp_path):
    day = datetime(2024, 3, 4)
    rows = [["Trend"], [], ["Date", "Time", "t (°C)"], [day, time(6), 1.125], [day, time(7, 30), 2]]
    raw = workbook(tmp_path / "a.xlsx", notes=[["nothing"]], data=rows)
    text = "time,t (C)\n2024-03-04 06:00,1.125\n2024-03-04 07:30,2"
    assert read(tmp_path, raw) == read(tmp_path, text)
    raw = workbook(tmp_path / "a.xlsx", one=rows, two=[*rows[:4], [day, time(9), 5]])
    with pytest.raises(PlantDataError, match=r"'one', 'two'.*plant.files.sheet"):
        read(tmp_path, raw)
    assert read(tmp_path, raw, sheet="Two")[1] == [1.125, 5]


def test_a_workbook_may_neither_expand_entities_nor_unpack_without_limit(tmp_path, monkeypatch):
    workbook(tmp_path / "a.xlsx", data=[["time_s", "t (C)"], [0, 1]])
    with zipfile.ZipFile(tmp_path / "a.xlsx") as old, zipfile.ZipFile(tmp_path / "b", "w") as new:
        for name in old.namelist():
            bomb = b'<!DOCTYPE a [<!ENTITY b "c">]>' * name.endswith("sheet2.xml")
            new.writestr(name, bomb + old.read(name))
    with pytest.raises(PlantDataError, match=r"not a workbook that can be read.*Entities"):
        read(tmp_path, (tmp_path / "b").read_bytes())
    monkeypatch.setattr("plants.limits.MOST_FILE_BYTES", 10_000)
    with pytest.raises(PlantDataError, match=r"unpacked, it has .* the limit is 10,000"):
        read(tmp_path, (tmp_path / "a.xlsx").read_bytes())


@pytest.mark.parametrize("middle", ["", '# a "note', "time,t (C),remark", ",,"])
def test_a_large_file_reads_as_a_small_one_does_and_keeps_its_line_numbers(tmp_path, middle):
    moments = pd.date_range("2025-01-01", periods=25_000, freq="min")
    rows = [f'{moment}, {k % 7}.5 ,"a,b"' for k, moment in enumerate(moments)]
    rows[9000] = f"{moments[9000]}"
    lines = ["time,t (C),remark", *rows[:9500], *[middle] * bool(middle), *rows[9500:], "Total,9"]
    times_s, values, _ = read(tmp_path, "\n".join(lines))
    assert times_s == list(range(0, 60 * 25_000, 60))
    assert np.isnan(values.pop(9000))
    assert values == [k % 7 + 0.5 for k in range(25_000) if k != 9000]
    lines[12_000] = lines[12_000].replace(".5", "x")
    with pytest.raises(PlantDataError, match=r"line 12001, column 't .C.': '.x' is not a number"):
        read(tmp_path, "\n".join(lines))
