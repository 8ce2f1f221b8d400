"""Zone models fitted to trend logs."""

from __future__ import annotations

import csv
from bisect import bisect_right
from dataclasses import dataclass, field
from io import StringIO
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


@dataclass(frozen=True, kw_only=True)
class ZoneSteps:
    name: str
    setpoints: list[str]
    """The names of its logged setpoints, if any were found. Heating and cooling move together."""
    low_c: float
    high_c: float
    changes_h: list[int]
    """Hours from the test's start. The setpoint goes high at the first, and then alternates."""

    def setpoint_c(self, hour: float) -> float:
        """The setpoint at this many hours from the test's start."""
        return self.high_c if bisect_right(self.changes_h, hour) % 2 else self.low_c


@dataclass(frozen=True, kw_only=True)
class StepTest:
    """Moves of the setpoints that would let a fit determine what these logs left open."""

    days: int
    step_k: float
    """How far each setpoint goes above and below its zone's usual temperature."""
    holds_h: list[int]
    """The times for which a setpoint is held."""
    zones: list[ZoneSteps]
    needs: list[str]
    """What else the fit will need, which these logs lacked."""

    def to_csv(self) -> str:
        """A row for each moment at which some setpoint changes."""
        text = StringIO()
        rows = csv.writer(text, lineterminator="\n")
        rows.writerow(["day", "from", *(f"setpoint_c:{zone.name}" for zone in self.zones)])
        for hour in sorted({hour for zone in self.zones for hour in zone.changes_h}):
            setpoints_c = (zone.setpoint_c(hour) for zone in self.zones)
            rows.writerow([hour // 24 + 1, f"{hour % 24:02}:00", *setpoints_c])
        return text.getvalue()


@dataclass(frozen=True, kw_only=True, eq=False)
class Identification(Result):
    """What `identify` returns: zone models fitted to trend logs, and how well they predict."""

    logs: str
    """The path of the logs that were read."""
    first_day: str | None
    """The date on which the logs begin, or None if they have no dates."""
    days: int
    """How many days the logs span."""
    held_out_days: int
    """How many of the last days were kept from the fit, to test its predictions on."""
    step_s: float
    """The time between the samples that were fitted, in seconds."""
    zones: list[ZoneFit]
    """Each zone's `parameters`, their 95% `margins`, and the errors of its `predictions`."""
    left_out: dict[str, str]
    """Zones that could not be fitted, and why."""
    findings: list[str]
    """Gaps, duplicates, dead and stuck sensors, and logs that were not used."""
    questions: list[str] = field(default_factory=list)
    """Points that may be zones' temperatures. They are not fitted until a mapping file says so."""
    step_test: StepTest | None = None
    """Moves of the setpoints that would determine what the logs left open. None if nothing is."""
    scenario: Scenario = field(repr=False, metadata=NOT_IN_SUMMARY)
    """The fitted building, for `dmpc.run`."""

    def to_pandas(self) -> pd.DataFrame:
        """Give the fitted zones as a table.

        Returns
        -------
        pandas.DataFrame
            A row for each zone, with its parameters. `model_k_*` are its root mean square errors in
            K so many hours ahead, and `no_change_k_*` those of assuming no change.
        """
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
        """Draw the readings and the predictions on the held-out days.

        Returns
        -------
        plotly.graph_objects.Figure
            Call its `show` to see it.
        """
        from dmpc.reports.identification import prediction_figure

        return prediction_figure(self)

    def to_html(self) -> str:
        """Make the report that is saved as `report.html`.

        Returns
        -------
        str
            One HTML page, which opens without a network.
        """
        from dmpc.reports.identification import identification_report

        return identification_report(self)

    def _files(self) -> Files:
        files = {"scenario.toml": to_toml(self.scenario), "report.html": self.to_html()}
        return files | ({"step_test.csv": self.step_test.to_csv()} if self.step_test else {})
