"""What the weather files in CSV share: a site above a header, and columns found by name.

pvlib's readers take only a file that is exactly as it was published, and do not say where one is
at fault. So each layout finds and checks its cells here, and hands pvlib a clean copy.
"""

import csv
import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from plants.errors import PlantDataError
from plants.tables.names import plain_name

_SEPARATORS = ",;\t|"
_MISSING = ("", "nan", "na", "n/a", "#n/a", "null", "none", "-")
_MOST_LISTED = 20


class Sheet(NamedTuple):
    path: Path
    above: list[list[str]]
    """The cells of the lines above the header that are not blank."""
    header: list[str]
    rows: list[tuple[int, list[str]]]
    """Each with its line's number."""

    def find(self, patterns: Mapping[str, str]) -> dict[str, int]:
        """For each key, the first column whose name without its unit fits the pattern."""
        names = [bare_name(title) for title in self.header]
        return {
            key: fits[0]
            for key, pattern in patterns.items()
            if (fits := [at for at, name in enumerate(names) if re.fullmatch(pattern, name)])
        }

    def lacks(self, layout: str, needed: list[str]) -> PlantDataError:
        titles = [title for title in self.header if title]
        found = ", ".join(titles[:_MOST_LISTED]) + ", ..." * (len(titles) > _MOST_LISTED)
        return PlantDataError(
            f"{self.path}: as {layout} weather, it lacks {'; '.join(needed)}. "
            f"Its columns are {found}"
        )

    def cells(self, column: int) -> list[str]:
        return ["".join(cells[column : column + 1]) for _, cells in self.rows]

    def numbers(self, column: int) -> list[float]:
        """NaN for an empty cell."""
        values = []
        for row, text in enumerate(self.cells(column)):
            value = float("nan") if text.lower() in _MISSING else number(text)
            if value is None:
                raise self.refuse(row, f"{text!r}, under {self.header[column]!r}, is not a number")
            values.append(value)
        return values

    def refuse(self, row: int, cause: str) -> PlantDataError:
        return PlantDataError(f"{self.path}: line {self.rows[row][0]}: {cause}")


def bare_name(title: str) -> str:
    return re.sub(r"\s*[(\[].*", "", plain_name(title))


def number(text: str) -> float | None:
    """No reading has a mark of thousands, so a comma is a decimal one."""
    try:
        return float(text.replace(",", ".").replace("\u2212", "-"))
    except ValueError:
        return None


def find_header(lines: list[str], names: set[str]) -> tuple[int, str] | None:
    """The index and the separator of the first line that has columns of all these names."""
    for index, line in enumerate(lines):
        for separator in _SEPARATORS:
            if names <= {bare_name(cell.strip(' "')) for cell in line.split(separator)}:
                return index, separator
    return None


def read_sheet(path: Path, lines: list[str], header: int, separator: str) -> Sheet:
    try:
        rows = [
            (index + 1, [cell.strip() for cell in cells])
            for index, line in enumerate(lines)
            if line.strip(f' "{_SEPARATORS}') and (index <= header or line[0] != "#")
            for cells in csv.reader([line], delimiter=separator, skipinitialspace=True)
        ]
    except csv.Error as error:
        raise PlantDataError(f"{path}: not a table: {error}") from None
    at = next(at for at, (line, _) in enumerate(rows) if line == header + 1)
    titles = rows[at][1]
    below = [row for row in rows[at + 1 :] if row[1] != titles]
    if below and not any(cell[:1].isdigit() for cell in below[0][1]):
        units = [cell.strip("()[]-") for cell in below.pop(0)[1]]
        pairs = zip(titles, units + [""] * len(titles), strict=False)
        titles = [f"{title} ({unit})" if unit else title for title, unit in pairs]
    if not below:
        raise PlantDataError(f"{path}: it has a header and no rows")
    return Sheet(path, [cells for _, cells in rows[:at]], titles, below)


def unit_in(title: str) -> str:
    found = re.search(r"[(\[](.*)[)\]]", title)
    return found[1] if found else ""
