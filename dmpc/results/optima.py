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
    """What `multistart` found: the distinct local optima of a model's problem."""

    starts: int
    """How many starting points were tried."""
    seed: int
    """The seed from which they were drawn."""
    unsolved: int
    """How many of them ended unsolved, or at a saddle point."""
    optima: list[Optimum]
    """Each has its `objective`, its `signals` by name, and the `count` of starts that ended there.

    The best comes first. Others may exist that no start found.
    """

    def to_pandas(self) -> pd.DataFrame:
        """Give the optima as a table.

        Returns
        -------
        pandas.DataFrame
            A row for each optimum, the best first, with the columns `objective` and `count`.
        """
        import pandas as pd

        rows = [(optimum.objective, optimum.count) for optimum in self.optima]
        return pd.DataFrame(rows, columns=["objective", "count"])

    def _files(self) -> Files:
        return {}
