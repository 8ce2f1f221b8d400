import json
import re
import subprocess
import sys
import tomllib

import pytest

import dmpc
from dmpc.cli.arguments import settings_and_axes
from dmpc.scenarios.delay_file import read_delays
from tests.conftest import CASES


def test_a_run_fills_its_folder_and_can_be_repeated_from_it(command, tmp_path):
    done = command("run", "office", "--delay", 0.03, "--steps", 40, "--out", "results")
    assert done.returncode == 0, done.stderr
    assert "met all 40 deadlines" in done.stdout
    assert "40/40 steps" in done.stderr
    folder = tmp_path / "results"
    summary = json.loads((folder / "summary.json").read_text())
    assert summary["format"] == 1
    assert set(summary["kpi"]) == {
        "energy_kwh",
        "peak_kw",
        "cost",
        "discomfort_kh",
        "actuator_travel",
    }
    assert len((folder / "trajectory.csv").read_text().splitlines()) == 41
    assert dmpc.run(folder / "scenario.toml").to_dict() == summary
    assert dmpc.load_results(folder).to_dict() == summary
    report = (folder / "report.html").read_bytes()
    (folder / "report.html").unlink()
    assert command("report", "results").returncode == 0
    assert (folder / "report.html").read_bytes() == report


def test_earlier_results_are_kept_unless_asked(tmp_path):
    dmpc.run("office", steps=1, out=tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(dmpc.InputError, match="already holds results"):
        dmpc.run("office", steps=2, out=tmp_path)
    with pytest.raises(dmpc.InputError, match="already holds results"):
        dmpc.sweep("office", steps=2, out=tmp_path, resume=True)
    with pytest.raises(dmpc.InputError, match="no such file"):
        dmpc.run("office", weather="absent.epw", out=tmp_path, overwrite=True)
    assert dmpc.load_results(tmp_path).steps == 1
    dmpc.sweep("office", steps=2, out=tmp_path, overwrite=True)
    assert dmpc.load_results(tmp_path).runs[0].steps == 2
    assert not (tmp_path / "trajectory.csv").exists()
    assert (tmp_path / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize(
    ("arguments", "ranks", "message"),
    [
        (["run", "office", "--delay", "-1"], 3, "delay (network.delay_s): should be greater than"),
        (["run", "office", "--weather", "absent.epw"], 2, "absent.epw: no such file"),
        (["run", "office", "--steps", "many"], 2, "Invalid value for '--steps'"),
        (["solve", "absent.json"], 2, "absent.json: no such file"),
        (["run", "ofice"], 0, "did you mean 'office'?"),
        (["run", "office", "--set", "size"], 0, "should look like table.key=value"),
        (["sweep", "office", "--delay", "0,x"], 0, "--delay: 'x' is not a number"),
        (["sweep", "office", "--delay", "0,nan"], 0, "should be a finite number"),
        (
            ["solve", CASES / "paper-10.json", "--algorithm", "explicit"],
            0,
            "does not solve star problems",
        ),
        (["report", "."], 0, "summary.json: cannot be read"),
    ],
)
def test_bad_input_gets_exit_2_and_one_message(command, arguments, ranks, message):
    done = command(*arguments, ranks=ranks)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.count(message) == 1, done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[plant]\nszie = 3", "plant.szie: unknown key 'szie'; did you mean 'size'?"),
        ("[plnat]", "did you mean 'plant'?"),
        ("[[plant.zones]]\nname = 'a'\nfacde = 'east'", "plant.zones[0].facde: unknown key"),
        ("[[plant.zones]]\nname = 'a'\nneighbours = ['b']", "unknown neighbour, 'b'"),
        ("[plant.comfort]\nlower_c = 25", "plant.comfort: lower_c (25) is above upper_c (24)"),
        ("[plant]\nsize = 2.5", "plant.size: should be a valid integer, not 2.5"),
        ("[plant]\nstart_day = '15-07'", "is not a month and a day"),
        ("[run]\nstep_s = nan", "run.step_s: should be a finite number"),
        ("[run]\ndeadline_s = 901", "is past step_s"),
        ("[network]\nkind = 'arknet'", "did you mean 'arcnet'?"),
        ("# only a comment", "it sets nothing"),
        ("format = 2", "format: should be 1, not 2"),
        ("run = 3", "run: should be a table"),
        ("[run\n", "not valid TOML"),
    ],
)
def test_a_bad_scenario_names_its_file_place_and_cause(tmp_path, text, message):
    path = tmp_path / "mine.toml"
    path.write_text(text)
    with pytest.raises(dmpc.InputError, match=f"^{re.escape(str(path))}: .*{re.escape(message)}"):
        dmpc.run(path)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"network.baud": 1000}, "network.baud: mstp runs at"),
        ({"network.max_apdu_bytes": 1476}, "carries at most 480"),
        ({"network.trunks": 1, "plant.size": 128}, "need at least 2 trunks"),
        ({"network.faults": [{"kind": "slow-leaf", "leaf": "wst-1"}]}, "did you mean 'west-1'"),
        ({"network.faults": [{"kind": "lost-token", "trunk": 1}]}, "trunk: 1 is not from 0 to 0"),
        ({"plant.start_day": "02-29"}, "has no 02-29"),
    ],
)
def test_settings_that_do_not_fit_together_are_refused(settings, message):
    with pytest.raises(dmpc.InputError, match=message):
        dmpc.run("office", network="mstp", overrides=settings)


