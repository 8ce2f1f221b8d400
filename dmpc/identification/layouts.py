"""The ways in which an export arranges its points. Each turns a table into plain ones.

In a plain table, every column that is not about time is a point or the status of one. To add a
layout, write a function that returns None for the tables of others, and list it in `LAYOUTS`.
"""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from dmpc.identification.naming import meaning_of
from dmpc.identification.statuses import is_status
from plants.profile import Ints
from plants.tables.dates import begins_with_date
from plants.tables.names import words_of
from plants.tables.numbers import looks_numeric
from plants.tables.table import Column, DataTable, distinct
from plants.tables.time_columns import time_columns
from plants.tables.time_titles import time_title

_ROOM = re.compile(r"(room|zone|space)( name| id| number| no)?")
_PLACE = re.compile(r"(location|device|equipment|equip|controller|asset|floor)( name| id| ref)?")
_POINT = re.compile(
    r"(data ?)?(point|source|object|tag|sensor|entity|variable|metric|parameter|series|channel"
    r"|trend|signal|measurement|item|history|field)( ?(name|id|path|type|reference))?"
    r"|name|id|alias|description|type|name path reference|fqr"
)
_VALUE = re.compile(
    r"((object|present|point|sample|trend|tag|sensor) )?(values?|val)|reading|state|wert"
)
_UNIT = re.compile(r"(engineering )?units?( of measure)?|uom|einheit")


@dataclass(frozen=True, eq=False)
class Part:
    table: DataTable
    room: str = ""
    """If a column names the room that all its points belong to."""


@dataclass(frozen=True, eq=False)
class Arrangement:
    layout: str
    parts: list[Part]
    keys: dict[str, str] = field(default_factory=dict)
    """What the columns are taken for that name the points, or hold their values and units."""


def is_value(column: Column) -> bool:
    """Whether its title is just a word such as `Value`."""
    return bool(_VALUE.fullmatch(words_of(re.sub(r"[(\[].*", "", column.label))))


def side_by_side(table: DataTable) -> Arrangement | None:
    """Each point, or group of points, follows a column of its own times."""
    dated = [at for at, column in enumerate(table.columns) if begins_with_date(column.sample)]
    edges = [*dated, len(table.columns)]
    if len(dated) < 2 or dated[0] > 1 or any(stop - start < 2 for start, stop in pairwise(edges)):
        return None
    timed = [own.column for own in time_columns(table)]
    groups = [table.columns[start:stop] for start, stop in pairwise(edges)]
    if any(all(column in timed for column in group[1:]) for group in groups):
        return None
    parts = []
    for times, *others in groups:
        if is_value(others[0]) and not others[0].renamed and not time_title(times):
            others[0] = _as_point(table, times.title, others[0])
        times = times if times in timed else replace(times, label="time", renamed=True)
        filled = np.flatnonzero(list(map(bool, times.cells)))
        parts.append(Part(table.part(filled, [times, *others])))
    return Arrangement("points side by side, each with its own times", parts)


def long_table(table: DataTable) -> Arrangement | None:
    """A row for each reading, with a column that names its point or its room."""
    timed = [own.column for own in time_columns(table)]
    others = [column for column in table.columns if column not in timed and column.sample]
    statuses = [column for column in others if is_status(column)]
    units = [column for column in others if _UNIT.fullmatch(words_of(column.label))]
    others = [column for column in others if column not in statuses + units]
    values = [column for column in others if is_value(column)][:1]
    keys = _keys([c for c in others if c not in values], timed, bool(values))
    if not keys:
        return None
    values = values or [column for column in others if column not in keys]
    groups = _groups(keys)
    firsts = [int(rows[0]) for rows in groups]
    rooms = [key for key in keys if _ROOM.fullmatch(words_of(key.label))][:1]
    parts = []
    for rows, name in zip(groups, _names(keys, firsts), strict=True):
        part = table.part(rows, [*timed, *statuses, *units, *values])
        cut = len(timed) + len(statuses)
        points = [_as_point(table, name, column) for column in part.columns[cut + len(units) :]]
        if units and len(points) == 1:
            points = [_with_units(points[0], part.columns[cut])]
        kept = [*part.columns[:cut], *(point for point in points if point.label)]
        part = replace(part, columns=kept, left_out=[p for p in points if not p.label])
        parts.append(Part(part, "".join(room.cells[rows[0]] for room in rooms)))
    uses = {key.title: "room" if key in rooms else _use_of_key(key) for key in keys}
    uses |= {c.title: "unit" for c in units} | {c.title: "value" for c in values if is_value(c)}
    unused = [c for c in table.columns if c not in [*timed, *statuses, *values]]
    return Arrangement("a long table", parts, {c.title: "unused" for c in unused} | uses)


