"""The files of the PeMS Data Clearinghouse, for 5 minutes, an hour or a day.

They have no header, and a row for each station of a district at each time. All begin: time,
station, district, route, direction, type of lane, length, samples, % observed, total flow.
"""

import gzip
import logging
import re
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from io import BytesIO
from pathlib import Path
from typing import NamedTuple

import numpy as np

from plants.errors import PlantDataError
from plants.freeway.pems.counts import Counts, pems_series
from plants.freeway.settings import UPSTREAM
from plants.limits import MOST_FILE_BYTES, require_size
from plants.tables.dates import DAY_S
from plants.tables.grid import Row
from plants.tables.options import FileOptions
from plants.tables.series import Series, counted, duration
from plants.tables.table import Column, DataTable
from plants.text import read_bytes, to_text

logger = logging.getLogger("dmpc")

_GZIP, _ZIP = b"\x1f\x8b", b"PK\x03\x04"
_FIRST_ROW = re.compile(
    r"^ *\d[^,;\t|\n]*([,;\t|]) *\d{4,9} *\1 *\d\d? *\1 *\d{1,3} *\1 *[NSEW] *\1 *[A-Z]{2} *\1",
    re.MULTILINE | re.IGNORECASE,
)
_RAW_ROW = re.compile(r"\d\d/\d\d/\d{4} \d\d:\d\d:\d\d,\d{6,7}(,[\d.]*){24}$", re.MULTILINE)
_FIRST_ROW_WITHIN = 4000
_OBSERVED, _FLOW = 8, 9
_PERIODS_S = (DAY_S, 3600.0, 300.0)
_MOST_LISTED = 12

Moment = tuple[str, int]
"""A time as it is written, and how often it came before, as when the clocks go back."""


class Clearinghouse(NamedTuple):
    path: Path
    text: str
    """With a line break before each line, which is quick to search for."""
    separator: str

    def stations(self) -> dict[int, str]:
        """Each with its route, direction and type of lane, as in "210 W ML"."""
        found = self._rows(r"(\d+)", r"\d+", r"(\d+)", "([a-zA-Z])", "([a-zA-Z]{2})")
        return {int(key[0]): " ".join(key[1:]) for key in dict.fromkeys(m.groups() for m in found)}

    def counts(self, chosen: Mapping[str, int], options: FileOptions) -> Counts:
        """`chosen` has a station for each source. A file of one station may go without."""
        if not chosen:
            chosen = {UPSTREAM: self._sole_station()}
        by_time = self._records(chosen.values())
        if absent := [str(station) for station, records in by_time.items() if not records]:
            raise PlantDataError(
                f"{self.path}: it has no rows for {', '.join(absent)} of plant.demand_stations; "
                f"it has {list_stations(self.stations())}"
            )
        lines = {time: line for own in by_time.values() for time, (line, _) in own.items()}
        times = sorted(lines, key=lines.__getitem__)

        def column(station: int, field: int, title: str) -> Column:
            own = by_time[station]
            cells = [own[time][1][field].strip() if time in own else "" for time in times]
            return Column(f"{title} of station {station}", title, None, cells)

        clock = Column("time", "time", None, [stamp for stamp, _ in times])
        flows = {source: column(station, _FLOW, "total flow") for source, station in chosen.items()}
        observed = [column(station, _OBSERVED, "% observed") for station in by_time]
        columns, numbers = [clock, *flows.values(), *observed], [lines[time] for time in times]
        series = pems_series(DataTable(self.path, options, columns, numbers, []))
        period_s = _period_s(series)
        timed = {source: [replace(c, unit=f"veh/{period_s:.0f} s")] for source, c in flows.items()}
        return Counts(
            f"PeMS clearinghouse, a row every {duration(period_s)}", series, timed, observed
        )

    def _rows(self, *after_time: str) -> Iterator[re.Match[str]]:
        """Those whose first fields fit these patterns. A search is quicker than splitting all."""
        between = f" *+{re.escape(self.separator)} *+"
        time = f"\n[^{re.escape(self.separator)}\n]*+"
        return re.finditer(between.join([time, *after_time, ".*"]), self.text)

    def _records(self, stations: Iterable[int]) -> dict[int, dict[Moment, Row]]:
        records: dict[int, dict[Moment, Row]] = {station: {} for station in stations}
        seen: Counter[tuple[int, str]] = Counter()
        line = counted_to = 0
        for found in self._rows(f"({'|'.join(map(str, records))})"):
            line += self.text.count("\n", counted_to, found.end())
            counted_to, cells = found.end(), found[0].split(self.separator)
            if len(cells) <= _FLOW:
                cause = f"it has {len(cells)} fields, and the total flow is the tenth"
                raise PlantDataError(f"{self.path}: line {line}: {cause}")
            station, stamp = int(found[1]), cells[0].strip()
            records[station][stamp, seen[station, stamp]] = line, cells
            seen[station, stamp] += 1
        return records

    def _sole_station(self) -> int:
        stations = self.stations()
        if len(stations) > 1:
            example = next(
                (s for s, kind in stations.items() if kind.endswith("ML")), min(stations)
            )
            raise PlantDataError(
                f"{self.path}: it is a PeMS clearinghouse file with {list_stations(stations)}. "
                "Say which feeds each source, as in plant.demand_stations = "
                f"{{{UPSTREAM} = {example}}}"
            )
        ((station, kind),) = stations.items()
        if not kind.upper().endswith("ML"):
            logger.warning(
                "%s: station %d (%s) is not on the mainline, but feeds the road's start; "
                "plant.demand_stations can give it to a ramp",
                *(self.path, station, kind),
            )
        return station


def open_clearinghouse(path: Path) -> Clearinghouse | None:
    """None if the file is of another kind. It may be packed, as it is downloaded."""
    raw = read_bytes(path)
    if raw.startswith(_ZIP):
        return None
    raw = _unpacked(path, raw) if raw.startswith(_GZIP) else raw
    text = to_text(path, raw, names_matter=False).replace('"', "")
    if first := _FIRST_ROW.search(text, endpos=_FIRST_ROW_WITHIN):
        return Clearinghouse(path, "\n" + text, first[1])
    if _RAW_ROW.match(text):
        cure = "download its Station 5-Minute or Station Hour file"
        raise PlantDataError(f"{path}: it is PeMS's Station Raw data, for 30 seconds; {cure}")
    return None


def list_stations(stations: dict[int, str]) -> str:
    shown = [f"{station} ({kind})" for station, kind in list(stations.items())[:_MOST_LISTED]]
    more = ", ..." * (len(stations) > _MOST_LISTED)
    return f"{counted(len(stations), 'station')}: {', '.join(shown)}{more}"


def _unpacked(path: Path, raw: bytes) -> bytes:
    try:
        with gzip.open(BytesIO(raw)) as file:
            unpacked = file.read(MOST_FILE_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise PlantDataError(f"{path}: a damaged gzip file: {error}") from None
    require_size(path, len(unpacked), "unpacked, it has at least")
    return unpacked


def _period_s(series: Series) -> float:
    """What a row counts over, which only the times show."""
    if len(series.rows) < 2:
        raise series.table.refuse("one row does not show how long its count took")
    for period_s in _PERIODS_S:
        if not np.any(series.shown_s % period_s):
            return period_s
    raise series.table.refuse("its rows are not 5 minutes, an hour or a day apart, as PeMS's are")
