"""Finding the one series of prices in a market's file, with its unit and currency."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from plants.building.markets import PLAIN, Market, fits, market_of
from plants.building.settings import BuildingSettings
from plants.errors import PlantDataError
from plants.profile import Floats
from plants.settings import PlantSettings
from plants.tables.clock import is_repeat_flag
from plants.tables.day_blocks import with_dates_in_rows
from plants.tables.day_rows import with_a_row_for_each_hour
from plants.tables.joining import read_joined_table
from plants.tables.names import listed, plain_name, words_of
from plants.tables.numbers import is_missing, looks_numeric
from plants.tables.options import FileOptions
from plants.tables.questions import Questions
from plants.tables.series import Series, counted, series_of
from plants.tables.table import Column, DataTable, distinct, notes_withheld
from plants.tables.time_columns import time_columns
from plants.tables.units import CURRENCY_CODES, PRICE

_PRICE_WORDS = re.compile(r"price|preis|prix|tarif|\b(pris|lb?mp|rates?|rrp)\b")
_NOT_PAID = re.compile(r"\b(congestion|loss|losses|export|outgoing|sell|feed in|exc vat)\b")
_NAMES_A_NODE = re.compile(r"node|area|zone|point|region|location|hub|name")
_IS_AN_ID = re.compile(r"\b(id|ptid|sequence|node|zone|area)\b")
_UNIT_IN_TEXT = re.compile(r"[^\s\[(,;\"]*\s?/\s?(?:[km]wh[re]?|megawatthour)\b", re.IGNORECASE)
_CODE = re.compile(rf"(?:\b|price)({CURRENCY_CODES})\b")
_CODE_AFTER_NUMBER = re.compile(rf"(?<=\d) ?(?:{CURRENCY_CODES})$", re.IGNORECASE)
_SIGNS = {"€": "EUR", "euro": "EUR", "£": "GBP", "pence": "GBP", "us$": "USD", "$": "$", "¥": "¥"}
# The repeated hour of autumn makes a few rows share a time; a second node makes most of them.
_LEAST_SHARE_OF_A_NODE = 0.1


@dataclass(frozen=True, eq=False)
class Prices:
    market: Market
    series: Series
    column: Column
    per_kwh: Floats
    """For each row of the series' table."""
    currency: str | None


def find_prices(table: DataTable) -> Prices:
    """What is ambiguous, it asks of `table.questions`."""
    market = market_of(table)
    table, column = _one_series(table, market)
    if market.marks_end and not table.options.time_marks:
        table = replace(table, options=table.options.model_copy(update={"time_marks": "end"}))
    series = series_of(table, market.date_order, zone=market.time_zone, of_periods=True)
    currency = _currency(table, column, market)
    if _CODE_AFTER_NUMBER.search(column.sample):
        column = replace(column, cells=[_CODE_AFTER_NUMBER.sub("", cell) for cell in column.cells])
    return Prices(market, series, column, table.values(column, PRICE), currency)


def read_price_file(path: Path, options: FileOptions, questions: Questions) -> Prices | None:
    """None if it cannot be read, and `questions` then says why."""
    try:
        return find_prices(read_joined_table(path, options, questions))
    except PlantDataError as error:
        if path not in questions.titles:
            raise
        questions.add_failure(path, error)
        return None


def currency_of(plant: PlantSettings) -> str | None:
    """That of the plant's costs, such as EUR, if it has a file of prices that names one."""
    if not (isinstance(plant, BuildingSettings) and plant.prices):
        return None
    with notes_withheld(), suppress(PlantDataError):
        table = read_joined_table(Path(plant.prices), plant.files, Questions())
        return _currency(*_one_series(table, market_of(table)), market_of(table))
    return None


def holds_prices(table: DataTable) -> bool:
    """Whether it is a market's file, or has a column that is named or measured as prices are."""
    columns = (_with_unit(table, column, PLAIN) for column in _figures(table))
    return market_of(table) is not PLAIN or any(map(_is_named_a_price, columns))


def _one_series(table: DataTable, market: Market) -> tuple[DataTable, Column]:
    """The rows of one node, and the column of their prices."""
    wishes = list(table.options.select)
    table = _with_clear_times(with_dates_in_rows(table), market)
    table = _selected(_paid_rows(with_a_row_for_each_hour(table, "price"), market), wishes)
    title = _price_column(table, market, wishes).title
    table = _of_one_node(table, title)
    _check_alike(table)
    column = next(own for own in table.columns if own.title == title)
    if market is not PLAIN:  # They keep a row for the hour that the clocks skip.
        filled = np.flatnonzero([not is_missing(cell) for cell in column.cells])
        table = table.part(filled) if 0 < len(filled) < len(column.cells) else table
        column = next(own for own in table.columns if own.title == title)
    return table, _with_unit(table, column, market)


