"""What each market's price files leave unsaid. To add a market, add an entry to `MARKETS`."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from plants.tables.names import words_of
from plants.tables.options import DateOrder
from plants.tables.table import DataTable
from plants.tables.units import CURRENCY_CODES


@dataclass(frozen=True)
class Market:
    """The patterns are for titles in lower case, with a space between their words."""

    name: str
    marks: tuple[str, ...]
    """A file is this market's if each of these is the title of a column."""
    price: str = ""
    """The title of the price to pay, among its parts and other figures."""
    unit: str | None = None
    """Of a price whose title gives none."""
    currency: str | None = None
    time_zone: str | None = None
    date_order: DateOrder | None = None
    rows: Mapping[str, str] = field(default_factory=dict)
    """By a column's title, what its cell is in the rows that hold the price to pay."""
    marks_end: bool = False
    """Whether a row's time is the end of its period, though its title does not say so."""
    samples: Mapping[str, str] = field(default_factory=dict)
    """For a file without a header: by a column's title, what its first cell must be."""
    misleading: str = ""
    """The title of a column that is not to be read."""


MARKETS = (
    Market(
        "ENTSO-E",
        ("mtu( .*)?",),
        "day ahead( price.*)?|price",
        "/MWh",
        date_order="day-first",
        # Where an area has two auctions, the first is the coupled European one.
        rows={"sequence": "without sequence|(sequence )*1|"},
    ),
    Market(
        "Nord Pool",
        (
            "delivery start( \\w+)?",
            "delivery end( \\w+)?",
            f".* price ({CURRENCY_CODES})|delivery start cet",
        ),
        ".*price.*",
        "/MWh",
        date_order="day-first",
    ),
    Market(
        "Nord Pool Elspot",
        ("hours", "sys|se \\d|dk \\d|no \\d|fi|oslo"),
        time_zone="Europe/Berlin",
        date_order="day-first",
    ),
    Market(
        "Energinet",
        ("(hour|time) utc", "price area"),
        "(spot|day ahead) price.*",
        "/MWh",
    ),
    Market(
        "PJM",
        ("datetime beginning (utc|ept)", ".*lmp.*"),
        "total lmp (da|rt)?",
        "/MWh",
        "USD",
        "America/New_York",
        "month-first",
        {"row is current": "true"},
    ),
    Market(
        "ERCOT",
        ("delivery date", "settlement point price"),
        "settlement point price",
        "/MWh",
        "USD",
        "America/Chicago",
        "month-first",
        # A load zone comes twice, the second time weighted by energy.
        {"settlement point type": "(?!.*ew$).*"},
    ),
    Market(
        "ERCOT LMP",
        ("sced timestamp|delivery date", "repeated hour flag|dst flag", "lmp"),
        "lmp",
        "/MWh",
        "USD",
        "America/Chicago",
        "month-first",
    ),
    Market(
        "ERCOT display",
        ("oper day", "(hb|lz) .*"),
        unit="/MWh",
        currency="USD",
        time_zone="America/Chicago",
        date_order="month-first",
    ),
    Market(
        "CAISO",
        ("intervalstarttime gmt", "lmp type|xml data item"),
        "mw|value|prc|lmp prc",  # In the day-ahead file, the column of prices is called MW.
        "/MWh",
        "USD",
        "America/Los_Angeles",
        rows={"lmp type": "lmp", "xml data item": "lmp_prc"},
    ),
    Market(
        "SPP",
        ("gmt interval end", "lmp"),
        "lmp",
        "/MWh",
        "USD",
        "America/Chicago",
        "month-first",
        misleading="interval",  # It looks like the start, and is the end.
    ),
    Market(
        "NYISO",
        ("time stamp", "ptid", "lbmp.*"),
        "lbmp.*",
        "/MWh",
        "USD",
        "America/New_York",
        "month-first",
    ),
    Market(
        "ISO New England",
        ("hour ending", "location id", "locational marginal price"),
        "locational marginal price",
        "/MWh",
        "USD",
        "America/New_York",
        "month-first",
    ),
    Market(
        "Octopus",
        ("period from", "period to", ".* p k wh"),
        currency="GBP",
        time_zone="Europe/London",
        date_order="day-first",
    ),
    Market(
        "Octopus API",
        ("valid from", "value inc vat"),
        "value inc vat",
        "p/kWh",
        time_zone="Europe/London",
    ),
    Market(
        "Octopus history",
        ("column 5",),
        "column 5",
        "p/kWh",
        time_zone="Europe/London",
        samples={"column 2": r"\d\d:[03]0", "column 3": "[A-P]", "column 4": r"[A-Z][\w ]+"},
    ),
    Market("AEMO", ("settlement date", "rrp"), "rrp", "/MWh", "AUD", marks_end=True),
    Market("locational marginal", (".*lb?mp (da|rt)?",), unit="/MWh", currency="USD"),
)
PLAIN = Market("plain", ())


def market_of(table: DataTable) -> Market:
    titles = [words_of(column.title) for column in (*table.columns, *table.left_out)]
    samples = {column.title: column.sample for column in (*table.columns, *table.left_out)}
    for market in MARKETS:
        has_titles = all(any(fits(mark, title) for title in titles) for mark in market.marks)
        cells = ((pattern, samples.get(title, "")) for title, pattern in market.samples.items())
        if has_titles and all(re.fullmatch(pattern, cell) for pattern, cell in cells):
            return market
    return PLAIN


def fits(pattern: str, title: str) -> bool:
    """Spaces do not count, since a title in one case hides where its words end."""
    return bool(re.fullmatch(pattern.replace(" ", ""), words_of(title).replace(" ", "")))
