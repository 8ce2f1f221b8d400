"""Downloads from NREL's National Solar Radiation Database, and files in its layout for SAM.

Two lines name and give the site. Each row holds the readings at its own moment.
"""

import logging
import re
from dataclasses import replace
from datetime import date
from io import StringIO
from pathlib import Path

import numpy as np

from plants.errors import PlantDataError
from plants.profile import Floats, Ints
from plants.tables.units import TEMPERATURE
from plants.weather.columns import Sheet, bare_name, find_header, number, read_sheet, unit_in
from plants.weather.year import LEAP_YEAR, Weather, is_site, whole_year

logger = logging.getLogger("dmpc")

_MARKS = {"month", "day", "hour"}
_COLUMNS = {
    "Month": "month",
    "Day": "day",
    "Hour": "hour",
    "Minute": "minute",
    "Temperature": "(air |ambient )?temp(erature)?|tdry|temp air|dry ?bulb( temp(erature)?)?",
    "GHI": "ghi|gh|global( horizontal( irradiance)?)?",
    "DNI": "dni|dn|beam|direct normal( irradiance)?",
    "DHI": "dhi|df|diffuse( horizontal( irradiance)?)?",
}
_NEEDED = ("Temperature", "GHI")
_SITE = {"Latitude": ("latitude", "lat"), "Longitude": ("longitude", "lon", "long", "lng")}
_SITE |= {"Time Zone": ("time zone", "timezone", "tz")}
_DAY_MIN = 1440
_LEAP_DAY_MIN = 59 * _DAY_MIN


def is_nsrdb(lines: list[str]) -> bool:
    """A table of prices may have such columns too, but nothing of the sun."""
    header = find_header(lines, _MARKS)
    top = "\n".join(lines[: header[0] + 1]) if header else ""
    return bool(re.search(r"\b(latitude|lat|ghi|dni|tdry)\b", top, re.IGNORECASE))


