"""The result of a search for the slowest and the largest network that each algorithm can use."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

from dmpc.results.base import NOT_IN_SUMMARY, Result, plain
from dmpc.results.folder import Files
from dmpc.results.tables import to_csv
from dmpc.scenarios.schema import Scenario
from dmpc.scenarios.writing import to_toml

if TYPE_CHECKING:
    import pandas as pd

Limit = Literal["deadline", "addresses", "search", "plant"]
"""What stopped a search: real time, a full trunk, its own range, or the sizes the plant takes."""


@dataclass(frozen=True)
class Capacity:
    """Each figure was run and kept real time. None if nothing in the range did."""

    algorithm: str
    largest_delay: float | None
    """Seconds a value, at the scenario's size."""
    delay_limited_by: Limit
    most_zones: int | None
    """At the scenario's delay."""
    zones_limited_by: Limit
    method: str | None = None
    """What really ran at those two limits, as in a run. None if nothing kept real time."""
    distributed: bool | None = None
    """Whether the leaves took part in its rounds there."""


@dataclass(frozen=True, kw_only=True, eq=False)
class CapacityResult(Result):
    """What `capacity` found: how slow and how large a network each algorithm can work on."""

    network: str
    """The kind of network that was searched."""
    delay: float
    """The delay at which the most zones were sought, in seconds for each value."""
    size: int
    """The size of the plant at which the largest delay was sought."""
    capacities: list[Capacity]
    """For each algorithm: its `largest_delay`, its `most_zones`, and what limited each."""
    notes: list[str] = field(default_factory=list)
    """The search's own notes to the user, and those of the runs at the limits that it found."""
    scenario: Scenario = field(repr=False, metadata=NOT_IN_SUMMARY)
    """The settings that the search started from, with its first algorithm."""

    def to_pandas(self) -> pd.DataFrame:
        """Give the limits as a table.

        Returns
        -------
        pandas.DataFrame
            A row for each algorithm, with the fields of `capacities` as columns.
        """
        import pandas as pd

        return pd.DataFrame(plain(self.capacities))

    def _files(self) -> Files:
        table = to_csv(self.to_pandas())
        return {"capacity.csv": table, "scenario.toml": to_toml(self.scenario)}