@pytest.mark.parametrize(("case", "exit_status"), [("paper-10", 0), ("infeasible-hot-zone", 1)])
def test_solve_prints_one_json_document(command, tmp_path, case, exit_status):
    done = command("solve", CASES / f"{case}.json", "--json", "--out", "o", ranks=2)
    assert done.returncode == exit_status
    assert json.loads(done.stdout) == json.loads((tmp_path / "o" / "summary.json").read_text())


def test_init_prints_the_bundled_scenario_with_examples_that_work(command, tmp_path):
    text = command("init", "office").stdout
    assert dmpc.load_scenario(tomllib.loads(text)) == dmpc.load_scenario("office")
    uncommented = re.sub(r"^# (\w+ = |\[\[)", r"\1", text, flags=re.MULTILINE)
    assert dmpc.load_scenario(tomllib.loads(uncommented)).plant.zones[0].name == "lobby"


def test_settings_that_a_network_ignores_get_a_note(caplog):
    dmpc.run("office", network="ideal", delay=0.1, steps=1, overrides={"network.baud": 9600})
    assert "the ideal network ignores the delay" in caplog.text
    assert "the ideal network ignores baud" in caplog.text


def test_a_plain_terminal_gets_its_table(command):
    assert "Discomfort" in command("run", "office", "--steps=1", PYTHONIOENCODING="ascii").stdout


def test_list_names_what_is_on_offer(command):
    text = command("list").stdout
    assert all(name in text for name in ("office", "trim-respond", "bacnet-ip"))


def test_paths_are_relative_to_the_scenario(tmp_path):
    (tmp_path / "times.csv").write_text("delay_s\n0.5\n")
    (tmp_path / "mine.toml").write_text("[network]\nkind = 'per-value'\ndelay_file = 'times.csv'")
    result = dmpc.run(tmp_path / "mine.toml", algorithm="explicit", steps=1)
    assert (result.delay, result.network_seconds_max) == (0.5, 0.5 * 31)


@pytest.mark.parametrize(
    "text",
    [
        "0.25\n1.5",
        "Site survey\n\nwhen;Delay (s)\nmon;0,25\ntue;1,5\n;",
        '# log\n"delay_ms",x\n250,a\n1500,b',
    ],
)
def test_delay_files(tmp_path, text):
    (tmp_path / "times.csv").write_text(text, encoding="utf-16")
    assert read_delays(tmp_path / "times.csv") == [0.25, 1.5]


@pytest.mark.parametrize(
    "text",
    [
        "delay_s\n-1",
        "1\nslow",
        "1\n1,5",
        "delay_ms;x\n1,500;a",
        "delay_s\nnan",
        "x,delay_s\nTotal,3",
    ],
)
def test_a_doubtful_delay_is_refused_by_line(tmp_path, text):
    (tmp_path / "times.csv").write_text(text)
    with pytest.raises(dmpc.InputError, match="line 2"):
        read_delays(tmp_path / "times.csv")


def test_commas_in_a_sweeps_set_make_an_axis():
    texts = ["a.b=1,2.5", "a.c=real,double", "a.d=[1,2]", 'a.e="x,y"', "a.f=07-15", "a.g=.5"]
    assert settings_and_axes(texts) == (
        {"a.d": [1, 2], "a.e": "x,y", "a.f": "07-15", "a.g": 0.5},
        {"a.b": [1, 2.5], "a.c": ["real", "double"]},
    )


@pytest.mark.parametrize(
    ("module", "heavy"),
    [
        ("dmpc.cli.commands", ["numpy", "pydantic"]),
        ("dmpc.api", ["plotly", "pandas", "pvlib", "mpi4py"]),
    ],
)
def test_heavy_libraries_wait_until_they_are_needed(module, heavy):
    script = f"import sys, {module}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not set(heavy) & set(loaded)


def test_every_public_name_resolves():
    assert all(getattr(dmpc, name) is not None for name in dmpc.__all__)
