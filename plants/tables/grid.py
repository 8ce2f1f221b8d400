"""From a file to its header and its rows of text."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

from plants.errors import PlantDataError
from plants.limits import MOST_CELLS, MOST_COLUMNS
from plants.text import read_bytes, to_text

Row = tuple[int, list[str]]
"""A line's number, and its cells."""
MarksHeader = Callable[[str], object]

_SEPARATORS = ";\t|,"
_HEADER_WITHIN = 100
_COMMENT = re.compile(r"#(?!\d|N/A|[A-Z/0]+[!?])|```")
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


class Grid(NamedTuple):
    header: list[str] | None
    """None if no line has a cell that marks it. The rows are then the lines, uncut."""
    rows: list[Row]
    preamble: list[str]
    """The lines above the header."""


def read_grid(path: Path, marks_header: MarksHeader, sheet: str | None) -> Grid:
    raw = read_bytes(path)
    if raw.startswith(_OLD_EXCEL):
        raise PlantDataError(f"{path}: an old or encrypted workbook; save it as .xlsx or CSV")
    if raw.startswith(_ZIP):
        return _of_workbook(path, raw, marks_header, sheet)
    try:
        return _of_text(path, to_text(path, raw).split("\n"), marks_header)
    except csv.Error as error:
        raise PlantDataError(f"{path}: not a table: {error}") from None


def _of_text(path: Path, lines: list[str], marks_header: MarksHeader) -> Grid:
    def rows(first: int, separator: str) -> Iterator[Row]:
        # A quote in a comment must not swallow the lines below it.
        kept = ("\n" if _COMMENT.match(line.lstrip()) else line + "\n" for line in lines[first:])
        reader = csv.reader(kept, delimiter=separator, skipinitialspace=True)
        number = first + 1
        for cells in reader:
            yield number, [cell.strip() for cell in cells]
            number = first + reader.line_num + 1

    filled = (row for row in enumerate(lines, 1) if row[1].strip(' \t,;|"'))
    candidates = [
        ((number, [cell.strip() for cell in cells]), separator)
        for number, line in islice(filled, _HEADER_WITHIN)
        for separator in _SEPARATORS
        for cells in csv.reader([line], delimiter=separator, skipinitialspace=True)
    ]
    best = _best_header([row for row, _ in candidates], marks_header)
    if best is None:
        whole = ((n, [line.strip(' \t"')]) for n, line in enumerate(lines, 1))
        return Grid(None, _content(path, whole), [])
    (number, header), separator = candidates[best]
    if len(header) == 1:  # Then a comma can only be part of a number.
        separator = ";"
    return Grid(header, _content(path, rows(number, separator)), lines[: number - 1])


def _of_workbook(path: Path, raw: bytes, marks_header: MarksHeader, sheet: str | None) -> Grid:
    from plants.tables.workbook import read_sheets

    grids: dict[str, Grid] = {}
    headless: list[Row] = []
    for name, rows in read_sheets(path, raw, sheet):
        top = list(islice(rows, _HEADER_WITHIN))
        best = _best_header(top, marks_header)
        if best is None:
            headless = headless or _content(path, chain(top, rows))
            continue
        above = [" ".join(cells) for _, cells in top[:best]]
        grids[name] = Grid(top[best][1], _content(path, chain(top[best + 1 :], rows)), above)
    if len(grids) > 1:
        raise PlantDataError(
            f"{path}: the sheets {', '.join(map(repr, grids))} each hold such a table; "
            "set plant.files.sheet to one of them"
        )
    return next(iter(grids.values()), Grid(None, headless, []))


def _best_header(rows: list[Row], marks_header: MarksHeader) -> int | None:
    """The widest row that is marked. Export details above it may have a "Date" of their own."""
    best: int | None = None
    for index, (_, cells) in enumerate(rows):
        if not cells or _COMMENT.match(cells[0]) or not any(map(marks_header, cells)):
            continue
        rival = [] if best is None else rows[best][1]
        if cells != rival and sum(map(bool, cells)) >= sum(map(bool, rival)):
            best = index
    return best


def _content(path: Path, rows: Iterable[Row]) -> list[Row]:
    kept, cells_so_far = [], 0
    for number, cells in rows:
        cells_so_far += len(cells)
        if len(cells) > MOST_COLUMNS or cells_so_far > MOST_CELLS:
            raise PlantDataError(
                f"{path}: line {number}: the limits are {MOST_COLUMNS:,} columns and "
                f"{MOST_CELLS:,} cells"
            )
        if any(cell.strip(",;|") for cell in cells) and not _COMMENT.match(cells[0]):
            kept.append((number, cells))
    return kept
