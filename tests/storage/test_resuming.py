"""A run that is stopped anywhere goes on to the result that it would have had."""

import json
import os
import subprocess
import time
from zipfile import ZipFile

import psutil
import pytest

import dmpc
from tests.conftest import DMPC, ROOT, launcher
from tests.manual import saved_examples

FAULTY = {"network": "mstp", "loss": 0.05, "size": 4}


def interrupt(scenario, folder, at, **options):
    def progress(done, total):
        if done == at:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        dmpc.run(scenario, out=folder, checkpoint=0, progress=progress, **options)


def resume(scenario, folder, **options):
    """The result, and the steps that it took."""
    taken = []
    result = dmpc.run(
        scenario, out=folder, resume=True, progress=lambda done, _: taken.append(done), **options
    )
    return result, taken


def assert_alike(result, expected):
    assert result.to_dict() == expected.to_dict()
    assert result.to_pandas().equals(expected.to_pandas())


@pytest.mark.parametrize(
    ("scenario", "options"),
    [
        *(
            ("office", FAULTY | {"algorithm": name})
            for name in ("pdas", "pdas-compact", "admm", "central", "explicit", "trim-respond-g36")
        ),
        (ROOT / "launch" / "faults.toml", {"algorithm": "trim-respond"}),
        ("office-nonlinear", {"size": 2, "overrides": {"controller.horizon": 6}}),
        ("freeway-two-cell", {"algorithm": "ipm"}),
        ("freeway-two-cell", {"algorithm": "alinea"}),
        ("heat-pump", {"algorithm": "pdip-symmetric"}),
        ("tanks.py:Tanks", {"algorithm": "ipm"}),
    ],
)
def test_it_goes_on_from_the_checkpoint(tmp_path, monkeypatch, scenario, options):
    monkeypatch.chdir(saved_examples(tmp_path))
    interrupt(scenario, "out", at=5, steps=8, **options)
    result, taken = resume(scenario, "out", steps=8, **options)
    assert taken == [6, 7, 8]
    assert_alike(result, dmpc.run(scenario, steps=8, **options))
    assert not (tmp_path / "out" / "checkpoint.zip").exists()


@pytest.mark.parametrize("ranks", [0, 3])
def test_a_killed_command_resumes(command, tmp_path, ranks):
    job = ["run", "office", "--network=mstp", "--loss=0.05", "--size=4", "--steps=150", "--out=out"]
    running = subprocess.Popen(
        [*launcher(ranks), DMPC, *job, "--checkpoint=0"],
        cwd=tmp_path, stdin=subprocess.DEVNULL, stderr=subprocess.DEVNULL,
    )  # fmt: skip
    while not (tmp_path / "out" / "checkpoint.zip").exists():
        assert running.poll() is None
        time.sleep(0.01)
    time.sleep(0.1)
    family = [*psutil.Process(running.pid).children(recursive=True), psutil.Process(running.pid)]
    for process in family:
        process.suspend()
    for process in family:
        process.kill()
    running.wait()
    assert not (tmp_path / "out" / "summary.json").exists()

    done = command(*job, "--resume", "--json", ranks=ranks)
    assert done.returncode == 0, done.stderr
    assert "going on from step" in done.stderr
    expected = dmpc.run("office", steps=150, **FAULTY)
    assert json.loads(done.stdout) == expected.to_dict()
    assert dmpc.load_results(tmp_path / "out").to_pandas().equals(expected.to_pandas())
    assert not [name for name in os.listdir(tmp_path / "out") if name.startswith(".")]


def rewrite(path, member, change):
    with ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    members[member] = change(members[member])
    with ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)


def naming_a_foreign_class(state):
    return state.replace(b'"nodes.link:Link"', b'"subprocess:Popen"')


@pytest.mark.parametrize(
    ("spoil", "note"),
    [
        (lambda path: path.unlink(), "holds no checkpoint"),
        (lambda path: path.write_bytes(path.read_bytes()[:5000]), "it is damaged"),
        (lambda path: rewrite(path, "trajectory/0.npz", lambda _: b"nothing"), "it is damaged"),
        (lambda path: rewrite(path, "state/0", naming_a_foreign_class), "it does not fit"),
        (
            lambda path: rewrite(
                path, "checkpoint.json", lambda text: text.replace(b'"build": "', b'"build": "0')
            ),
            "another version wrote it",
        ),
    ],
)
def test_a_checkpoint_of_no_use_costs_only_time(tmp_path, caplog, spoil, note):
    interrupt("office", tmp_path, at=4, steps=6, size=2)
    spoil(tmp_path / "checkpoint.zip")
    result, taken = resume("office", tmp_path, steps=6, size=2)
    assert note in caplog.text
    assert taken == [1, 2, 3, 4, 5, 6]
    assert_alike(result, dmpc.run("office", steps=6, size=2))


def test_a_plugin_whose_state_cannot_be_saved_starts_again(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(saved_examples(tmp_path))
    options = {"algorithm": "share.py:Share", "steps": 6}
    interrupt("tanks.py:Tanks", "out", at=4, **options)
    assert "there are no checkpoints, as the state of a plug-in's" in caplog.text
    assert_alike(
        resume("tanks.py:Tanks", "out", **options)[0], dmpc.run("tanks.py:Tanks", **options)
    )


def test_an_unfinished_run_is_neither_overwritten_nor_taken_for_another(tmp_path):
    interrupt("office", tmp_path, at=4, steps=6, size=2)
    before = (tmp_path / "checkpoint.zip").read_bytes()
    with pytest.raises(dmpc.InputError, match="--resume goes on with them"):
        dmpc.run("office", steps=6, size=2, out=tmp_path)
    with pytest.raises(dmpc.InputError, match="it is of another run"):
        resume("office", tmp_path, steps=6, size=2, seed=1)
    assert (tmp_path / "checkpoint.zip").read_bytes() == before


def test_a_finished_run_is_not_run_again_and_anothers_is_kept(tmp_path):
    first = dmpc.run("office", steps=3, size=2, out=tmp_path)
    result, taken = resume("office", tmp_path, steps=3, size=2)
    assert not taken
    assert_alike(result, first)
    with pytest.raises(dmpc.InputError, match="already holds results"):
        resume("office", tmp_path, steps=4, size=2)


def test_earlier_results_last_until_the_run_that_replaces_them_ends(tmp_path):
    dmpc.run("office", steps=3, size=2, out=tmp_path)
    interrupt("office", tmp_path, at=4, steps=6, size=2, overwrite=True)
    assert dmpc.load_results(tmp_path).steps == 3
    assert resume("office", tmp_path, steps=6, size=2)[1] == [5, 6]
    assert dmpc.load_results(tmp_path).steps == 6
