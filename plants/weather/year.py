"""Weather readings at even steps through a year, and what they mean for a building's walls."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from math import ceil, floor
from typing import NamedTuple

import numpy as np

from plants.errors import PlantDataError
from plants.profile import Floats, Ints, Mask

logger = logging.getLogger("dmpc")

# Typical years mix months from many years, so any year will do. These two are used.
COMMON_YEAR, LEAP_YEAR = 2001, 2004
_LONGEST_FILLED_GAP_H = 3
_GROUND_REFLECTANCE = 0.2
_ROUNDING = 1e-9
# The sun is well under the horizon here, whatever the length of a row.
_NIGHT_ZENITH_DEG = 100.0
_MOST_SUN_AT_NIGHT = 0.05


class Field(NamedTuple):
    """Outside its range, a value is a mark for "missing"."""

    name: str
    unit: str
    lowest: float
    highest: float


# A pyranometer reads a little under zero at night.
FIELDS = (
    Field("dry-bulb temperature", "°C", -70.0, 70.0),
    Field("global horizontal radiation", "W/m²", -20.0, 1500.0),
    Field("direct normal radiation", "W/m²", -20.0, 1500.0),
    Field("diffuse horizontal radiation", "W/m²", -20.0, 1500.0),
)


@dataclass(frozen=True, eq=False)
class Weather:
    """Times are hours of local standard time from New Year, and wrap round to the same year."""

    source: str
    latitude: float
    longitude: float
    utc_offset_h: float
    readings: Floats
    """Columns as in `FIELDS`; NaN if missing. Row k is for the kth step of the year."""
    rows_an_hour: int = 1
    temperature_at: float = 1.0
    """When in its step a temperature was read, from 0 for the start to 1 for the end."""
    sun_at: float = 0.5
    """The same for radiation. A mean over the step belongs to its middle."""

    def __len__(self) -> int:
        return len(self.readings)

    @property
    def year(self) -> int:
        return LEAP_YEAR if len(self.readings) == 8784 * self.rows_an_hour else COMMON_YEAR

    @property
    def hourly(self) -> Floats:
        """A row an hour: its last temperature, and its mean radiation."""
        hours = self.readings.reshape(-1, self.rows_an_hour, len(FIELDS))
        return np.column_stack([hours[:, -1, 0], hours[:, :, 1:].mean(axis=1)])

    @property
    def coverage(self) -> str:
        """From the row after the longest stretch without any, to the row before it."""
        known = np.flatnonzero(~np.isnan(self.readings).all(axis=1))
        gaps = np.diff(known, append=known[0] + len(self.readings))
        if gaps.max() <= 24 * self.rows_an_hour:
            return "the whole year"
        last = int(gaps.argmax())
        return self._name_span(known[(last + 1) % len(known)], known[last])

    def hour_of(self, month: int, day: int) -> int:
        try:
            return 24 * (date(self.year, month, day) - date(self.year, 1, 1)).days
        except ValueError:
            raise PlantDataError(f"{self.source}: its year has no {month:02}-{day:02}") from None

    def conditions(
        self, first_h: float, last_h: float, azimuths: Floats, run_ends_h: float | None = None
    ) -> tuple[Floats, Floats]:
        """The outdoor temperature and the sun on walls, over a span.

        Parameters
        ----------
        first_h, last_h
            The span, in hours from New Year.
        azimuths
            Where each wall faces, in degrees east of north.
        run_ends_h
            If the rest of the span is only forecast, where that part begins. It may lie past
            the end of the file.

        Returns
        -------
        times_h, table
            Times that cover the span, and for each a row to interpolate in: the temperature in
            °C, then W/m2 of sun on each wall.
        """
        from pvlib import irradiance

        rows = np.arange(
            floor(first_h * self.rows_an_hour) - 1, floor(last_h * self.rows_an_hour) + 2
        )
        run_ends_h = last_h if run_ends_h is None else min(run_ends_h, last_h)
        self.require(first_h, run_ends_h)
        table = self._complete(rows, self._rows(first_h, last_h))
        self._extend(table, rows, int(self._rows(first_h, run_ends_h)[-1] - rows[0]))
        temperature, total, direct, diffuse = table.T
        read_h, lit_h = (
            (rows + at) / self.rows_an_hour for at in (self.temperature_at, self.sun_at)
        )
        zenith, azimuth = self.sun_position(lit_h)
        if total[zenith > _NIGHT_ZENITH_DEG].sum() > _MOST_SUN_AT_NIGHT * max(total.sum(), 1000):
            logger.warning(
                "%s: its sun shines at night; check its longitude, %g° east, and time zone, UTC%+g",
                *(self.source, self.longitude, self.utc_offset_h),
            )
        times = np.union1d(read_h, lit_h)
        columns = [np.interp(times, read_h, temperature)]
        for facing in azimuths:
            on_wall = irradiance.get_total_irradiance(
                90, facing, zenith, azimuth, direct, total, diffuse, albedo=_GROUND_REFLECTANCE
            )
            columns.append(np.interp(times, lit_h, on_wall["poa_global"]))
        return times, np.column_stack(columns)

    def sun_position(self, times_h: Floats) -> tuple[Floats, Floats]:
        """Its apparent zenith angle and its azimuth, in degrees."""
        import pandas as pd
        from pvlib import solarposition

        utc_h = times_h % (len(self.readings) / self.rows_an_hour) - self.utc_offset_h
        moments = pd.Timestamp(self.year, 1, 1, tz="UTC") + pd.to_timedelta(utc_h, unit="h")
        sun = solarposition.get_solarposition(moments, self.latitude, self.longitude)
        return sun["apparent_zenith"].to_numpy(), sun["azimuth"].to_numpy()

    def require(self, first_h: float, last_h: float) -> None:
        """Refuse a span that has a gap too long to fill."""
        rows = self._rows(first_h, last_h)
        short = np.column_stack([self._is_short_gap(rows, at) for at in range(len(FIELDS))])
        missing = np.isnan(self.readings[rows % len(self)]) & ~short
        if missing.any():
            raise self._lacks(rows, missing)

    def _rows(self, first_h: float, last_h: float) -> Ints:
        """Those whose steps a span touches."""
        first = floor(first_h * self.rows_an_hour)
        return np.arange(first, max(ceil(last_h * self.rows_an_hour - _ROUNDING), first + 1))

    def _complete(self, rows: Ints, in_span: Ints) -> Floats:
        """The rows, with short gaps filled in."""
        table = self.readings[rows % len(self.readings)]
        for column, field in enumerate(FIELDS):
            short = np.isnan(table[:, column]) & self._is_short_gap(rows, column)
            if short.any():
                table[short, column] = filled(self.readings[:, column])[rows[short] % len(self)]
                logger.warning(
                    "%s: filled %g missing hours of %s by interpolation, the first at %s",
                    *(self.source, short.sum() / self.rows_an_hour, field.name),
                    self._name_hour(rows[short][0]),
                )
        if len(unknown := np.intersect1d(in_span, rows[np.isnan(table).any(axis=1)])):
            logger.warning(
                "%s: it has no weather for %s, which only forecasts reach; they repeat the day "
                "before if it has that, and else hold its last reading",
                *(self.source, self._name_span(unknown[0], unknown[-1])),
            )
        return table

    def _is_short_gap(self, rows: Ints, column: int) -> Mask:
        known, count = np.flatnonzero(~np.isnan(self.readings[:, column])), len(self)
        around = np.concatenate([[-2 * count], known - count, known, known + count, [3 * count]])
        after = np.searchsorted(around, rows % count)
        return around[after] - around[after - 1] - 1 <= _LONGEST_FILLED_GAP_H * self.rows_an_hour

    def _extend(self, table: Floats, rows: Ints, last_in_run: int) -> None:
        """Fill the rows on either side of the run. The nearest of them bound its own values."""
        table[0] = np.where(np.isnan(table[0]), table[1], table[0])
        day = 24 * self.rows_an_hour
        for at in np.flatnonzero(np.isnan(table).any(axis=1)).tolist():
            day_before = (
                table[at - day] if at > day else self.readings[(rows[at] - day) % len(self)]
            )
            known = ~np.isnan(day_before) & (at > last_in_run + 1)
            stand_in = np.where(known, day_before, table[at - 1])
            table[at] = np.where(np.isnan(table[at]), stand_in, table[at])

    def _lacks(self, rows: Ints, missing: Mask) -> PlantDataError:
        if missing[[0, -1]].all(axis=1).any() and self.coverage != "the whole year":
            return PlantDataError(
                f"{self.source}: it covers {self.coverage}, and this run needs "
                f"{self._name_span(rows[0], rows[-1])}; plant.start_day and run.steps set that"
            )
        row = int(missing.any(axis=1).argmax())
        names = [field.name for field, gone in zip(FIELDS, missing[row], strict=True) if gone]
        what = "weather" if missing[row].all() else " and the ".join(names)
        return PlantDataError(
            f"{self.source}: the {what} is missing for more than {_LONGEST_FILLED_GAP_H} "
            f"hours around {self._name_hour(rows[row])}, which this run needs"
        )

    def _start_of(self, row: int) -> datetime:
        hours = int(row) % len(self) / self.rows_an_hour
        return datetime(self.year, 1, 1) + timedelta(seconds=round(3600 * hours))

    def _name_hour(self, row: int) -> str:
        start = self._start_of(row)
        return f"{start:%m-%d} hour {start.hour + 1}"

    def _name_span(self, first: int, last: int) -> str:
        until = f"{self._start_of(last + 1):%H:%M}".replace("00:00", "24:00")
        return f"{self._start_of(first):%m-%d %H:%M} to {self._start_of(last):%m-%d} {until}"


def filled(values: Floats) -> Floats:
    """A year's values with every gap bridged by a straight line, which may cross New Year."""
    rows, known = np.arange(len(values)), ~np.isnan(values)
    return np.interp(rows, rows[known], values[known], period=len(values))


