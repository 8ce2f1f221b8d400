"""A building's prices and loads from the user's tables, laid on the run's clock."""

from calendar import isleap
from dataclasses import dataclass
from datetime import date
from math import ceil, floor
from pathlib import Path
from typing import get_args

import numpy as np

from plants.building.prices import read_price_file
from plants.building.settings import BuildingSettings, Weekday
from plants.building.zones import Zones
from plants.profile import Floats, Profile
from plants.tables.dates import DAY_S, day_at, seconds_of
from plants.tables.names import listed, plain_name
from plants.tables.questions import Questions
from plants.tables.series import Series, duration, read_timed_table, series_of
from plants.tables.table import Column
from plants.tables.units import POWER, POWER_DENSITY

_YEAR_S = 365 * DAY_S


@dataclass(frozen=True)
class Window:
    """What a run asks of a table."""

    settings: BuildingSettings
    run_s: float
    span_s: float
    """With the last step's horizon."""

    def place(self, series: Series, column: Column, values: Floats) -> Profile:
        origin_s = self._origin_s(series)
        times_s = series.times_s(origin_s)
        first_s, end_s = float(times_s[0]), series.end_s(times_s)
        period_s = self._period_s(series, end_s - first_s)
        if period_s is None:
            self._require_cover(series, origin_s, first_s, end_s)
            return series.held(column, values, origin_s, [(0.0, self.span_s)])
        laps = range(floor(-first_s / period_s), ceil((self.span_s - first_s) / period_s))
        needed = [(-lap * period_s, self.span_s - lap * period_s) for lap in laps]
        once = series.held(column, values, origin_s, needed)
        kept = once.times_s < first_s + period_s
        return Profile(
            np.concatenate([once.times_s[kept] + lap * period_s for lap in laps]),
            np.tile(once.values[kept], (len(laps), 1)),
        )

    def _origin_s(self, series: Series) -> float:
        """What the table's clock shows when the run starts."""
        month, day = map(int, self.settings.start_day.split("-"))
        first_s, last_s = series.shown_s[[0, -1]]
        if series.clock.kind != "dated":
            if last_s < _YEAR_S - DAY_S:
                return 0.0
            year = 2004 if last_s > _YEAR_S or (month, day) == (2, 29) else 2001
            return seconds_of(date(year, month, day)) - seconds_of(date(year, 1, 1))
        first, last = day_at(first_s), day_at(last_s)
        years = (
            y for y in range(first.year, last.year + 1) if isleap(y) or (month, day) != (2, 29)
        )
        days = [d for year in years if first <= (d := date(year, month, day)) <= last]
        if not days:
            raise series.table.refuse(
                f"it covers {first} to {last}, but plant.start_day is {self.settings.start_day}"
            )
        weekday = get_args(Weekday)[days[0].weekday()]
        if len(days) > 1 or weekday != self.settings.start_weekday:
            series.table.note(
                f"the run starts on its {days[0]}, a {weekday.title()}; "
                f"plant.start_weekday is {self.settings.start_weekday}"
            )
        return seconds_of(days[0])

    def _period_s(self, series: Series, length_s: float) -> float | None:
        """After which it starts again, if it does."""
        if not np.isfinite(length_s):
            return None
        if series.clock.kind == "time-of-day" and series.shown_s[-1] <= DAY_S:
            return DAY_S
        days = max(round(length_s / DAY_S), 1)
        return (
            days * DAY_S if days in (365, 366) or self.settings.files.past_end == "repeat" else None
        )

    def _require_cover(self, series: Series, origin_s: float, first_s: float, end_s: float) -> None:
        table, describe = series.table, series.clock.describe
        if first_s > table.options.longest_gap_s:
            raise table.refuse(
                f"it begins at {describe(origin_s + first_s)}, {duration(first_s)} into the run; "
                "start later, or raise plant.files.longest_gap_s to use its first row until then"
            )
        if first_s > 0:
            table.note(f"its first row stands in for the run's first {duration(first_s)}")
        if end_s < self.run_s and table.options.past_end == "refuse":
            raise table.refuse(
                f"it ends at {describe(origin_s + end_s)}, {duration(self.run_s - end_s)} before "
                'the run does; run fewer steps, or set plant.files.past_end to "hold" or "repeat"'
            )
        if end_s < self.span_s:
            table.note(f"its last row holds past its end, at {describe(origin_s + end_s)}")


def read_prices(window: Window) -> Profile | None:
    if not window.settings.prices:
        return None
    path, questions = Path(window.settings.prices), Questions()
    prices = read_price_file(path, window.settings.files, questions)
    profile = None
    # Under a guess about the times, a complaint that they miss the run could be a false one.
    if prices and all(question.key in ("unit", "select") for question in questions.asked):
        with questions.gathering(path):
            profile = window.place(prices.series, prices.column, prices.per_kwh)
    questions.settle(path)
    return profile


def read_loads(window: Window, zones: Zones) -> Profile | None:
    """A column of kW for each zone, which is NaN if the table has none for it."""
    if not window.settings.loads:
        return None
    path, questions = Path(window.settings.loads), Questions()
    series = series_of(read_timed_table(path, window.settings.files, questions))
    # Under a guess about the times, a complaint that they miss the run could be a false one.
    is_timed = not questions.asked
    table, index = series.table, {plain_name(name): i for i, name in enumerate(zones.names)}
    parts: dict[int, list[Profile]] = {}
    strangers = []
    for titled in series.columns:
        column = (
            titled if titled.name in index else titled.with_suffix_as_unit(POWER, POWER_DENSITY)
        )
        zone = index.get(plain_name(column.title), index.get(column.name))
        if zone is None:
            strangers.append(column)
            continue
        if zone in parts and not column.renamed:
            table.ask(None, f"an earlier column is for {zones.names[zone]!r} too", column)
        profiles = parts.setdefault(zone, [])
        with questions.gathering(path):
            if POWER_DENSITY.conversion(table.unit_of(column) or ""):
                values = table.values(column, POWER_DENSITY) * zones.area_m2[zone] / 1000
            else:
                values = table.values(column, POWER)
            if is_timed:
                profiles.append(window.place(series, column, values))
    unserved = [name for zone, name in enumerate(zones.names) if zone not in parts]
    table.leave_out(strangers, unserved, "a zone")
    if not parts:
        cure = f"plant.files.columns can rename them. The zones are {listed(unserved)}"
        table.ask(None, f"no column is named for a zone, such as {zones.names[0]!r}; {cure}")
    questions.settle(path)
    times_s = np.unique(np.concatenate([part.times_s for own in parts.values() for part in own]))
    gains_kw = np.full((len(times_s), len(zones)), np.nan)
    for zone, own in parts.items():
        gains_kw[:, zone] = sum(part.at(times_s)[:, 0] for part in own)
    return Profile(times_s, gains_kw)
