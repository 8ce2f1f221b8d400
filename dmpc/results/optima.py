"""The result of a multi-start search."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from dmpc.results.base import NOT_IN_SUMMARY, Result
from dmpc.results.folder import Files
from network.message import Floats

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Optimum:
    objective: float
    count: int
    """How many starts ended here."""
    signals: dict[str, Floats] = field(repr=False, metadata=NOT_IN_SUMMARY)


@dataclass(frozen=True, kw_only=True, eq=False)
class Optima(Result):
    starts: int
    seed: int
    unsolved: int
    optima: list[Optimum]
    """The best first. Others may exist that no start found."""

    def to_pandas(self) -> pd.DataFrame:
        import pandas as pd

        rows = [(optimum.objective, optimum.count) for optimum in self.optima]
        return pd.DataFrame(rows, columns=["objective", "count"])

    def _files(self) -> Files:
        return {}
