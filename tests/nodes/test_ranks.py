import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import psutil
import pytest

import dmpc
from nodes.placement import place_leaves
from tests.conftest import CASES, DMPC, launcher

PIPES = {
    "stdin": subprocess.DEVNULL,
    "stdout": subprocess.PIPE,
    "stderr": subprocess.PIPE,
    "text": True,
}


def survivors(folder):
    """The processes that were started in a test's own folder and still run."""
    found = psutil.process_iter(["cwd", "status"])
    return [p for p in found if p.info["cwd"] == str(folder) and p.info["status"] != "zombie"]


def error_lines(text):
    return [line for line in text.splitlines() if line.startswith("error:")]


@pytest.mark.parametrize("ranks", range(1, 8))
def test_every_leaf_gets_one_rank(ranks):
    runs = place_leaves(5, ranks)
    assert [leaf for run in runs for leaf in run] == [0, 1, 2, 3, 4]
    assert len(runs) == ranks
    assert max(map(len, runs)) == -(-5 // ranks)


@pytest.mark.parametrize(
    ("algorithm", "ranks"),
    [
        ("pdas", 4),
        ("pdas-compact", 3),
        ("admm", 2),
        ("dual-decomposition", 2),
        ("explicit", 6),
        ("trim-respond", 3),
    ],
)
def test_any_rank_count_gives_the_same_run(command, tmp_path, algorithm, ranks):
    options = {"algorithm": algorithm, "network": "arcnet", "loss": 0.15, "size": 5, "steps": 6}
    alone = dmpc.run("office", **options, overrides={"plant.initial_c": 29})
    flags = [f"--{key}={value}" for key, value in options.items()]
    done = command(
        "run", "office", *flags, "--set=plant.initial_c=29", "--json", "--out=o", ranks=ranks
    )
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["traffic"] == alone.to_dict()["traffic"]
    table = pd.read_csv(tmp_path / "o" / "trajectory.csv").drop(columns="format")
    assert table.to_numpy() == pytest.approx(alone.to_pandas().to_numpy(), abs=1e-9)
    assert ("more ranks (6) than leaves (5)" in done.stderr) == (ranks == 6)


@pytest.mark.parametrize("algorithm", ["pdas", "pdas-compact"])
def test_ranks_flag_solves_mixed_leaves_even_beside_a_users_plants_py(command, tmp_path, algorithm):
    for name in ("plants", "network", "nodes"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('the wrong module')")
    path = CASES / "mixed-sizes-4.json"
    done = command("solve", path, "--algorithm", algorithm, "--ranks", 7, "--json")
    spread, alone = json.loads(done.stdout), dmpc.solve(path, algorithm=algorithm).to_dict()
    assert [spread[key] for key in ("iterations", "traffic")] == [
        alone["iterations"],
        alone["traffic"],
    ]
    assert spread["u0"] == pytest.approx(alone["u0"], abs=1e-9)
    assert "2 stay idle" in done.stderr


def test_every_rank_of_a_users_script_gets_the_result(tmp_path):
    script = f"import dmpc; print(dmpc.solve({str(CASES / 'paper-10.json')!r}).status + ';')"
    done = subprocess.run(
        [*launcher(3), sys.executable, "-c", script], cwd=tmp_path, timeout=100, **PIPES
    )
    assert done.stdout.count("solved;") == 3


@pytest.mark.parametrize(
    ("failing", "hanging", "named"),
    [("0", "", "0"), ("2", "", "2"), ("12", "", "12"), ("2", "0", "2"), ("1", "2", "1")],
)
def test_an_exception_ends_every_rank_with_one_message(tmp_path, failing, hanging, named):
    done = subprocess.run(
        [*launcher(3), sys.executable, "-P", str(Path(__file__).with_name("faulty.py"))],
        cwd=tmp_path,
        env=os.environ | {"FAIL_ON": failing, "HANG_ON": hanging},
        timeout=100,
        **PIPES,
    )
    assert time.time() - min(path.stat().st_mtime for path in tmp_path.glob("failed-*")) < 5
    assert done.returncode != 0
    (message,) = error_lines(done.stderr)
    assert any(f"rank {rank} failed: ZeroDivisionError: planted" in message for rank in named)
    assert "Traceback" not in done.stderr
    assert not survivors(tmp_path)


@pytest.mark.parametrize(
    ("ranks", "arguments"),
    [
        (0, ["run", "--steps=99999"]),
        (3, ["run", "--steps=99999"]),
        (0, ["sweep", "--seed=" + ",".join(map(str, range(200)))]),
        (2, ["sweep", "--seed=" + ",".join(map(str, range(200)))]),
    ],
    ids=["run", "mpi run", "sweep", "mpi sweep"],
)
def test_ctrl_c_ends_everything(tmp_path, ranks, arguments):
    with subprocess.Popen(
        [*launcher(ranks), DMPC, *arguments, "office"],
        cwd=tmp_path,
        start_new_session=True,
        **PIPES,
    ) as process:
        try:
            while process.stderr.readline().startswith("note"):
                pass
            os.killpg(process.pid, signal.SIGINT)
            _, errors = process.communicate(timeout=5)
        finally:
            process.kill()
    assert process.returncode != 0
    assert len(error_lines(errors)) == 1
    assert "Traceback" not in errors
    assert not psutil.wait_procs(survivors(tmp_path), timeout=2)[1]


@pytest.mark.parametrize("rank", ["0", "1"])
def test_a_foreign_launcher_is_named_once(command, rank):
    done = command("run", "office", OMPI_COMM_WORLD_SIZE="2", OMPI_COMM_WORLD_RANK=rank)
    if rank == "0":
        assert done.returncode == 2
        assert "the launcher and the MPI library do not match: Open MPI's mpirun" in done.stderr
    else:
        assert done.stderr == done.stdout == ""
