"""A run that leaves checkpoints as it goes, and that can go on from one.

Runs repeat exactly, so a checkpoint that cannot be used costs time and never the result: the run
starts again. A restored run first redoes one step that the checkpoint holds, and must match it.
"""

import logging
import time
from collections import deque
from pathlib import Path

import numpy as np

from dmpc.errors import InputError
from dmpc.results.checkpoint import Checkpoint
from dmpc.results.folder import SUMMARY, ResultFolder, finish_publishing
from dmpc.results.loading import load_results
from dmpc.results.notes import gather_notes, notes_so_far, repeat_notes, resume_notes
from dmpc.results.provenance import provenance
from dmpc.results.run import RunResult
from dmpc.results.trajectory import Block
from dmpc.scenarios.schema import Scenario
from dmpc.studies.closed_loop import ClosedLoop, Progress, build_loop
from nodes import snapshot
from nodes.cluster import Cluster
from nodes.snapshot import SnapshotError

logger = logging.getLogger("dmpc.activity")

_MOST_SHARE_OF_TIME = 0.05


def run_in_folder(
    scenario: Scenario,
    cluster: Cluster,
    path: Path,
    overwrite: bool,
    resume: bool,
    interval_s: float,
    progress: Progress | None,
) -> RunResult:
    checkpoint, loop = Checkpoint(path, scenario), None
    if resume:
        require_files(scenario)
        finish_publishing(path)
        if not checkpoint.path.exists() and (finished := _finished_run(scenario, path)):
            logger.warning("this run had finished")
            repeat_notes(finished.notes or ())
            return finished
    # A checkpoint beside earlier results shows that the run was told to replace them.
    resumable = resume and checkpoint.path.exists()
    folder = ResultFolder.claim(path, overwrite or resumable)
    if resumable:
        try:
            loop = _restored(scenario, cluster, checkpoint)
            logger.warning("going on from step %d", loop.steps_done)
        except SnapshotError as error:
            logger.warning("%s: %s, so the run starts again", checkpoint.path, error)
    elif resume:
        logger.warning("%s holds no checkpoint, so the run starts from its beginning", path)
    loop = loop or build_loop(scenario, cluster)
    is_saved = not getattr(scenario.plant, "model", None)
    result = loop.run(_Saver(loop, checkpoint, interval_s, progress) if is_saved else progress)
    result.write_to(folder)
    return result


def _finished_run(scenario: Scenario, folder: Path) -> RunResult | None:
    """The folder's result, if it is that of this very run."""
    stored = load_results(folder) if (folder / SUMMARY).exists() else None
    if not isinstance(stored, RunResult):
        return None
    theirs, ours = stored.scenario, scenario
    if ours.run.step_s is None:  # A model fills in its own.
        ours = ours.model_copy(
            update={"run": ours.run.model_copy(update={"step_s": theirs.run.step_s})}
        )
    same_files = stored.provenance.get("input_files") == provenance(ours)["input_files"]
    return stored if same_files and theirs.model_dump() == ours.model_dump() else None


def require_files(scenario: Scenario) -> None:
    if getattr(scenario.plant, "model", None):
        raise InputError(
            "a model given as an object stays in this process, and leaves no trace to resume by; "
            "put it in a file, and name it as file.py:Name"
        )


class _Saver:
    def __init__(
        self, loop: ClosedLoop, checkpoint: Checkpoint, interval_s: float, progress: Progress | None
    ) -> None:
        self._loop, self._checkpoint, self._progress = loop, checkpoint, progress
        self._interval_s, self._due_at = interval_s, time.monotonic() + interval_s
        self._states: list[bytes] | None = None
        self._capturing_s = 0.0

    def __call__(self, done: int, total: int) -> None:
        started = time.monotonic()
        if self._states and done < total:
            gather_notes(self._loop.cluster)
            self._checkpoint.write(self._states, self._loop.trajectory, done, notes_so_far())
            cost_s = self._capturing_s + time.monotonic() - started
            wait_s = self._interval_s and max(self._interval_s, cost_s / _MOST_SHARE_OF_TIME)
            self._states, self._due_at = None, started + wait_s
        if started >= self._due_at and done + 1 < total:
            try:
                self._states = [snapshot.capture(self._loop), *self._loop.cluster.capture_ranks()]
            except SnapshotError as error:
                logger.warning("there are no checkpoints, as %s; --resume would start again", error)
                self._due_at = float("inf")
            self._capturing_s = time.monotonic() - started
        if self._progress:
            self._progress(done, total)


def _restored(scenario: Scenario, cluster: Cluster, checkpoint: Checkpoint) -> ClosedLoop:
    reached = checkpoint.reached()
    own, *others = checkpoint.states()
    loop = build_loop(scenario, cluster)
    for _ in ("cold", "warm"):  # Some parts are built only when they are first needed.
        loop.step()
    cluster.restore_ranks(others)
    snapshot.restore(loop, own)
    loop.trajectory.clear()
    loop.trajectory.words = reached.words
    left, expected = reached.steps - 1, {}
    for block in checkpoint.blocks():
        if left:
            loop.trajectory.extend({column: values[:left] for column, values in block.items()})
        left, expected = max(left - len(block["time_s"]), 0), block
    loop.step()
    run, redone = scenario.run, deque(loop.trajectory.blocks(), maxlen=1)[0]
    if not (run.hub_slowdown or run.leaf_slowdown or _end_alike(redone, expected)):
        raise SnapshotError("its last step came out differently")
    resume_notes(reached.notes)
    return loop


def _end_alike(first: Block, second: Block) -> bool:
    return first.keys() == second.keys() and all(
        np.array_equal(first[column][-1], second[column][-1], equal_nan=True) for column in first
    )
