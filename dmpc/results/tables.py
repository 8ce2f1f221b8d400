"""Tables as CSV that a spreadsheet can open safely."""

from __future__ import annotations

from typing import TYPE_CHECKING

from dmpc.results.base import FORMAT

if TYPE_CHECKING:
    import pandas as pd

_STARTS_A_FORMULA = ("=", "+", "-", "@", "\t", "\r")


def to_csv(table: pd.DataFrame) -> str:
    """The last column is the format's version. Text that would be a formula gets an apostrophe."""
    words = table.select_dtypes(exclude=["number", "bool"])
    safe = table.assign(**{name: words[name].map(_as_text) for name in words}, format=FORMAT)
    return safe.rename(columns=_as_text).to_csv(index=False, lineterminator="\n")


def _as_text(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_STARTS_A_FORMULA) else cell
