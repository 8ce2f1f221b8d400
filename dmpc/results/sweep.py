"""The result of a grid of runs."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from dmpc.results.base import NOT_IN_SUMMARY, Result, plain
from dmpc.results.folder import Files
from dmpc.results.run import Cell, RunSummary, details_json
from dmpc.results.tables import to_csv
from dmpc.scenarios.schema import Scenario
from dmpc.scenarios.writing import to_toml

if TYPE_CHECKING:
    import pandas as pd
    from plotly.graph_objects import Figure


@dataclass(frozen=True, kw_only=True, eq=False)
class FailedCell(Cell):
    error: str
    bad_input: bool
    notes: list[str] | None = None
    """Those that it made before it failed."""


@dataclass(frozen=True, kw_only=True, eq=False)
class SweepResult(Result):
    """What `sweep` returns: a summary of the run in each cell of a grid of settings."""

    axes: dict[str, list[Any]]
    """The scenario keys that were swept, and their values."""
    runs: list[RunSummary]
    """The cells that ran to their end, in the grid's order."""
    failures: list[FailedCell]
    """The cells that did not, each with its settings and its `error`."""
    notes: list[str] | None = None
    """The sweep's own and those of all its cells, each once. None if they were not recorded."""
    scenario: Scenario = field(repr=False, metadata=NOT_IN_SUMMARY)
    """The settings of the first cell."""

    def to_pandas(self) -> pd.DataFrame:
        """Give the grid as a table.

        Returns
        -------
        pandas.DataFrame
            A row for each cell, failed ones last. Each swept key, indicator and count of traffic
            has a column of its own.
        """
        import pandas as pd

        rows = []
        for cell in [*self.runs, *self.failures]:
            row: dict[str, Any] = {}
            for key, value in plain(cell).items():
                if key == "notes":
                    row[key] = " | ".join(value) if value else None
                elif key != "method_steps":
                    row |= value if isinstance(value, dict) else {key: value}
            rows.append(row)
        return pd.DataFrame(rows)

    def plot(self) -> Figure:
        """Draw the plant's indicators and the missed deadlines against the delay.

        Returns
        -------
        plotly.graph_objects.Figure
            Call its `show` to see it.
        """
        from dmpc.reports.sweep import outcome_figure

        return outcome_figure(self)

    def to_html(self) -> str:
        """Make the report that is saved as `report.html`.

        Returns
        -------
        str
            One HTML page, which opens without a network.
        """
        from dmpc.reports.sweep import sweep_report

        return sweep_report(self)

    def _files(self) -> Files:
        return {
            "sweep.csv": to_csv(self.to_pandas()),
            "scenario.toml": to_toml(self.scenario),
            "detail.json": details_json(self.runs),
            "report.html": self.to_html(),
        }
