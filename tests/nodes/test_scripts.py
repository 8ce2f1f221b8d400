"""Users' scripts that start processes of their own, or run under mpirun."""

import multiprocessing
import subprocess
import sys

import numpy as np
import pytest

import dmpc
from nodes.agreement import require_agreement, state_arguments
from nodes.errors import DisagreementError
from tests.conftest import launcher
from tests.nodes.test_ranks import PIPES

UNDER_MPI = """
import os, subprocess, sys
from mpi4py import MPI
import dmpc

def plant(start):
    model = dmpc.Model()
    for name in "ab":
        with model.leaf(name):
            x = model.state("x", start)
            model.next(x, x)
            model.cost(x)
    return model

rank = MPI.COMM_WORLD.rank
try:
    dmpc.run(plant(1.0), algorithm="none", steps=2 + rank)
except dmpc.InputError as error:
    print(f"{error};", flush=True)
print(f"cost {dmpc.run(plant(1.0), algorithm='none', steps=2).kpi.cost};", flush=True)
child = "from network.launcher import detect_launch as d; print(f'child of {d().size};')"
for close_fds in (True, False):
    subprocess.run([sys.executable, "-c", child], close_fds=close_fds)
"""


def run_script(folder, text, ranks=0):
    (folder / "script.py").write_text(text)
    command = [*launcher(ranks), sys.executable, "script.py"]
    return subprocess.run(command, cwd=folder, timeout=200, **PIPES)


def test_ranks_that_disagree_all_get_an_error_and_their_children_run_alone(tmp_path):
    done = run_script(tmp_path, UNDER_MPI, ranks=2)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("run.steps: it differs between ranks 0 and 1 (2 and 3)") == 2
    assert done.stdout.count("cost 4.0;") == 2
    assert done.stdout.count("child of 1;") == 4


class OtherRank:
    ranks = 2

    def __init__(self, value):
        self._answer = state_arguments({"problem": value})

    def send(self, *_):
        pass

    def receive(self):
        return 1, self._answer


def model(weight=1.0, load=(1, 2)):
    made = dmpc.Model()
    x = made.state("x")
    made.next(x, x + made.forecast("load", load))
    made.cost(weight * x**2)
    return made


def test_ranks_compare_what_their_arguments_hold(tmp_path):
    for name, text in (("a", "one"), ("copy", "one"), ("b", "two")):
        (tmp_path / name).write_text(text)
    matrix = np.array([[1.0, np.inf]])
    for own, alike, unlike in [
        (model(), model(), model(weight=2.0)),
        (model(), None, model(load=(1, 3))),
        (tmp_path / "a", str(tmp_path / "copy"), tmp_path / "b"),
        ({"A": matrix}, {"A": matrix * (1 + 1e-15)}, {"A": 2 * matrix}),
        (dmpc.load_scenario("battery"), dmpc.load_scenario("battery"), "battery"),
    ]:
        require_agreement(OtherRank(alike), {"problem": own})
        with pytest.raises(DisagreementError, match="problem: it differs between ranks 0 and 1"):
            require_agreement(OtherRank(unlike), {"problem": own})


def test_a_script_without_a_main_guard_is_told_so(tmp_path):
    done = run_script(tmp_path, 'import dmpc\ndmpc.sweep("battery", steps=1, seed=[0, 1], jobs=2)')
    assert 'under `if __name__ == "__main__":`' in done.stderr.splitlines()[-1]
    assert done.stderr.count("Traceback") == 1


def test_a_worker_of_a_pool_sweeps_by_itself_and_cannot_emulate(monkeypatch):
    monkeypatch.setitem(multiprocessing.current_process()._config, "daemon", True)
    assert len(dmpc.sweep("battery", size=2, steps=1, seed=[0, 1], jobs=2).runs) == 2
    with pytest.raises(dmpc.InputError, match=r"a worker of a multiprocessing\.Pool cannot"):
        dmpc.emulate("office", size=1, steps=1, port=0)
