"""A folder's points on one even grid of time, with what is wrong with each."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dmpc.errors import InputError
from dmpc.identification.points import KINDS, Point, find_points
from network.message import Floats, Mask
from plants.profile import Profile
from plants.tables.dates import DAY_S
from plants.tables.names import plain_name
from plants.tables.options import FileOptions
from plants.tables.sensors import stuck
from plants.tables.series import counted, duration

MOST_ZONES, MOST_DAYS = 500, 3 * 366

_FINEST_STEP_S, _COARSEST_STEP_S = 300.0, 3600.0
# How long a reading may rest, and how far it may jump to rest, before its sensor counts as stuck.
_STUCK = {"temperature": (DAY_S, 3.0), "outdoor": (DAY_S / 2, 5.0)}
# Outdoor air changes slowly, and a night without it should not cost the day.
_BRIDGED_OUTDOORS_S = 8 * 3600.0
_TEMPERATURES = ("temperature", "outdoor", "supply")


@dataclass(frozen=True, eq=False)
class Signal:
    """Temperatures are at each step's start, and the rest are means over it."""

    place: str
    values: Floats
    """Without holes: those are filled in by interpolation."""
    real: Mask


class Logs:
    def __init__(self, folder: Path, options: FileOptions) -> None:
        points, unused = find_points(folder, options)
        self.findings: list[str] = []
        """Of the data, for the user."""
        zones = [point for point in points if point.kind == "temperature"]
        if not zones:
            raise InputError(
                f"{folder}: no log is a zone's temperature. Name a file or a column as in "
                "'lobby zone temperature' or 'VAV-1_ZN-T', or rename one with plant.files.columns"
            )
        self._lay_grid(folder, zones)
        self.zones = {plain_name(point.zone): point.zone for point in zones}
        """Their names as written, by their plain names."""
        if len(self.zones) > MOST_ZONES:
            raise InputError(
                f"{folder}: it has {len(self.zones):,} zones; the limit is {MOST_ZONES}"
            )
        self._signals: dict[tuple[str, str], Signal] = {}
        for point in points:
            self._take(point)
        tables = dict.fromkeys(point.series.table for point in points)
        self.files = [table.path.absolute() for table in tables]
        for table in tables:
            self.findings += [f"{table.path.name}: {note}" for note in table.notes]
        if unused:
            self.findings.append(f"no use was found for {', '.join(unused)}")

    def signal(self, kind: str, zone: str = "") -> Signal | None:
        """Without a zone, the building's own."""
        return self._signals.get((plain_name(zone), kind))

    def _lay_grid(self, folder: Path, zones: list[Point]) -> None:
        """From the first midnight of the zones' temperatures to their end."""
        self.dated = zones[0].series.clock.kind == "dated"
        self.describe = zones[0].series.clock.describe
        self.origin_s = min(point.series.shown_s[0] for point in zones) // DAY_S * DAY_S
        span_s = max(point.series.times_s(self.origin_s)[-1] for point in zones)
        if span_s > MOST_DAYS * DAY_S:
            raise InputError(
                f"{folder}: the logs span {duration(span_s)}, from {self.describe(self.origin_s)}; "
                f"the limit is {MOST_DAYS:,} days"
            )
        usual_s = np.median([point.series.step_s or 900.0 for point in zones])
        per_hour = round(3600 / np.clip(usual_s, _FINEST_STEP_S, _COARSEST_STEP_S))
        self.step_s: float = 3600 / per_hour
        self.times_s: Floats = np.arange(int(span_s / self.step_s) + 1) * self.step_s

    def _take(self, point: Point) -> None:
        times_s, zone = point.series.times_s(self.origin_s), plain_name(point.zone)
        shared = point.kind in ("outdoor", "supply", "cooling", "occupied")
        if (point.series.clock.kind == "dated") != self.dated:
            self._find(point, "left out: only one of it and the zones' temperatures has dates")
        elif times_s[0] > self.times_s[-1] or times_s[-1] < 0:
            span = " to ".join(map(point.series.clock.describe, point.series.shown_s[[0, -1]]))
            text = f"{point.series.table.path.name}: left out: it covers another time, {span}"
            self.findings += [text] * (text not in self.findings)
        elif zone not in self.zones and not shared:
            self._find(point, f"left out: {point.zone!r} has no temperature")
        elif signal := self._on_grid(point, times_s, self._sound(point, times_s)):
            key = (zone if zone in self.zones and point.kind != "outdoor" else "", point.kind)
            rival = self._signals.setdefault(key, signal)
            if rival is not signal:
                worse, better = sorted((signal, rival), key=lambda own: own.real.sum())
                self._signals[key] = better
                self.findings.append(f"{worse.place}: left out in favour of {better.place}")

    def _sound(self, point: Point, times_s: Floats) -> Floats:
        """The readings, with NaN for those of a dead or stuck sensor."""
        values, kind = point.read(), KINDS[point.kind]
        if gaps := point.series.gaps(times_s, values):
            start_s, stop_s = max(gaps, key=lambda gap: gap[1] - gap[0])
            when = point.series.clock.describe(self.origin_s + start_s)
            longest = f"the longest {duration(stop_s - start_s)} from {when}"
            self._find(point, f"{counted(len(gaps), 'gap')}, {longest}")
        dead = (values < kind.least) | (values > kind.most)
        faults = {"dead": dead}
        if point.kind in _STUCK:
            faults["stuck"] = stuck(times_s, np.where(dead, np.nan, values), *_STUCK[point.kind])
        for fault, rows in faults.items():
            if rows.any():
                cells = Counter(point.column.cells[row] for row in point.series.rows[rows])
                share = f"{counted(int(rows.sum()), 'row')} of {len(rows):,}"
                self._find(
                    point, f"{fault} at {cells.most_common(1)[0][0]} in {share}, which are not used"
                )
                values = np.where(rows, np.nan, values)
        return values

    def _on_grid(self, point: Point, times_s: Floats, values: Floats) -> Signal | None:
        known = ~np.isnan(values)
        if not known.any():
            return None
        grid_s, step_s = self.times_s, self.step_s
        if point.kind in _TEMPERATURES:
            filled = np.interp(grid_s, times_s[known], values[known])
        else:
            held = Profile(times_s[known], values[known, None])
            filled = held.means(np.append(grid_s, grid_s[-1] + step_s))[:, 0]
        # A log of changes holds its last value for as long as the others go on.
        is_open = point.series.step_s is None and point.kind not in _TEMPERATURES
        real = (grid_s >= times_s[0]) & (is_open | (grid_s <= times_s[-1]))
        bridged = 0
        for start_s, stop_s in point.series.gaps(times_s, values):
            if point.kind == "outdoor" and stop_s - start_s <= _BRIDGED_OUTDOORS_S:
                bridged += 1
            else:
                real[slice(*np.searchsorted(grid_s, [start_s - step_s / 2, stop_s]))] = False
        if bridged:
            self._find(point, f"drew a straight line over {counted(bridged, 'hole')} of up to 8 h")
        return Signal(point.place, filled, real)

    def _find(self, point: Point, text: str) -> None:
        self.findings.append(f"{point.place}: {text}")
