"""The built package, and the launch folder."""

import json
import os
import re
import runpy
import subprocess
import sys

import dmpc
from tests.conftest import ROOT, launcher


def test_the_headline_run_works_from_a_package_outside_the_checkout(tmp_path):
    site, python = tmp_path / "site", [sys.executable, "-P"]
    options = ["--quiet", "--no-deps", "--no-index", "--no-build-isolation", f"--target={site}"]
    subprocess.run([*python, "-m", "pip", "install", *options, ROOT], check=True)
    place = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}, "text": True}
    found = subprocess.check_output([*python, "-c", "import plants; print(plants)"], **place)
    assert str(site) in found
    job = [
        "run",
        "office",
        "--algorithm=pdas",
        "--network=per-value",
        "--delay=0.03",
        "--out=results",
    ]
    done = subprocess.run(
        [*launcher(4), site / "bin" / "dmpc", *job], capture_output=True, timeout=250, **place
    )
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("compiling the solver's kernels") == 1
    summary = json.loads((tmp_path / "results" / "summary.json").read_text())
    assert (summary["steps"], summary["deadline_misses"], summary["handovers"]) == (96, 0, 0)
    assert "plotly" in (tmp_path / "results" / "report.html").read_text()


def test_the_launch_folders_scenario_runs():
    assert dmpc.run(ROOT / "launch" / "faults.toml", steps=2).steps == 2


def test_the_study_prints_ours_beside_the_published_tables(capsys):
    runpy.run_path(str(ROOT / "launch" / "koehler_tables.py"))["main"](largest=5)
    rows = [line for line in capsys.readouterr().out.splitlines() if line.startswith("| 5 |")]
    assert len(rows) == 2
    assert re.match(r"\| 5 \| 1(\.\d)?; [\d.]+ s \| 1\.2; 4\.9 s \|", rows[0])
