"""Price files in the markets' own layouts. All the figures are made up."""

import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from plants.building.prices import currency_of
from plants.building.series import Window, read_prices
from plants.building.settings import BuildingSettings
from plants.errors import PlantDataError

HOUR = pd.Timedelta(hours=1)


def hours(day, zone, days=2):
    """Each hour from the local midnight, with its price for a MWh: -3, -2 and so on."""
    start = pd.Timestamp(day, tz=zone)
    moments = pd.date_range(start, start + pd.DateOffset(days=days), freq="h", inclusive="left")
    return [(moment, count - 3) for count, moment in enumerate(moments)]


def entsoe(day):
    yield '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|XX"'
    for at, price in hours(day, "Europe/Berlin"):
        wall = at.tz_localize(None)
        yield f'"{wall:%d.%m.%Y %H:%M} - {wall + HOUR:%d.%m.%Y %H:%M}","{price}","EUR"'
        if (at + HOUR).hour - at.hour == 2:
            yield f'"{wall + HOUR:%d.%m.%Y %H:%M} - {wall + 2 * HOUR:%d.%m.%Y %H:%M}","",""'
    yield '"31.12.2025 23:00 - 01.01.2026 00:00","-",""'


def entsoe_by_quarters(day):
    def stamp(at):
        near_change = (at - HOUR).utcoffset() != (at + HOUR).utcoffset()
        return f"{at:%d/%m/%Y %H:%M:%S}" + f" ({at:%Z})" * near_change

    yield (
        '"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)",'
        '"Intraday Period (CET/CEST)","Intraday Price (EUR/MWh)"'
    )
    for at, price in hours(day, "Europe/Berlin"):
        for start in (at + quarter * HOUR / 4 for quarter in range(4)):
            span = f"{stamp(start)} - {stamp(start + HOUR / 4)}"
            yield f'"{span}","BZN|XX","Sequence 1","{price}.00","",""'
            yield f'"{span}","BZN|XX","Sequence 2","99.00","",""'


def nord_pool(day):
    yield "Delivery Start (CET);Delivery End (CET);SE3 Price (SEK);SE4 Price (SEK)"
    for at, price in hours(day, "Europe/Oslo"):
        yield f"{at:%d.%m.%Y %H:%M:%S};{at + HOUR:%d.%m.%Y %H:%M:%S};99.5;{price}"


def elspot(day):
    yield from ("Elspot Prices in DKK/MWh;;;", "Data was last updated 31-12-2025;;;")
    yield ";Hours;SYS;DK1"
    for at, price in hours(day, "Europe/Oslo"):
        yield f"{at:%d-%m-%Y};{at:%H}\xa0-\xa0{(at.hour + 1) % 24:02};99,5;{price},00"


def energinet(day):
    yield "HourUTC;HourDK;PriceArea;SpotPriceDKK;SpotPriceEUR"
    for at, price in hours(day, "Europe/Copenhagen")[::-1]:
        utc = at.tz_convert("UTC")
        for area, own in (("DK1", 99), ("DK2", price)):
            yield f"{utc:%Y-%m-%d %H:%M};{at:%Y-%m-%d %H:%M};{area};7,5;{own},000000"


def pjm(day):
    yield (
        "datetime_beginning_utc,datetime_beginning_ept,pnode_id,pnode_name,voltage,type,"
        "system_energy_price_da,total_lmp_da,congestion_price_da,row_is_current,version_nbr"
    )
    for at, price in hours(day, "America/New_York"):
        both = ",".join(f"{own:%-m/%-d/%Y %-I:%M:%S %p}" for own in (at.tz_convert("UTC"), at))
        yield f"{both},11,ELM,,ZONE,5,77,0.5,FALSE,1"
        yield f"{both},11,ELM,,ZONE,5,{price},0.5,TRUE,2"
        yield f"{both},12,OAK,,ZONE,5,99,0.5,TRUE,1"


def ercot(day):
    yield "DeliveryDate,HourEnding,SettlementPoint,SettlementPointPrice,DSTFlag"
    for at, price in hours(day, "America/Chicago"):
        for point, own in (("7OAK_ALL", 99), ("HB_ELM", price)):
            yield f"{at:%m/%d/%Y},{at.hour + 1:02}:00,{point}, {own},{'NY'[at.fold]}"


