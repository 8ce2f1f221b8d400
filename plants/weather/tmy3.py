"""NREL's typical meteorological years in CSV: hourly, each row for the hour that ends with it."""

import re
from functools import cache
from importlib.resources import files
from io import StringIO
from pathlib import Path

import numpy as np

from plants.tables.dates import read_date
from plants.weather.columns import Sheet, find_header, number, read_sheet
from plants.weather.year import COMMON_YEAR, Weather, is_site, minutes_into_leap_year, whole_year

_MARKS = {"date", "time", "ghi"}
_COLUMNS = {
    "Date (MM/DD/YYYY)": "date",
    "Time (HH:MM)": "time",
    "Dry-bulb (C)": "dry ?bulb",
    "GHI (W/m^2)": "ghi",
    "DNI (W/m^2)": "dni",
    "DHI (W/m^2)": "dhi",
}
_PVLIB_NAMES = ["temp_air", "ghi", "dni", "dhi"]
_SITE = "a line above the header with station, name, state, time zone, latitude and longitude"


@cache
def greensboro() -> Weather:
    """NREL's TMY3 year for Greensboro, North Carolina."""
    from pvlib import iotools

    path = str(files("pvlib") / "data" / "723170TYA.CSV")
    table, site = iotools.read_tmy3(path, map_variables=True)
    hourly = table[_PVLIB_NAMES].to_numpy(dtype=np.float64)
    return Weather("Greensboro TMY3", site["latitude"], site["longitude"], site["TZ"], hourly)


def is_tmy3(lines: list[str]) -> bool:
    """A trend log may have such columns too, but neither this title nor the dry bulb's."""
    header = find_header(lines, _MARKS)
    return bool(header and re.search(r"mm/dd/yyyy|dry-bulb", lines[header[0]], re.IGNORECASE))


def read_tmy3(path: Path, lines: list[str]) -> Weather:
    from pvlib import iotools

    header = find_header(lines, _MARKS)
    assert header is not None
    sheet = read_sheet(path, lines, *header)
    columns, site = sheet.find(_COLUMNS), _site(sheet)
    needed = [f"the column {title!r}" for title in _COLUMNS if title not in columns]
    if needed or site is None:
        raise sheet.lacks("TMY3", needed + [_SITE] * (site is None))
    day, time, *measured = columns.values()
    stamps = zip(sheet.cells(day), sheet.cells(time), strict=True)
    ends = [_end_of_row(sheet, row, *stamp) for row, stamp in enumerate(stamps)]
    clean = [f"0,,,{site[2]},{site[0]},{site[1]},0", ",".join(_COLUMNS)]
    for (month, day, hour), *values in zip(ends, *map(sheet.numbers, measured), strict=True):
        clean.append(f"{month}/{day}/{COMMON_YEAR},{hour:02}:00,{','.join(map(str, values))}")
    table, _ = iotools.read_tmy3(StringIO("\n".join(clean)), map_variables=True)
    starts = table.index.shift(-1, "h")
    minutes = np.array([minutes_into_leap_year(t.month, t.day, t.hour) for t in starts])
    values_read = table[_PVLIB_NAMES].to_numpy(dtype=np.float64)
    numbers = [line for line, _ in sheet.rows]
    return Weather(str(path), *site, whole_year(str(path), numbers, minutes, values_read, 1))


def _site(sheet: Sheet) -> tuple[float, float, float] | None:
    """Latitude, longitude and time zone. A comma in the station's name may have moved them."""
    for cells in sheet.above:
        for at in range(3, len(cells) - 2):
            zone, latitude, longitude = map(number, cells[at : at + 3])
            if zone is None or latitude is None or longitude is None:
                continue
            if is_site(latitude, longitude, zone):
                return latitude, longitude, zone
    return None


def _end_of_row(sheet: Sheet, row: int, day: str, time: str) -> tuple[int, int, int]:
    """Its month, day and hour."""
    try:
        when, hour = read_date(day, "month-first"), re.fullmatch(r"(\d\d?):00(:00)?", time)
    except ValueError:
        raise sheet.refuse(row, f"{day!r} is not a date such as 07/31/1988") from None
    if hour is None or int(hour[1]) > 24:
        raise sheet.refuse(row, f"{time!r} is not a whole hour from 01:00 to 24:00")
    if (when.month, when.day) != (2, 29):
        return when.month, when.day, int(hour[1])
    if int(hour[1]):
        raise sheet.refuse(row, "a TMY3 year has no 29 February; EPW and NSRDB files may")
    return 2, 28, 24
