"""A table with named columns, whose numbers come out in our units."""

import logging
import re
import unicodedata
from bisect import bisect
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cached_property
from itertools import chain
from operator import itemgetter
from pathlib import Path
from typing import Self

import numpy as np

from plants.errors import PlantDataError
from plants.profile import Floats, Ints
from plants.tables.bulk import Bulk
from plants.tables.dates import begins_with_date
from plants.tables.grid import (
    Grid,
    Row,
    collector_paused,
    names_types,
    read_each_grid,
    read_grid_in_bulk,
)
from plants.tables.margins import split_footer, with_key_applied, without_row_numbers
from plants.tables.names import listed, look_up, plain_name
from plants.tables.numbers import UnclearMarkError, decimal_marks, is_missing, read_number
from plants.tables.options import UNUSED, ColumnEntry, FileOptions, TableOptions
from plants.tables.questions import Question, Questions
from plants.tables.units import Conversion, Quantity, is_unit, split_suffix

logger = logging.getLogger("dmpc")

_IN_BRACKETS = re.compile(r"(.*?)\s*(?:\(((?:[^()]|\([^()]*\))*)\)|\[([^\[\]]*)\])")
_SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average|median|min|max):?", re.IGNORECASE)
_LONGEST_NAME = 500
_LONGEST_QUOTE = 80
_UNCHANGED = Conversion(1.0)
# Three digits after the mark could be thousands.
_PLAIN_NUMBER = re.compile(r"-?[0-9]{1,15}(?:[.,](?:[0-9]{1,2}|[0-9]{4,20}))?")
_NOTES_WITHHELD = ContextVar("notes_withheld", default=False)


@contextmanager
def notes_withheld() -> Iterator[None]:
    """Tables keep their notes, but do not log them."""
    token = _NOTES_WITHHELD.set(True)
    try:
        yield
    finally:
        _NOTES_WITHHELD.reset(token)


class NoHeaderError(PlantDataError):
    """The file is no table of the kind that was asked for."""


class NoRowsError(PlantDataError):
    """The table is empty."""


@dataclass(frozen=True, eq=False)
class Column:
    title: str
    """As the file has it."""
    label: str
    """Without its unit, or as the user renamed it. Empty if the user left it out."""
    unit: str | None
    cells: Sequence[str] = ()
    renamed: bool = False
    entry: ColumnEntry | None = None
    """What the mapping file says of it."""

    @classmethod
    def titled(cls, title: str, options: FileOptions) -> Self:
        text = unicodedata.normalize("NFKC", title[:_LONGEST_NAME])
        found = _IN_BRACKETS.fullmatch(text)
        unit = (found[2] or found[3] or "").strip() if found else ""
        label, stated = (found[1], unit) if found and is_unit(unit) else (text, None)
        entry = options.entry(title) if isinstance(options, TableOptions) else None
        new_label = look_up(options.columns, title, label)
        if new_label is None and entry and entry.use:
            new_label = "" if plain_name(entry.use) == UNUSED else entry.use
        stated = (entry and entry.unit) or stated
        if new_label is None:
            return cls(title, label, stated, entry=entry)
        return cls(title, new_label, stated, renamed=True, entry=entry)

    @property
    def sample(self) -> str:
        """Its first cell that holds something."""
        return next((cell for cell in self.cells if not is_missing(cell)), "")

    @property
    def name(self) -> str:
        return plain_name(self.label)

    def with_suffix_as_unit(self, *quantities: Quantity) -> Self:
        """For a name such as `area_m2`."""
        label, unit = split_suffix(self.name, *quantities)
        return replace(self, label=label, unit=self.unit or unit)


