"""The cells of an xlsx workbook, as the text that a CSV would hold. No formula is run."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from io import BytesIO
from pathlib import Path
from typing import Any

import openpyxl

from plants.errors import PlantDataError
from plants.limits import require_size
from plants.tables.grid import Row
from plants.tables.names import plain_name
from plants.zips import open_zip


def read_sheets(path: Path, raw: bytes, wanted: str | None) -> Iterator[tuple[str, Iterator[Row]]]:
    """The sheet that is wanted, if the workbook has it; else all that are visible."""
    with _blamed_on(path):
        with open_zip(BytesIO(raw)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        require_size(path, unpacked, "unpacked, it has")
        # With defusedxml installed, openpyxl refuses XML entities.
        book = openpyxl.load_workbook(BytesIO(raw), read_only=True, data_only=True)
    named = [s for s in book.worksheets if wanted and plain_name(s.title) == plain_name(wanted)]
    for sheet in named or [s for s in book.worksheets if s.sheet_state == "visible"]:
        yield sheet.title, _rows(path, sheet)


def _rows(path: Path, sheet: Any) -> Iterator[Row]:
    with _blamed_on(path):
        sheet.reset_dimensions()  # Some programs write wrong ones.
        for number, cells in enumerate(sheet.iter_rows(), 1):
            yield number, [_text(cell) for cell in cells]


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, int | float) and "%" in cell.number_format:
        return f"{value * 100:.12g}%"
    # A fourth decimal shows that the point does not mark thousands.
    if isinstance(value, float) and re.fullmatch(r"-?\d+\.\d{3}", repr(value)):
        return f"{value!r}0"
    return str(value).strip()


@contextmanager
def _blamed_on(path: Path) -> Iterator[None]:
    """openpyxl lets through whatever its parsers raise."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except PlantDataError:
        raise
    except Exception as error:
        cause = " ".join(str(error.__cause__ or error).split())
        raise PlantDataError(f"{path}: not a workbook that can be read: {cause}") from None
