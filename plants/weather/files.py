"""Which layout a weather file has. To add one, give it a module and an entry in `_LAYOUTS`."""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from plants.errors import PlantDataError
from plants.text import read_bytes, to_text
from plants.weather.epw import is_epw, read_epw
from plants.weather.nsrdb import is_nsrdb, read_nsrdb
from plants.weather.tmy3 import is_tmy3, read_tmy3
from plants.weather.year import Weather

logger = logging.getLogger("dmpc")

_HEADER_WITHIN = 30
_MOST_SHOWN = 80
# No country's clock is further than this from the sun.
_FURTHEST_FROM_SOLAR_TIME_H = 3.5


class Layout(NamedTuple):
    name: str
    fits: Callable[[list[str]], bool]
    """Given the file's first lines."""
    read: Callable[[Path, list[str]], Weather]


_LAYOUTS = (
    Layout("NSRDB", is_nsrdb, read_nsrdb),
    Layout("TMY3", is_tmy3, read_tmy3),
    Layout("EPW", is_epw, lambda path, lines: read_epw(path)),
)


def layout_of(lines: list[str]) -> Layout | None:
    return next((layout for layout in _LAYOUTS if layout.fits(lines[:_HEADER_WITHIN])), None)


def read_weather(path: Path) -> Weather:
    """Read an EPW, TMY3 or NSRDB file. Its content says which it is, whatever its name."""
    raw = read_bytes(path)
    if raw.startswith((b"PK\x03\x04", b"\x1f\x8b")):
        raise PlantDataError(f"{path}: an archive or a workbook; give the EPW or CSV file itself")
    lines = to_text(path, raw, names_matter=False).split("\n")
    layout = layout_of(lines)
    if layout is None:
        first = next((line.strip()[:_MOST_SHOWN] for line in lines if line.strip()), "")
        found = f"it begins {first!r}" if first else "it is empty"
        raise PlantDataError(
            f"{path}: not a weather file that dmpc reads; {found}. An EPW file has a LOCATION "
            "line. A TMY3 file has a line for its site, and the columns Date, Time, Dry-bulb, "
            "GHI, DNI and DHI. An NSRDB file has two lines with Latitude, Longitude and Time "
            "Zone, and the columns Month, Day, Hour, Minute, Temperature, GHI, DNI and DHI"
        )
    weather = layout.read(path, lines)
    apart_h = abs((weather.utc_offset_h - weather.longitude / 15 + 12) % 24 - 12)
    if apart_h > _FURTHEST_FROM_SOLAR_TIME_H:
        logger.warning(
            "%s: its clock, UTC%+g, is %.0f hours from the sun's at longitude %g; "
            "office hours and prices follow that clock",
            *(path, weather.utc_offset_h, apart_h, weather.longitude),
        )
    return weather