@dataclass(frozen=True, eq=False)
class DataTable:
    path: Path
    options: FileOptions
    columns: list[Column]
    lines: list[int]
    """Each row's number in the file."""
    notes: list[str]
    """What the user has been told of it."""
    preamble: Sequence[str] = ()
    """The lines above the header."""
    left_out: Sequence[Column] = ()
    """The columns that the user has no use for."""
    questions: Questions | None = None
    """Where questions are gathered. Without it, the first one is an error."""
    whole: "DataTable | None" = None
    """The table that this is a part of."""

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)
            if not _NOTES_WITHHELD.get():
                logger.warning("%s: %s", self.path, text)

    def ask(
        self, key: str | None, cause: str, column: Column | None = None, row: int | None = None
    ) -> None:
        """For something that `key` of the mapping file settles. The caller goes on with a guess."""
        error = self.refuse(cause, column, row)
        if self.questions is None:
            raise error
        title = column.title if column and key in ColumnEntry.model_fields else None
        text = str(error).removeprefix(f"{self.path}: ")
        self.questions.add(Question(text, self.path, key, title))

    def part(self, rows: Ints | None, columns: Sequence[Column] | None = None) -> Self:
        """Some of its rows, or all for None; and some of its columns, or all."""
        kept = list(self.columns if columns is None else columns)
        whole = self.whole or self
        if rows is None:
            return replace(self, columns=kept, whole=whole)
        numbers = rows.tolist()
        kept = [replace(c, cells=list(map(c.cells.__getitem__, numbers))) for c in kept]
        lines = list(map(self.lines.__getitem__, numbers))
        return replace(self, columns=kept, lines=lines, whole=whole)

    def refuse(self, cause: str, column: Column | None = None, row: int | None = None) -> Exception:
        places = [f"line {self.lines[row]}"] if row is not None else []
        places += [f"column {column.title!r}"] if column else []
        parts = (str(self.path), ", ".join(places), cause)
        return PlantDataError(": ".join(filter(None, parts)))

    def unit_of(self, column: Column) -> str | None:
        return column.unit or look_up(self.options.units, column.title, column.label)

    def values(self, column: Column, quantity: Quantity, default: str | None = None) -> Floats:
        """NaN where a value is missing. `default` is the unit of a column that names none."""
        numbers, own_units = self.numbers(column)
        unit = self.unit_of(column) or default
        converted = np.empty_like(numbers)
        for own in dict.fromkeys(own_units or [""]):
            rows = np.array(own_units) == own if own_units else np.full(len(numbers), True)
            name = (column.entry and column.entry.unit) or own or unit or ""
            blank = np.isnan(numbers[rows]).all()
            scale, offset = _UNCHANGED if blank else self._conversion(column, quantity, name, rows)
            converted[rows] = numbers[rows] * scale + offset
        return converted

    def numbers(self, column: Column) -> tuple[Floats, list[str]]:
        """As they stand; and the unit in each cell, or nothing if no cell has one."""
        is_plain = self.options.decimal_mark != "," and "," not in self._marks
        if is_plain and "_" not in "".join(column.cells):
            cells = column.cells if all(column.cells) else [c or "nan" for c in column.cells]
            with suppress(ValueError):
                quick = np.fromiter(map(float, cells), np.float64, len(cells))
                if not np.isinf(quick).any():
                    return quick, []
        codes, texts = distinct(column.cells)
        numbers, units = zip(*(self._number(column, text) for text in texts), strict=True)
        return np.array(numbers)[codes], np.array(units)[codes].tolist() if any(units) else []

    def require(self, column: Column, fine: Collection[bool], wanted: str) -> None:
        for row in np.flatnonzero(np.logical_not(np.asarray(fine))).tolist():
            raise self.refuse(f"{column.cells[row]!r} is not {wanted}", column, row)

    def leave_out(self, columns: Sequence[Column], unserved: Sequence[str], what: str) -> None:
        """Columns of no use. One that is nearly a name that has no column is taken for a slip."""
        by_plain = {plain_name(name): name for name in unserved}
        others = []
        for column in columns:
            if nearest := get_close_matches(column.name, by_plain, n=1, cutoff=0.75):
                self.ask(
                    None,
                    f"it is not {what}; did you mean {by_plain[nearest[0]]!r}? "
                    "plant.files.columns can rename it or leave it out",
                    column,
                )
            else:
                others.append(column.title)
        if others:
            self.note(f"left out, as not {what}: {listed(others, 5)}")

    def _number(self, column: Column, text: str) -> tuple[float, str]:
        if _PLAIN_NUMBER.fullmatch(text):
            return float(text.replace(",", ".")), ""
        try:
            number, unit = read_number(text, self._marks, self.options.decimal_mark)
            if unit and not is_unit(unit):
                raise ValueError
        except UnclearMarkError:
            mark = "comma" if "," in text else "point"
            cause = f"the {mark} in {text!r} could mark thousands or decimals"
            cure = "write it another way, or set plant.files.decimal_mark"
            if not (self.questions and self.questions.has(self.path, "decimal_mark")):
                self.ask("decimal_mark", f"{cause}; {cure}", column, column.cells.index(text))
            return read_number(text, self._marks, "," if "," in text else ".")
        except ValueError:
            row = column.cells.index(text)
            raise self.refuse(f"{text!r} is not a number", column, row) from None
        return number, unit

    def _conversion(
        self, column: Column, quantity: Quantity, unit: str, rows: Collection[bool]
    ) -> Conversion:
        if not unit:
            self.ask(
                "unit",
                f"it has no unit; add one to its name, as in ({quantity.example}), or set "
                f'plant.files.units = {{"{column.title}" = "{quantity.example}"}}',
                column,
            )
            return _UNCHANGED
        if conversion := quantity.conversion(unit):
            return conversion
        row = None if all(rows) else int(np.argmax(np.asarray(rows)))
        raise self.refuse(f"{unit!r} is no unit of the kind of {quantity.example}", column, row)

    @cached_property
    def _marks(self) -> set[str]:
        if self.whole:
            return self.whole._marks
        numeric = [column for column in self.columns if ":" not in column.sample]
        if not any("," in "".join(column.cells) for column in numeric):
            return set()
        return decimal_marks(set(chain.from_iterable(column.cells for column in numeric)))


