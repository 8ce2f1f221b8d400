"""What reports put around a table: a key to its columns above it, and a footer below."""

import csv
import re
from collections.abc import Sequence

from plants.tables.dates import begins_with_date
from plants.tables.grid import Row
from plants.tables.names import plain_name
from plants.tables.units import is_unit

_PLACEHOLDER = re.compile(r"(point|channel|ch|column|trend|series|pen|value) ?\d+")
_KEY_LINE = re.compile(r'\s*"?([\w ]{1,20}):?"?\s*([,;\t])')
_END_OF_REPORT = re.compile(r"\W*end of (report|file|data|export)\W*", re.IGNORECASE)
_BEGINS_AS_RECORD = re.compile(r"[-+]?\d(?!\d* +[a-z]{4})", re.IGNORECASE)
_ROWS_TO_FIND_DATES = 5


def with_key_applied(header: Sequence[str], preamble: Sequence[str]) -> list[str]:
    """Titles such as `Point_1` become the names that lines such as `Point_1:,OA-T` give them."""
    names = {}
    for line in preamble:
        found = _KEY_LINE.match(line)
        if found and _PLACEHOLDER.fullmatch(plain_name(found[1])):
            _, name, *more = next(csv.reader([line], delimiter=found[2], skipinitialspace=True))
            units = [f" ({cell.strip()})" for cell in more if is_unit(cell.strip())]
            names[plain_name(found[1])] = name.strip() and name.strip() + "".join(units[:1])
    return [names.get(plain_name(title)) or title for title in header]


def without_row_numbers(rows: list[Row], width: int) -> list[Row]:
    """R numbers the rows in a first column, and gives it no place in the header."""
    is_numbered = all(
        len(cells) == width + 1 and cells[0].isdigit() and begins_with_date(cells[1])
        for _, cells in rows
    )
    return [(line, cells[1:]) for line, cells in rows] if is_numbered else rows


def split_footer(rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """The records, and the rows of text or totals that follow the last dated one.

    A last row that begins as a record does is kept, so that one that was cut short is refused.
    """
    dated = (
        place
        for _, cells in rows[:_ROWS_TO_FIND_DATES]
        for place, cell in enumerate(cells)
        if begins_with_date(cell)
    )
    place, end = next(dated, None), len(rows)
    while end and _is_footer(rows[end - 1][1], place):
        end -= 1
    return (rows, []) if end == len(rows) else (rows[:end], rows[end:])


def _is_footer(cells: list[str], place_of_dates: int | None) -> bool:
    if place_of_dates is None:
        return bool(_END_OF_REPORT.fullmatch("".join(cells)))
    own = "".join(cells[place_of_dates : place_of_dates + 1]) or next(filter(None, cells))
    return not (begins_with_date(own) or _BEGINS_AS_RECORD.match(own))
