"""Tables of text, as people and spreadsheets save them."""

import csv
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from plants.errors import PlantDataError
from plants.text import read_text

_SEPARATORS = ";\t|,"


@dataclass(frozen=True)
class TextTable:
    path: Path
    header: list[str]
    rows: list[tuple[int, list[str]]]
    """Each with its line's number."""

    def refuse(self, line: int, column: int, cause: str) -> PlantDataError:
        return PlantDataError(f"{self.path}: line {line}, column {self.header[column]!r}: {cause}")

    def number(self, line: int, column: int, text: str) -> float:
        if re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):
            cause = f"the comma in {text!r} could mark thousands or decimals; leave it out"
            raise self.refuse(line, column, cause)
        if re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", text) and self._has_decimal_commas:
            cause = f"among decimal commas, the point in {text!r} could mark thousands"
            raise self.refuse(line, column, f"{cause}; leave it out")
        try:
            value = float(text.replace(",", "."))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise self.refuse(line, column, f"{text!r} is not a number")
        return value

    @cached_property
    def _has_decimal_commas(self) -> bool:
        return any(re.fullmatch(r"-?\d+,\d+", cell) for _, cells in self.rows for cell in cells)


def plain_name(name: str) -> str:
    """What is left of a name without its letter case and spacing."""
    return re.sub(r"[\s_-]+", " ", name).strip().casefold()


def split_cells(line: str, separator: str) -> list[str]:
    row = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in row]


def content_lines(path: Path, names_matter: bool = True) -> list[tuple[int, str]]:
    """The lines that are neither blank nor comments, with their numbers."""
    return [
        (number, line)
        for number, line in enumerate(read_text(path, names_matter).split("\n"), 1)
        if line.strip(' \t,;|"') and not line.lstrip(' "').startswith("#")
    ]


def read_table(path: Path, marks_header: Callable[[str], object], wanted: str) -> TextTable:
    """The header is the first line with a cell that marks it; `wanted` describes that cell."""
    lines = content_lines(path)
    try:
        for index, (_, line) in enumerate(lines):
            for separator in _SEPARATORS:
                header = split_cells(line, separator)
                if len(header) > 1 and any(map(marks_header, header)):
                    return _table(path, header, separator, lines[index + 1 :])
    except csv.Error as error:
        raise PlantDataError(f"{path}: not a table: {error}") from None
    raise PlantDataError(f"{path}: no line is a header with {wanted} and at least one more column")


def _table(
    path: Path, header: list[str], separator: str, lines: list[tuple[int, str]]
) -> TextTable:
    while not header[-1]:
        header.pop()
    rows = []
    for number, line in lines:
        cells = split_cells(line, separator)
        if len(cells) < len(header) or any(cells[len(header) :]):
            raise PlantDataError(
                f"{path}: line {number}: it has {len(cells)} cells, and the header {len(header)}"
            )
        rows.append((number, cells[: len(header)]))
    if not rows:
        raise PlantDataError(f"{path}: it has a header and no rows")
    return TextTable(path, header, rows)
