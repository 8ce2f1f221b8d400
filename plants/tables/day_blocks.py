"""Tables with a block of rows under each date, as in the workbooks of ENTSO-E's old platform."""

import re
from dataclasses import replace

import numpy as np

from plants.tables.dates import begins_with_date, split_interval
from plants.tables.table import DataTable
from plants.tables.units import is_unit

_ZONE_AFTER_SPAN = re.compile(r"\d:\d\d - ([A-Z]{3,4}(?:/[A-Z]{3,4})?)\b")


def with_dates_in_rows(table: DataTable) -> DataTable:
    """Each period gets its block's date, and the headings go. Any other table is left as it is."""
    above = [text for line in table.preamble if (text := line.strip('\t,;" '))]
    if not (table.columns and above and _is_a_date(above[-1])):
        return table
    times, *others = table.columns
    day, rows, periods = above[-1], [], []
    for row, cell in enumerate(times.cells):
        if _is_a_date(cell):
            day = cell
        elif cell and (begins_with_date(cell) or not split_interval(cell)[1]):
            return table
        elif cell:
            rows.append(row)
            periods.append(f"{day} " + " - ".join(split_interval(cell)))
    if not rows:
        return table
    for place, column in enumerate(others):
        headings = (cell.strip("[]") for cell in column.cells[: rows[0]])
        others[place] = replace(column, unit=column.unit or next(filter(is_unit, headings), None))
    table = table.part(np.array(rows), others)
    zone = _ZONE_AFTER_SPAN.search("\n".join(above))
    label = f"{times.label} ({zone[1]})" if zone else times.label
    return replace(table, columns=[replace(times, label=label, cells=periods), *table.columns])


def _is_a_date(text: str) -> bool:
    return begins_with_date(text) and ":" not in text