def _with_clear_times(table: DataTable, market: Market) -> DataTable:
    misleading = market.misleading
    columns = [c for c in table.columns if not (misleading and fits(misleading, c.title))]
    for place, column in enumerate(columns):
        # ERCOT's displays write the end of a period as 0015, which a spreadsheet turns into 15.
        if fits("(interval|hour) ending", column.title) and "2400" in column.cells:
            cells = [f"{c[:-2]:0>2}:{c[-2:]}" if c.isdigit() else c for c in column.cells]
            columns[place] = replace(column, cells=cells)
    return replace(table, columns=columns)


def _check_alike(table: DataTable) -> None:
    """Downloads that follow one another in time may yet be of different things."""
    written = (unit for line in table.preamble for unit in _UNIT_IN_TEXT.findall(line[:500]))
    units = list(dict.fromkeys(unit for unit in written if PRICE.conversion(unit)))
    if len(units) > 1 and not any(map(table.unit_of, _figures(table))):
        raise table.refuse(f"the lines above its prices name several units: {listed(units)}")
    for column in _labels(table):
        texts = list(filter(None, dict.fromkeys(column.cells)))
        if len(texts) > 1 and column.name == "currency":
            table.ask("select", f"its prices are in {listed(texts)}; set plant.files.select to one")
        elif len(texts) > 1 and _NAMES_A_NODE.search(column.name):
            table.note(f"its {column.title!r} changes on the way: {listed(texts, 5)}")


def _paid_rows(table: DataTable, market: Market) -> DataTable:
    for pattern, wanted in market.rows.items():
        for column in [own for own in table.columns if fits(pattern, own.title)]:
            codes, texts = distinct(column.cells)
            kept = np.array([bool(re.fullmatch(wanted, text, re.IGNORECASE)) for text in texts])
            others = [text for text, keep in zip(texts, kept, strict=True) if not keep]
            is_wished = set(map(plain_name, others)) & set(map(plain_name, table.options.select))
            if others and kept.any() and not is_wished:
                table.note(f"left out the rows whose {column.title!r} is {listed(others)}")
                table = table.part(np.flatnonzero(kept[codes]))
            elif any(others) and not is_wished:
                table.note(f"its {column.title!r} is {listed(others)}, not the price that is paid")
    return table


def _selected(table: DataTable, wishes: list[str]) -> DataTable:
    """The rows that have each wish in a cell. Those wishes are taken off the list."""
    for wish in list(wishes):
        for column in _labels(table):
            codes, texts = distinct(column.cells)
            names = (plain_name(wish), plain_name(f"BZN|{wish}"))
            if places := [at for at, text in enumerate(texts) if plain_name(text) in names]:
                table = table.part(np.flatnonzero(np.isin(codes, places)))
                wishes.remove(wish)
                break
    return table


def _price_column(table: DataTable, market: Market, wishes: list[str]) -> Column:
    figures = _figures(table)
    named = [c for c in figures if _is_named_a_price(_with_unit(table, c, PLAIN))]
    paid = [c for c in named if not _NOT_PAID.search(words_of(c.title))]
    stated = [c for c in figures if c.with_suffix_as_unit(PRICE).name == "price"]
    usual = [c for c in figures if market.price and fits(market.price, c.title)]
    found = [c for c in stated if c.renamed] or usual or stated or paid or named or figures
    for wish in wishes:
        chosen = _titled(found, wish) or _titled(figures, wish)
        if not chosen and not (len(found) == 1 and wish in _everything_above(table)):
            offer = [c.title for c in found] if len(found) > 1 else _choices(table)
            cause = f"plant.files.select has {wish!r}, which no row or column has"
            table.ask("select", cause + f"; it could be one of {listed(offer)}" * bool(offer))
        found = chosen or found
    if not found:
        raise table.refuse("no column holds prices")
    if len(found) > 1:
        titles = listed((column.title for column in found), 30)
        cure = "set plant.files.select to the one to use, or name it 'price' in plant.files.columns"
        table.ask("select", f"it should have one column of prices, and has {titles}; {cure}")
    elif others := [c.title for c in named if c is not found[0]]:
        table.note(f"the price is {found[0].title!r}, and not {listed(others, 5)}")
    if len(found) == 1 and _NOT_PAID.search(words_of(found[0].title)) and not wishes:
        table.note(f"by its title, {found[0].title!r} is not the whole price that is paid")
    return found[0]