def ercot_by_quarters(day):
    yield (
        "Delivery Date,Delivery Hour,Delivery Interval,Repeated Hour Flag,Settlement Point Name,"
        "Settlement Point Type,Settlement Point Price"
    )
    for at, price in hours(day, "America/Chicago"):
        for quarter in range(1, 5):
            for kind, own in (("LZEW", 99), ("LZ", price)):
                yield f"{at:%m/%d/%Y},{at.hour + 1},{quarter},{'NY'[at.fold]},LZ_ELM,{kind},{own}"


def caiso(day):
    yield (
        "INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT,OPR_DT,OPR_HR,OPR_INTERVAL,NODE,MARKET_RUN_ID,"
        "LMP_TYPE,POS,MW,GROUP"
    )
    rows = hours(day, "America/Los_Angeles")
    for kind in ("MCC", "LMP"):
        for at, price in rows[1::2] + rows[::2]:
            utc = at.tz_convert("UTC")
            span = f"{utc:%Y-%m-%dT%H:%M:%S}-00:00,{utc + HOUR:%Y-%m-%dT%H:%M:%S}-00:00"
            own, hour = price if kind == "LMP" else 99, 25 if at.fold else at.hour + 1
            yield f"{span},{at:%Y-%m-%d},{hour},0,ELM,DAM,{kind},1,{own},1"


def octopus(day):
    yield "Period from,Period to,Agile Import price (p/kWh),Agile Export price (p/kWh)"
    for at, price in hours(day, "Europe/London"):
        for start in (at, at + HOUR / 2):
            yield f"{start:%d/%m/%Y %H:%M},{start + HOUR / 2:%d/%m/%Y %H:%M},{price / 10},8"


def octopus_api(day):
    yield "value_exc_vat,value_inc_vat,valid_from,valid_to,payment_method"
    for at, price in hours(day, "Europe/London")[::-1]:
        utc = at.tz_convert("UTC")
        yield f"9,{price / 10},{utc:%Y-%m-%dT%H:%M:%SZ},{utc + HOUR:%Y-%m-%dT%H:%M:%SZ},"


def counted_hours(day):
    yield "Date,Hour,Price (€/MWh)"
    rows = hours(day, "Europe/Madrid")
    for at, price in rows:
        yield f"{at:%Y-%m-%d},{sum(o.day == at.day and o <= at for o, _ in rows)},{price}"


EUROPE, AMERICA = ("2025-03-30", "2025-10-26"), ("2025-03-09", "2025-11-02")


def spp(day):
    yield "Interval,GMTIntervalEnd,Settlement Location,Pnode,LMP,MLC,MCC,MEC"
    for at, price in hours(day, "America/Chicago"):
        end = at + HOUR
        yield f"{end:%m/%d/%Y %T},{end.tz_convert('UTC'):%m/%d/%Y %T},ELM,E1,{price},1,2,3"


def iso_new_england(day):
    yield '"C","Day-Ahead Energy Market Hourly LMP Report"'
    yield '"H","Date","Hour Ending","Location ID","Locational Marginal Price","Energy Component"'
    yield '"H","Date","HE","String","Number","Number"'
    for at, price in hours(day, "America/New_York"):
        yield f'"D","{at:%m/%d/%Y}","{at.hour + 1:02}{"X" * at.fold}","4000",{price},1'
    yield '"T","48 lines"'


def ercot_display(day):
    yield "Oper Day,Interval Ending,HB_ELM"
    for at, price in hours(day, "America/Chicago"):
        for minutes in range(60 * at.hour + 15, 60 * at.hour + 61, 15):
            yield f"{at:%m/%d/%Y},{minutes // 60:02}{minutes % 60:02},{price}"


def octopus_history(day):
    for at, price in hours(day, "Europe/London"):
        yield f"{at.tz_convert('UTC'):%FT%TZ},{at:%H:%M},C,London,{price / 10}"


def split_dates(day):
    yield "Year,Month,Day,Hour,Minute,Price (EUR/MWh)"
    for at, price in hours(day, "Europe/Berlin"):
        yield from (f"{at.year},{at.month},{at.day},{at.hour},{m},{price}" for m in (0, 30))


