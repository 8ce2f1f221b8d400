"""A table of measured delays."""

import re
from pathlib import Path

from dmpc.errors import InputError
from plants.errors import PlantDataError
from plants.tables.options import FileOptions
from plants.tables.table import Column, read_table
from plants.tables.units import DURATION

_BARE = "seconds"


def read_delays(path: Path, options: FileOptions | None = None) -> list[float]:
    """The column `delay`, in seconds; or the only column, if it has no header."""
    try:
        table = read_table(path, options or FileOptions(), _is_delay, "a column delay_s", _BARE)
        column = next(filter(_is_delay, table.columns), table.columns[0])
        if column.title == _BARE:  # Without a header, "1,5" might be two columns.
            numbers = [bool(re.fullmatch(r"[\d.eE+-]+", cell)) for cell in column.cells]
            table.require(
                column, numbers, "a delay; name the column delay_s or delay_ms in a header"
            )
        default = "s" if column.title == _BARE else None
        delays = table.values(column.with_suffix_as_unit(DURATION), DURATION, default)
        table.require(column, delays >= 0, "a delay of 0 or more")
    except PlantDataError as error:
        raise InputError(str(error)) from None
    return delays.tolist()


def _is_delay(column: Column) -> bool:
    return column.with_suffix_as_unit(DURATION).name in ("delay", "delays", "latency")
