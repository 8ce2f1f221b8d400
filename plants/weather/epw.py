"""EnergyPlus's weather files.

pvlib's reader is not used: it neither names a bad line nor takes many real headers.
"""

import csv
import re
from collections import Counter
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from plants.errors import PlantDataError
from plants.text import read_text
from plants.weather.year import FIELDS, Weather, is_site, minutes_into_leap_year, whole_year

COLUMNS = (6, 13, 14, 15)
"""Where a row has each of `FIELDS`."""
_MINUTE_COLUMN = 4


class Record(NamedTuple):
    line: int
    hour: int
    """From New Year of a leap year to the start of the row's hour."""
    cells: list[str]


class EpwFile(NamedTuple):
    header: dict[str, list[str]]
    """The lines above the rows, by their first field in capitals."""
    elevation_m: str
    records: list[Record]
    weather: Weather


def is_epw(lines: list[str]) -> bool:
    """A table of some other kind may well begin with a column "Location"."""
    starts = {line.partition(",")[0].strip(' \t"').upper(): line for line in lines[::-1]}
    has_site = bool(re.search(r"(,[ \"]*[-+]?[\d.]+[ \"]*){3}", starts.get("LOCATION", "")))
    return has_site or "DATA PERIODS" in starts


def read_epw(path: Path) -> Weather:
    return read_epw_file(path).weather


def read_epw_file(path: Path) -> EpwFile:
    lines = read_text(path, names_matter=False).split("\n")
    rows = [(number, _fields(line)) for number, line in enumerate(lines, 1) if line.strip(" \t,")]
    location = next(((n, row) for n, row in rows if row[0].upper() == "LOCATION"), None)
    if location is None:
        raise PlantDataError(f"{path}: not an EPW file: it has no LOCATION line")
    site, elevation_m = _site(f"{path}: line {location[0]}", location[1])
    first = next((i for i, (_, row) in enumerate(rows) if row[0].isdigit()), None)
    if first is None:
        raise PlantDataError(f"{path}: it has no hourly rows")
    header = {row[0].upper(): row for _, row in rows[:first]}
    records = [_record(path, number, row) for number, row in rows[first:]]
    values = np.array([_values(path, record) for record in records])
    rows_an_hour, minutes = _starts(path, records, header.get("DATA PERIODS", []))
    numbers = [record.line for record in records]
    readings = whole_year(str(path), numbers, np.array(minutes), values, rows_an_hour)
    return EpwFile(header, elevation_m, records, Weather(str(path), *site, readings, rows_an_hour))


def _fields(line: str) -> list[str]:
    fields = next(csv.reader([line], skipinitialspace=True)) if '"' in line else line.split(",")
    return [field.strip() for field in fields]


def _site(place: str, row: list[str]) -> tuple[tuple[float, float, float], str]:
    """Latitude, longitude and time zone: the first three numbers in a row that can be those."""
    for at in range(6, len(row) - 2):
        try:
            latitude, longitude, zone = map(float, row[at : at + 3])
        except ValueError:
            continue
        if is_site(latitude, longitude, zone):
            return (latitude, longitude, zone), "".join(row[at + 3 : at + 4]) or "0"
    raise PlantDataError(f"{place}: LOCATION has no valid latitude, longitude and time zone")


def _record(path: Path, line: int, row: list[str]) -> Record:
    if len(row) <= max(COLUMNS):
        raise PlantDataError(
            f"{path}: line {line}: expected at least {max(COLUMNS) + 1} fields, found {len(row)}"
        )
    try:
        month, day, hour = map(int, row[1:4])
        if not 1 <= hour <= 24:
            raise ValueError
        return Record(line, minutes_into_leap_year(month, day, hour - 1) // 60, row)
    except (ValueError, OverflowError):
        cause = f"{','.join(row[1:4])} is not a month, a day and an hour from 1 to 24"
        raise PlantDataError(f"{path}: line {line}: {cause}") from None


def _values(path: Path, record: Record) -> list[float]:
    values = []
    for field, column in zip(FIELDS, COLUMNS, strict=True):
        try:
            value = float(record.cells[column] or "nan")
        except ValueError:
            cause = f"the {field.name} {record.cells[column]!r} is not a number"
            raise PlantDataError(f"{path}: line {record.line}: {cause}") from None
        # Some files write 999 for missing radiation; in daylight it may be a true reading.
        dark = value == 999 and not 6 <= record.hour % 24 < 18
        values.append(np.nan if dark else value)
    return values


def _starts(path: Path, records: list[Record], periods: list[str]) -> tuple[int, list[int]]:
    """The rows in an hour, and the minute of the year at which each row's step starts.

    Programs count the minutes as 15 to 60, as 0 to 45, or not at all. As in EnergyPlus, the order
    of an hour's rows decides; the minutes serve to place the rows of an hour that lacks some.
    """
    hours = [list(rows) for _, rows in groupby(records, lambda record: record.hour)]
    marks = [tuple(record.cells[_MINUTE_COLUMN] for record in rows) for rows in hours]
    usual, _ = Counter(marks).most_common(1)[0]
    count, is_marked = len(usual), len(set(usual)) == len(usual)
    if count == 1 or not (is_marked or periods[2:3] == [str(count)]):
        return 1, [60 * record.hour for record in records]
    if 60 % count:
        raise PlantDataError(f"{path}: it has {count} rows an hour, which do not divide 60 minutes")
    minutes = []
    for rows, own in zip(hours, marks, strict=True):
        if len(rows) == count and (len(set(own)) == count or not is_marked):
            places = list(range(count))
        elif is_marked and set(own) <= set(usual):
            places = [usual.index(mark) for mark in own]
        else:
            cause = f"this hour has {len(rows)} rows, with the minutes {', '.join(own)}"
            raise PlantDataError(
                f"{path}: line {rows[0].line}: {cause}; most have {', '.join(usual)}"
            )
        minutes += [60 * rows[0].hour + 60 // count * place for place in places]
    return count, minutes
