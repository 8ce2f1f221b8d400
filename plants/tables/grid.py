"""From a file to its header and its rows of text."""

import csv
import gc
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

from plants.errors import PlantDataError
from plants.limits import MOST_CELLS, MOST_COLUMNS
from plants.tables.archives import ZIP_MARK, tables_in_zip
from plants.tables.bulk import LEAST_LINES, Bulk, read_bulk
from plants.tables.dates import begins_with_date, date_part
from plants.tables.web_page import is_web_page, rows_of_page
from plants.text import read_bytes, to_text

Row = tuple[int, list[str]]
"""A line's number, and its cells."""
MarksHeader = Callable[[str], object]

_SEPARATORS = ";\t|,"
_HEADER_WITHIN = 100
# Rows of units and footers are within so many lines of a table's ends.
_EDGE_LINES = 1000
# A key above the table has a line for each point, so it may push the header far down.
_KEY_LINE = re.compile(r'"?Point_\d+:')
_COMMENT = re.compile(r"#(?!\d|N/A|[A-Z/0]+[!?])|```")
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


class Grid(NamedTuple):
    header: list[str] | None
    """None if no line has a cell that marks it. The rows are then the lines, uncut."""
    rows: list[Row]
    preamble: list[str]
    """The lines above the header."""


def read_grid(path: Path, marks_header: MarksHeader, sheet: str | None) -> Grid:
    """The header is the line with a cell that marks it."""
    return _read(path, _HeaderFinder(marks_header, above_dates=False), sheet, in_bulk=False)[0]


def read_grid_in_bulk(
    path: Path, marks_header: MarksHeader, sheet: str | None, above_dates: bool
) -> tuple[Grid, Bulk | None]:
    """The middle of a large file comes as columns, and the grid has the rows before and after.

    With `above_dates`, the line above the first date is the header if no other is marked;
    and if there is no such line, the columns are numbered.
    """
    return _read(path, _HeaderFinder(marks_header, above_dates), sheet, in_bulk=True)


def read_each_grid(
    path: Path, raw: bytes, marks_header: MarksHeader, sheet: str | None
) -> dict[str, tuple[Grid, Bulk | None]]:
    """Those with dates, by their sheets' names. A file of text has one, with an empty name."""
    return _read_each(path, raw, _HeaderFinder(marks_header, above_dates=True), sheet, in_bulk=True)


def _read(
    path: Path, finder: "_HeaderFinder", sheet: str | None, in_bulk: bool
) -> tuple[Grid, Bulk | None]:
    raw = read_bytes(path)
    raw, *others = (tables_in_zip(path, raw) or {"": raw}).values()
    if others:
        raise PlantDataError(f"{path}: it holds {len(others) + 1} tables; unpack it")
    grids = _read_each(path, raw, finder, sheet, in_bulk)
    if len(grids) > 1:
        raise PlantDataError(
            f"{path}: the sheets {', '.join(map(repr, grids))} each hold such a table; "
            "set plant.files.sheet to one of them"
        )
    return next(iter(grids.values()))


def _read_each(
    path: Path, raw: bytes, finder: "_HeaderFinder", sheet: str | None, in_bulk: bool
) -> dict[str, tuple[Grid, Bulk | None]]:
    if raw.startswith(_OLD_EXCEL):
        raise PlantDataError(f"{path}: an old or encrypted workbook; save it as .xlsx or CSV")
    if raw.startswith(ZIP_MARK):
        from plants.tables.workbook import read_sheets

        return _of_sheets(path, read_sheets(path, raw, sheet), finder)
    text = to_text(path, raw)
    if is_web_page(text):
        return _of_sheets(path, [("", iter(rows_of_page(text)))], finder)
    try:
        with collector_paused():
            return {"": _of_text(path, _unwrapped(text.split("\n")), finder, in_bulk)}
    except csv.Error as error:
        raise PlantDataError(f"{path}: not a table: {error}") from None


@contextmanager
def collector_paused() -> Iterator[None]:
    """Python's search for cycles among a million new rows takes longer than reading them."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


class _HeaderFinder(NamedTuple):
    marks_header: MarksHeader
    above_dates: bool

    def best(self, rows: list[Row]) -> int | None:
        """The widest marked row. Export details above it may have a "Date" of their own."""
        dated = [any(map(begins_with_date, cells[:3])) for _, cells in rows]
        # A record may have a word such as "Hour" in it, but a header seldom has a date.
        marked = self._marked(rows, [not own for own in dated]) or self._marked(rows, dated)
        if not marked and self.above_dates:
            return self._above_dates(rows, dated)
        best: int | None = None
        for index in marked:
            cells, rival = rows[index][1], [] if best is None else rows[best][1]
            if cells != rival and sum(map(bool, cells)) >= sum(map(bool, rival)):
                best = index
        return best

    def _marked(self, rows: list[Row], considered: list[bool]) -> list[int]:
        return [
            index
            for index, (_, cells) in enumerate(rows)
            if considered[index] and not _is_comment(cells) and self._is_header(cells)
        ]

    def _is_header(self, cells: list[str]) -> bool:
        if names_types(cells):
            return False
        splits_dates = self.above_dates and {"month", "day"} <= set(map(date_part, cells))
        return splits_dates or any(map(self.marks_header, cells))

    @staticmethod
    def _above_dates(rows: list[Row], dated: list[bool]) -> int | None:
        """Text comes once for each separator, and the right one cuts both lines alike."""
        records = [index for index, (_, cells) in enumerate(rows) if dated[index] and cells[1:]]
        for record in records[: len(_SEPARATORS)]:
            line, cells = rows[record]
            above = [i for i, (n, own) in enumerate(rows) if n < line and any(own)]
            for index in reversed(above[-len(_SEPARATORS) :]):
                if len(rows[index][1]) == len(cells) and not dated[index]:
                    return index
        return None


def names_types(cells: list[str]) -> bool:
    """ISO New England has a row under its header that says which columns hold numbers."""
    return {"String", "Number"} <= set(cells)


def _is_comment(cells: list[str]) -> bool:
    """Loggers number their rows in a column that is called #."""
    numbers_rows = cells[:1] == ["#"] and len(cells) > 2
    return bool(cells and _COMMENT.match(cells[0])) and not numbers_rows


