"""A station's report from the PeMS website, as text or as a workbook, at any granularity."""

import re
from dataclasses import replace

from plants.freeway.pems.counts import Counts, pems_series
from plants.freeway.settings import UPSTREAM
from plants.tables.names import listed
from plants.tables.table import Column, DataTable
from plants.tables.units import TRAFFIC

DATA_SHEET = "Report Data"
"""Beside it, a workbook has a sheet that describes the report."""

_FLOW = re.compile(r"(lane \d+ |total )?flow")
_PERIOD = re.compile(r"\d+ minutes|hour|day")
_SERIAL_DATE = re.compile(r"[3-5]\d{4}([.,]\d+)?")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")


def is_report(table: DataTable) -> bool:
    """A table of the user's own may be made from one, and keep its columns of quality."""
    units = (table.unit_of(column) for column in table.columns if _FLOW.fullmatch(column.name))
    if any(unit and TRAFFIC.conversion(unit) for unit in units):
        return True
    is_own = any(column.renamed or column.name.startswith(UPSTREAM) for column in table.columns)
    return not is_own and any("lane points" in column.name for column in table.columns)


def read_report(table: DataTable) -> Counts:
    """The station's flow, or else the sum of its lanes', is the demand at the road's start."""
    table = replace(table, columns=[_prepared(table, column) for column in table.columns])
    flows = [column for column in table.columns if _FLOW.fullmatch(column.name)]
    flows = [column for column in flows if not column.name.startswith("lane")][:1] or flows
    if not flows or not all(map(table.unit_of, flows)):
        raise table.refuse(
            "a PeMS report needs a column such as 'Flow (Veh/5 Minutes)', which a station's "
            "time series has if its quantity is Flow. This one has "
            + listed(column.title for column in table.columns)
        )
    observed = [column for column in table.columns if "observed" in column.name]
    return Counts("PeMS station report", pems_series(table), {UPSTREAM: flows}, observed)


def _prepared(table: DataTable, column: Column) -> Column:
    if _PERIOD.fullmatch(column.name):
        # A spreadsheet may have lost the format of the dates. They are not counts of minutes.
        if _SERIAL_DATE.fullmatch(column.sample):
            return replace(column, title="time", label="time", unit="excel")
        if re.search("[-/.].*[-/.]", column.sample):
            return replace(column, title="time", label="time")
    if _FLOW.fullmatch(column.name) and not table.options.decimal_mark:
        # Vehicles are counted whole, so "3,600" is thousands, unless other cells have decimals.
        marked = [cell for cell in column.cells if "," in cell or "." in cell]
        if all(map(_THOUSANDS.fullmatch, marked)):
            return replace(column, cells=[re.sub("[.,]", "", cell) for cell in column.cells])
    return column
