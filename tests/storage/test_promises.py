"""Programs written against a release keep working, and what it stored keeps opening.

The folders under samples/ were written by the format's first release. They are never rewritten.
"""

import csv
import json
import shutil
import tomllib
from pathlib import Path
from zipfile import ZipFile

import pytest

import dmpc
from tests.storage.interface import RECORD, interface

SAMPLES = Path(__file__).with_name("samples") / "1"
SMALL = {"size": 2, "steps": 4, "seed": 3}


@pytest.fixture
def samples(tmp_path):
    return Path(shutil.copytree(SAMPLES, tmp_path / "samples"))


def test_no_name_or_argument_has_gone_and_every_new_one_is_recorded():
    recorded, present = json.loads(RECORD.read_text()), interface()
    gone = [name for name in recorded if name not in present]
    gone += [
        f"{name}: {part}"
        for name, parts in recorded.items()
        for part in parts
        if not {part, f"{part}?"} & {*present.get(name, [])}
    ]
    assert not gone, "users' programs would break"
    assert present == recorded, "record the additions: python -m tests.storage.interface"


def holds(whole, part):
    """Later versions may add keys."""
    if isinstance(part, dict):
        return all(key in whole and holds(whole[key], value) for key, value in part.items())
    if isinstance(part, list):
        return len(whole) == len(part) and all(map(holds, whole, part))
    return whole == part


@pytest.mark.parametrize("name", ["office", "freeway", "heat-pump", "sweep"])
def test_stored_results_open_whole(samples, name):
    folder = samples / name
    result = dmpc.load_results(folder)
    assert holds(result.to_dict(), json.loads((folder / "summary.json").read_text()))
    table = folder / ("sweep.csv" if name == "sweep" else "trajectory.csv")
    header, *rows = csv.reader(table.read_text().splitlines())
    assert len(result.to_pandas()) == len(rows)
    assert set(header) - set(result.to_pandas()) == {"format"}
    column = header.index("network_seconds_max" if name == "sweep" else "network_s")
    assert list(result.to_pandas()[header[column]]) == [float(row[column]) for row in rows]
    assert "<html" in result.to_html()


@pytest.mark.parametrize("name", ["office", "freeway", "heat-pump"])
def test_a_stored_scenario_repeats_its_run(name):
    stored = json.loads((SAMPLES / name / "summary.json").read_text())
    again = dmpc.run(SAMPLES / name / "scenario.toml").to_dict()
    assert again["kpi"] == pytest.approx(stored["kpi"], rel=1e-4, abs=1e-6)
    assert dmpc.load_scenario(stored["scenario"]) == dmpc.load_scenario(again["scenario"])


def test_a_stored_journal_and_checkpoint_are_resumed(samples):
    (samples / "sweep" / "summary.json").unlink()
    sweep = dmpc.sweep(
        "office", delay=[0, 0.1], out=samples / "sweep", resume=True, **SMALL,
        progress=lambda *_: pytest.fail("a finished cell was run again"),
    )  # fmt: skip
    assert len(sweep.runs) == 2
    run = dmpc.run("office", network="mstp", out=samples / "unfinished", resume=True, **SMALL)
    assert run.kpi.cost == pytest.approx(dmpc.load_results(SAMPLES / "office").kpi.cost, rel=1e-4)


@pytest.mark.parametrize(("name", "objective"), [("star.json", 2.5), ("linear.json", 2.5)])
def test_stored_problems_are_solved(name, objective):
    """By hand: x = 2 + u, so x^2 + u^2 is least at u = -1; a bound of -0.5 gives 2.25 + 0.25."""
    assert dmpc.solve(SAMPLES / name).objective == pytest.approx(objective)


def test_a_later_format_is_refused_by_name(samples):
    summary = samples / "office" / "summary.json"
    summary.write_text(summary.read_text().replace('"format": 1', '"format": 2', 1))
    with pytest.raises(dmpc.InputError, match=r"summary\.json: format is 2; this version reads 1"):
        dmpc.load_results(samples / "office")


def test_every_file_written_has_its_format_and_every_summary_its_means_of_repeating(tmp_path):
    dmpc.run("office", out=tmp_path / "run", **SMALL)
    dmpc.sweep("office", out=tmp_path / "sweep", **SMALL)
    dmpc.capacity("office", algorithm="explicit", max_size=2, out=tmp_path / "capacity", **SMALL)
    dmpc.solve(SAMPLES / "star.json", seed=3, out=tmp_path / "solve")
    for path in (*tmp_path.glob("*/*"), SAMPLES / "unfinished" / "checkpoint.zip"):
        match path.suffix:
            case ".json" | ".jsonl":
                about = json.JSONDecoder().raw_decode(path.read_text())[0]
            case ".toml":
                about = tomllib.loads(path.read_text())
            case ".csv":
                about = next(csv.DictReader(path.read_text().splitlines()))
            case ".zip":
                about = json.loads(ZipFile(path).read("checkpoint.json"))
            case _:
                about = {"format": path.read_text().count('name="dmpc-format" content="1"')}
        assert int(about["format"]) == 1, path
        if path.stem in ("summary", "cells", "checkpoint"):
            assert about["scenario"]["run"]["seed"] == 3, path
            assert {"python", "numpy"} <= about["versions"].keys()
            assert about["dmpc_version"]


def test_a_stored_polynomial_problem_is_solved():
    problem = dmpc.PolynomialProblem.load(SAMPLES / "polynomial.npz")
    assert dmpc.solve(problem).objective == pytest.approx(2.5, abs=1e-6)
