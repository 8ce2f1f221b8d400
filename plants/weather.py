"""A year of hourly weather, from an EPW file or the Greensboro year that pvlib ships."""

import csv
import logging
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache
from importlib.resources import files
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from plants.errors import PlantDataError
from plants.text import read_text

Floats = NDArray[np.float64]

logger = logging.getLogger("dmpc")

# Typical years mix months from many years, so any year will do. These two are used.
_COMMON_YEAR, _LEAP_YEAR = 2001, 2004
_LONGEST_FILLED_GAP_H = 3
_GROUND_REFLECTANCE = 0.2
# Name, EPW column, and the range outside which a value is a mark for "missing".
_EPW_FIELDS = (
    ("dry-bulb temperature", 6, -70.0, 70.0),
    ("global horizontal radiation", 13, 0.0, 1500.0),
    ("direct normal radiation", 14, 0.0, 1500.0),
    ("diffuse horizontal radiation", 15, 0.0, 1500.0),
)


@dataclass(frozen=True, eq=False)
class Weather:
    """Times are hours of local standard time from New Year, and wrap round to the same year."""

    source: str
    latitude: float
    longitude: float
    utc_offset_h: float
    hourly: Floats
    """Columns as in `_EPW_FIELDS`; NaN if missing. Row h is the hour that ends at h + 1."""

    @property
    def year(self) -> int:
        return _LEAP_YEAR if len(self.hourly) == 8784 else _COMMON_YEAR

    def hour_of(self, month: int, day: int) -> int:
        try:
            return 24 * (date(self.year, month, day) - date(self.year, 1, 1)).days
        except ValueError:
            raise PlantDataError(f"{self.source}: its year has no {month:02}-{day:02}") from None

    def conditions(self, first_h: float, last_h: float, azimuths: Floats) -> tuple[Floats, Floats]:
        """Half-hourly times that cover a span, and for each a row to interpolate in.

        A row is the outdoor temperature, then W/m2 of sun on a wall that faces each azimuth.
        """
        import pandas as pd
        from pvlib import irradiance, solarposition

        rows = np.arange(int(first_h) - 1, int(last_h) + 2)
        temperature, total, direct, diffuse = self._complete(rows).T
        # Radiation is the mean of its hour, and temperature the reading at the hour's end.
        middles = rows + 0.5
        utc_h = middles % len(self.hourly) - self.utc_offset_h
        moments = pd.Timestamp(self.year, 1, 1, tz="UTC") + pd.to_timedelta(utc_h, unit="h")
        sun = solarposition.get_solarposition(moments, self.latitude, self.longitude)
        zenith, azimuth = sun["apparent_zenith"].to_numpy(), sun["azimuth"].to_numpy()
        times = np.arange(2 * rows[0] + 2, 2 * rows[-1] + 2) / 2
        columns = [np.interp(times, rows + 1, temperature)]
        for facing in azimuths:
            on_wall = irradiance.get_total_irradiance(
                90, facing, zenith, azimuth, direct, total, diffuse, albedo=_GROUND_REFLECTANCE
            )
            columns.append(np.interp(times, middles, on_wall["poa_global"]))
        return times, np.column_stack(columns)

    def _complete(self, rows: NDArray[np.int64]) -> Floats:
        """The rows, with short gaps filled in. A long gap is an error only if a run needs it."""
        hours = len(self.hourly)
        table = self.hourly[rows % hours]
        for column, (name, *_) in enumerate(_EPW_FIELDS):
            missing = rows[np.isnan(table[:, column])] % hours
            if not len(missing):
                continue
            known = np.flatnonzero(~np.isnan(self.hourly[:, column]))
            around = np.concatenate([known - hours, known, known + hours, [-2 * hours, 3 * hours]])
            around.sort()
            after = np.searchsorted(around, missing)
            too_long = around[after] - around[after - 1] - 1 > _LONGEST_FILLED_GAP_H
            if too_long.any():
                raise PlantDataError(
                    f"{self.source}: the {name} is missing for more than {_LONGEST_FILLED_GAP_H} "
                    f"hours around {self._name_hour(missing[too_long][0])}, which this run needs"
                )
            filled = np.interp(missing, known, self.hourly[known, column], period=hours)
            table[np.isnan(table[:, column]), column] = filled
            logger.warning(
                "%s: filled %d missing hours of %s by interpolation, the first at %s",
                *(self.source, len(missing), name, self._name_hour(missing[0])),
            )
        return table

    def _name_hour(self, row: int) -> str:
        day = date(self.year, 1, 1) + timedelta(days=int(row) // 24)
        return f"{day:%m-%d} hour {row % 24 + 1}"


@cache
def greensboro() -> Weather:
    """NREL's TMY3 year for Greensboro, North Carolina."""
    from pvlib.iotools import read_tmy3

    table, site = read_tmy3(str(files("pvlib") / "data" / "723170TYA.CSV"), map_variables=True)
    hourly = table[["temp_air", "ghi", "dni", "dhi"]].to_numpy(dtype=np.float64)
    return Weather("Greensboro TMY3", site["latitude"], site["longitude"], site["TZ"], hourly)


def read_epw(path: Path) -> Weather:
    """pvlib's reader is not used: it neither names a bad line nor takes many real headers."""
    lines = read_text(path, names_matter=False).split("\n")
    rows = [(number, _fields(line)) for number, line in enumerate(lines, 1) if line.strip(" \t,")]
    location = next(((n, row) for n, row in rows if row[0].upper() == "LOCATION"), None)
    if location is None:
        raise PlantDataError(f"{path}: not an EPW file: it has no LOCATION line")
    site = _site(f"{path}: line {location[0]}", location[1])
    first = next((i for i, (_, row) in enumerate(rows) if row[0].isdigit()), None)
    if first is None:
        raise PlantDataError(f"{path}: it has no hourly rows")
    records: dict[tuple[int, int, int], list[float]] = {}
    for number, row in rows[first:]:
        when, values = _record(f"{path}: line {number}", row)
        if when in records:
            raise PlantDataError(
                f"{path}: line {number}: {when[0]:02}-{when[1]:02} hour {when[2]} appears twice; "
                "give one year with one row an hour"
            )
        records[when] = values
    leap = any(when[:2] == (2, 29) for when in records)
    weather = Weather(str(path), *site, np.full((8784 if leap else 8760, 4), np.nan))
    for (month, day, hour), values in records.items():
        weather.hourly[weather.hour_of(month, day) + hour - 1] = values
    return weather


def _fields(line: str) -> list[str]:
    fields = next(csv.reader([line], skipinitialspace=True)) if '"' in line else line.split(",")
    return [field.strip() for field in fields]


def _site(place: str, row: list[str]) -> tuple[float, float, float]:
    """Latitude, longitude and time zone: the first four numbers in a row that can be those."""
    for at in range(6, len(row) - 2):
        try:
            latitude, longitude, zone = map(float, row[at : at + 3])
        except ValueError:
            continue
        if abs(latitude) <= 90 and abs(longitude) <= 180 and -12 <= zone <= 14:
            return latitude, longitude, zone
    raise PlantDataError(f"{place}: LOCATION has no valid latitude, longitude and time zone")


def _record(place: str, row: list[str]) -> tuple[tuple[int, int, int], list[float]]:
    if len(row) < 16:
        raise PlantDataError(f"{place}: expected at least 16 fields, found {len(row)}")
    try:
        month, day, hour = map(int, row[1:4])
        date(_LEAP_YEAR, month, day)
        if not 1 <= hour <= 24:
            raise ValueError
    except ValueError:
        raise PlantDataError(
            f"{place}: {','.join(row[1:4])} is not a month, a day and an hour from 1 to 24"
        ) from None
    values = []
    for name, column, lowest, highest in _EPW_FIELDS:
        try:
            value = float(row[column] or "nan")
        except ValueError:
            raise PlantDataError(f"{place}: the {name} {row[column]!r} is not a number") from None
        # Some files write 999 for missing radiation; in daylight it may be a true reading.
        dark = column > 6 and value == 999 and not 7 <= hour <= 18
        values.append(value if lowest <= value <= highest and not dark else np.nan)
    return (month, day, hour), values
