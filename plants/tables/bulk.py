"""The quick way through the many plain lines in the middle of a large CSV."""

from io import StringIO
from typing import NamedTuple

from plants.limits import MOST_CELLS

LEAST_LINES = 20_000
"""Fewer are read as quickly one by one."""


class Bulk(NamedTuple):
    lines: range
    """Their numbers in the file."""
    columns: list[list[str]]


def read_bulk(lines: list[str], first: int, header: list[str], separator: str) -> Bulk | None:
    """None unless each line is one record: no comment, blank row, stray cell or second header."""
    import pandas as pd

    text = "\n".join(lines)
    is_odd = any(sign in text for sign in "#`\0") or text.count('"') % 2
    if is_odd or len(lines) * (lines[0].count(separator) + 1) > MOST_CELLS:
        return None
    try:
        frame = pd.read_csv(
            StringIO(text), sep=separator, header=None, dtype=object, na_filter=False,
            skip_blank_lines=False, skipinitialspace=True,
        )  # fmt: skip
    except ValueError:
        return None
    columns = [list(map(str.strip, frame[place].tolist())) for place in frame]
    width = max(place for place, title in enumerate(header, 1) if title)
    is_plain = len(frame) == len(lines) and all(columns[0]) and header[0] not in columns[0]
    if not is_plain or len(columns) < width or any(map(any, columns[width:])):
        return None
    return Bulk(range(first, first + len(lines)), columns[:width])
