import json
import subprocess
import time
from math import inf

import psutil
import pytest

import dmpc
from dmpc.studies import sweep as sweeping
from dmpc.studies.capacity import _search
from tests.conftest import DMPC
from tests.nodes.test_ranks import survivors

GRID = {"algorithm": ["pdas", "explicit"], "loss": [0.0, 0.1], "seed": [1, 2]}
FIXED = ["--network=arcnet", "--size=3", "--steps=4", "--set=network.retries=0,3"]


@pytest.mark.parametrize(("ranks", "extra"), [(0, ["--jobs=2"]), (3, [])])
def test_processes_and_ranks_give_the_same_results(command, ranks, extra):
    flags = [f"--{key}={','.join(map(str, values))}" for key, values in GRID.items()]
    done = command("sweep", "office", *flags, *FIXED, *extra, "--json", ranks=ranks)
    alone = dmpc.sweep(
        "office", **GRID, network="arcnet", size=3, steps=4, vary={"network.retries": [0, 3]}
    )
    assert json.loads(done.stdout) == alone.to_dict()
    assert len(alone.runs) == len(alone.to_pandas()) == 16
    single = dmpc.run(
        "office", algorithm="explicit", network="arcnet", loss=0.1, seed=2, size=3, steps=4
    )
    assert (alone.runs[-1].kpi, alone.runs[-1].traffic) == (single.kpi, single.traffic)
    assert alone.runs[-1].varied == {"network.retries": 3}


def test_a_failed_cell_is_recorded_and_the_rest_go_on(command, tmp_path):
    done = command(
        "sweep",
        "office",
        "--network=mstp",
        "--size=200,2",
        "--steps=1",
        "--set=network.trunks=1",
        "--out=o",
    )
    result = dmpc.load_results(tmp_path / "o")
    assert done.returncode == 1
    assert ([run.size for run in result.runs], [cell.size for cell in result.failures]) == (
        [2],
        [200],
    )
    for text in (
        done.stdout,
        *((tmp_path / "o" / f).read_text() for f in ("sweep.csv", "report.html")),
    ):
        assert "can address 127 leaves" in text


def test_input_that_is_bad_in_every_cell_is_bad_input():
    with pytest.raises(dmpc.InputError, match="no such file"):
        dmpc.sweep("office", seed=[1, 2], weather="absent.epw")


def test_resume_after_a_kill_repeats_no_finished_cell(tmp_path, monkeypatch):
    journal, seeds = tmp_path / "o" / "cells.jsonl", list(range(12))
    arguments = ["sweep", "office", "--steps=24", f"--seed={','.join(map(str, seeds))}", "--out=o"]
    with subprocess.Popen([DMPC, *arguments], cwd=tmp_path, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None and not (
            journal.exists() and journal.read_text().count("\n") >= 2
        ):
            time.sleep(0.01)
        process.kill()
    assert not psutil.wait_procs(survivors(tmp_path), timeout=5)[1]
    finished = journal.read_text().count("\n")
    assert 2 <= finished < 12
    with journal.open("a") as file:
        file.write('{"format": 1, "fingerp')

    with pytest.raises(dmpc.InputError, match="not in this sweep"):
        dmpc.sweep("office", steps=25, seed=seeds, out=journal.parent, resume=True)
    expected, ran, run_cell = dmpc.sweep("office", steps=24, seed=seeds), [], sweeping._run_cell
    monkeypatch.setattr(sweeping, "_run_cell", lambda cell: ran.append(cell) or run_cell(cell))
    for _ in range(2):
        resumed = dmpc.sweep("office", steps=24, seed=seeds, out=journal.parent, resume=True)
        assert resumed.to_dict() == expected.to_dict()
        assert len(ran) == 12 - finished


def test_capacity_agrees_with_counting_the_values():
    central, explicit = dmpc.capacity(
        "office", algorithm=["central", "explicit"], delay=0.5, steps=2, max_size=300
    ).capacities
    # Each zone sends 25 values and gets 4; or sends 2, and all share one.
    assert 900 / (15 * 29) / 1.05 <= central.largest_delay <= 900 / (15 * 29)
    assert 900 / 0.5 / 29 / 1.05 <= central.most_zones <= 900 / 0.5 / 29
    assert 900 / 31 / 1.05 <= explicit.largest_delay <= 900 / 31
    assert (explicit.most_zones, explicit.zones_limited_by) == (300, "search")


@pytest.mark.parametrize("rounded", [round, lambda x: float(f"{x:.3g}")])
@pytest.mark.parametrize("slack", [0.01, 0.5, 0.985, 1.0])
@pytest.mark.parametrize("edge", [0.5, 1, 2.5, 7, 37.6, 999, 5000])
def test_the_search_finds_the_edge_however_the_time_on_the_wire_misleads(edge, slack, rounded):
    found = _search(lambda x: slack * x / edge if x <= edge else inf, 15, 1, 2000, rounded)
    truth = min(edge, 2000)
    if edge < 1:
        assert found is None
    else:
        assert min(truth / 1.05, int(truth)) <= found <= truth


def test_capacity_stops_at_a_full_trunk(command):
    done = command("capacity", "office", "--algorithm=explicit", "--network=mstp", "--steps=1")
    assert "127 (trunk full)" in done.stdout


def test_capacity_names_what_ran_and_counts_a_step_without_commands_as_not_kept():
    small = {"size": 2, "steps": 1, "max_size": 2, "max_delay": 0.01}
    # On a warm morning, these few rounds already give a plan that beats local control.
    keys = {"controller.max_iterations": 20, "controller.accelerate": False, "plant.initial_c": 29}
    result = dmpc.capacity("office", algorithm=["central", "admm"], **small, overrides=keys)
    ran = result.to_pandas()[["method", "distributed"]].values.tolist()
    assert ran == [["central", False], ["admm", True]]
    assert result.notes == [
        "controller.accelerate has no effect: none of these runs uses it",
        "at its limits, admm keeps real time but leaves steps unsolved",
    ]
    (dead,) = dmpc.capacity("office", algorithm="central", loss=1, **small).capacities
    assert (dead.largest_delay, dead.most_zones, dead.method) == (None, None, None)
