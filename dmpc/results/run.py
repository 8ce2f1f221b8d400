"""The result of a closed-loop run."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from dmpc.results.base import FORMAT, NOT_IN_SUMMARY, Result, plain
from dmpc.results.detail import StepDetail
from dmpc.scenarios.schema import Scenario
from dmpc.scenarios.writing import to_toml
from network.ledger import Traffic
from network.message import Floats
from plants.building.simulator import BuildingKpi

if TYPE_CHECKING:
    import pandas as pd
    from plotly.graph_objects import Figure

_COUNTS = ("iterations", "solved", "deadline_missed", "fallback", "handover")
STEP_COLUMNS = (
    *("time_s", "outdoor_c", "price_per_kwh", "cooling_kw", "power_kw", "network_s"),
    *_COUNTS,
)
ZONE_COLUMNS = ("temperature_c", "lower_c", "upper_c", "reheat_kw")


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Temperatures, bands and prices are at a step's start; powers are its means."""

    names: list[str]
    steps: Floats
    """(steps, `STEP_COLUMNS`)."""
    zones: Floats
    """(steps, `ZONE_COLUMNS`, zones)."""

    @classmethod
    def empty(cls, names: list[str], steps: int) -> Self:
        shapes = (steps, len(STEP_COLUMNS)), (steps, len(ZONE_COLUMNS), len(names))
        return cls(names, *map(np.empty, shapes))

    @classmethod
    def from_pandas(cls, table: pd.DataFrame) -> Self:
        names = [key.partition(":")[2] for key in table if key.startswith(f"{ZONE_COLUMNS[0]}:")]
        zones = table[_zone_columns(names)].to_numpy(dtype=np.float64)
        steps = table[list(STEP_COLUMNS)].to_numpy(dtype=np.float64)
        return cls(names, steps, zones.reshape(len(table), len(ZONE_COLUMNS), -1))

    def __getitem__(self, column: str) -> Floats:
        """A value for each step, or (steps, zones) for a zone's column."""
        if column in ZONE_COLUMNS:
            return self.zones[:, ZONE_COLUMNS.index(column)]
        return self.steps[:, STEP_COLUMNS.index(column)]

    def to_pandas(self) -> pd.DataFrame:
        import pandas as pd

        steps = pd.DataFrame(self.steps, columns=STEP_COLUMNS).astype(dict.fromkeys(_COUNTS, int))
        zones = pd.DataFrame(self.zones.reshape(len(steps), -1), columns=_zone_columns(self.names))
        return pd.concat([steps, zones], axis=1)


def _zone_columns(names: list[str]) -> list[str]:
    # The user's name comes second, so that a spreadsheet never takes it for a formula.
    return [f"{column}:{name}" for column in ZONE_COLUMNS for name in names]


def coordinates(scenario: Scenario) -> dict[str, Any]:
    """The fields of a `Cell`."""
    return {
        "algorithm": scenario.controller.algorithm,
        "network": scenario.network.kind,
        "delay": scenario.network.seconds_per_value,
        "loss": scenario.network.loss,
        "size": scenario.plant.zone_count,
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
    kpi: BuildingKpi
    detail: StepDetail = field(repr=False, metadata=NOT_IN_SUMMARY)

    @property
    def keeps_real_time(self) -> bool:
        """No deadline was missed, and no leaf was too slow to be waited for."""
        return not (self.deadline_misses or self.late_replies)

    @staticmethod
    def fields_from(summary: dict[str, Any], detail: dict[str, Any]) -> dict[str, Any]:
        """The arguments that rebuild a summary from its JSON."""
        stored = summary | {
            "traffic": Traffic(**summary["traffic"]),
            "kpi": BuildingKpi(**summary["kpi"]),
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
            steps=len(trajectory.steps),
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
        """Temperatures against their bands, inputs, and time on the wire."""
        from dmpc.reports.run import day_figure

        return day_figure(self)

    def to_html(self) -> str:
        """The report, as one page that needs no network."""
        from dmpc.reports.run import run_report

        return run_report(self)

    def _files(self) -> dict[str, str]:
        return {
            "trajectory.csv": self.to_pandas().to_csv(index=False),
            "scenario.toml": to_toml(self.scenario),
            "detail.json": details_json([self]),
            "report.html": self.to_html(),
        }
