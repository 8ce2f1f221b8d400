"""The result of a closed-loop run."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import MISSING, dataclass, field, fields
from typing import TYPE_CHECKING, Any, Self

from dmpc.plugins import short_name
from dmpc.registry import plant_part
from dmpc.results.base import FORMAT, NOT_IN_SUMMARY, Result, plain
from dmpc.results.detail import StepDetail
from dmpc.results.folder import Files
from dmpc.results.methods import find_methods
from dmpc.results.notes import notes_so_far
from dmpc.results.trajectory import Trajectory
from dmpc.scenarios.schema import Scenario
from dmpc.scenarios.writing import to_toml
from network.ledger import Traffic
from plants.building.prices import currency_of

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
    """A run without its trajectory. A field that a stored result did not record is None."""

    method: str | None = None
    """The method that really ran. If steps were handed over, all that finished one: `a+b`."""
    distributed: bool | None = None
    """Whether the leaves took part in its rounds, in any step."""
    method_steps: dict[str, int] | None = None
    """How many steps each method finished, the commonest first."""
    plant: str
    """Its kind, which says what `kpi` holds."""
    steps: int
    deadline_s: float
    deadline_misses: int
    """Steps whose time ran out before the algorithm had finished."""
    fallback_steps: int
    """Steps in which some actuator got no command."""
    steps_not_kept: int | None = None
    """Steps that missed their deadline, or left some actuator without a command, or both."""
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
    currency: str | None = None
    """That of `kpi.cost`, if a file of prices names one."""
    diagnostics: dict[str, float]
    """Figures that only this algorithm has."""
    notes: list[str] | None = None
    """What the user should know about this run, such as a key that it did not use."""
    detail: StepDetail = field(repr=False, metadata=NOT_IN_SUMMARY)

    @property
    def keeps_real_time(self) -> bool:
        """Every step finished in time with a command for all, and no reply came too late.

        A controller that sends nothing by design, such as `alinea`, has nothing to be late with.
        """
        return not (self.deadline_misses or self.fallback_steps or self.late_replies)

    @staticmethod
    def fields_from(summary: dict[str, Any], detail: dict[str, Any]) -> dict[str, Any]:
        """The arguments that rebuild a summary from its JSON."""
        stored: dict[str, Any] = {"plant": "building", "diagnostics": {}} | summary
        stored |= {
            "traffic": Traffic(**summary["traffic"]),
            "kpi": plant_part(stored["plant"], "kpi")(**summary["kpi"]),
            "detail": StepDetail.from_dict(detail),
        }
        wanted = (key for key in fields(RunSummary) if key.name in stored or key.default is MISSING)
        return {key.name: stored[key.name] for key in wanted}


def summary_of(run: RunSummary) -> RunSummary:
    """A result without its trajectory and scenario, and so cheap to keep or to send."""
    return RunSummary(**{key.name: getattr(run, key.name) for key in fields(RunSummary)})


def details_json(runs: Sequence[RunSummary]) -> str:
    return json.dumps({"format": FORMAT, "runs": [plain(run.detail) for run in runs]})


@dataclass(frozen=True, kw_only=True, eq=False)
class RunResult(RunSummary, Result):
    scenario: Scenario = field(repr=False, metadata=NOT_IN_SUMMARY)
    trajectory: Trajectory = field(repr=False, metadata=NOT_IN_SUMMARY)

    @classmethod
    def of(cls, scenario: Scenario, trajectory: Trajectory, **measured: Any) -> Self:
        """`measured` has the fields that the trajectory does not show."""
        known = coordinates(scenario) | measured
        methods = find_methods(known["algorithm"], trajectory, known["traffic"])
        return cls(
            **known,
            method=methods.name,
            distributed=methods.distributed,
            method_steps=methods.steps,
            plant=scenario.plant.family,
            steps=len(trajectory),
            deadline_s=scenario.run.step_deadline_s,
            deadline_misses=int(trajectory["deadline_missed"].sum()),
            fallback_steps=int(trajectory["fallback"].sum()),
            steps_not_kept=int((trajectory["deadline_missed"] + trajectory["fallback"] > 0).sum()),
            unsolved_steps=int((1 - trajectory["solved"]).sum()),
            handovers=int(trajectory["handover"].sum()),
            iterations_mean=float(trajectory["iterations"].mean()),
            network_seconds_mean=float(trajectory["network_s"].mean()),
            network_seconds_max=float(trajectory["network_s"].max()),
            currency=currency_of(scenario.plant),
            notes=notes_so_far(),
            scenario=scenario,
            trajectory=methods.trajectory,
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