def _titled(columns: list[Column], wish: str) -> list[Column]:
    whole = [c for c in columns if plain_name(wish) in (plain_name(c.title), c.name)]
    inside = [c for c in columns if f" {words_of(wish)} " in f" {words_of(c.title)} "]
    return whole or inside or [c for c in columns if c.name.endswith(f"price{plain_name(wish)}")]


def _everything_above(table: DataTable) -> str:
    """A file of one area may name it only in a title, as `BZN|FR`."""
    return " ".join([*table.preamble, *(column.title for column in table.columns)])


def _choices(table: DataTable) -> list[str]:
    nodes = [c for c in _labels(table) if _NAMES_A_NODE.search(c.name) and c.sample]
    named = [column for column in nodes if not looks_numeric(column.sample)] or nodes
    return distinct(named[0].cells)[1] if named else []


def _of_one_node(table: DataTable, price_title: str) -> DataTable:
    """Asks which, where the rows of several nodes share their times."""
    titles = [c.title for c in _labels(table) if c.title != price_title]
    by_title = {column.title: column for column in table.columns}
    titles.sort(
        key=lambda t: (looks_numeric(by_title[t].sample), not _NAMES_A_NODE.search(t.lower()))
    )
    moments = None
    for title in titles:
        codes, texts = distinct(next(c for c in table.columns if c.title == title).cells)
        if len(texts) == 1:
            continue
        if moments is None:
            stamps = zip(*(own.column.cells for own in time_columns(table)), strict=True)
            moments = distinct(map(" ".join, stamps))[0]
        count = len(np.unique(moments))
        if len(np.unique(moments * len(texts) + codes)) > (1 + _LEAST_SHARE_OF_A_NODE) * count:
            cause = f"it has prices for {counted(len(texts), 'value')} of {title!r}"
            cure = "add the one to use to plant.files.select"
            table.ask("select", f"{cause}: {listed(sorted(texts), 30)}; {cure}")
            table, moments = table.part(np.flatnonzero(codes == 0)), None
    return table


def _untimed(table: DataTable) -> list[Column]:
    timed = [own.column for own in time_columns(table)]
    return [c for c in table.columns if c not in timed and not is_repeat_flag(c)]


def _figures(table: DataTable) -> list[Column]:
    """The columns that could be prices. One with a slip in its first cell is still among them."""
    columns = [column for column in _untimed(table) if not _is_label(column) and column.sample]
    return columns or [c for c in _untimed(table) if _is_named_a_price(c)] or _untimed(table)[:1]


def _labels(table: DataTable) -> list[Column]:
    return [column for column in _untimed(table) if _is_label(column)]


def _is_label(column: Column) -> bool:
    if not any(map(looks_numeric, column.cells[:100])) and not looks_numeric(column.sample):
        return True
    return (
        bool(_IS_AN_ID.search(words_of(column.title)))
        and column.sample.isdigit()
        and not (_is_named_a_price(column))
    )


def _is_named_a_price(column: Column) -> bool:
    return bool(_PRICE_WORDS.search(words_of(column.label)) or PRICE.conversion(column.unit or ""))


def _with_unit(table: DataTable, column: Column, market: Market) -> Column:
    """From its title, the user, a column of units, the lines above the header, or the market."""
    suffix = column.with_suffix_as_unit(PRICE).unit
    of_units = (c.sample for c in table.columns if c.name in ("unit", "units"))
    written = (
        found[0]
        for text in (column.title, *of_units, *table.preamble)
        for found in _UNIT_IN_TEXT.finditer(text[:500])
        if PRICE.conversion(found[0])
    )
    of_title = Column.titled(column.title, FileOptions()).with_suffix_as_unit(PRICE).unit
    unit = table.unit_of(column) or suffix or of_title or next(written, market.unit)
    return replace(column, unit=unit)


def _currency(table: DataTable, column: Column, market: Market) -> str | None:
    stated = [c.sample for c in table.columns if c.name == "currency"]
    texts = [column.unit or "", *stated, column.title, column.sample]
    for text in texts:
        if code := _CODE.search(words_of(text)):
            return code[1].upper()
    signs = (code for text in texts for sign, code in _SIGNS.items() if sign in text.lower())
    in_pence = re.match(r"p\b", column.unit or "", re.IGNORECASE)
    return market.currency or next(signs, "GBP" if in_pence else None)
