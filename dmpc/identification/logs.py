"""A folder's points on one even grid of time, with what is wrong with each."""

import logging
import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dmpc.errors import InputError
from dmpc.identification.kinds import KINDS
from dmpc.identification.log_files import SUFFIXES, files_in
from dmpc.identification.naming import SETPOINT, zone_key
from dmpc.identification.points import Point
from dmpc.identification.survey import survey
from dmpc.identification.tracks import Track, clock_changes
from network.message import Floats, Mask
from plants.profile import Profile
from plants.tables.dates import DAY_S
from plants.tables.names import listed, plain_name, words_of
from plants.tables.options import FileOptions
from plants.tables.sensors import stuck
from plants.tables.series import Series, counted, duration
from plants.tables.units import TEMPERATURE

logger = logging.getLogger("dmpc")

MOST_ZONES, MOST_DAYS = 500, 3 * 366

_FINEST_STEP_S, _COARSEST_STEP_S = 300.0, 3600.0
# How long a reading may rest, and how far it may jump to rest, before its sensor counts as stuck.
_STUCK = {"temperature": (DAY_S, 3.0), "outdoor": (DAY_S / 2, 5.0)}
# Outdoor air changes slowly, and a night without it should not cost the day.
_BRIDGED_OUTDOORS_S = 8 * 3600.0
_MOST_MARKS_NAMED = 5
_TEMPERATURES = ("temperature", "outdoor", "supply")


@dataclass(frozen=True, eq=False)
class Signal:
    """Temperatures are at each step's start, and the rest are means over it."""

    place: str
    values: Floats
    """Without holes: those are filled in by interpolation."""
    real: Mask


