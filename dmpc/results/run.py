"""The result of a closed-loop run."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, Self

from dmpc.plugins import short_name
from dmpc.registry import plant_part
from dmpc.results.base import FORMAT, NOT_IN_SUMMARY, Result, plain
from dmpc.results.detail import StepDetail
from dmpc.results.folder import Files
from dmpc.results.trajectory import Trajectory
from dmpc.scenarios.schema import Scenario
from dmpc.scenarios.writing import to_toml
from network.ledger import Traffic

if TYPE_CHECKING:
    import pandas as pd
    from plotly.graph_objects import Figure


def coordinates(scenario: Scenario) -> dict[str, Any]:
    """The fields of a `Cell`."""
    return {
        "algorithm": short_name(scenario.controller.algorithm),
        "network": short_name(scenario.network.kind),
        "delay": scenario.network.seconds_per_value,
        "loss": scenario.network.loss,
        "size": scenario.plant.stated_size,
        "seed": scenario.run.seed,
    }


@dataclass(frozen=True, kw_only=True, eq=False)
class Cell:
    """Where a run stands in a sweep."""

    algorithm: str
    network: str
    delay: float
    loss: float
    size: int
    seed: int
    varied: dict[str, Any] = field(default_factory=dict)
    """The values of any other scenario keys that the sweep varied."""


@dataclass(frozen=True, kw_only=True, eq=False)
class RunSummary(Cell):
    plant: str
    """Its kind, which says what `kpi` holds."""
    steps: int
    deadline_s: float
    deadline_misses: int
    """Steps whose time ran out before the algorithm had finished."""
    fallback_steps: int
    """Steps in which some actuator got no command."""
    unsolved_steps: int
    """Steps that ended in any status but `solved`."""
    handovers: int
    """Steps in which a safeguard gave the problem to another method."""
    iterations_mean: float
    network_seconds_mean: float
    network_seconds_max: float
    traffic: Traffic
    bus_utilisation: float
    """The share of the run for which the busiest trunk was taken, other traffic included."""
    retries: int
    late_replies: int
    """Replies that came after the hub had moved on, and were discarded."""
    kpi: Any
    diagnostics: dict[str, float]
    """Figures that only this algorithm has."""
    detail: StepDetail = field(repr=False, metadata=NOT_IN_SUMMARY)

    @property
    def keeps_real_time(self) -> bool:
        """No deadline was missed, and no leaf was too slow to be waited for."""
        return not (self.deadline_misses or self.late_replies)

    @staticmethod
    def fields_from(summary: dict[str, Any], detail: dict[str, Any]) -> dict[str, Any]:
        """The arguments that rebuild a summary from its JSON."""
        stored: dict[str, Any] = {"plant": "building", "diagnostics": {}} | summary
        stored |= {
            "traffic": Traffic(**summary["traffic"]),
            "kpi": plant_part(stored["plant"], "kpi")(**summary["kpi"]),
            "detail": StepDetail.from_dict(detail),
        }
        return {key.name: stored[key.name] for key in fields(RunSummary)}


def details_json(runs: Sequence[RunSummary]) -> str:
    return json.dumps({"format": FORMAT, "runs": [plain(run.detail) for run in runs]})


@dataclass(frozen=True, kw_only=True, eq=False)
class RunResult(RunSummary, Result):
    scenario: Scenario = field(repr=False, metadata=NOT_IN_SUMMARY)
    trajectory: Trajectory = field(repr=False, metadata=NOT_IN_SUMMARY)

    @classmethod
    def of(cls, scenario: Scenario, trajectory: Trajectory, **measured: Any) -> Self:
        """`measured` has the fields that the trajectory does not show."""
        return cls(
            **coordinates(scenario) | measured,
            plant=scenario.plant.family,
            steps=len(trajectory),
            deadline_s=scenario.run.step_deadline_s,
            deadline_misses=int(trajectory["deadline_missed"].sum()),
            fallback_steps=int(trajectory["fallback"].sum()),
            unsolved_steps=int((1 - trajectory["solved"]).sum()),
            handovers=int(trajectory["handover"].sum()),
            iterations_mean=float(trajectory["iterations"].mean()),
            network_seconds_mean=float(trajectory["network_s"].mean()),
            network_seconds_max=float(trajectory["network_s"].max()),
            scenario=scenario,
            trajectory=trajectory,
        )

    def to_pandas(self) -> pd.DataFrame:
        """The trajectory, with a row for each step."""
        return self.trajectory.to_pandas()

    def plot(self) -> Figure:
        """The plant's states and inputs, and time on the wire."""
        from dmpc.reports.run import plant_sections

        return plant_sections(self)[0].figure

    def to_html(self) -> str:
        """The report, as one page that needs no network."""
        from dmpc.reports.run import run_report

        return run_report(self)

    def _files(self) -> Files:
        return {
            "trajectory.csv": self.trajectory.csv_lines(),
            "scenario.toml": to_toml(self.scenario),
            "detail.json": details_json([self]),
            "report.html": self.to_html(),
        }
