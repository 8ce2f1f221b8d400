"""Dates that are split over a column each for the year, the month and the day."""

import re
from dataclasses import replace

from plants.tables.dates import begins_with_date, date_part, read_date
from plants.tables.table import Column, DataTable, distinct


def with_dates_joined(table: DataTable) -> DataTable:
    """One column of dates takes the place of the three. Any other table is left as it is."""
    parts = {date_part(column.label): column for column in reversed(table.columns)}
    has_dates = any(begins_with_date(column.sample) for column in table.columns)
    if has_dates or not {"month", "day"} <= parts.keys():
        return table
    if "year" not in parts:
        raise table.refuse("it has columns for the month and the day, and needs one for the year")
    columns = [parts["year"], parts["month"], parts["day"]]
    codes, texts = distinct(map("-".join, zip(*(own.cells for own in columns), strict=True)))
    dates = []
    for place, text in enumerate(texts):
        try:
            dates.append(_iso_date(text))
        except (ValueError, OverflowError):
            cause = f"{text!r} is no year, month and day"
            raise table.refuse(cause, row=codes.tolist().index(place)) from None
    title = ", ".join(column.title for column in columns)
    joined = Column(title, "date", None, [dates[code] for code in codes.tolist()], renamed=True)
    return replace(table, columns=[joined, *(c for c in table.columns if c not in columns)])


def _iso_date(text: str) -> str:
    year, month, day = re.sub(r"\.0+\b", "", text).split("-")
    return read_date(f"{day}-{month}-{year}", "day-first").isoformat()
