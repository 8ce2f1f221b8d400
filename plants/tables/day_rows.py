"""Tables with a row for each day and a column for each hour."""

import re
from dataclasses import replace

import numpy as np

from plants.tables.table import Column, DataTable

_HOUR = re.compile(r"(?:he|h|hr|hour)?[ _]?(\d\d?)[ab]?(?::00)?", re.IGNORECASE)
_LEAST_HOURS = 23


def with_a_row_for_each_hour(table: DataTable, title: str) -> DataTable:
    """The hours' cells go into one column with this title. Any other table is left as it is."""
    hours = {c: found[1] for c in table.columns if (found := _HOUR.fullmatch(c.title))}
    if len(hours) < _LEAST_HOURS:
        return table
    # An hour that only the day of a clock change has is empty on the others.
    filled = np.array([list(map(bool, column.cells)) for column in hours]).T
    rows, places = np.nonzero(filled)
    columns, numbers = list(hours), list(hours.values())
    cells = [
        columns[place].cells[row] for row, place in zip(rows.tolist(), places.tolist(), strict=True)
    ]
    days = table.part(rows, [column for column in table.columns if column not in hours])
    hour = Column("hour", "hour", None, [numbers[place] for place in places])
    values = replace(Column.titled(title, table.options), cells=cells)
    return replace(days, columns=[*days.columns, hour, values])
