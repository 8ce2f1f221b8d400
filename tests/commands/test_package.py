"""The built package, and what the README and the launch folder tell users to run."""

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


def test_the_python_examples_in_the_docs_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pages = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    examples = [
        e for p in pages for e in re.findall(r"```python\n(.*?)```", p.read_text(), re.DOTALL)
    ]
    assert examples
    for example in examples:
        exec(example, {})


def test_the_scenarios_in_the_docs_and_the_launch_folder_run(tmp_path):
    texts = [path.read_text() for path in (ROOT / "launch").glob("*.toml")]
    for page in (ROOT / "docs").glob("*.md"):
        texts += re.findall(r"```toml\n(.*?)```", page.read_text(), re.DOTALL)
    assert len(texts) > 2
    for text in texts:
        (tmp_path / "example.toml").write_text(text)
        assert dmpc.run(tmp_path / "example.toml", steps=2).steps == 2


def test_the_study_prints_ours_beside_the_published_tables(capsys):
    runpy.run_path(str(ROOT / "launch" / "koehler_tables.py"))["main"](largest=5)
    rows = [line for line in capsys.readouterr().out.splitlines() if line.startswith("| 5 |")]
    assert len(rows) == 2
    assert re.match(r"\| 5 \| 1(\.\d)?; [\d.]+ s \| 1\.2; 4\.9 s \|", rows[0])