def named_history(table: DataTable) -> Arrangement | None:
    """Niagara names the point in a first line, such as `history:Station/VAV$2d1_ZN$2dT`."""
    lines = (re.match(r'"?history:(?:/?[^/]*/)?([^",;\t]+)', line) for line in table.preamble)
    found = next(filter(None, lines), None)
    if not found:
        return None
    name = unescaped(found[1].strip())
    if not meaning_of(name, None).kind and meaning_of(table.path.stem, None).kind:
        return None  # The user gave the file a better name.
    columns = [_as_point(table, name, c) if is_value(c) else c for c in table.columns]
    kept, left_out = [c for c in columns if c.label], [c for c in columns if not c.label]
    part = replace(table, columns=kept, left_out=[*table.left_out, *left_out])
    return Arrangement("a Niagara history", [Part(part)])


LAYOUTS: tuple[Callable[[DataTable], Arrangement | None], ...] = (
    side_by_side,
    long_table,
    named_history,
)


def arrange(table: DataTable) -> Arrangement:
    found = next(filter(None, (layout(table) for layout in LAYOUTS)), None)
    return found or Arrangement("a column for each point", [Part(table)])


def unescaped(name: str) -> str:
    """Niagara writes a space as $20."""
    return re.sub(r"\$([0-7][0-9a-f])", lambda code: chr(int(code[1], 16)), name)


def _use_of_key(key: Column) -> str:
    return "equipment" if _PLACE.fullmatch(words_of(key.label)) else "point"


def _keys(columns: list[Column], timed: list[Column], has_value: bool) -> list[Column]:
    """The columns that say whose reading a row is."""
    titled = [
        column
        for column in columns
        if any(own.fullmatch(words_of(column.label)) for own in (_ROOM, _PLACE, _POINT))
        and not column.unit
        and not re.fullmatch(r"-?\d+[.,]\d+", column.sample)
    ]
    texts = [c for c in columns if c not in titled and not looks_numeric(c.sample)]
    if not (titled or texts):
        return []
    moments = len(set(zip(*(column.cells for column in timed), strict=True)))
    rows = len(columns[0].cells)
    counts = {column: len(set(column.cells)) for column in (*titled, *texts)}
    # A column of record numbers is no key, though it may be called id.
    titled = [c for c in titled if not (looks_numeric(c.sample) and counts[c] > max(rows / 2, 1))]
    if rows < 1.5 * moments:  # Then only names that are words, or one room's, make it long.
        words = [c for c in titled if not looks_numeric(c.sample)]
        rooms = [c for c in titled if _ROOM.fullmatch(words_of(c.label))]
        rooms = [c for c in rooms if c in words or counts[c] == 1]
        places = [c for c in words if counts[c] > 1 and _PLACE.fullmatch(words_of(c.label))]
        return words + [c for c in rooms if c not in words] if has_value else rooms or places
    return titled or [column for column in texts if counts[column] > 1][: int(has_value)]


def _groups(keys: list[Column]) -> list[Ints]:
    """The rows of each point, in the order in which the points first come."""
    codes, names = distinct(map("\n".join, zip(*(key.cells for key in keys), strict=True)))
    codes = distinct(unicodedata.normalize("NFKC", name).casefold() for name in names)[0][codes]
    order = np.argsort(codes, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)


def _names(keys: list[Column], rows: list[int]) -> list[str]:
    """Where several columns name the points, the one that tells them apart and says the most."""
    places = [k for k in keys if not _POINT.fullmatch(words_of(k.label))]
    points = [key for key in keys if key not in places]
    choices = [
        [" ".join(filter(None, (key.cells[row] for key in chosen))) for row in rows]
        for chosen in (*([*places, point] for point in points), [*places, *points])
    ]

    def merit(names: list[str]) -> tuple[int, int, int]:
        meanings = [meaning_of(name, None) for name in names]
        sure = [own for own in meanings if own.kind and own.certainty == "sure"]
        return (
            len(set(names)),
            len(sure) + sum(bool(own.zone) for own in sure),
            -len("".join(names)),
        )

    return [name or "unnamed" for name in max(choices, key=merit)]


def _as_point(table: DataTable, name: str, values: Column) -> Column:
    title = name if is_value(values) else f"{name} {values.title}"
    point = Column.titled(title, table.options)
    if values.renamed and not (is_value(values) or point.renamed):
        point = replace(point, label=f"{name} {values.label}")
    return replace(point, unit=point.unit or table.unit_of(values), cells=values.cells)


def _with_units(point: Column, units: Column) -> Column:
    """A point may change its unit on the way, and each reading then carries its own."""
    stated = set(filter(None, units.cells))
    if len(stated) > 1:
        pairs = zip(point.cells, units.cells, strict=True)
        return replace(point, cells=[cell and f"{cell} {unit}".strip() for cell, unit in pairs])
    is_overruled = point.entry and point.entry.unit
    unit = next((unit for unit in stated if unit.lower() not in ("no units", "none", "-")), None)
    return point if is_overruled else replace(point, unit=unit or point.unit)
