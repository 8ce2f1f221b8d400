"""Zone models fitted to trend logs."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

from dmpc.results.base import NOT_IN_SUMMARY, Result
from dmpc.results.folder import Files
from dmpc.scenarios.schema import Scenario
from dmpc.scenarios.writing import to_toml
from network.message import Floats

if TYPE_CHECKING:
    import pandas as pd
    from plotly.graph_objects import Figure


@dataclass(frozen=True)
class Prediction:
    """Root mean square errors on the held-out days."""

    hours_ahead: float
    model_k: float
    no_change_k: float


class Trace(NamedTuple):
    """The first held-out days."""

    times_s: Floats
    measured_c: Floats
    predicted_c: list[Floats]


@dataclass(frozen=True, kw_only=True, eq=False)
class ZoneFit:
    name: str
    area_m2: float
    facade: str
    parameters: dict[str, float]
    """By their keys in the scenario."""
    margins: dict[str, float]
    """Half the width of each one's 95% interval."""
    undetermined: list[str]
    """The parameters that the data cannot determine."""
    predictions: list[Prediction]
    remarks: list[str]
    trace: Trace = field(repr=False, metadata=NOT_IN_SUMMARY)

    @property
    def beats_no_change(self) -> bool:
        return all(own.model_k < own.no_change_k for own in self.predictions)


@dataclass(frozen=True, kw_only=True, eq=False)
class Identification(Result):
    logs: str
    first_day: str | None
    days: int
    held_out_days: int
    """The last ones, which the fit never saw."""
    step_s: float
    zones: list[ZoneFit]
    left_out: dict[str, str]
    """Zones that could not be fitted, and why."""
    findings: list[str]
    """Gaps, duplicates, dead and stuck sensors, and logs that were not used."""
    scenario: Scenario = field(repr=False, metadata=NOT_IN_SUMMARY)
    """The fitted building, for `dmpc.run`."""

    def to_pandas(self) -> pd.DataFrame:
        """A row for each zone."""
        import pandas as pd

        return pd.DataFrame(
            {"name": zone.name, "area_m2": zone.area_m2, "facade": zone.facade, **zone.parameters}
            | {
                f"{key}_{own.hours_ahead:g}h": getattr(own, key)
                for own in zone.predictions
                for key in ("model_k", "no_change_k")
            }
            for zone in self.zones
        )

    def plot(self) -> Figure:
        """Readings and predictions on the held-out days."""
        from dmpc.reports.identification import prediction_figure

        return prediction_figure(self)

    def to_html(self) -> str:
        from dmpc.reports.identification import identification_report

        return identification_report(self)

    def _files(self) -> Files:
        return {"scenario.toml": to_toml(self.scenario), "report.html": self.to_html()}
