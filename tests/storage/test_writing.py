"""A write that fails or is cut short leaves the old results or the new, and never a mixture."""

import errno
import os
import resource
import signal
import subprocess
import tempfile
from itertools import count
from pathlib import Path

import pytest

import dmpc
from dmpc.results import trajectory
from tests.conftest import DMPC


@pytest.fixture(scope="module")
def runs():
    return [dmpc.run("office", steps=steps, size=2) for steps in (2, 3)]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def save_and_be_killed(result, folder, at_operation):
    """In a child, which is killed at that change to the disk. Says whether it got so far."""
    if child := os.fork():
        return os.waitpid(child, 0)[1] == signal.SIGKILL
    operations = count()

    def mortal(function):
        def call(*arguments, **options):
            if next(operations) == at_operation:
                os.kill(os.getpid(), signal.SIGKILL)
            return function(*arguments, **options)

        return call

    try:
        for name in ("fsync", "rename", "replace", "unlink", "mkdir", "rmdir"):
            setattr(os, name, mortal(getattr(os, name)))
        result.save(folder, overwrite=True)
    finally:
        os._exit(0)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_kill_at_any_point_of_saving(tmp_path, runs, monkeypatch):
    monkeypatch.setattr(dmpc.RunResult, "to_html", lambda run: f"{run.steps} steps")
    found = []
    for operation in count():
        folder = tmp_path / str(operation)
        runs[0].save(folder)
        killed = save_and_be_killed(runs[1], folder, operation)
        stored = dmpc.load_results(folder)
        found.append(stored.steps)
        assert len(stored.to_pandas()) == stored.scenario.run.steps == stored.steps
        assert (folder / "report.html").read_text() == f"{stored.steps} steps"
        if not killed:
            break
    assert found == sorted(found)
    assert min(found.count(2), found.count(3)) > 5


def test_a_full_disk_is_one_message_and_earlier_results_stay(tmp_path, runs):
    runs[0].save(tmp_path)
    before = contents(tmp_path)
    done = subprocess.run(
        [DMPC, "run", "office", "--steps=3", "--size=2", f"--out={tmp_path}", "--overwrite"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (10**6, 10**6)),
        capture_output=True, text=True, timeout=200,
    )  # fmt: skip
    assert done.returncode == 1
    assert [line for line in done.stderr.splitlines() if not line.endswith(" steps")] == [
        f"error: {tmp_path}: cannot write the results: File too large"
    ]
    assert contents(tmp_path) == before


def no_space(*_, **__):
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def test_a_disk_that_fills_during_a_run_keeps_the_last_checkpoint(tmp_path, monkeypatch):
    def fill(done, total):
        if done == 4:
            monkeypatch.setattr(os, "fsync", no_space)

    options = {"steps": 8, "size": 2, "out": tmp_path}
    with pytest.raises(dmpc.RunError, match="cannot write the results: No space left"):
        dmpc.run("office", checkpoint=0, progress=fill, **options)
    assert os.listdir(tmp_path) == ["checkpoint.zip"]
    monkeypatch.undo()
    taken = []
    dmpc.run("office", resume=True, progress=lambda done, _: taken.append(done), **options)
    assert taken == [5, 6, 7, 8]


def test_a_folder_that_cannot_be_written_is_refused_before_any_work(tmp_path):
    (tmp_path / "file").write_text("mine")
    for folder in (tmp_path / "file" / "out", Path("/proc/out")):
        with pytest.raises(dmpc.InputError, match=f"{folder}: cannot write results here"):
            dmpc.run("office", out=folder, progress=lambda *_: pytest.fail("it began"))


def test_a_trajectory_is_the_same_when_most_of_it_is_on_disk(runs, monkeypatch):
    monkeypatch.setattr(trajectory, "_BLOCK_VALUES", 1)
    spilled = dmpc.run("office", steps=3, size=2)
    assert len(list(spilled.trajectory.blocks())) == 3
    assert spilled.to_dict() == runs[1].to_dict()
    assert list(spilled.trajectory.csv_lines()) == list(runs[1].trajectory.csv_lines())
    monkeypatch.setattr(tempfile, "TemporaryFile", no_space)
    with pytest.raises(dmpc.RunError, match=r"cannot hold the trajectory: No space.*TMPDIR"):
        dmpc.run("office", steps=3, size=2)