def read_nsrdb(path: Path, lines: list[str]) -> Weather:
    header = find_header(lines, _MARKS)
    assert header is not None
    sheet = read_sheet(path, lines, *header)
    columns, details = sheet.find(_COLUMNS), _details(sheet)
    latitude, longitude, zone = _site(sheet, columns, details)
    minutes, values = _through_pvlib(sheet, columns)
    values[:, 0] = _celsius(sheet, columns["Temperature"], details, values[:, 0])
    step_min = _step_min(sheet, minutes)
    # A download is in UTC unless the user asked otherwise, but offices keep local time.
    local_zone = number(details.get("local time zone", ""))
    local_zone = local_zone if local_zone is not None and is_site(0, 0, local_zone) else zone
    minutes = _shifted(minutes, round(60 * (local_zone - zone)))
    within = float(minutes[0] % step_min / step_min)
    numbers = [line for line, _ in sheet.rows]
    readings = whole_year(str(path), numbers, minutes, values, 60 // step_min)
    weather = Weather(
        str(path), latitude, longitude, local_zone, readings, 60 // step_min, within, within
    )
    return weather if {"DNI", "DHI"} <= set(columns) else _with_sun_divided(weather)


def _details(sheet: Sheet) -> dict[str, str]:
    """From the line of names above the header, and the line of values under it."""
    for names, values in zip(sheet.above, sheet.above[1:], strict=False):
        if set(map(bare_name, names)) & set(_SITE["Latitude"]):
            return dict(zip(map(bare_name, names), values, strict=False))
    return {}


def _site(sheet: Sheet, columns: dict[str, int], details: dict[str, str]) -> list[float]:
    """Latitude, longitude and the rows' time zone; or a refusal that lists all that is missing."""
    given = {
        title: value
        for title, names in _SITE.items()
        for name in names
        if (value := number(details.get(name, ""))) is not None
    }
    needed = [f"the column {title!r}" for title in _NEEDED if title not in columns]
    if unknown := [title for title in _SITE if title not in given]:
        needed.append(f"two lines above the header that name and give its {', '.join(unknown)}")
    if needed:
        raise sheet.lacks("NSRDB", needed)
    if not is_site(*given.values()):
        stated = ", ".join(f"{title} {value:g}" for title, value in given.items())
        raise PlantDataError(f"{sheet.path}: there is no site with {stated}")
    return list(given.values())


def _through_pvlib(sheet: Sheet, columns: dict[str, int]) -> tuple[Ints, Floats]:
    """Each row's minute of a leap year, and its readings. Those that it lacks are zero."""
    from pvlib.iotools import read_nsrdb_psm4

    table = np.zeros((len(sheet.rows), len(_COLUMNS)))
    for place, title in enumerate(_COLUMNS):
        if title in columns:
            table[:, place] = sheet.numbers(columns[title])
    if "Minute" not in columns:
        # SAM then takes a row for its whole hour. Some files count those from 1 to 24.
        table[:, 2] -= table[:, 2].min() == 1 and table[:, 2].max() == 24
        table[:, 3] = 30
    clean = ["Latitude,Longitude,Time Zone,Local Time Zone,Elevation", "0,0,0,0,0"]
    clean.append(",".join(["Year", *_COLUMNS]))
    for row, cells in enumerate(table.tolist()):
        clean.append(",".join(map(str, [LEAP_YEAR, *_moment(sheet, row, cells[:4]), *cells[4:]])))
    read, _ = read_nsrdb_psm4(StringIO("\n".join(clean)), map_variables=True)
    minutes = (read.index.day_of_year - 1) * _DAY_MIN + read.index.hour * 60 + read.index.minute
    return np.array(minutes, np.int64), np.array(read[["temp_air", "ghi", "dni", "dhi"]])


def _moment(sheet: Sheet, row: int, cells: list[float]) -> list[int]:
    try:
        month, day, hour, minute = whole = [int(cell) for cell in cells]
        date(LEAP_YEAR, month, day)
        if whole != cells or not (0 <= hour < 24 and 0 <= minute < 60):
            raise ValueError
    except (ValueError, OverflowError):
        stated = ",".join(f"{cell:g}" for cell in cells)
        cause = f"{stated} is not a month, a day, an hour from 0 to 23 and a minute"
        raise sheet.refuse(row, cause) from None
    return whole


def _celsius(sheet: Sheet, column: int, details: dict[str, str], values: Floats) -> Floats:
    unit = unit_in(sheet.header[column]) or details.get("temperature units") or "C"
    conversion = TEMPERATURE.conversion(unit)
    if conversion is None:
        raise PlantDataError(f"{sheet.path}: {unit!r} is no unit of temperature")
    return values * conversion.scale + conversion.offset


def _step_min(sheet: Sheet, minutes: Ints) -> int:
    """The usual time between rows, as far as it divides an hour."""
    steps = np.diff(np.unique(minutes))
    step_min = int(np.gcd(np.bincount(steps).argmax(), 60)) if len(steps) else 60
    for row in np.flatnonzero((minutes - minutes[0]) % step_min)[:1].tolist():
        raise sheet.refuse(row, f"its time is out of step with rows {step_min} minutes apart")
    return step_min


def _shifted(minutes: Ints, shift_min: int) -> Ints:
    """Round the year, and past 29 February if the file leaves that out."""
    if (minutes // _DAY_MIN == _LEAP_DAY_MIN // _DAY_MIN).any():
        return (minutes + shift_min) % (366 * _DAY_MIN)
    common = (minutes - _DAY_MIN * (minutes >= _LEAP_DAY_MIN) + shift_min) % (365 * _DAY_MIN)
    return common + _DAY_MIN * (common >= _LEAP_DAY_MIN)


def _with_sun_divided(weather: Weather) -> Weather:
    from pvlib.irradiance import erbs

    logger.warning(
        "%s: it lacks DNI or DHI, so both are estimated from GHI by the Erbs model", weather.source
    )
    readings = weather.readings.copy()
    rows = np.flatnonzero(~np.isnan(readings[:, 1]))
    times_h = (rows + weather.sun_at) / weather.rows_an_hour
    parts = erbs(readings[rows, 1], weather.sun_position(times_h)[0], times_h // 24 + 1)
    readings[:, 2:] = np.nan
    readings[rows, 2], readings[rows, 3] = parts["dni"], parts["dhi"]
    return replace(weather, readings=readings)
