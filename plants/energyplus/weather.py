"""The engine's days and weather, which are made to be those that the controllers expect.

The engine counts its way through an EPW file by the header, which is often wrong about 29
February or the days that the file holds. So it gets a copy with every hour of one year.
"""

import logging
from calendar import isleap
from datetime import date, timedelta
from math import ceil
from pathlib import Path

import numpy as np

from plants.energyplus.additions import Period
from plants.energyplus.settings import EnergyPlusSettings
from plants.errors import PlantDataError
from plants.text import read_text
from plants.weather.epw import COLUMNS, EpwFile, read_epw_file
from plants.weather.files import layout_of
from plants.weather.year import LEAP_YEAR, Weather, filled

logger = logging.getLogger("dmpc")

_MOST_DAYS = 364
# Every pattern of weekdays and leap days comes round within 28 years.
_YEARS = range(2001, 2030)
_KEPT_HEADERS = ("DESIGN CONDITIONS", "TYPICAL/EXTREME PERIODS", "GROUND TEMPERATURES")
_LEAP_DAY = (2, 29)


def read_engine_weather(path: Path) -> EpwFile:
    layout = layout_of(read_text(path, names_matter=False).split("\n"))
    if layout and layout.name != "EPW":
        raise PlantDataError(
            f"{path}: it is {layout.name} weather. EnergyPlus needs an EPW file, which has the "
            "humidity, wind and sky too; the weather converter that comes with it makes one"
        )
    file = read_epw_file(path)
    if file.weather.rows_an_hour > 1:
        logger.warning("%s: EnergyPlus gets its rows merged into hourly ones", path)
    return file


def period_of(
    settings: EnergyPlusSettings, weather: Weather, days_before: int, run_s: float
) -> Period:
    """From the days before the run to the day after it, in the weather's own year."""
    count = days_before + ceil(run_s / 86_400) + 1
    if count > _MOST_DAYS:
        raise PlantDataError(
            f"run.steps: with the {days_before} days before it, the run would take "
            f"{count} days; the limit with EnergyPlus is {_MOST_DAYS}"
        )
    start_h = weather.hour_of(*map(int, settings.start_day.split("-")))
    try:
        weather.require(start_h - 24 * days_before, start_h + run_s / 3600)
    except PlantDataError as error:
        before = f"With EnergyPlus, a run begins {days_before} days early, to fit the zones' models"
        raise PlantDataError(f"{error}. {before}") from None
    days_a_year, new_year = 365 + isleap(weather.year), date(weather.year, 1, 1)
    numbers = (start_h // 24 - days_before + np.arange(count)) % days_a_year
    days = [new_year + timedelta(number) for number in numbers.tolist()]
    wanted = [(day.month, day.day) for day in days]
    # No two years in a row are leap years, so a period that crosses New Year has one if it must.
    is_leap = _LEAP_DAY in wanted or (isleap(weather.year) and days[0] < days[-1])
    for year in _YEARS:
        if wanted[0] == _LEAP_DAY and not isleap(year):
            continue
        first = days[0].replace(year=year)
        period = Period(first, first + timedelta(count - 1))
        fits = (period.last.month, period.last.day) == wanted[-1] and _is_leap(period) == is_leap
        if fits and first.weekday() == (settings.first_weekday - days_before) % 7:
            return period
    raise AssertionError("no year fits")


def engine_epw(file: EpwFile, period: Period) -> str:
    """An hour that the file lacks, and the run does not need, is filled in from its neighbours."""
    weather, is_leap = file.weather, _is_leap(period)
    site = f"{weather.latitude},{weather.longitude},{weather.utc_offset_h},{file.elevation_m}"
    lines = [
        f"LOCATION,dmpc,,,,0,{site}",
        *(",".join(file.header.get(name, [name, "0"])) for name in _KEPT_HEADERS),
        f"HOLIDAYS/DAYLIGHT SAVINGS,{'Yes' if is_leap else 'No'},0,0,0",
        "COMMENTS 1,",
        "COMMENTS 2,",
        "DATA PERIODS,1,1,Data,Sunday,1/1,12/31",
    ]
    hourly = np.column_stack([filled(column) for column in weather.hourly.T]).tolist()
    by_hour = {record.hour: record.cells for record in file.records}
    cells = file.records[0].cells
    for number in range(366):
        day = date(LEAP_YEAR, 1, 1) + timedelta(number)
        if (day.month, day.day) == _LEAP_DAY and not is_leap:
            continue
        midnight = weather.hour_of(day.month, day.day)
        for hour in range(24):
            cells = list(by_hour.get(24 * number + hour, cells))
            cells[1:5] = map(str, (day.month, day.day, hour + 1, 0))
            for column, value in zip(COLUMNS, hourly[midnight + hour], strict=True):
                cells[column] = str(value)
            lines.append(",".join(cells))
    return "\n".join(lines) + "\n"


def _is_leap(period: Period) -> bool:
    return isleap(period.first.year) or isleap(period.last.year)
