"""One point of a log: what it is taken for, and what it reads."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from dmpc.identification.kinds import KINDS
from dmpc.identification.naming import Meaning
from dmpc.identification.statuses import Checked, checked
from network.message import Floats
from plants.tables import units
from plants.tables.names import look_up
from plants.tables.numbers import looks_numeric
from plants.tables.series import Series
from plants.tables.table import Column

_PRESENT = {"occ": 1.0, "unocc": 0.0, "occupied": 1.0, "unoccupied": 0.0, "standby": 0.0}
_PRESENT |= {"on": 1.0, "off": 0.0, "true": 1.0, "false": 0.0, "active": 1.0, "inactive": 0.0}
_PRESENT |= {"yes": 1.0, "no": 0.0, "bypass": 1.0, "vacant": 0.0}
_TEMPERATURE_UNITS = ("°C", "°F", "K")


@dataclass(eq=False)
class Point:
    series: Series
    column: Column
    statuses: list[Column]
    name: str
    """Its column's, or its file's if that is what names it."""
    place: str
    """For messages."""
    meaning: Meaning
    is_mapped: bool = False
    """Whether the user said what it is."""
    assumed_unit: str | None = None

    @property
    def path(self) -> Path:
        return self.series.table.path

    @property
    def kind(self) -> str | None:
        """None unless it is used."""
        return None if self.meaning.certainty == "doubtful" else self.meaning.kind

    @property
    def zone(self) -> str:
        return self.meaning.zone

    @property
    def marks(self) -> Counter[str]:
        """The statuses that took readings out, and how many each took."""
        return self._checked.marks

    @property
    def stated_unit(self) -> str | None:
        table = self.series.table
        of_file = look_up(table.options.units, table.path.stem)
        in_cells = next(filter(None, self.as_written[1]), None)
        return table.unit_of(self.column) or self.meaning.unit or in_cells or of_file

    @cached_property
    def as_written(self) -> tuple[Floats, list[str]]:
        """The numbers in the order of the rows, and any units in their cells."""
        return self.series.table.numbers(self._checked.column)

    @cached_property
    def values(self) -> Floats:
        """In our units and in order of time. NaN where there is none to believe."""
        assert self.kind is not None
        if self.kind == "occupied":
            values = np.sign(self.as_written[0])
        else:
            unit, quantity = self.stated_unit or self.assumed_unit, KINDS[self.kind].quantity
            values = self.series.table.values(self._checked.column, quantity, unit)
        return self.series.in_order(self.column, values, strict=False)

    def possible_units(self) -> list[str]:
        """Those in which most of its readings are ones that a working sensor gives."""
        kind, numbers = KINDS[self.meaning.kind or "temperature"], self.as_written[0]
        is_temperature = kind.quantity is units.TEMPERATURE
        if np.isnan(numbers).all() or not (is_temperature or kind.quantity is units.SHARE):
            return []
        middle = np.nanpercentile(numbers, [25, 75 if is_temperature else 99])
        choices = _TEMPERATURE_UNITS if is_temperature else ("%", "1")
        possible = [
            unit
            for unit in choices
            for scale, offset in [kind.quantity.conversion(unit) or (np.nan, 0)]
            if kind.least
            <= min(middle * scale + offset)
            <= max(middle * scale + offset)
            <= kind.most
        ]
        # With none it is dead in any unit. A valve that never passes 1 is not in per cent.
        return (possible if is_temperature else possible[-1:]) or [choices[0]]

    @cached_property
    def _checked(self) -> Checked:
        kind = self.meaning.kind
        is_sensor = kind in ("temperature", "outdoor", "supply", "airflow")
        column, marks = checked(self.column, self.statuses, is_sensor, kind != "occupied")
        if kind == "occupied":
            cells = [str(_PRESENT.get(cell.lower(), cell)) for cell in column.cells]
            if not all(looks_numeric(cell) for cell in set(cells) if cell):
                column, more = checked(replace(column, cells=cells), [], False, True)
                return Checked(column, marks + more)
            column = replace(column, cells=cells)
        return Checked(column, marks)
