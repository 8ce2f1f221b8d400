"""Which zone and which quantity each column of a folder's logs is about, and what it reads."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from dmpc.errors import InputError
from network.message import Floats
from plants.errors import PlantDataError as UnclearDatesError
from plants.tables import units
from plants.tables.names import look_up, plain_name
from plants.tables.options import DateOrder, FileOptions
from plants.tables.series import Series, read_series
from plants.tables.table import Column


@dataclass(frozen=True)
class Kind:
    spellings: str
    quantity: units.Quantity
    least: float
    most: float
    """Outside these, in our units, a sensor is dead."""


_TEMP = "(air )?(temp|temperature|t)"
# Longer names come before those that they end with.
KINDS = {
    "outdoor": Kind(f"oat|(oa|outdoors?|outside)( {_TEMP})?", units.TEMPERATURE, -50, 55),
    "supply": Kind(f"[ds]at|([ds]a|supply|discharge) {_TEMP}", units.TEMPERATURE, 2, 60),
    "temperature": Kind(
        f"zat|znt|(zn|zone|space|room) {_TEMP}|temp|temperature", units.TEMPERATURE, 2, 45
    ),
    "airflow": Kind("supflow|sa f|(supply )?(air ?)?flow", units.AIRFLOW, -0.05, 100),
    "valve": Kind("htg o|(reheat|heating|hw) (valve|vlv)( cmd)?", units.SHARE, -0.02, 1.02),
    "radiator": Kind("rad o|radiator( valve)?", units.SHARE, -0.02, 1.02),
    "occupied": Kind("occ( [ocs])?|occupied|occupancy", units.SHARE, 0, 1),
    "heat": Kind("reheat|heat|heating", units.POWER, -1e5, 1e5),
    "cooling": Kind("cooling", units.POWER, 0, 1e6),
}
SUFFIXES = (".csv", ".tsv", ".xlsx")

# Temperatures of other air, and setpoints, which end as a zone's own temperature does.
_OTHER_AIR = re.compile(r"\b(return|mixed|exhaust|water|ra|ma|set ?point|sp)$")
_PRESENT = {"occ": 1.0, "unocc": 0.0, "occupied": 1.0, "unoccupied": 0.0, "standby": 0.0}
_PRESENT |= {"on": 1.0, "off": 0.0, "true": 1.0, "false": 0.0, "active": 1.0, "inactive": 0.0}


@dataclass(frozen=True, eq=False)
class Point:
    zone: str
    """Empty if its name says nothing of one."""
    kind: str
    series: Series
    column: Column

    @property
    def place(self) -> str:
        several = len(self.series.columns) > 1
        return self.series.table.path.name + f", column {self.column.title!r}" * several

    def read(self) -> Floats:
        """In our units and in order of time."""
        table, column, kind = self.series.table, self.column, KINDS[self.kind]
        unit = table.unit_of(column) or look_up(table.options.units, table.path.stem)
        if self.kind == "occupied":
            cells = [str(_PRESENT.get(cell.lower(), cell)) for cell in column.cells]
            values = np.sign(table.numbers(replace(column, cells=cells))[0])
        else:
            values = table.values(column, kind.quantity, unit or self._only_possible_unit())
        return self.series.in_order(column, values, strict=False)

    def _only_possible_unit(self) -> str | None:
        table, kind = self.series.table, KINDS[self.kind]
        numbers, own_units = table.numbers(self.column)
        choices = {units.TEMPERATURE: ("°C", "°F", "K"), units.SHARE: ("%", "1")}.get(kind.quantity)
        if own_units or not choices or np.isnan(numbers).all():
            return None
        middle = np.nanpercentile(numbers, [25, 75 if kind.quantity is units.TEMPERATURE else 99])
        possible = [
            unit
            for unit in choices
            for scale, offset in [kind.quantity.conversion(unit) or (np.nan, 0)]
            if kind.least <= min(middle * scale + offset)
            and max(middle * scale + offset) <= kind.most
        ]
        if kind.quantity is units.SHARE:
            possible = possible[-1:]
        if not possible:  # Dead in any unit.
            return choices[0]
        if len(possible) > 1:
            return None
        if possible != ["1"]:
            cause = f"has no unit, and is read as {possible[0]}, the only one that is possible"
            table.note(f"column {self.column.title!r} {cause}")
        return possible[0]


def find_points(folder: Path, options: FileOptions) -> tuple[list[Point], list[str]]:
    """The points that a model can use, and the names of the files that hold none."""
    try:
        files = [folder] if folder.is_file() else sorted(folder.iterdir())
    except OSError as error:
        raise InputError(f"{folder}: cannot be read: {error.strerror}") from None
    files = [
        f for f in files if f.suffix.lower() in SUFFIXES and not f.name.startswith((".", "~$"))
    ]
    files = [file for file in files if look_up(options.columns, file.stem) != ""]
    if not files:
        raise InputError(f"{folder}: it holds no logs ({', '.join(SUFFIXES)})")
    points = [point for series in _read_all(files, options) for point in _points_in(series)]
    useful = {point.series.table.path for point in points}
    return points, [file.name for file in files if file not in useful]


def _read_all(files: list[Path], options: FileOptions) -> Iterator[Series]:
    """A short log may not show which of day and month comes first, where its siblings do."""
    orders: set[DateOrder] = set()
    unclear = []
    for file in files:
        try:
            series = read_series(file, options)
        except UnclearDatesError:
            unclear.append(file)
            continue
        orders |= {series.clock.order} if series.clock.order else set()
        yield series
    for file in unclear:
        yield read_series(file, options, next(iter(orders)) if len(orders) == 1 else None)


def _points_in(series: Series) -> Iterator[Point]:
    table = series.table
    stem = look_up(table.options.columns, table.path.stem) or table.path.stem
    by_file = _meaning(Column.titled(stem, FileOptions()))
    values = [c for c in series.columns if c.name not in ("status", "flags", "quality", "format")]
    if by_file and len(values) == 1:
        zone, kind, unit = by_file
        yield Point(zone, kind, series, replace(values[0], unit=values[0].unit or unit))
        return
    for column in values:
        if meaning := _meaning(column):
            zone, kind, unit = meaning
            zone = zone or stem * (kind not in ("outdoor", "cooling"))
            yield Point(zone, kind, series, replace(column, unit=column.unit or unit))


def _meaning(column: Column) -> tuple[str, str, str | None] | None:
    """The zone, kind and unit in a name such as `VAV-1_ZN-T` or `temperature_c:lobby`."""
    left, colon, right = column.label.partition(":")
    for label, after in ((left, right.strip()), (column.label.replace(":", " "), ""))[
        : 1 + len(colon)
    ]:
        for name, kind in KINDS.items():
            plain = plain_name(label.replace(".", " "))
            for text, unit in ((plain, column.unit), units.split_suffix(plain, kind.quantity)):
                found = re.fullmatch(f"(?:(.+?) )??(?:{kind.spellings})", text)
                if found and not _OTHER_AIR.search(found[1] or ""):
                    words = len((found[1] or "").split())
                    before = re.match(rf"(?:[\s_.-]*[^\s_.-]+){{{words}}}", label)
                    return after or (before[0] if before else found[1]), name, unit
    return None
