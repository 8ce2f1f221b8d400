"""A folder's points as a whole: their zones and units, and what is left to ask of the user."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dmpc.identification import naming
from dmpc.identification.kinds import KINDS
from dmpc.identification.log_files import LogFile, folders_in, read_log_files
from dmpc.identification.meanings import NAMELESS_ZONE, points_of
from dmpc.identification.naming import Meaning, zone_key
from dmpc.identification.points import Point
from network.message import Floats
from plants.errors import PlantDataError
from plants.tables.names import listed, plain_name, words_of
from plants.tables.options import FileOptions, TableOptions
from plants.tables.questions import Question, Questions
from plants.tables.table import notes_withheld
from plants.tables.units import TEMPERATURE

_ROOM_LIKE_C, _ROOM_SWING_K = (8.0, 38.0), 16.0
# A setpoint takes a few values and keeps each for long.
_MOST_SETPOINT_VALUES, _MOST_SETPOINT_MOVES = 6, 0.1
_NO_ZONE = (
    "no log is a zone's temperature; name a file or a column as in 'lobby zone temperature' or "
    "'VAV-1_ZN-T', or say which it is in a mapping file"
)
_NO_OUTDOORS = (
    "no log is the outdoor temperature; name one as in 'outdoor temperature' or 'OA-T', say which "
    "it is in a mapping file, or give that time's weather with --weather"
)


@dataclass(frozen=True, eq=False)
class Survey:
    files: list[LogFile]
    points: list[Point]
    notes: list[str]
    """Of the folder as a whole."""

    def used(self) -> list[Point]:
        return [point for point in self.points if point.kind]

    def doubts(self) -> list[Question]:
        """They do not stop a fit, which goes on without these points."""
        return [
            Question(
                f"{point.column.title!r} is left out, since {point.meaning.reason}. If it is a "
                "zone's temperature, say so in a mapping file",
                point.path, "use", point.column.title,
            )
            for point in self.points
            if point.meaning.certainty == "doubtful"
        ]  # fmt: skip

    def needs(self, has_weather: bool) -> Questions:
        """What does stop it. A file with nothing of use may leave its times unclear."""
        useful, every = {point.path for point in self.used()}, Questions()
        for file in self.files:
            every.titles |= file.questions.titles
            if file.arrangement and file.arrangement.keys:
                every.titles[file.path] = every.titles[file.path] + [
                    point.column.title for point in self.points if point.path == file.path
                ]
            if file.path in useful or not (file.series or file.passed_over):
                every.asked += file.questions.asked
        kinds = {point.kind for point in self.used()}
        # A file that could not be read may well hold what is missing.
        if all(file.series or file.passed_over for file in self.files):
            if "temperature" not in kinds:
                every.asked += [Question(_NO_ZONE), *map(Question, self.notes), *self.doubts()]
                skipped = (file for file in self.files if file.passed_over)
                every.asked += [Question(file.passed_over, file.path) for file in skipped]
            if "outdoor" not in kinds and not has_weather:
                every.asked.append(Question(_NO_OUTDOORS))
        return every


def survey(
    folder: Path, paths: list[Path], options: FileOptions, known_zones: Collection[str] = ()
) -> Survey:
    """Read these files of a folder. Notes stay with their tables, and questions with the files."""
    with notes_withheld():
        files = read_log_files(folder, paths, options)
        known = {zone_key(zone): zone for zone in known_zones}
        points = [point for file in files for point in points_of(file, files, known)]
        for file in files:
            _note_idle_entries(file)
        by_path = {file.path: file for file in files}
        _settle_zones(points, known)
        for point in sorted(points, key=lambda point: point.kind != "temperature"):
            try:
                _read(point, points)
            except PlantDataError as error:
                by_path[point.path].questions.add_failure(point.path, error)
        _drop_orphans(points)
        for point in (point for point in points if point.kind):
            try:
                point.values  # noqa: B018 - Reading it asks for what it lacks.
            except PlantDataError as error:
                by_path[point.path].questions.add_failure(point.path, error)
    entered = {parent for path in paths for parent in path.parents}
    unread = [own.name for own in folders_in(folder) if own not in entered]
    note = f"the folders {listed(unread)} are not read, since there are files beside them"
    return Survey(files, points, [note] * bool(unread))


def _note_idle_entries(file: LogFile) -> None:
    """A slip in a column's name would else leave the user's correction without effect."""
    if not (file.table and file.series and isinstance(file.table.options, TableOptions)):
        return
    tables = [file.table, *(series.table for series in file.series)]
    titles = {plain_name(c.title) for own in tables for c in (*own.columns, *own.left_out)}
    idle = [key for key in file.table.options.entries if plain_name(key) not in titles]
    if idle := [key for key in idle if "*" not in key]:
        file.table.note(f"it has no column {listed(idle)}, which the mapping names")


def _settle_zones(points: list[Point], known: dict[str, str]) -> None:
    """One spelling for each zone: the user's, or else the shortest that tells it from the rest."""
    served = {
        zone_key(p.zone) for p in points if p.kind in ("airflow", "heat", "valve", "occupied")
    }
    for point in points:
        is_nameless = "does not say of what" in point.meaning.reason
        if is_nameless and zone_key(point.zone) in served and not naming.may_be_no_room(point.zone):
            point.meaning = point.meaning._replace(certainty="likely", reason="")
    zones = {zone_key(p.zone): p.zone for p in reversed(points) if p.kind == "temperature"}
    tails = {key: re.split(r"[./\\]", zone)[-1].strip() for key, zone in zones.items()}
    mapped = {zone_key(point.zone) for point in points if point.is_mapped}
    for key, zone in list(zones.items()):
        is_unique = (
            list(tails.values()).count(tails[key]) == 1 and zone_key(tails[key]) not in zones
        )
        is_path = len(re.findall(r"[./\\:]", zone)) > 1 and re.search(r"[^\W\d]", tails[key])
        if is_unique and key not in mapped and (is_path or zone_key(tails[key]) in known):
            zones[key] = tails[key]
        zones[key] = known.get(zone_key(zones[key]), zones[key])
    for point in points:
        if point.kind and point.kind != "outdoor" and zone_key(point.zone) in zones:
            point.meaning = point.meaning._replace(zone=zones[zone_key(point.zone)])


