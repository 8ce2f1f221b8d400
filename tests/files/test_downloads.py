"""Downloads in several parts, odd exports, and tables with several faults. All are made up."""

import io
import zipfile

import numpy as np
import openpyxl
import pytest

import dmpc
from dmpc.identification.naming import meaning_of
from plants.building.series import Window, read_prices
from plants.building.settings import BuildingSettings
from plants.building.zone_list import read_zones
from plants.errors import PlantDataError
from plants.tables.options import FileOptions
from tests.files.test_prices import elspot, entsoe


def zipped(members):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def ercot_day(day):
    rows = (f"07/{day}/2025,{h + 1:02}:00,HB_ELM,{24 * (day - 15) + h},N" for h in range(24))
    header = "DeliveryDate,HourEnding,SettlementPoint,SettlementPointPrice,DSTFlag"
    return "\n".join([header, *rows])


def hourly(path, day="07-15", count=48, **files):
    plant = BuildingSettings(prices=str(path), start_day=day, files=files)
    profile = read_prices(Window(plant, count * 3600.0, count * 3600.0))
    return pytest.approx((1000 * profile.at((np.arange(count) + 0.5) * 3600)[:, 0]).tolist())


def test_days_are_joined_from_a_folder_a_zip_file_of_zip_files_and_a_workbook(tmp_path):
    days = {f"{day}_csv.zip": zipped({"day.csv": ercot_day(day)}) for day in (15, 16)}
    (folder := tmp_path / "days").mkdir()
    for name, content in (days | {"15_xml.zip": zipped({"day.xml": "<a/>"})}).items():
        (folder / name).write_bytes(content)
    (tmp_path / "archive.zip").write_bytes(zipped(days))
    book = openpyxl.Workbook()
    for day in (16, 15):
        sheet = book.create_sheet(str(day))
        for line in ercot_day(day).split("\n"):
            sheet.append(line.split(","))
    book.save(tmp_path / "year.xlsx")
    for name in ("days", "archive.zip", "year.xlsx"):
        assert hourly(tmp_path / name) == list(range(48)), name
    for name in ("archive.zip", "year.xlsx"):
        (file,) = dmpc.inspect(tmp_path / name).files
        assert (file.taken_by, file.rows, file.questions) == ("plant.prices", 48, [])


def test_files_whose_names_are_out_of_order_keep_the_repeated_hour_in_order(tmp_path):
    header, *rows = list(entsoe("2025-10-26"))[:-1]
    (tmp_path / "a.csv").write_text("\n".join([header, *rows[30:]]))
    (tmp_path / "b.csv").write_text("\n".join([header, *rows[:32]]))
    assert hourly(tmp_path, "10-26") == list(range(-3, 45))


def test_parts_that_disagree_are_refused_by_name(tmp_path):
    (tmp_path / "a.csv").write_text(ercot_day(15))
    (tmp_path / "b.csv").write_text(ercot_day(15).replace(",7,N", ",70,N"))
    with pytest.raises(PlantDataError, match=r"line 9 of b.csv.*line 9 of a.csv has the same"):
        hourly(tmp_path, count=24)
    (tmp_path / "b.csv").write_text("\n".join(entsoe("2025-07-16")))
    with pytest.raises(PlantDataError, match=r"cannot be joined, since 'a.csv' has.*'b.csv' has"):
        hourly(tmp_path)
    (tmp_path / "a.csv").write_text("\n".join(elspot("2025-07-15")))
    (tmp_path / "b.csv").write_text("\n".join(elspot("2025-07-17")).replace("DKK", "EUR"))
    with pytest.raises(PlantDataError, match="several units: 'DKK/MWh', 'EUR/MWh'"):
        hourly(tmp_path, select="DK1")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Month,Day,Hour,price ($/kWh)\n7,15,0,1", "needs one for the year"),
        ("Year,Month,Day,price ($/kWh)\n2025,7,15,1\n2025,2,30,1", "line 3: '2025-2-30' is no"),
        ("date,slot,price ($/kWh)\n2025-07-15,1,1\n2025-07-15,2,2", "gives the time of day"),
    ],
)
def test_times_that_lack_a_part_are_refused_for_that(tmp_path, text, cause):
    (tmp_path / "prices.csv").write_text(text)
    with pytest.raises(PlantDataError, match=cause):
        hourly(tmp_path / "prices.csv", count=1)