def distinct(cells: Iterable[str]) -> tuple[Ints, list[str]]:
    """Each text once, in the order of the rows; and before that, which of them each row has."""
    every = cells if isinstance(cells, list | tuple) else list(cells)
    index = {text: place for place, text in enumerate(dict.fromkeys(every))}
    return np.fromiter(map(index.__getitem__, every), np.int64, len(every)), list(index)


def read_table(
    path: Path,
    options: FileOptions,
    marks_header: Callable[[Column], object],
    wanted: str,
    sole_title: str | None = None,
    *,
    questions: Questions | None = None,
    above_dates: bool = False,
) -> DataTable:
    """The header is the line with a column that marks it, which `wanted` describes.

    A file of one column may go without a header if there is a `sole_title` for it. With
    `above_dates`, a header that nothing marks is found by the dates below it.
    """
    own = options.for_file(path)
    with collector_paused():
        grid, bulk = read_grid_in_bulk(
            path, lambda title: marks_header(Column.titled(title, own)), own.sheet, above_dates
        )
        if grid.header is None and not (sole_title and grid.rows):
            raise _no_header(path, grid, wanted)
        table = _of_grid(path, own, grid, bulk, grid.header or [sole_title or ""], questions)
        del grid  # Before the collector wakes and walks its rows.
    return table


def read_each_table(
    path: Path,
    raw: bytes,
    options: FileOptions,
    marks_header: Callable[[Column], object],
    wanted: str,
    questions: Questions,
) -> dict[str, DataTable]:
    """The tables with dates in a file's content, by their sheets' names."""
    tables = {}
    with collector_paused():
        grids = read_each_grid(
            path, raw, lambda title: marks_header(Column.titled(title, options)), options.sheet
        )
        filled = {sheet: own for sheet, own in grids.items() if own[0].rows}
        for sheet, (grid, bulk) in (filled or grids).items():
            if grid.header is None:
                raise _no_header(path, grid, wanted)
            tables[sheet] = _of_grid(path, options, grid, bulk, grid.header, questions)
    return tables


def _no_header(path: Path, grid: Grid, wanted: str) -> NoHeaderError:
    first = listed((" ".join(cells)[:_LONGEST_QUOTE] for _, cells in grid.rows[:2]), 2)
    cure = "plant.files.columns can rename yours"
    found = f"It begins {first}" if grid.rows else "It is empty"
    return NoHeaderError(f"{path}: no line is a header with {wanted}; {cure}. {found}")


