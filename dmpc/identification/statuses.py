"""The marks with which a building's system says that a reading is not to be believed."""

import re
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from plants.profile import Mask
from plants.tables.names import words_of
from plants.tables.numbers import is_missing, looks_numeric
from plants.tables.table import Column, distinct

_TITLE = r"(?:(?:trend|status|data|value|object|tag) )?(?:status|flags?|quality|reliability)"
_BAD = re.compile(
    r"\b(down|fault|faulty|stale|null|disabled|bad|unreliable|offline|fail|failed|failure|error"
    r"|invalid|hidden|uncertain|questionable|out of service|no (data|sensor|output)|data loss"
    r"|(open|shorted) loop|(over|under) range|comm|communication)\b"
)
_GOOD = re.compile(
    r"((ok|good|normal|norm|reliable|valid|none|n|start|alarm|in alarm|unacked alarm|out of order"
    r"|modified|interpolated|no fault( detected)?|no error|192) ?)*"
)
# A sensor that is overridden shows what somebody typed. A valve that is does as it is told.
_OVERRIDDEN = re.compile(r"\b(overridden|override|forced|manual|oper)\b")
_STATES = {"on", "off", "true", "false", "heating", "cooling", "idle", "occupied", "unoccupied"}
_LEAST_USUAL_SHARE = 0.75
_NO_POINTS = ("format", "#")
_IN_THE_CELL = re.compile(r"(.*?)\s*(\{[^{}]*\})(?:\s*@.*)?|(\?{3})\s*(\S.*)")


class Checked(NamedTuple):
    column: Column
    """With the doubted cells emptied, and no status left in the others."""
    marks: Counter[str]
    """How many rows each mark has taken out."""


def is_status(column: Column) -> bool:
    """Of the whole row."""
    is_a_state = column.sample.lower() in _STATES
    return bool(re.fullmatch(_TITLE, words_of(column.label))) and not is_a_state


def statuses_by_point(columns: list[Column]) -> dict[Column, list[Column]]:
    """Each column that is a point, with the statuses that are named for it or are the row's.

    Where a title such as `Status` comes several times, each belongs to the point before it.
    """
    of_rows = [column for column in columns if is_status(column)]
    are_shared = len({column.name for column in of_rows}) == len(of_rows)
    by_name = {words_of(column.label): column for column in columns}
    points: dict[Column, list[Column]] = {}
    named: list[tuple[Column, Column]] = []
    for column in columns:
        found = re.fullmatch(f"(.+?) {_TITLE}", words_of(column.label))
        if is_status(column):
            for point in [] if are_shared else list(points)[-1:]:
                points[point].append(column)
        elif found and found[1] in by_name:
            named.append((by_name[found[1]], column))
        elif column.name not in _NO_POINTS:
            points[column] = list(of_rows) if are_shared else []
    for point, status in named:
        points.get(point, []).append(status)
    return points


def checked(point: Column, statuses: list[Column], is_sensor: bool, is_numeric: bool) -> Checked:
    """Words in a column of numbers, such as `Comm Fail`, are marks too."""
    marks: Counter[str] = Counter()
    codes, texts = distinct(point.cells)
    parts = [_value_and_mark(text, is_sensor, is_numeric) for text in texts]
    bad = np.array([bool(mark) for _, mark in parts])[codes]
    for code, count in enumerate(np.bincount(codes).tolist()):
        marks.update({parts[code][1]: count} if parts[code][1] else {})
    has_value = np.array([not is_missing(value) for value, _ in parts])[codes]
    for status in statuses:
        rows = _doubted(status, is_sensor) & has_value & ~bad
        marks.update(status.cells[row] for row in np.flatnonzero(rows).tolist())
        bad |= rows
    if not bad.any() and [value for value, _ in parts] == texts:
        return Checked(point, marks)
    values = np.array([value for value, _ in parts], dtype=object)[codes]
    values[bad] = ""
    return Checked(replace(point, cells=values.tolist()), marks)


def _value_and_mark(text: str, is_sensor: bool, is_numeric: bool) -> tuple[str, str]:
    if text[-1:].isdigit() and text[0].isdigit() and "{" not in text:
        return text, ""
    if found := _IN_THE_CELL.fullmatch(text):
        is_bad = found[3] or _is_bad(found[2], is_sensor)
        return ("", found[3] or found[2]) if is_bad else (found[1], "")
    is_words = is_numeric and not (
        is_missing(text) or looks_numeric(text) or re.search(r"\d", text)
    )
    return ("", text) if is_words else (text, "")


def _is_bad(mark: str, is_sensor: bool) -> bool | None:
    """None for a mark that is not known."""
    text = words_of(mark)
    if _GOOD.fullmatch(text):
        return False
    if _BAD.search(text):
        return True
    return is_sensor if _OVERRIDDEN.search(text) else None


def _doubted(status: Column, is_sensor: bool) -> Mask:
    """A mark that is not known is believed only if no known good one is used, and it is usual."""
    codes, texts = distinct(status.cells)
    verdicts = [_is_bad(text, is_sensor) for text in texts]
    usual = int(np.argmax(np.bincount(codes)))
    has_good = any(verdict is False for verdict in verdicts)
    if not (has_good or any(verdicts)) and np.mean(codes == usual) < _LEAST_USUAL_SHARE:
        return np.full(len(codes), False)  # It is the state of some equipment, such as a fan.
    bad = [(has_good or at != usual) if own is None else own for at, own in enumerate(verdicts)]
    return np.array(bad)[codes]