def test_a_zip_file_without_a_table_says_what_it_holds(tmp_path):
    (tmp_path / "prices.zip").write_bytes(zipped({"INVALID_REQUEST.xml": "<a/>"}))
    with pytest.raises(PlantDataError, match="no CSV file or workbook, only 'INVALID_REQUEST"):
        hourly(tmp_path / "prices.zip")


@pytest.mark.parametrize(
    "name",
    [
        "Return Air Zone Temp", "Cold Deck Zone Temp", "Night Setback Room Temp", "T_set_room_1",
        "Temp Exterior South", "Roof East Temp", "Weather Station North Temp",
        "VAV Box: Room 102 Air Temperature",
    ],
)  # fmt: skip
def test_a_rooms_word_does_not_make_a_zone_of_a_duct_a_setpoint_or_the_outdoors(name):
    meaning = meaning_of(name, None)
    assert meaning.kind is None or meaning.certainty == "doubtful"


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Date,Time,Heat Set Temp (F),Current Temp (F),Outdoor Temp (F)", "2025-07-15,{}:00,68"),
        ("Year,Month,Day,Hour,Zone Temp (F),OAT (F)", "2025,7,15,{}"),
        ('"date","Zone Temp (F)","OAT (F)"', '"1{0}","2025-07-15 {0}:00"'),
    ],
    ids=["a thermostat", "split dates", "row numbers from R"],
)
def test_logs_give_their_zone_and_their_times(tmp_path, header, row):
    rows = (f"{row.format(hour)},{70 + hour / 10},55" for hour in range(24))
    (tmp_path / "house.csv").write_text("\n".join([header, *rows]))
    found = dmpc.inspect(tmp_path)
    assert (found.zones, found.needs) == (["house"], [])
    assert found.files[0].time.last == "2025-07-15 23:00"


def test_one_message_names_every_fault_in_a_list_of_zones(tmp_path):
    (tmp_path / "zones.csv").write_text("name,area,gain,facad,neighbours\na,10,5,south,c")
    with pytest.raises(PlantDataError) as refusal:
        read_zones(tmp_path / "zones.csv", FileOptions())
    for text in ("'area': it has no unit", "'gain': it has no unit", "'facade'?", "called 'c'"):
        assert text in str(refusal.value)


@pytest.mark.parametrize(
    ("plant", "key", "table", "faults"),
    [
        (
            {"kind": "building", "zones": [{"name": n} for n in ("attic", "cellar", "lobby")]},
            "loads",
            "time,attic,cellar,loby (kW)\n00:00,1,2,3",
            ("'attic': it has no unit", "'cellar': it has no unit", "'lobby'?"),
        ),
        (
            {"kind": "freeway"},
            "demands",
            "time,upstrem,upstreem\n00:00,1,2",
            ("'upstrem': it is not", "'upstreem': it is not", "The road's sources are"),
        ),
    ],
)
def test_one_message_names_every_fault_in_loads_or_demands(tmp_path, plant, key, table, faults):
    (tmp_path / "table.csv").write_text(table)
    with pytest.raises(dmpc.InputError) as refusal:
        dmpc.run({"plant": plant | {key: str(tmp_path / "table.csv")}})
    for text in faults:
        assert text in str(refusal.value)


def test_a_time_that_repeats_the_end_of_the_period_is_no_start(tmp_path):
    rows = (f"2025-07-15 0{hour}:00,2025-07-15 0{hour}:00,{hour}" for hour in (1, 2, 3))
    (tmp_path / "a.csv").write_text("\n".join(["Time,Interval End,Price ($/MWh)", *rows]))
    assert hourly(tmp_path / "a.csv", count=3) == [1, 2, 3]


def test_periods_in_a_block_under_each_date_are_on_the_clock_that_the_title_names(tmp_path):
    lines = ["Day-ahead Prices,", "14.07.2025 00:00 - 16.07.2025 00:00 - UTC,"]
    for day in (14, 15):
        lines += [f"{day}.07.2025,", "MTU,BZN|XX", ",Day-ahead Price", ",[EUR/MWh]"]
        lines += [f"{h:02}:00 - {(h + 1) % 24:02}:00,{day}{h:02}" for h in range(24)]
    (tmp_path / "a.csv").write_text("\n".join(lines))
    assert hourly(tmp_path / "a.csv", count=3, time_zone="Europe/Paris") == [1422, 1423, 1500]