def _of_grid(
    path: Path,
    options: FileOptions,
    grid: Grid,
    bulk: Bulk | None,
    titles: list[str],
    questions: Questions | None,
) -> DataTable:
    header = with_key_applied(titles, grid.preamble)
    while not header[-1]:
        header.pop()
    if questions:
        questions.titles[path] = header
    rows = [row for row in grid.rows if row[1] != grid.header]
    rows, footer = split_footer(rows[1:] if rows and names_types(rows[0][1]) else rows)
    width = len(header)
    rows = without_row_numbers(rows, width)
    rows = [row if len(row[1]) == width else _fitted(path, row, width) for row in rows]
    if _continues_header(rows):
        header = [" ".join(pair).strip() for pair in zip(header, rows.pop(0)[1], strict=True)]
    columns = [_with_unit_above(Column.titled(title, options), grid) for title in header]
    units = [cell.strip("()[] ") for cell in rows[0][1]] if rows else []
    has_units = any(map(is_unit, units)) and not any(re.match(r"[-+]?\d", unit) for unit in units)
    if has_units or re.fullmatch(r"\W+", "".join(units)):  # Or only signs, such as - and $.
        pairs = zip(columns, units, strict=True)
        columns = [_with_unit_below(column, unit) for column, unit in pairs]
        rows = rows[1:]
    if not rows:
        raise NoRowsError(f"{path}: it has a header and no rows")
    if not any(map(begins_with_date, rows[-1][1])):
        for label in filter(_SUMMARY.fullmatch, rows[-1][1]):
            cause = f"{label!r} is no record; delete the row"
            raise PlantDataError(f"{path}: line {rows[-1][0]}: {cause}")
    lines, cells = _by_column(rows, bulk)
    columns = [replace(column, cells=own) for column, own in zip(columns, cells, strict=True)]
    # The index of a data frame is written without a title.
    if not columns[0].title and not columns[0].renamed and begins_with_date(columns[0].sample):
        columns[0] = replace(columns[0], label="time")
    table = DataTable(
        path, options, [column for column in columns if column.label],
        lines, [], grid.preamble,
        [column for column in columns if column.title and not column.label], questions,
    )  # fmt: skip
    if footer:
        text = " ".join(footer[0][1]).strip()[:_LONGEST_QUOTE]
        table.note(f"the rows from line {footer[0][0]} on are left out as a footer: {text!r}")
    return table


def _by_column(rows: list[Row], bulk: Bulk | None) -> tuple[list[int], list[list[str]]]:
    """The lines' numbers, and each column's cells."""
    lines, records = (list(map(itemgetter(part), rows)) for part in (0, 1))
    columns = [list(map(itemgetter(place), records)) for place in range(len(records[0]))]
    if bulk:
        at = bisect(lines, bulk.lines.start)
        lines[at:at] = bulk.lines
        for column, middle in zip(columns, bulk.columns, strict=True):
            column[at:at] = middle
    return lines, columns


def _continues_header(rows: list[Row]) -> bool:
    """A second line of titles, such as `Price (EUR)` under each area, with none for the times."""
    if len(rows) < 2 or rows[0][1][0] or not begins_with_date(rows[1][1][0]):
        return False
    words = [cell.strip("()[] ") for cell in rows[0][1] if cell]
    return all(word[:1].isalpha() and not is_unit(word) and not is_missing(word) for word in words)


def _with_unit_below(column: Column, unit: str) -> Column:
    is_overruled = column.entry and column.entry.unit
    return replace(column, unit=unit) if is_unit(unit) and not is_overruled else column


def _fitted(path: Path, row: Row, width: int) -> Row:
    """A row may lack empty cells at its end, as workbooks and some exports have it."""
    number, cells = row
    if len(cells) == width:
        return row
    if any(cells[width:]):
        raise PlantDataError(
            f"{path}: line {number}: it has {len(cells)} cells, and the header {width}"
        )
    return number, (cells + [""] * width)[:width]


def _with_unit_above(column: Column, grid: Grid) -> Column:
    """From a comment such as `# price: of electricity [$/kWh]`."""
    for line in () if column.unit else grid.preamble:
        found = re.match(r"[#\s\"]*([^:]+):.*\[([^\[\]]+)\][\s,;\"]*$", line[:_LONGEST_NAME])
        if found and plain_name(found[1]) == plain_name(column.title) and is_unit(found[2]):
            return replace(column, unit=found[2])
    return column
