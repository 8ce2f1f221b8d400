"""What each point of a log is taken for: by the user's word, or by its name and its file's."""

import re
from collections.abc import Iterator
from dataclasses import replace

from dmpc.identification import naming
from dmpc.identification.file_names import name_without_period
from dmpc.identification.kinds import KINDS, KINDS_BY_USE
from dmpc.identification.layouts import Part, is_value
from dmpc.identification.log_files import LogFile
from dmpc.identification.naming import Meaning, meaning_of, zone_key
from dmpc.identification.points import Point
from dmpc.identification.statuses import statuses_by_point
from plants.tables.names import listed, look_up, plain_name, words_of
from plants.tables.options import FileOptions
from plants.tables.series import Series
from plants.tables.table import Column
from plants.tables.units import is_unit

NAMELESS_ZONE = "zone"

_OUTDOORS = "weather|outdoors?|outside|meteo|climate|oa"
_CONTROLLED = re.compile("current|ctrl|indoor average")


def points_of(file: LogFile, files: list[LogFile], known: dict[str, str]) -> Iterator[Point]:
    """`files` are all of the folder's, and `known` has the user's zones by their `zone_key`."""
    if not (file.arrangement and file.series):
        return
    for part, series in zip(file.arrangement.parts, file.series, strict=True):
        statuses = statuses_by_point(series.columns)
        columns = list(statuses)
        is_alone = len(columns) == 1 and len(file.series) == 1
        for column in columns:
            meaning, name = _by_names(_with_unit_of_cells(column), file, is_alone)
            if meaning.kind == "outdoor":
                meaning = meaning._replace(zone="")
            elif meaning.kind:
                meaning = _placed(meaning, part, file, files, known)
            if column.entry and column.entry.zone and meaning.kind not in (None, "outdoor"):
                meaning = meaning._replace(zone=column.entry.zone)
            mapped = _by_mapping(series, column, meaning, part.room or _room_of(file))
            place = file.shown + f", column {column.title!r}" * (not is_alone)
            is_renamed = column.renamed or bool(
                look_up(series.table.options.columns, file.path.stem)
            )
            if is_renamed and not mapped and meaning.kind:
                meaning = meaning._replace(certainty="sure", reason="")
            yield Point(
                series,
                column,
                statuses[column],
                name,
                place,
                mapped or meaning,
                bool(mapped) or is_renamed,
            )


def _with_unit_of_cells(column: Column) -> Column:
    in_cell = re.fullmatch(r"[-+\d.,]+ ?([^\d{]+?)\s*(\{.*)?", column.sample)
    has_one = in_cell and not column.unit and is_unit(in_cell[1])
    return replace(column, unit=in_cell[1]) if in_cell and has_one else column


def _by_names(column: Column, file: LogFile, is_alone: bool) -> tuple[Meaning, str]:
    """From the column's name and the file's together; and the name that decided."""
    own, file_name = meaning_of(column.label, column.unit), name_without_period(file.name)
    of_file = meaning_of(file.name, None)
    if not of_file.kind or of_file.certainty == "doubtful" or of_file.zone != _room_of(file):
        of_file = meaning_of(file_name, None)
    says_nothing = own.reason == naming.UNKNOWN and not naming.names_another_quantity(column.label)
    is_vague = own.kind == "temperature" and own.certainty != "sure"
    if column.renamed or not (says_nothing or is_vague or is_value(column)):
        return own, column.title
    is_bare = is_vague and not own.zone
    file_says = of_file.reason != naming.UNKNOWN
    if is_value(column) or (
        is_alone and file_says and (is_bare or not naming.names_a_room(own.zone))
    ):
        unit = column.unit or own.unit
        whole = meaning_of(file_name if file_says else file.name, unit)
        return whole._replace(unit=unit or whole.unit), file.name
    if file_says and not of_file.kind:  # Such as a file of setpoints with a column for each room.
        return of_file._replace(unit=own.unit), column.title
    if is_bare and naming.has(_OUTDOORS, words_of(file_name)):
        return Meaning("outdoor", "", own.unit), column.title
    if of_file.kind and not of_file.zone and not is_bare and of_file.kind != "outdoor":
        is_sure = of_file.certainty == "sure" or naming.names_a_room(column.label)
        if is_sure and (not own.unit or KINDS[of_file.kind].quantity.conversion(own.unit)):
            zone = own.zone or column.label
            return Meaning(of_file.kind, zone, own.unit or of_file.unit, "likely"), column.title
    return own, column.title


