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
    """The controller that was asked for. `method` says what really ran."""
    network: str
    """The kind of network, such as `per-value` or `mstp`."""
    delay: float
    """The network's stated delay, in seconds for each value of 8 bytes."""
    loss: float
    """The network's stated share of lost data frames, from 0 to 1."""
    size: int
    """The size of the plant: its number of zones, cells or units."""
    seed: int
    """The seed of all noise, forecast errors and faults."""
    varied: dict[str, Any] = field(default_factory=dict)
    """The values of any other scenario keys that the sweep varied."""


@dataclass(frozen=True, kw_only=True, eq=False)
class RunSummary(Cell):
    """The figures of a closed-loop run, without its trajectory. A sweep has one for each cell.

    A field that a stored result did not record is None.
    """

    method: str | None = None
    """The method that really ran. If steps were handed over, all that finished one: `a+b`."""
    distributed: bool | None = None
    """Whether the leaves took part in its rounds, in any step."""
    method_steps: dict[str, int] | None = None
    """How many steps each method finished, the commonest first."""
    plant: str
    """The kind of plant, such as `building` or `freeway`. It says what `kpi` holds."""
    steps: int
    """How many control steps were run."""
    deadline_s: float
    """How long after a step's start its commands were due, in seconds."""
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
    """The mean iterations in a step: rounds of messages, or a central solver's own steps."""
    network_seconds_mean: float
    """The mean time that a step spent on the network, in seconds, timeouts included."""
    network_seconds_max: float
    """The longest time that any step spent on the network, in seconds."""
    traffic: Traffic
    """The messages, values and bytes that crossed the network in the whole run."""
    bus_utilisation: float
    """The share of the run for which the busiest trunk was taken, other traffic included."""
    retries: int
    """How often a message was sent again for want of an answer."""
    late_replies: int
    """Replies that came after the hub had moved on, and were discarded."""
    kpi: Any
    """The plant's key performance indicators, such as a building's `cost`. See `plant`."""
    currency: str | None = None
    """That of `kpi.cost`, if a file of prices names one."""
    diagnostics: dict[str, float]
    """Figures that only this algorithm or this plant has, by name."""
    notes: list[str] | None = None
    """What the user should know about this run, such as a key that it did not use."""
    detail: StepDetail = field(repr=False, metadata=NOT_IN_SUMMARY)
    """One step's exchanges, frames and residuals, for the report. `run.detail_step` picks it."""

    @property
    def keeps_real_time(self) -> bool:
        """Whether every step ended in time with a command for all, and no reply came too late.

        A controller that sends nothing by design, such as `alinea`, has nothing to be late with.
        """
        return not (self.deadline_misses or self.fallback_steps or self.late_replies)

    @staticmethod
    def fields_from(summary: dict[str, Any], detail: dict[str, Any]) -> dict[str, Any]:
        """Turn a stored run back into fields. `load_results` does this for a whole folder.

        Parameters
        ----------
        summary : dict
            The run's part of `summary.json`.
        detail : dict
            Its entry in `detail.json`.

        Returns
        -------
        dict
            The keyword arguments of a `RunSummary`.
        """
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
    """What `run` and `emulate` return: the fields of `RunSummary`, and each step's values."""

    scenario: Scenario = field(repr=False, metadata=NOT_IN_SUMMARY)
    """Every setting of the run. Giving it to `run` repeats the run."""
    trajectory: Trajectory = field(repr=False, metadata=NOT_IN_SUMMARY)
    """Each step's values: `trajectory[name]` is an array, and `trajectory.columns` the names."""

    @classmethod
    def of(cls, scenario: Scenario, trajectory: Trajectory, **measured: Any) -> Self:
        """Sum up a finished run. The closed loop calls this.

        Parameters
        ----------
        scenario : Scenario
            The settings of the run.
        trajectory : Trajectory
            What was recorded at each step.
        **measured
            The fields that the trajectory does not show, such as `traffic` and `kpi`.

        Returns
        -------
        RunResult
            With its counts and means worked out from the trajectory.
        """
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
        """Give the trajectory as a table.

        Returns
        -------
        pandas.DataFrame
            A row for each step. States are those at its start, and powers and flows are its means.
            The columns of a zone or a cell are named `quantity:name`.
        """
        return self.trajectory.to_pandas()

    def plot(self) -> Figure:
        """Draw the plant's states and inputs, and the time on the network, over the run.

        Returns
        -------
        plotly.graph_objects.Figure
            Call its `show` to see it.
        """
        from dmpc.reports.run import plant_sections

        return plant_sections(self)[0].figure

    def to_html(self) -> str:
        """Make the report that is saved as `report.html`.

        Returns
        -------
        str
            One HTML page, which opens without a network.
        """
        from dmpc.reports.run import run_report

        return run_report(self)

    def _files(self) -> Files:
        return {
            "trajectory.csv": self.trajectory.csv_lines(),
            "scenario.toml": to_toml(self.scenario),
            "detail.json": details_json([self]),
            "report.html": self.to_html(),
        }