LAYOUTS = [
    (entsoe, EUROPE, [], "EUR"),
    (entsoe_by_quarters, EUROPE, [], "EUR"),
    (nord_pool, EUROPE, ["SE4"], "SEK"),
    (elspot, EUROPE, ["DK1"], "DKK"),
    (energinet, EUROPE, ["dk2", "EUR"], "EUR"),
    (pjm, AMERICA, ["ELM"], "USD"),
    (ercot, AMERICA, ["HB_ELM"], "USD"),
    (ercot_by_quarters, AMERICA, [], "USD"),
    (caiso, AMERICA, [], "USD"),
    (octopus, EUROPE, [], "GBP"),
    (octopus_api, EUROPE, [], "GBP"),
    (counted_hours, EUROPE, [], "EUR"),
    (spp, AMERICA, [], "USD"),
    (iso_new_england, AMERICA, [], "USD"),
    (ercot_display, AMERICA, [], "USD"),
    (octopus_history, EUROPE, [], "GBP"),
    (split_dates, EUROPE, [], "EUR"),
]


def read(tmp_path, content, day="2025-07-15", run_h=1, **files):
    """The price for a MWh in the middle of each hour of the run, and the currency."""
    path = tmp_path / "prices.csv"
    text = content if isinstance(content, str | bytes) else "\n".join(content)
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    plant = BuildingSettings(prices=str(path), start_day=day[5:], files=files)
    profile = read_prices(Window(plant, run_h * 3600.0, run_h * 3600.0))
    per_kwh = profile.at((np.arange(run_h) + 0.4) * 3600)[:, 0]
    return pytest.approx((1000 * per_kwh).tolist()), currency_of(plant)


@pytest.mark.parametrize(("layout", "changes", "select", "currency"), LAYOUTS)
def test_each_market_gives_every_hour_its_price_through_both_changes_of_the_clock(
    tmp_path, caplog, layout, changes, select, currency
):
    for day in ("2025-07-05", *changes):
        found = read(tmp_path, layout(day), day, 47, select=select)
        assert found == (list(range(-3, 44)), currency), day
    assert "gap" not in caplog.text
    assert "duplicate" not in caplog.text


def test_one_message_asks_for_the_area_and_the_currency_and_lists_the_columns(tmp_path):
    with pytest.raises(PlantDataError) as refusal:
        read(tmp_path, energinet("2025-07-15"))
    for text in ("'SpotPriceDKK', 'SpotPriceEUR'; set", "'DK1', 'DK2'", "'HourUTC', 'HourDK'"):
        assert text in str(refusal.value)


def test_one_message_asks_for_all_that_a_bare_file_leaves_open(tmp_path):
    text = "time (UTC),north,south\n04/03/2025 00:00,1,2\n04/03/2025 01:00,3,4"
    with pytest.raises(PlantDataError) as refusal:
        read(tmp_path, text)
    for key in ("select", "date_order", "time_zone", "units"):
        assert f"plant.files.{key}" in str(refusal.value)
    answers = {"date_order": "day-first", "time_zone": "UTC", "units": {"south": "NOK/MWh"}}
    assert read(tmp_path, text, "2025-03-04", 2, select="south", **answers) == ([2, 4], "NOK")


def test_a_node_is_chosen_by_name_or_number_and_one_that_is_absent_is_refused(tmp_path):
    assert read(tmp_path, pjm("2025-07-15"), select=12) == ([99], "USD")
    with pytest.raises(PlantDataError, match=r"'ASH', which no row or column has.*'ELM', 'OAK'"):
        read(tmp_path, pjm("2025-07-15"), select="ASH")


def test_a_site_in_another_zone_than_its_market_gets_its_own_midnight(tmp_path):
    found = read(tmp_path, entsoe("2025-07-14"), time_zone="Europe/Helsinki")
    assert found == ([20], "EUR")  # 23:00 in Berlin.


@pytest.mark.parametrize(
    ("title", "files"),
    [("Hour Ending", {}), ("Hour Ending", {"columns": {"Hour Ending": "time"}}), ("Time", {})],
)
def test_an_hour_that_ends_at_one_begins_at_midnight(tmp_path, title, files):
    rows = [f"07/{day}/2025,{h:02}:00,{day}{h:02}" for day in (14, 15) for h in range(1, 25)]
    lines = [f"Delivery Date,{title},Price ($/MWh)", *rows]
    assert read(tmp_path, lines, run_h=24, **files) == (list(range(1501, 1525)), "$")