def _room_of(file: LogFile) -> str:
    """The file's name, less any words for a quantity."""
    of_file = meaning_of(file.name, None)
    return of_file.zone if of_file.kind and of_file.certainty != "doubtful" else file.name


def _placed(
    meaning: Meaning, part: Part, file: LogFile, files: list[LogFile], known: dict[str, str]
) -> Meaning:
    """A point whose name has no zone belongs to its row's room, or to its file's."""
    if part.room:
        is_the_rooms = zone_key(meaning.zone) in (zone_key(part.room), "")
        if is_the_rooms and meaning.certainty == "doubtful":
            meaning = meaning._replace(certainty="likely", reason="")
        return meaning._replace(zone=part.room) if is_the_rooms else meaning
    if _is_a_thermostats_own(meaning, file):
        return meaning._replace(zone=_room_of(file) or NAMELESS_ZONE, certainty="likely", reason="")
    if meaning.zone:
        if meaning.certainty == "doubtful" and zone_key(meaning.zone) in known:
            return meaning._replace(certainty="likely", reason="")
        return meaning
    room = _room_of(file)
    meaning = meaning._replace(zone=room or NAMELESS_ZONE)
    if meaning.certainty != "likely" or naming.names_a_room(room) or zone_key(room) in known:
        return meaning
    if naming.names_equipment(room):
        return Meaning(None, unit=meaning.unit, reason="a temperature in the plant, not of a zone")
    titles = file.questions.titles[file.path]
    has_outdoor = any(meaning_of(title, None).kind == "outdoor" for title in titles)
    has_likes = any(o.name != file.name and o.questions.titles.get(o.path) == titles for o in files)
    if (has_outdoor or has_likes) and not naming.may_be_no_room(room):
        return meaning
    cause = "it is a temperature, but neither its name nor its file's says of what"
    return meaning._replace(certainty="doubtful", reason=cause)


def _is_a_thermostats_own(meaning: Meaning, file: LogFile) -> bool:
    """Its `Current Temp` is the room's, if it has setpoints and no sensor with a better name."""
    if meaning.certainty != "doubtful" or not _CONTROLLED.fullmatch(words_of(meaning.zone)):
        return False
    others = [meaning_of(title, None) for title in file.questions.titles[file.path]]
    return (
        any(own.reason == naming.SETPOINT for own in others)
        and not any(own.kind == "temperature" and not own.zone for own in others)
        and not naming.names_equipment(file.name)
        and not any(own.kind == "supply" for own in others)
    )


def _by_mapping(series: Series, column: Column, guess: Meaning, room: str) -> Meaning | None:
    entry = column.entry
    if not (entry and entry.use):
        return None
    kind = KINDS_BY_USE.get(plain_name(entry.use))
    if kind is None:
        cause = f"the mapping has it as {entry.use!r}, which is none of {listed(KINDS_BY_USE)}"
        series.table.ask("use", f"{cause} and 'unused'", column)
        return Meaning("temperature", certainty="doubtful", reason=cause)
    by_title = meaning_of(Column.titled(column.title, FileOptions()).label, None)
    zone = entry.zone or by_title.zone or room or NAMELESS_ZONE
    return Meaning(kind, zone * (kind != "outdoor"), column.unit or by_title.unit or guess.unit)
