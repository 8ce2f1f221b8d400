"""A CSV of demands and splits in time."""

import re
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path

import numpy as np

from plants.errors import PlantDataError
from plants.freeway.road import HOUR_S, Road
from plants.profile import Floats, Profile
from plants.tables import TextTable, plain_name, read_table

_TIME = re.compile(r"time(?: ?[(\[]?(s|min|h)[)\]]?)?")
_SECONDS = {"s": 1.0, "min": 60.0, "h": HOUR_S}
_FLOW_UNIT = re.compile(r" ?[(\[](?:veh|vehicles)(?: ?/ ?| per )(\d*) ?(s|min|h)[a-z]*[)\]]$")


def with_demands(road: Road, path: Path) -> Road:
    """Each row holds until the next, and the last for as long as the one before it."""
    table = read_table(path, _time_header, "a column time, time_s, time_min or time_h")
    clock = next(column for column, name in enumerate(table.header) if _time_header(name))
    times_s = _times_s(table, clock)
    names = [*road.sources.names, *(f"split:{name}" for name in road.names)]
    both = Profile.side_by_side([road.demand_veh_h, road.split])
    columns = [Profile(both.times_s, values[:, None]) for values in both.values.T]
    given: set[int] = set()
    for column in sorted(set(range(len(table.header))) - {clock}):
        target, factor = _meaning(table, column, names)
        if target in given:
            raise PlantDataError(f"{path}: two columns are for {names[target]!r}")
        given.add(target)
        values = _values(table, column, is_split=target >= len(road.sources))
        columns[target] = Profile(times_s, factor * values[:, None])
    return replace(
        road,
        demand_veh_h=Profile.side_by_side(columns[: len(road.sources)]),
        split=Profile.side_by_side(columns[len(road.sources) :]),
        span_s=2 * times_s[-1] - times_s[-2] if len(times_s) > 1 else road.span_s,
    )


def _time_header(name: str) -> re.Match[str] | None:
    return _TIME.fullmatch(plain_name(name))


def _meaning(table: TextTable, column: int, names: list[str]) -> tuple[int, float]:
    """Which of `names` a column is for, and what turns its unit into vehicles an hour."""
    if table.header[column] in names:
        return names.index(table.header[column]), 1.0
    name, known = plain_name(table.header[column]).replace(": ", ":"), list(map(plain_name, names))
    unit = None if name in known else _FLOW_UNIT.search(name)
    name = name[: unit.start()] if unit else name
    if known.count(name) != 1:
        nearest = names[known.index(get_close_matches(name, known, n=1, cutoff=0)[0])]
        raise PlantDataError(
            f"{table.path}: column {table.header[column]!r} is neither a source nor "
            f"'split:' and a cell; did you mean {nearest!r}?"
        )
    return known.index(name), HOUR_S / ((int(unit[1] or 1) or 1) * _SECONDS[unit[2]]) if unit else 1


def _times_s(table: TextTable, column: int) -> Floats:
    header = _time_header(table.header[column])
    unit = header[1] if header else None
    times_s: list[float] = []
    for line, cells in table.rows:
        text = cells[column]
        if clock := re.fullmatch(r"(\d+):([0-5]\d)(?::([0-5]\d))?", text):
            time_s = HOUR_S * int(clock[1]) + 60 * int(clock[2]) + int(clock[3] or 0)
        elif unit:
            time_s = table.number(line, column, text) * _SECONDS[unit]
        else:
            cause = f"{text!r} is not a time such as 06:30; for numbers, name the column time_h"
            raise table.refuse(line, column, cause)
        if time_s < 0 or (times_s and time_s <= times_s[-1]):
            raise table.refuse(line, column, f"{text!r} is negative, or not after the row above")
        times_s.append(time_s)
    return np.array(times_s)


def _values(table: TextTable, column: int, is_split: bool) -> Floats:
    values = []
    for line, cells in table.rows:
        value = table.number(line, column, cells[column])
        if value < 0 or (is_split and value > 1):
            wanted = "a split from 0 to 1" if is_split else "a demand of 0 or more"
            raise table.refuse(line, column, f"{cells[column]!r} is not {wanted}")
        values.append(value)
    return np.array(values)
