"""A table with a row for each zone. Its columns are the keys of `[[plant.zones]]`."""

import re
import unicodedata
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from plants.building.settings import Zone
from plants.building.zones import FACADES
from plants.errors import PlantDataError
from plants.limits import MOST_ZONES
from plants.profile import Floats
from plants.tables import units
from plants.tables.dates import read_time
from plants.tables.names import plain_name
from plants.tables.options import FileOptions
from plants.tables.questions import Questions
from plants.tables.table import Column, DataTable, read_table

_MOST_CELLS_NAMED = 10
_NAMES = ("name", "zone", "zone name")
# By key: what its column may be called, what it holds, and its unit if it names none.
_NUMBERS = {
    "area_m2": (("area", "floor area"), units.AREA, None),
    "window_share": (("window share", "window"), units.SHARE, "1"),
    "gain_w_per_m2": (("gain", "gains"), units.POWER_DENSITY, None),
    "air_kj_per_m2_k": (("air",), units.HEAT_CAPACITY, None),
    "mass_kj_per_m2_k": (("mass",), units.HEAT_CAPACITY, None),
    "outdoors_w_per_m2_k": (("outdoors",), units.CONDUCTANCE, None),
    "mass_w_per_m2_k": (("mass",), units.CONDUCTANCE, None),
    "aperture_m2": (("aperture",), units.AREA, None),
}
_HOURS = {"occupied from": "occupied_from_h", "occupied until": "occupied_until_h"}
_WORDS = {"facade": "facade", "façade": "facade", "orientation": "facade"}
_WORDS |= dict.fromkeys(("neighbours", "neighbors"), "neighbours") | dict.fromkeys(_NAMES, "name")


def read_zones(path: Path, options: FileOptions) -> list[Zone]:
    """An empty cell leaves its key at the default, with a note."""
    return zones_of(read_zone_table(path, options))[0]


def read_zone_table(path: Path, options: FileOptions) -> DataTable:
    return read_table(path, options, lambda column: column.name in _NAMES, "a column name or zone")


def zones_of(table: DataTable) -> tuple[list[Zone], dict[str, str]]:
    """The zones; and by the title of each column that is used, its key."""
    if len(table.lines) > MOST_ZONES:
        raise table.refuse(f"it has {len(table.lines):,} zones; the limit is {MOST_ZONES:,}")
    questions = Questions(titles={table.path: [column.title for column in table.columns]})
    table = replace(table, questions=questions)
    sources: dict[str, Column] = {}
    values: dict[str, list[Any]] = {}
    strangers = []
    for column in table.columns:
        try:
            key, entries = _read_column(table, column)
        except PlantDataError as error:
            questions.add_failure(table.path, error)
            continue
        if key is None:
            strangers.append(column)
        elif key in sources:
            table.ask(None, f"{sources[key].title!r} is for {key} too", column)
        else:
            sources[key], values[key] = column, entries
            if None in entries and key in (*_NUMBERS, *_HOURS.values(), "facade"):
                line = table.lines[entries.index(None)]
                table.note(
                    f"column {column.title!r}: empty cells, as on line {line}, take the default"
                )
    table.leave_out(
        strangers, [key for key in Zone.model_fields if key not in values], "a zone's key"
    )
    names = {plain_name(name): name for name in values["name"] if name}
    for row, listed in enumerate(values.get("neighbours", ())):
        for name in (name for name in listed if plain_name(name) not in names):
            table.ask(None, f"no zone is called {name!r}", sources["neighbours"], row)
        values["neighbours"][row] = [names.get(plain_name(name), name) for name in listed]
    zones = []
    for row in range(len(table.lines)):
        with questions.gathering(table.path):
            zones.append(_zone(table, row, sources, values))
    questions.settle(table.path, has_mapping=False)
    return zones, {column.title: key for key, column in sources.items()}


def _read_column(table: DataTable, column: Column) -> tuple[str | None, list[Any]]:
    cells = [" ".join(unicodedata.normalize("NFC", cell).split()) for cell in column.cells]
    if key := _WORDS.get(column.name):
        if key == "neighbours":
            return key, [[n.strip() for n in re.split("[;,|]", c) if n.strip()] for c in cells]
        if key == "facade":
            short = {facade[0]: facade for facade in FACADES} | {"interior": "core"}
            cells = [short.get(cell.lower(), cell.lower()) for cell in cells]
        return key, [cell or None for cell in cells]
    timed = column.with_suffix_as_unit(units.DURATION)
    if timed.name in _HOURS:
        return _HOURS[timed.name], _hours(table, timed)
    for key, (names, quantity, default) in _NUMBERS.items():
        own = column.with_suffix_as_unit(quantity)
        is_other_mass = own.name == "mass" and own.unit and not quantity.conversion(own.unit)
        if own.name in names and not is_other_mass:
            numbers = _filled(table, own, table.values(own, quantity, default))
            return key, [None if np.isnan(number) else number for number in numbers]
    return None, []


def _filled(table: DataTable, column: Column, numbers: Floats) -> list[float]:
    """Only an empty cell or a dash asks for the default. `#REF!` and `n/a` are lost values."""
    lost = [
        f"line {line} has {cell!r}"
        for line, cell, number in zip(table.lines, column.cells, numbers, strict=True)
        if np.isnan(number) and cell.strip("-")
    ]
    if lost:
        cure = "put in a number, or empty the cell to take the default"
        more = f" and {len(lost) - _MOST_CELLS_NAMED} more" * (len(lost) > _MOST_CELLS_NAMED)
        raise table.refuse(f"{', '.join(lost[:_MOST_CELLS_NAMED])}{more}; {cure}", column)
    return numbers.tolist()


def _hours(table: DataTable, column: Column) -> list[float | None]:
    if not any(re.search(":|[ap]m$", cell.lower()) for cell in column.cells):
        seconds = _filled(table, column, table.values(column, units.DURATION, "h"))
        return [None if np.isnan(value) else value / 3600 for value in seconds]
    hours: list[float | None] = []
    for row, cell in enumerate(column.cells):
        try:
            hours.append(read_time(cell).seconds / 3600 if cell else None)
        except ValueError:
            raise table.refuse(f"{cell!r} is not a time such as 08:30", column, row) from None
    return hours


def _zone(
    table: DataTable, row: int, sources: dict[str, Column], values: dict[str, list[Any]]
) -> Zone:
    try:
        return Zone(**{key: own[row] for key, own in values.items() if own[row] is not None})
    except ValidationError as failure:
        error = failure.errors()[0]
        column = sources[str(error["loc"][0])] if error["loc"] else None
        cause = error["msg"].removeprefix("Input ").removeprefix("Value error, ")
        cause = "it is empty" if error["type"] == "missing" else cause
        shown = f", not {column.cells[row]!r}" if column and column.cells[row] else ""
        raise table.refuse(cause + shown, column, row) from None
