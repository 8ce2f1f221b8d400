"""Demands from PeMS in each of its layouts, and tables that begin late. All counts are made up."""

import gzip
from datetime import date, datetime, timedelta

import openpyxl
import pytest

import dmpc
from plants.errors import PlantDataError
from plants.formats import describe
from plants.freeway.assembly import build_road
from plants.freeway.settings import FreewaySettings

ROAD = {"cells": [{"name": "a"}], "ramps": [{"name": "on", "cell": "a", "demand_veh_h": 0}]}
MARCH_4 = datetime(2016, 3, 4)


def moments(count, minutes, first=MARCH_4):
    return [first + timedelta(minutes=minutes * step) for step in range(count)]


def clearinghouse(count, minutes, flows):
    return "".join(
        f"{moment:%m/%d/%Y %H:%M:%S},{station},7,210,W,{kind},.6,40,100,{flow},.05,65.1,,,,\n"
        for moment in moments(count, minutes)
        for (station, kind), flow in flows.items()
    )


@pytest.fixture
def road(tmp_path):
    def with_file(content, **keys):
        path = tmp_path / "counts"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return build_road(FreewaySettings(**ROAD, demands=str(path), **keys))

    return with_file


def test_a_workbook_needs_no_sheet_and_a_day_no_quotes(tmp_path):
    book = openpyxl.Workbook()
    book.active.title = "Report Data"
    book.active.append(["5 Minutes", "Lane 1 Flow (Veh/5 Minutes)", "Flow (Veh/5 Minutes)"])
    for moment in moments(12, 5, MARCH_4 - timedelta(minutes=30)):
        book.active.append([moment, 40, 96 + moment.day])
    about = book.create_sheet("PeMS Report Description")
    about.append([None, "start date", "03/03/2016 23:30:00"])
    about.append([None, "Granularity", "5min"])
    book.save(path := tmp_path / "station.xlsx")
    road = build_road(FreewaySettings(**ROAD, demands=str(path), demand_day=date(2016, 3, 4)))
    assert (road.demand_veh_h.at(0)[0], road.span_s) == (1200, 1800)
    assert describe(path).facts["range"] == "1,188 to 1,200 veh/h"


@pytest.mark.parametrize(
    ("header", "minutes", "row"),
    [
        ("Hour,Flow (Veh/Hour),# Lane Points,% Observed", 60, ',"3,600",24,100'),
        ("Hour;Flow (Veh/Hour);# Lane Points;% Observed", 60, ";3.600;24;100"),
        (
            "15 Minutes\tLane 1 Flow (Veh/15 Minutes)\tLane 2 Flow (Veh/15 Minutes)",
            15,
            "\t400\t500",
        ),
    ],
)
@pytest.mark.parametrize("dates", ["%m/%d/%Y", "%d/%m/%Y"])
def test_a_report_at_any_granularity_with_its_dates_either_way(road, header, minutes, row, dates):
    rows = [f"{m.strftime(dates)} {m:%H:%M}{row}" for m in moments(2880 // minutes, minutes)]
    read = road("\n".join([header, *rows]), demand_day="2016-03-05")
    assert (read.demand_veh_h.at(0)[0], read.span_s) == (3600, 86_400)


def test_dates_that_a_spreadsheet_left_as_serial_numbers(road):
    rows = [f"{45797 + step / 288},100" for step in range(12)]
    read = road("\n".join(["5 Minutes,Flow (Veh/5 Minutes)", *rows]), demand_day="2025-05-20")
    assert (read.start_s, read.span_s, read.demand_veh_h.at(0)[0]) == (0, 3600, 1200)


def test_a_report_of_speeds_is_refused_with_its_columns(road):
    with pytest.raises(PlantDataError, match=r"quantity is Flow. This one has .*'Speed \(mph\)'"):
        road("5 Minutes,Speed (mph),# Lane Points,% Observed\n03/14/2016 00:00,65,4,100")


@pytest.mark.parametrize(("minutes", "flow"), [(5, 300), (60, 3600)])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_clearinghouse_file_of_one_station(road, minutes, flow, pack):
    read = road(pack(clearinghouse(12, minutes, {(717490, "ML"): flow}).encode()))
    assert (read.demand_veh_h.at(0)[0], read.span_s) == (3600, 12 * 60 * minutes)


def test_a_districts_stations_feed_the_sources_that_they_are_named_for(road, tmp_path):
    text = clearinghouse(12, 5, {(716613, "OR"): 50, (717490, "ML"): 300, (7174901, "ML"): 9})
    read = road(text, demand_stations={"upstream": 717490, "on": 716613})
    assert read.demand_veh_h.at(0).tolist() == [3600, 600]
    assert describe(tmp_path / "counts").facts["routes"] == "210 W (3)"
    for stations, message in [
        ({}, r"3 stations: 716613 \(210 W OR\), .*demand_stations = {upstream = 717490}"),
        ({"upstream": 1234}, "no rows for 1234 of plant.demand_stations; it has 3 stations"),
        ({"onn": 716613}, "unknown source 'onn'; did you mean 'on'"),
    ]:
        with pytest.raises(PlantDataError, match=message):
            road(text, demand_stations=stations)


def test_a_bad_count_in_a_clearinghouse_file_is_named_by_its_line(road):
    lines = clearinghouse(12, 5, {(716613, "OR"): 50, (717490, "ML"): 300}).split("\n")
    lines[5] = lines[5].replace(",300,", ",many,")
    with pytest.raises(PlantDataError, match=r"line 6, column .*717490': 'many' is not a number"):
        road("\n".join(lines), demand_stations={"upstream": 717490})


def test_a_run_starts_when_its_demands_do(tmp_path):
    (tmp_path / "day.csv").write_text("time,upstream\n06:00,4000\n06:15,4400")

    def run(**keys):
        plant = {"kind": "freeway", **ROAD, "demands": str(tmp_path / "day.csv"), **keys}
        return dmpc.run({"plant": plant}, algorithm="none")

    late = run()
    assert (late.steps, late.trajectory["clock_h"][0]) == (30, 6)
    assert (late.kpi.vehicles_initial, late.kpi.vehicles_demanded) == (0, pytest.approx(2100))
    assert run(start_h=6).kpi.vehicles_initial == pytest.approx(4000 / 100 * 0.5)
    with pytest.raises(dmpc.InputError, match=r"begin at 06:00, which is not before plant\.end_h"):
        run(end_h=5)


def test_an_export_of_mornings_gives_the_morning_of_its_day(road):
    mornings = (m for m in moments(72, 60, datetime(2016, 3, 14)) if 6 <= m.hour < 10)
    rows = [f"{moment:%m/%d/%Y %H:%M},{100 * moment.day}" for moment in mornings]
    read = road("\n".join(["Hour,Flow (Veh/Hour)", *rows]), demand_day="2016-03-15")
    assert (read.start_s, read.span_s) == (6 * 3600, 10 * 3600)
    assert read.demand_veh_h.at([0, 6 * 3600])[:, 0].tolist() == [1500, 1500]