def whole_year(
    source: str, lines: Sequence[int], minutes: Ints, values: Floats, rows_an_hour: int
) -> Floats:
    """A file's rows, each in its place in a year that has 29 February only if they do.

    `minutes` say when each row's step starts, from New Year of a leap year, and `lines` where it
    stands in the file.
    """
    rows = minutes * rows_an_hour // 60
    _, firsts = np.unique(rows, return_index=True)
    for again in np.setdiff1d(np.arange(len(rows)), firsts)[:1].tolist():
        start = datetime(LEAP_YEAR, 1, 1) + timedelta(minutes=int(minutes[again]))
        raise PlantDataError(
            f"{source}: line {lines[again]}: {start:%m-%d} hour {start.hour + 1} appears twice; "
            "give at most one year, with each time once"
        )
    lowest, highest = np.array([(field.lowest, field.highest) for field in FIELDS]).T
    values = np.where((lowest <= values) & (values <= highest), values, np.nan)
    values[:, 1:] = np.maximum(values[:, 1:], 0.0)
    if np.isnan(values).all():
        raise PlantDataError(f"{source}: every temperature and radiation is marked as missing")
    year = np.full((8784 * rows_an_hour, len(FIELDS)), np.nan)
    year[rows] = values
    leap_day = np.arange(59 * 24 * rows_an_hour, 60 * 24 * rows_an_hour)
    return year if np.isin(rows, leap_day).any() else np.delete(year, leap_day, axis=0)


def minutes_into_leap_year(month: int, day: int, hour: int, minute: int = 0) -> int:
    """Raises ValueError if there is no such day."""
    days = (date(LEAP_YEAR, month, day) - date(LEAP_YEAR, 1, 1)).days
    return (24 * days + hour) * 60 + minute


def is_site(latitude: float, longitude: float, utc_offset_h: float) -> bool:
    return abs(latitude) <= 90 and abs(longitude) <= 180 and -12 <= utc_offset_h <= 14