class Logs:
    def __init__(
        self,
        folder: Path,
        options: FileOptions,
        known_zones: Collection[str] = (),
        has_weather: bool = False,
    ) -> None:
        """Raises a PlantDataError that lists everything that the logs lack or leave unclear."""
        paths = files_in(folder)
        if not paths:
            raise InputError(f"{folder}: it holds no logs ({', '.join(SUFFIXES)})")
        self._survey = found = survey(folder, paths, options, known_zones)
        found.needs(has_weather).settle(folder)
        points = found.used()
        zones = [point for point in points if point.kind == "temperature"]
        self.findings = list(found.notes)
        """Of the data, for the user."""
        self.doubts = [f"{self._shown(doubt.path)}: {doubt.text}" for doubt in found.doubts()]
        """Points that may be zones' temperatures, and were not fitted."""
        for doubt in self.doubts:
            logger.warning("%s", doubt)
        self.zones = {plain_name(point.zone): point.zone for point in zones}
        """Their names as written, by their plain names."""
        if len(self.zones) > MOST_ZONES:
            raise InputError(
                f"{folder}: it has {len(self.zones):,} zones; the limit is {MOST_ZONES}"
            )
        self._changes = clock_changes([series for file in found.files for series in file.series])
        self._lay_grid(folder, zones)
        tracks: dict[tuple[str, str], list[Track]] = {}
        for point in points:
            if track := self._track(point):
                tracks.setdefault((plain_name(point.zone), point.kind or ""), []).append(track)
        self._signals = {key: self._on_grid(key[1], self._one(own)) for key, own in tracks.items()}
        self.files = [path.absolute() for path in dict.fromkeys(point.path for point in points)]
        self._report_files()

    def signal(self, kind: str, zone: str = "") -> Signal | None:
        """Without a zone, the building's own."""
        return self._signals.get((plain_name(zone), kind))

    def setpoints(self, zone: str) -> list[str]:
        """The names of the logged setpoints of this zone's temperature."""
        names = (
            point.name
            for point in self._survey.points
            if point.meaning.reason == SETPOINT
            and f" {zone_key(zone)} " in f" {words_of(point.name)} {words_of(point.path.stem)} "
            and TEMPERATURE.conversion(point.column.unit or "°C")
            and not re.search(r"flo|press|\b([ds]at?|supply|discharge)\b", words_of(point.name))
        )
        return list(dict.fromkeys(names))

    def _shown(self, path: Path | None) -> str:
        return next(file.shown for file in self._survey.files if file.path == path)

    def _report_files(self) -> None:
        useful = {point.path for point in self._survey.used()}
        unused = []
        for file in self._survey.files:
            if file.passed_over:
                self.findings.append(f"{file.shown}: left out: {file.passed_over}")
            elif file.path not in useful:
                unused.append(file.shown)
            elif file.table:
                for note in file.table.notes:
                    logger.warning("%s: %s", file.path, note)
                    self.findings.append(f"{file.shown}: {note}")
                idle = [p for p in self._survey.points if p.path == file.path and not p.kind]
                if titles := [p.column.title for p in idle if p.meaning.certainty != "doubtful"]:
                    self.findings.append(f"{file.shown}: no use was found for {listed(titles)}")
        if unused:
            self.findings.append(f"no use was found for {', '.join(unused)}")

    def _times_s(self, series: Series) -> Floats:
        """From the origin. A file that begins after a change of the clock has not seen it."""
        first_s = series.shown_s[0]
        missed = (
            jump_s for at_s, jump_s in self._changes.items() if self.origin_s < at_s <= first_s
        )
        return series.times_s(self.origin_s) + sum(missed)

    def _lay_grid(self, folder: Path, zones: list[Point]) -> None:
        """From the first midnight of the zones' temperatures to their end."""
        self.dated = zones[0].series.clock.kind == "dated"
        self.describe = zones[0].series.clock.describe
        self.origin_s = min(point.series.shown_s[0] for point in zones) // DAY_S * DAY_S
        span_s = max(self._times_s(point.series)[-1] for point in zones)
        if span_s > MOST_DAYS * DAY_S:
            raise InputError(
                f"{folder}: the logs span {duration(span_s)}, from {self.describe(self.origin_s)}; "
                f"the limit is {MOST_DAYS:,} days"
            )
        usual_s = np.median([point.series.step_s or 900.0 for point in zones])
        per_hour = round(3600 / np.clip(usual_s, _FINEST_STEP_S, _COARSEST_STEP_S))
        self.step_s: float = 3600 / per_hour
        self.times_s: Floats = np.arange(int(span_s / self.step_s) + 1) * self.step_s

    def _track(self, point: Point) -> Track | None:
        times_s = self._times_s(point.series)
        if (point.series.clock.kind == "dated") != self.dated:
            self._find(point, "left out: only one of it and the zones' temperatures has dates")
        elif times_s[0] > self.times_s[-1] or times_s[-1] < 0:
            span = " to ".join(map(point.series.clock.describe, point.series.shown_s[[0, -1]]))
            text = f"{self._shown(point.path)}: left out: it covers another time, {span}"
            self.findings += [text] * (text not in self.findings)
        else:
            return Track.of(point.place, point.series, times_s, self._sound(point, times_s))
        return None

    def _one(self, tracks: list[Track]) -> Track:
        """Those of one sensor are joined. Of several sensors, the one with the most is kept."""
        sensors: list[Track] = []
        for track in sorted(tracks, key=lambda track: track.times_s[0]):
            same = next((at for at, own in enumerate(sensors) if own.agrees_with(track)), None)
            if same is None:
                sensors.append(track)
            else:
                sensors[same] = sensors[same].joined(track)
        best = max(sensors, key=lambda track: track.covered_s)
        for other in (track for track in sensors if track is not best):
            self.findings.append(f"{other.places[0]}: left out in favour of {best.places[0]}")
        if len(best.places) > 1:
            gaps = f", with {self._gaps_in_words(best.gaps())}" if best.gaps() else ""
            self.findings.append(f"joined {'; '.join(best.places)}{gaps}")
        return best

    def _gaps_in_words(self, gaps: list[tuple[float, float]]) -> str:
        start_s, stop_s = max(gaps, key=lambda gap: gap[1] - gap[0])
        when = self.describe(self.origin_s + start_s)
        return f"{counted(len(gaps), 'gap')}, the longest {duration(stop_s - start_s)} from {when}"

    def _sound(self, point: Point, times_s: Floats) -> Floats:
        """The readings, with NaN for those of a dead or stuck sensor."""
        values, kind = point.values, KINDS[point.kind or ""]
        for mark, count in point.marks.most_common(_MOST_MARKS_NAMED):
            self._find(point, f"{counted(count, 'row')} marked {mark}, which are not used")
        if gaps := point.series.gaps(times_s, values):
            self._find(point, self._gaps_in_words(gaps))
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

    def _on_grid(self, kind: str, track: Track) -> Signal:
        grid_s, step_s, times_s = self.times_s, self.step_s, track.times_s
        if kind in _TEMPERATURES:
            filled = np.interp(grid_s, times_s, track.values)
        else:
            held = Profile(times_s, track.values[:, None])
            filled = held.means(np.append(grid_s, grid_s[-1] + step_s))[:, 0]
        # A log of changes holds its last value for as long as the others go on.
        is_open = track.step_s is None and kind not in _TEMPERATURES
        real = (grid_s >= times_s[0]) & (is_open | (grid_s <= times_s[-1]))
        bridged = 0
        for start_s, stop_s in track.gaps():
            if kind == "outdoor" and stop_s - start_s <= _BRIDGED_OUTDOORS_S:
                bridged += 1
            else:
                real[slice(*np.searchsorted(grid_s, [start_s - step_s / 2, stop_s]))] = False
        if bridged:
            line = f"drew a straight line over {counted(bridged, 'hole')} of up to 8 h"
            self.findings.append(f"{track.places[0]}: {line}")
        return Signal(track.places[0], filled, real)

    def _find(self, point: Point, text: str) -> None:
        self.findings.append(f"{point.place}: {text}")
