"""A result names the method that ran, holds its notes, and says when leaves were lost."""

import csv
import json
import logging
import shutil
from dataclasses import replace

import pytest

import dmpc
from dmpc.cli.tables import print_summary
from dmpc.emulation.hub_node import HubNode
from dmpc.registry import STAR, WITH_ROUNDS
from dmpc.results.notes import MOST_NOTES, notes_so_far, taking_notes
from dmpc.studies.building_loop import BuildingLoop
from tests.commands.test_unused_keys import LINEAR, two_carts
from tests.storage.test_promises import SAMPLES
from tests.storage.test_resuming import interrupt, resume

# Made up. Its last leaf speaks up, wherever that runs, and its second step is handed over.
PLUGIN = """
import logging
import numpy as np
import dmpc
from dmpc.controllers.outcome import Outcome

def Carts():
    model = dmpc.Model(step_s=1.0)
    for name in ("left", "right"):
        with model.leaf(name):
            x, u = model.state("x", 1.0), model.input("u")
            model.derivative(x, u)
            model.cost(x**2 + u**2)
    return model

class Talkers(dmpc.Leaves):
    def on_gather(self, topic):
        if "right" in self.names:
            logging.getLogger("dmpc").warning("the right cart <creaks>")
            logging.getLogger("dmpc.activity").warning("oiling")
        return self.read("x")

    def on_message(self, message):
        self.set_inputs(-0.1 * self.read("x"), message)

class Hub(dmpc.Hub):
    leaf_class = Talkers

    def decide(self, link):
        link.gather("x")
        link.broadcast("go", np.ones(1), final=True)
        return Outcome(handover="central, because it was tired" if link.start_s == 1 else None)
"""
CARTS, HUB = "carts.py:Carts", "carts.py:Hub"
NOTES = ["the right cart <creaks>", "a step was handed over to central, because it was tired"]


@pytest.fixture
def plugin(tmp_path, monkeypatch):
    (tmp_path / "carts.py").write_text(PLUGIN)
    monkeypatch.chdir(tmp_path)


def coupled_carts():
    """Made up. One leaf's state moves the other's, so it is no star."""
    model = dmpc.Model(step_s=1.0)
    states, inputs = [], []
    for name in ("left", "right"):
        with model.leaf(name):
            states.append(model.state("x", 1.0))
            inputs.append(model.input("u", lower=-1.0, upper=1.0))
            model.cost(states[-1] ** 2 + inputs[-1] ** 2)
    for own, other, push in zip(states, states[::-1], inputs, strict=True):
        model.derivative(own, 0.1 * (other - own) + push)
    return model


@pytest.mark.parametrize(
    ("source", "algorithm", "distributed"),
    [
        *((two_carts, name, name in WITH_ROUNDS) for name in (*STAR, "ipm", "inexact-ipm")),
        (coupled_carts, "admm", False),
        (coupled_carts, "pdas", False),
    ],
)
def test_distributed_says_whether_the_leaves_took_part(source, algorithm, distributed):
    keys = {"algorithm": algorithm, "overrides": {"controller.horizon": 3}}
    for result in (dmpc.solve(source, **keys), dmpc.run(source, steps=1, **keys)):
        summary = result.to_dict()
        assert (summary["method"], summary["distributed"]) == (algorithm, distributed)
        assert any("runs at the hub" in note for note in result.notes) == (source is coupled_carts)


def test_a_run_with_a_handover_names_both_methods_everywhere(plugin, tmp_path, capsys):
    result = dmpc.run(CARTS, algorithm=HUB, steps=3, out="out")
    for found in (result, dmpc.load_results("out")):
        assert (found.method, found.distributed) == (f"{HUB}+central", True)
        assert (found.method_steps, found.notes) == ({HUB: 2, "central": 1}, NOTES)
    rows = list(csv.DictReader((tmp_path / "out" / "trajectory.csv").read_text().splitlines()))
    assert [row["method:central"] + row["distributed"] for row in rows] == ["01", "10", "01"]
    page = (tmp_path / "out" / "report.html").read_text()
    assert "handed 1 of 3 steps over to central" in page
    assert "<li>the right cart &lt;creaks&gt;</li>" in page
    print_summary(result)
    assert f"{HUB} in 2 steps, central in 1 step" in capsys.readouterr().out


def test_a_solve_that_is_handed_over_names_the_method_that_finished(monkeypatch):
    monkeypatch.setattr("dmpc.algorithms.pdas._MOST_ROUNDS", 1)
    result = dmpc.solve(two_carts, algorithm="pdas")
    assert result.traffic.values_up > 0
    assert (result.algorithm, result.method, result.distributed) == ("pdas", "central", False)
    assert result.notes == [f"the problem was handed over to {result.handover}"]


@pytest.mark.parametrize("silenced", ["level", "disabled", "everything"])
def test_notes_are_stored_though_logging_is_silenced(plugin, monkeypatch, caplog, silenced):
    logger = logging.getLogger("dmpc")
    monkeypatch.setattr(logger, "disabled", silenced == "disabled")
    logger.setLevel(logging.ERROR if silenced == "level" else logging.NOTSET)
    logging.disable(logging.CRITICAL if silenced == "everything" else logging.NOTSET)
    try:
        result = dmpc.run(CARTS, algorithm=HUB, steps=2)
    finally:
        logging.disable(logging.NOTSET)
        logger.setLevel(logging.NOTSET)
    assert result.notes == NOTES
    assert "creaks" not in caplog.text
    assert dmpc.run(CARTS, algorithm="none", steps=1).notes == []


