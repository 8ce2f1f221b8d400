"""A CSV of measured delays."""

import math
import re
from pathlib import Path

from dmpc.errors import InputError
from plants.tables import content_lines, split_cells

_SECONDS = {"s": 1.0, "ms": 1e-3}
_HEADER = re.compile(r"delay[ _]*[(\[]?(s|ms)[)\]]?")
_SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average|median|min|max):?", re.IGNORECASE)


def read_delays(path: Path) -> list[float]:
    """The column `delay_s` or `delay_ms`, in seconds; or the only column, if it has no header."""
    lines = content_lines(path, names_matter=False)
    separator, column, unit, first = ";", 0, "s", 0
    for index, (_, line) in enumerate(lines):
        mark = next((mark for mark in ";\t|," if mark in line), ";")
        headers = [_HEADER.fullmatch(cell.lower()) for cell in split_cells(line, mark)]
        if header := next(filter(None, headers), None):
            separator, column, unit, first = mark, headers.index(header), header[1], index + 1
            break
    delays = []
    for number, line in lines[first:]:
        cells = split_cells(line, separator)
        if label := next(filter(_SUMMARY.fullmatch, cells), None):
            raise InputError(f"{path}: line {number}: {label!r} is no measurement; delete the row")
        text = cells[column] if column < len(cells) else ""
        # Without a header, "1,5" might be two columns; and "1,500" might be fifteen hundred.
        decimal_comma = first and not re.fullmatch(r"[1-9]\d{0,2},\d{3}", text)
        try:
            delay = float(text.replace(",", ".") if decimal_comma else text)
        except ValueError:
            delay = math.nan
        if not 0 <= delay < math.inf or (not first and len(cells) > 1):
            hint = "" if first else "; name the column delay_s or delay_ms in a header"
            raise InputError(f"{path}: line {number}: {text!r} is not a delay of 0 or more{hint}")
        delays.append(delay * _SECONDS[unit])
    if not delays:
        raise InputError(f"{path}: it holds no delays")
    return delays
