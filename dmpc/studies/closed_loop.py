"""A plant, its controller and their network, run together."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from typing import Any

from dmpc.algorithms.options import Status
from dmpc.controllers.outcome import Outcome
from dmpc.registry import plant_part
from dmpc.results.detail import StepDetail
from dmpc.results.methods import AS_ASKED
from dmpc.results.notes import gather_notes, repeat_notes
from dmpc.results.run import RunResult
from dmpc.results.trajectory import Trajectory
from dmpc.scenarios.schema import Scenario
from dmpc.studies.wiring import build_link
from network.message import VALUE_BYTES, Floats, Mask
from nodes.cluster import Cluster
from nodes.errors import DeadlineError
from nodes.protocols import Leaf

Progress = Callable[[int, int], None]
Record = dict[str, float | Floats]


def control_record(
    outcome: Outcome, network_s: float, missed_deadline: bool, present: Mask
) -> Mapping[str, float | str]:
    """The columns of a step that say how its control went. A handover also gets a note."""
    if outcome.handover:
        repeat_notes([f"a step was handed over to {outcome.handover}"])
    return {
        "network_s": network_s,
        "iterations": outcome.iterations,
        "solved": outcome.status is Status.SOLVED,
        "deadline_missed": missed_deadline,
        "fallback": not (outcome.commanded and present.all()),
        "handover": outcome.handover is not None,
        "method": outcome.finished_by or AS_ASKED,
    }


class ClosedLoop(ABC):
    """Each kind of plant has a subclass, which builds the plant and its hub and then connects."""

    size: int
    """Zones, cells or subsystems."""
    step_count: int
    hub: Any
    """It has `leaves(run)`, `decide(link)`, `diagnostics()` and `commissioning_values`."""

    def __init__(self, scenario: Scenario, cluster: Cluster) -> None:
        self.scenario, self.cluster = scenario, cluster
        self.steps_done = 0

    def _connect(self, leaves: Sequence[str], columns: Mapping[str, list[str]]) -> None:
        """`columns` names the entries of the trajectory's columns that have several."""
        scenario, files = self.scenario, getattr(self.scenario.plant, "files", None)
        self.link = build_link(self.cluster, scenario.network, scenario.run, leaves, files)
        self.cluster.deploy(len(leaves), self._leaves)
        self.link.ledger.commissioning_bytes = VALUE_BYTES * self.hub.commissioning_values
        self.trajectory = Trajectory(self.step_count, columns)

    @abstractmethod
    def _sense(self) -> None:
        """Give the leaves their own sensors' readings and their forecasts."""

    @abstractmethod
    def _play(self) -> Record:
        """Take the plant through the step under the leaves' actuators, and say how it went."""

    @abstractmethod
    def _kpi(self) -> Any: ...

    def _leaves(self, run: range) -> Leaf:
        return self.hub.leaves(run)

    def _decide(self) -> Outcome:
        return self.hub.decide(self.link) or Outcome()

    def diagnostics(self) -> dict[str, float]:
        return self.hub.diagnostics()

    def close(self) -> None:  # noqa: B027
        """Let go of whatever the plant runs on."""

    def run(self, progress: Progress | None = None) -> RunResult:
        with closing(self):
            while self.steps_done < self.step_count:
                self.step()
                if progress:
                    progress(self.steps_done, self.step_count)
        gather_notes(self.cluster)
        diagnostics = self.diagnostics()
        if stand_in_steps := int((self.trajectory["stand_ins"] > 0).sum()):
            diagnostics = diagnostics | {"stand_in_steps": stand_in_steps}
        return RunResult.of(
            self.scenario,
            self.trajectory,
            size=self.size,
            detail=self._detail,
            kpi=self._kpi(),
            diagnostics=diagnostics,
            **self.link.health(self.step_count * self.scenario.run.step_s),
        )

    def decide_step(self) -> Outcome:
        """The rounds of the step that the link has begun."""
        self._sense()
        self.link.start_computing()
        try:
            return self._decide()
        except DeadlineError:
            return Outcome(Status.DEADLINE, commanded=False)

    def step(self) -> None:
        """Decide first, in virtual time, and then play the step with the commands' true times."""
        run, link, step = self.scenario.run, self.link, self.steps_done
        in_detail = step == run.step_in_detail(self.step_count)
        link.begin_step(step * run.step_s, run.step_deadline_s, in_detail)
        outcome = self.decide_step()
        if link.recording:
            self._detail = StepDetail.of(link.recording)
        control = control_record(outcome, link.network_s, link.missed_deadline, link.present)
        stand_ins = {"stand_ins": link.stand_ins if outcome.commanded else 0}
        self.trajectory.record(
            {"time_s": link.start_s, **self._play(), **control, **stand_ins, **outcome.extras}
        )
        self.steps_done += 1


def build_loop(scenario: Scenario, cluster: Cluster) -> ClosedLoop:
    return plant_part(scenario.plant.family, "loop")(scenario, cluster)