def test_notes_come_from_other_ranks(plugin, command):
    done = command("run", CARTS, f"--algorithm={HUB}", "--steps=1", "--json", ranks=2)
    assert json.loads(done.stdout)["notes"] == NOTES[:1]
    assert done.stderr.count("creaks") == 1


def test_notes_come_from_workers_and_outlast_a_resume(plugin, tmp_path, caplog):
    for resuming in (False, True):
        caplog.clear()
        grid = {"algorithm": ["none", HUB], "steps": 2, "jobs": 2}
        sweep = dmpc.sweep(CARTS, **grid, out="out", resume=resuming, overwrite=True)
        assert caplog.text.count("creaks") == 1
        for found in (sweep, dmpc.load_results("out")):
            assert (found.notes, [run.notes for run in found.runs]) == (NOTES, [[], NOTES])
    rows = list(csv.DictReader((tmp_path / "out" / "sweep.csv").read_text().splitlines()))
    assert [(row["method"], row["distributed"], row["notes"]) for row in rows] == [
        ("none", "False", ""),
        (f"{HUB}+central", "True", " | ".join(NOTES)),
    ]
    assert f"creaks&gt; (in 1 run: {HUB})" in sweep.to_html()


def test_a_resumed_run_has_the_notes_and_handovers_of_its_earlier_steps(tmp_path, monkeypatch):
    def decide(loop, decide=BuildingLoop._decide):
        return replace(decide(loop), handover="central, because" if loop.steps_done == 2 else None)

    monkeypatch.setattr(BuildingLoop, "_decide", decide)
    options = {"algorithm": "explicit", "size": 1, "steps": 8, "overrides": {"controller.rho": 1.0}}
    interrupt("office", tmp_path, at=6, **options)
    result, taken = resume("office", tmp_path, **options)
    assert taken == [7, 8]
    assert (len(result.notes), result.method) == (2, "explicit+central")
    assert result.to_dict() == dmpc.run("office", **options).to_dict()


def test_a_flood_of_notes_is_cut_short():
    with taking_notes(shown=False):
        for number in range(2 * MOST_NOTES):
            logging.getLogger("dmpc").warning("note %d", number)
        assert len(notes_so_far()) == MOST_NOTES + 1
        assert "there were more notes" in notes_so_far()[-1]


def test_the_notes_of_an_emulated_device_are_stored(monkeypatch):
    pytest.importorskip("bacpypes3")
    speak = logging.getLogger("dmpc").warning
    monkeypatch.setattr(HubNode, "ready", lambda _: speak("the hub is up") or True)
    keys = {"emulation.processes": 1, "controller.rho": 1.0}
    result = dmpc.emulate("office", algorithm="explicit", size=1, steps=1, port=0, overrides=keys)
    assert result.notes == ["controller.rho has no effect: explicit ignores it", "the hub is up"]
    assert (result.method, result.distributed) == ("explicit", True)


def test_stored_results_get_no_values_that_they_did_not_record(tmp_path):
    samples = shutil.copytree(SAMPLES, tmp_path / "samples")
    run, sweep = (dmpc.load_results(samples / name) for name in ("office", "sweep"))
    resumed = dmpc.sweep(
        "office", delay=[0, 0.1], size=2, steps=4, seed=3, out=samples / "sweep", resume=True
    )
    for old in (run, *sweep.runs, *resumed.runs):
        assert (old.method, old.distributed, old.notes, old.steps_not_kept) == (None,) * 4
    for old in (run, sweep):
        assert "not recorded" in old.to_html()
        assert "did not store notes" in old.to_html()


def like_units():
    return dmpc.SymmetricProblem(
        units=2, horizon=3, A=dmpc.Blocks([[0.9]]), B=dmpc.Blocks([[1.0]]),
        Q=dmpc.Blocks([[1.0]]), R=dmpc.Blocks([[1.0]]), x0=[1.0, 2.0],
    )  # fmt: skip


@pytest.mark.parametrize(
    ("problem", "algorithm", "leaf"),
    [
        *((two_carts, name, "right") for name in (*STAR, "pdip", "ipm", "inexact-ipm")),
        *(("star", name, None) for name in STAR),
        (LINEAR, "pdip", "unit-1"),
        ("units", "pdip-symmetric", "unit-2"),
        ("units", "admm-symmetric", "unit-2"),
    ],
)
def test_a_solve_that_loses_a_leaf_says_so(problem, algorithm, leaf):
    if problem == "star":
        problem = dmpc.families.office(3)
        leaf = problem.groups[0].names[1]
    problem = like_units() if problem == "units" else problem
    keys = {"network.faults": [{"kind": "leaf-outage", "leaf": leaf, "start_s": 0.0}]}
    result = dmpc.solve(problem, algorithm=algorithm, delay=0.03, overrides=keys)
    assert (result.status, result.lost_leaves) == ("deadline", [leaf])
    assert any("leaves were lost" in note and leaf in note for note in result.notes)