def _unwrapped(lines: list[str]) -> list[str]:
    """A spreadsheet that opens a CSV as one column saves each line in quotes of its own."""
    top = [line for line in lines[:_HEADER_WITHIN] if line]
    wrapped = re.compile(r'"[^"]*[,;]""(?:[^"]|"")*+"')
    if top and all(map(wrapped.fullmatch, top)):
        return [line[1:-1].replace('""', '"') for line in lines]
    return lines


def _of_text(
    path: Path, lines: list[str], finder: _HeaderFinder, in_bulk: bool
) -> tuple[Grid, Bulk | None]:
    filled = (
        (number, line)
        for number, line in enumerate(lines, 1)
        if line.strip(' \t,;|"') and not _KEY_LINE.match(line)
    )
    candidates = [
        ((number, [cell.strip() for cell in cells]), separator)
        for number, line in islice(filled, _HEADER_WITHIN)
        for separator in _SEPARATORS
        for cells in csv.reader([line], delimiter=separator, skipinitialspace=True)
    ]
    best = finder.best([row for row, _ in candidates])
    if best is None and finder.above_dates and (bare := _without_header(candidates)):
        header, separator = bare
        return Grid(header, _content(path, _cut(lines, 0, separator)), []), None
    if best is None:
        whole = ((n, [line.strip(' \t"')]) for n, line in enumerate(lines, 1))
        return Grid(None, _content(path, whole), []), None
    (number, header), separator = candidates[best]
    if len(header) == 1:  # Then a comma can only be part of a number.
        separator = ";"
    bulk, rows = None, _cut(lines, number, separator)
    if in_bulk and len(lines) > LEAST_LINES and len(header) <= MOST_COLUMNS:
        start, stop = number + _EDGE_LINES, len(lines) - _EDGE_LINES
        if bulk := read_bulk(lines[start:stop], start + 1, header, separator):
            rows = chain(_cut(lines[:start], number, separator), _cut(lines, stop, separator))
    return Grid(header, _content(path, rows), lines[: number - 1]), bulk


def _without_header(candidates: list[tuple[Row, str]]) -> tuple[list[str], str] | None:
    """Titles and the separator, for a file whose first line is a record with a date and a time."""
    for (_, (first, *others)), separator in candidates[: len(_SEPARATORS)]:
        if others and begins_with_date(first) and ":" in first:
            titles = [f"column {place}" for place in range(2, len(others) + 2)]
            return ["time", *(titles if len(others) > 1 else ["value"])], separator
    return None


def _cut(lines: list[str], first: int, separator: str) -> Iterator[Row]:
    """The rows after the line whose number is `first`."""
    # A quote in a comment must not swallow the lines below it.
    kept = (
        "\n" if ("#" in line or "`" in line) and _COMMENT.match(line.lstrip()) else line + "\n"
        for line in islice(lines, first, None)
    )
    reader = csv.reader(kept, delimiter=separator, skipinitialspace=True)
    number, strip = first + 1, str.strip
    for cells in reader:
        yield number, list(map(strip, cells))
        number = first + reader.line_num + 1


def _of_sheets(
    path: Path, sheets: Iterable[tuple[str, Iterator[Row]]], finder: _HeaderFinder
) -> dict[str, tuple[Grid, Bulk | None]]:
    grids: dict[str, Grid] = {}
    headless: list[Row] = []
    for name, rows in sheets:
        top = list(islice(rows, _HEADER_WITHIN))
        best = finder.best(top)
        if best is None:
            headless = headless or _content(path, chain(top, rows))
            continue
        above = ["\t".join(cells) for _, cells in top[:best]]
        grids[name] = Grid(top[best][1], _content(path, chain(top[best + 1 :], rows)), above)
    marked = {n: g for n, g in grids.items() if any(map(finder.marks_header, g.header or ()))}
    grids = marked or grids or {"": Grid(None, headless, [])}
    return {name: (grid, None) for name, grid in grids.items()}


def _content(path: Path, rows: Iterable[Row]) -> list[Row]:
    """Without blank rows and comments."""
    kept, cells_so_far = [], 0
    for row in rows:
        number, cells = row
        cells_so_far += len(cells)
        if len(cells) > MOST_COLUMNS or cells_so_far > MOST_CELLS:
            raise PlantDataError(
                f"{path}: line {number}: the limits are {MOST_COLUMNS:,} columns and "
                f"{MOST_CELLS:,} cells"
            )
        if (cells and cells[0][:1].isalnum()) or (
            any(cell.strip(",;|") for cell in cells) and not _COMMENT.match(cells[0])
        ):
            kept.append(row)
    return kept
