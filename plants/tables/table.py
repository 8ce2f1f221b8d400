"""A table with named columns, whose numbers come out in our units."""

import logging
import re
import unicodedata
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Self

import numpy as np

from plants.errors import PlantDataError
from plants.profile import Floats
from plants.tables.grid import Grid, Row, read_grid
from plants.tables.names import look_up, plain_name
from plants.tables.numbers import UnclearMarkError, decimal_marks, read_number
from plants.tables.options import FileOptions
from plants.tables.units import Conversion, Quantity, is_unit, split_suffix

logger = logging.getLogger("dmpc")

_IN_BRACKETS = re.compile(r"(.*?)\s*(?:\(((?:[^()]|\([^()]*\))*)\)|\[([^\[\]]*)\])")
_SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average|median|min|max):?", re.IGNORECASE)
_LONGEST_NAME = 500
_UNCHANGED = Conversion(1.0)


@dataclass(frozen=True, eq=False)
class Column:
    title: str
    """As the file has it."""
    label: str
    """Without its unit, or as the user renamed it."""
    unit: str | None
    cells: Sequence[str] = ()
    renamed: bool = False

    @classmethod
    def titled(cls, title: str, options: FileOptions) -> Self:
        text = unicodedata.normalize("NFKC", title[:_LONGEST_NAME])
        found = _IN_BRACKETS.fullmatch(text)
        unit = (found[2] or found[3] or "").strip() if found else ""
        label, stated = (found[1], unit) if found and is_unit(unit) else (text, None)
        new_label = look_up(options.columns, title, label)
        if new_label is None:
            return cls(title, label, stated)
        return cls(title, new_label, stated, renamed=True)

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

    def note(self, text: str) -> None:
        self.notes.append(text)
        logger.warning("%s: %s", self.path, text)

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
        units = np.array([own or unit or "" for own in own_units] if own_units else unit or "")
        for name in np.unique(units).tolist():
            rows = np.broadcast_to(units == name, numbers.shape)
            blank = np.isnan(numbers[rows]).all()
            scale, offset = _UNCHANGED if blank else self._conversion(column, quantity, name, rows)
            converted[rows] = numbers[rows] * scale + offset
        return converted

    def numbers(self, column: Column) -> tuple[Floats, list[str]]:
        """As they stand; and the unit in each cell, or nothing if no cell has one."""
        if self.options.decimal_mark != "," and "," not in self._marks:
            with suppress(ValueError):
                quick = np.array(column.cells, dtype=np.float64)
                if not np.isinf(quick).any() and "_" not in "".join(column.cells):
                    return quick, []
        known: dict[str, tuple[float, str]] = {}
        for row, text in enumerate(column.cells):
            if text not in known:
                known[text] = self._number(column, row)
        numbers, units = zip(*(known[text] for text in column.cells), strict=True)
        return np.array(numbers), list(units) if any(units) else []

    def require(self, column: Column, fine: Collection[bool], wanted: str) -> None:
        for row in np.flatnonzero(np.logical_not(np.asarray(fine))).tolist():
            raise self.refuse(f"{column.cells[row]!r} is not {wanted}", column, row)

    def leave_out(self, columns: Sequence[Column], unserved: Sequence[str], what: str) -> None:
        """Columns of no use. One that is nearly a name that has no column is taken for a slip."""
        by_plain = {plain_name(name): name for name in unserved}
        for column in columns:
            if nearest := get_close_matches(column.name, by_plain, n=1, cutoff=0.75):
                raise self.refuse(
                    f"it is not {what}; did you mean {by_plain[nearest[0]]!r}? "
                    "plant.files.columns can rename it or leave it out",
                    column,
                )
        if columns:
            titles = ", ".join(repr(column.title) for column in columns[:5])
            more = f" and {len(columns) - 5} more" * (len(columns) > 5)
            self.note(f"left out, as not {what}: {titles}{more}")

    def _number(self, column: Column, row: int) -> tuple[float, str]:
        text = column.cells[row]
        try:
            number, unit = read_number(text, self._marks, self.options.decimal_mark)
            if unit and not is_unit(unit):
                raise ValueError
        except UnclearMarkError:
            mark = "comma" if "," in text else "point"
            cause = f"the {mark} in {text!r} could mark thousands or decimals"
            cure = "write it another way, or set plant.files.decimal_mark"
            raise self.refuse(f"{cause}; {cure}", column, row) from None
        except ValueError:
            raise self.refuse(f"{text!r} is not a number", column, row) from None
        return number, unit

    def _conversion(
        self, column: Column, quantity: Quantity, unit: str, rows: Collection[bool]
    ) -> Conversion:
        if not unit:
            raise self.refuse(
                f"it has no unit; add one to its name, as in ({quantity.example}), or set "
                f'plant.files.units = {{"{column.label}" = "{quantity.example}"}}',
                column,
            )
        if conversion := quantity.conversion(unit):
            return conversion
        row = None if all(rows) else int(np.argmax(np.asarray(rows)))
        raise self.refuse(f"{unit!r} is no unit of the kind of {quantity.example}", column, row)

    @cached_property
    def _marks(self) -> set[str]:
        if not any("," in "".join(column.cells) for column in self.columns):
            return set()
        return decimal_marks(set(chain.from_iterable(column.cells for column in self.columns)))


def read_table(
    path: Path,
    options: FileOptions,
    marks_header: Callable[[Column], object],
    wanted: str,
    sole_title: str | None = None,
) -> DataTable:
    """The header is the line with a column that marks it, which `wanted` describes.

    A file of one column may go without a header if there is a `sole_title` for it.
    """
    grid = read_grid(path, lambda title: marks_header(Column.titled(title, options)), options.sheet)
    if grid.header is None and not (sole_title and grid.rows):
        cure = "plant.files.columns can rename yours"
        raise PlantDataError(f"{path}: no line is a header with {wanted}; {cure}")
    header = list(grid.header or [sole_title or ""])
    while not header[-1]:
        header.pop()
    rows = [_fitted(path, row, len(header)) for row in grid.rows if row[1] != grid.header]
    columns = [_with_unit_above(Column.titled(title, options), grid) for title in header]
    units = [cell.strip("()[] ") for cell in rows[0][1]] if rows else []
    has_units = any(map(is_unit, units)) and not any(re.match(r"[-+]?\d", unit) for unit in units)
    if has_units or re.fullmatch(r"\W+", "".join(units)):  # Or only signs, such as - and $.
        pairs = zip(columns, units, strict=True)
        columns = [replace(c, unit=unit) if is_unit(unit) else c for c, unit in pairs]
        rows = rows[1:]
    if not rows:
        raise PlantDataError(f"{path}: it has a header and no rows")
    for label in filter(_SUMMARY.fullmatch, rows[-1][1]):
        raise PlantDataError(f"{path}: line {rows[-1][0]}: {label!r} is no record; delete the row")
    filled = zip(columns, zip(*(cells for _, cells in rows), strict=True), strict=True)
    columns = [replace(column, cells=cells) for column, cells in filled if column.label]
    return DataTable(path, options, columns, [number for number, _ in rows], [])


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