def _read(point: Point, points: list[Point]) -> None:
    """Find its unit, and see whether its readings bear its name out."""
    if point.kind is None:
        return
    numbers = point.as_written[0]
    if np.isnan(numbers).all() and not point.is_mapped and point.meaning.certainty != "sure":
        point.meaning = Meaning(None, reason="it holds no numbers")
        return
    unit = point.stated_unit
    if unit and not point.is_mapped and (misfit := naming.unit_misfit(point.kind, unit)):
        point.meaning = misfit
        return
    if not unit and point.kind != "occupied":
        _assume_unit(point, points)
    needs_proof = point.kind == "temperature" and point.meaning.certainty == "likely"
    if needs_proof and (cause := _unlike_a_room(numbers, unit or point.assumed_unit)):
        point.meaning = point.meaning._replace(certainty="doubtful", reason=cause)


def _assume_unit(point: Point, points: list[Point]) -> None:
    possible, cause = point.possible_units(), "the only one that is possible"
    if len(possible) > 1:  # A report that gives no units has all its temperatures in one.
        beside = {
            p.assumed_unit for p in points if p.path == point.path and p.kind == "temperature"
        }
        possible = [unit for unit in possible if beside == {unit}]
        cause = "as the zones' temperatures beside it are"
    if len(possible) == 1:
        point.assumed_unit = possible[0]
        if possible != ["1"]:
            title = point.column.title
            point.series.table.note(
                f"column {title!r} has no unit, and is read as {possible[0]}, {cause}"
            )


def _unlike_a_room(numbers: Floats, unit: str | None) -> str | None:
    conversion = TEMPERATURE.conversion(unit or "")
    if conversion is None:
        return "its unit is not clear"
    celsius = numbers[~np.isnan(numbers)] * conversion.scale + conversion.offset
    low, high = np.percentile(celsius, [5, 95])
    if low < _ROOM_LIKE_C[0] or high > _ROOM_LIKE_C[1] or high - low > _ROOM_SWING_K:
        return f"it runs from {low:.0f} to {high:.0f} °C, which is unlike a room"
    is_stepped = (
        np.mean(np.diff(celsius) != 0) < _MOST_SETPOINT_MOVES if len(celsius) > 1 else False
    )
    if is_stepped and len(np.unique(celsius)) <= _MOST_SETPOINT_VALUES:
        return "it moves in a few steps, as a setpoint does"
    return None


def _drop_orphans(points: list[Point]) -> None:
    """A zone's other points are of no use without its temperature."""
    zones = {point.zone for point in points if point.kind == "temperature"}
    for point in points:
        if point.kind and point.zone not in zones:
            is_local = naming.names_a_room(point.zone) or naming.has("vav", words_of(point.zone))
            if KINDS[point.kind].can_be_shared and (point.zone == NAMELESS_ZONE or not is_local):
                point.meaning = point.meaning._replace(zone="")
            elif zones:
                cause = (
                    f"it is the {KINDS[point.kind].use} of {point.zone!r}, which has no temperature"
                )
                point.meaning = Meaning(None, point.zone, point.meaning.unit, reason=cause)
