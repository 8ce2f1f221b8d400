"""The examples of docs/extending.md, as a user would save and run them."""

import json
import shlex

import pytest

import dmpc
from tests.conftest import ROOT
from tests.manual import examples, files_in, saved_examples

PAGE = ROOT / "docs" / "extending.md"
FILES = files_in(PAGE)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(saved_examples(tmp_path))


def test_the_examples_are_short_and_their_sweep_shows_what_the_page_says(command):
    assert max(len(text.splitlines()) for text in FILES.values()) < 50
    sweep = shlex.split(examples(PAGE, "sh")[0])[1:]
    done = command(*sweep, "--json")
    assert done.returncode == 0, done.stderr
    runs = {(r["algorithm"], r["delay"]): r for r in json.loads(done.stdout)["runs"]}
    assert runs["ipm", 0]["kpi"]["cost"] < runs["share.py:Share", 0]["kpi"]["cost"]
    assert runs["ipm", 1]["kpi"] == runs["none", 0]["kpi"]
    assert runs["share.py:Share", 1]["network_seconds_max"] == pytest.approx(4)
    assert runs["share.py:Share", 1]["deadline_misses"] == 0


@pytest.mark.parametrize("algorithm", ["share.py:Share", "inexact-ipm"])
def test_ranks_load_the_files_themselves(command, tmp_path, algorithm):
    (tmp_path / "elsewhere").mkdir()
    scenario = f"""
        plant = {{ kind = "../tanks.py:Tanks", size = 4, parameters = {{ supply = 1.2 }} }}
        controller = {{ algorithm = "{"../" * (".py" in algorithm)}{algorithm}" }}
        network = {{ kind = "{"../radio.py:Radio" if ".py" in algorithm else "ideal"}" }}
        run = {{ steps = 4, step_s = 5.0 }}
    """
    (tmp_path / "elsewhere" / "mine.toml").write_text(scenario)
    done = command("run", "elsewhere/mine.toml", "--json", "--out=out", ranks=3)
    assert done.returncode == 0, done.stderr
    alone = dmpc.run("out/scenario.toml")
    assert json.loads(done.stdout) == alone.to_dict()
    assert (alone.size, alone.deadline_s, alone.fallback_steps) == (4, 5, 0)
    assert not list(tmp_path.rglob("__pycache__"))
    (tmp_path / "tanks.py").write_text("raise SystemExit")
    assert "tank-3.level" in dmpc.load_results("out").to_html()


def test_a_users_network_sets_the_time():
    run = dmpc.run(
        "tanks.py:Tanks", algorithm="share.py:Share", network="radio.py:Radio", delay=0.5, steps=1
    )
    assert run.network_seconds_max == pytest.approx(0.05 * (1 + 2 + 3 + 1) + 4 * 0.5)


def test_a_changed_file_is_read_again_and_is_not_resumed_from(tmp_path):
    first = dmpc.sweep("tanks.py:Tanks", algorithm="none", steps=2, out="out").runs[0]
    (tmp_path / "tanks.py").write_text(FILES["tanks.py"].replace("initial=0.5", "initial=0.7"))
    assert dmpc.run("tanks.py:Tanks", algorithm="none", steps=2).kpi != first.kpi
    with pytest.raises(dmpc.InputError, match="not in this sweep"):
        dmpc.sweep("tanks.py:Tanks", algorithm="none", steps=2, out="out", resume=True)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "ca.sqrt(",
            "ca.fabs(",
            r"tanks.py: line \d+: the dynamics of state 'tank-0.level': it is not",
        ),
        ("inflows = []", "inflows = [", r"tanks.py: line \d+: SyntaxError"),
        ("import numpy as np", "import nothing", "tanks.py: line 2: ModuleNotFoundError"),
        ("def Tanks", "def Tank", "tanks.py: unknown name 'Tanks'; did you mean 'Tank'"),
        ("    return model", "", "Name is a dmpc.Model or a function that returns one"),
    ],
)
def test_a_fault_in_a_users_file_is_one_message(tmp_path, old, new, message):
    (tmp_path / "tanks.py").write_text(FILES["tanks.py"].replace(old, new))
    with pytest.raises(dmpc.InputError, match=message):
        dmpc.run("tanks.py:Tanks")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"algorithm": "radio.py:Radio"}, "should be a subclass of dmpc.Hub"),
        ({"network": "share.py:Share"}, "should be a subclass of dmpc.Network"),
        ({"algorithm": "gone.py:Share"}, "gone.py: cannot be read"),
        ({"overrides": {"plant.parameters.suply": 1}}, "unexpected keyword argument 'suply'"),
    ],
)
def test_the_wrong_plugin_is_refused(options, message):
    with pytest.raises(dmpc.InputError, match=message):
        dmpc.run("tanks.py:Tanks", **options)