def test_hours_that_could_be_counted_from_zero_or_one_are_asked_about(tmp_path):
    text = "date,hour,price (EUR/MWh)\n2025-07-15,1,10\n2025-07-15,2,20\n2025-07-15,3,30"
    with pytest.raises(PlantDataError, match=r"plant.files.time_marks"):
        read(tmp_path, text)
    assert read(tmp_path, text, run_h=2, time_marks="end")[0] == [10, 20]


def test_a_missing_period_is_a_gap_even_among_few_rows(tmp_path):
    lines = list(entsoe("2025-07-15"))
    with pytest.raises(PlantDataError, match="no value from 2025-07-15 02:00 for 3 h"):
        read(tmp_path, lines[:3] + lines[6:8], run_h=6)


def test_a_day_may_be_a_row_and_a_file_may_have_no_header(tmp_path):
    by_day = ["Prices in $/MWh", "Date," + ",".join(f"HE{hour}" for hour in range(1, 25))]
    by_day += [f"2025-07-{day}," + ",".join(f"{day}{h}" for h in range(24)) for day in (14, 15)]
    assert read(tmp_path, by_day, run_h=2) == ([150, 151], "$")
    bare = "2025-07-14T23:00:00Z,00:00,C,London,12.5\n2025-07-15T00:00:00Z,01:00,C,London,-1"
    answers = {"time_zone": "Europe/London", "units": {"column 5": "p/kWh"}}
    assert read(tmp_path, bare, run_h=2, **answers) == ([125, -10], "GBP")


def test_titles_in_capitals_and_an_offset_under_a_title_that_says_utc(tmp_path):
    header, *rows = ercot("2025-07-15")
    assert read(tmp_path, [header.upper(), *rows], run_h=2, select="HB_ELM")[0] == [-3, -2]
    text = "time (UTC),price ($/MWh)\n2025-07-15T02:00+02:00,1\n2025-07-15T03:00+02:00,2"
    assert read(tmp_path, text, run_h=2, time_zone="UTC")[0] == [1, 2]


def test_brackets_are_a_minus(tmp_path):
    text = "time,price ($/MWh)\n00:00,(12.5)\n01:00,$(3.00)\n02:00,($4)"
    assert read(tmp_path, text, run_h=3)[0] == [-12.5, -3, -4]


def test_downloads_are_read_zipped_wrapped_in_quotes_as_a_page_and_as_a_workbook(tmp_path):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("day.csv", "\n".join(caiso("2025-07-15")))
    assert read(tmp_path, packed.getvalue()) == ([-3], "USD")
    lines = [line.replace('"', "", 2).replace('"', '""') for line in entsoe("2025-07-15")]
    assert read(tmp_path, [f'"{line}"' for line in lines]) == ([-3], "EUR")
    rows = ("</td><td>".join(line.split(";")) for line in elspot("2025-07-15"))
    page = "<html><table>" + "".join(f"<tr><td>{row}</td></tr>\n" for row in rows)
    assert read(tmp_path, page, select="DK1") == ([-3], "DKK")
    book = openpyxl.Workbook()
    book.active.append(["Delivery Start (CET)", "Delivery End (CET)", "FI", "NO1"])
    book.active.append([None, None, "Price (EUR)", "Price (EUR)"])
    book.active.append(["15.07.2025 00:00:00", "15.07.2025 01:00:00", 4.5, 6])
    book.save(saved := io.BytesIO())
    assert read(tmp_path, saved.getvalue(), select="FI") == ([4.5], "EUR")


def test_the_second_auction_is_chosen_and_a_currency_may_follow_each_price(tmp_path):
    assert read(tmp_path, entsoe_by_quarters("2025-07-15"), select="Sequence 2") == ([99], "EUR")
    header = "MTU (CET),Day-ahead Price [Currency/MWh]"
    row = "15.07.2025 00:00 - 15.07.2025 01:00,12.50 PLN"
    assert read(tmp_path, [header, row]) == ([12.5], "PLN")
