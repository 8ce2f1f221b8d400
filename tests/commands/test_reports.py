"""The reports, as a browser draws them."""

import os
import re
import shutil
import subprocess

import pytest

import dmpc
from dmpc.reports import answers

HOSTILE = '</script><img src=x onerror="document.title=\'owned\'"><a href="x">&'


@pytest.fixture
def browse(tmp_path):
    browser = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if browser is None:
        assert not os.environ.get("CI"), "CI must install Chromium"
        pytest.skip("Chromium is not on PATH")

    def run(result, *flags):
        (tmp_path / "report.html").write_text(result.to_html(), encoding="utf-8")
        quiet = ("gpu", "quic", "background-networking", "component-update", "sync")
        done = subprocess.run(
            [
                *(
                    browser,
                    "--headless",
                    "--no-first-run",
                    *(f"--disable-{name}" for name in quiet),
                ),
                *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
                "--host-resolver-rules=MAP * ~NOTFOUND",
                f"--user-data-dir={tmp_path / 'profile'}",
                *("--enable-logging=stderr", "--virtual-time-budget=5000", *flags),
                (tmp_path / "report.html").as_uri(),
            ],
            capture_output=True,
            text=True,
            timeout=100,
        )
        assert not re.search("CONSOLE.*(Uncaught|Failed to load)", done.stderr)
        return re.sub(r"<script\b.*?</script>", "<script>", done.stdout, flags=re.DOTALL)

    return run


@pytest.fixture(scope="module")
def sweep():
    return dmpc.sweep(
        "office",
        algorithm=["pdas", "admm", "central"],
        delay=[0, 0.03, 0.4],
        seed=[0, 1],
        steps=4,
        overrides={"plant.initial_c": 29},
    )


def drawn(page):
    return page.count('class="plot-container plotly"')


def test_a_run_report_draws_offline_and_keeps_names_as_text(browse):
    scenario = {"plant": {"zones": [{"name": HOSTILE}, {"name": "=1+1"}]}}
    result = dmpc.run(scenario, network="mstp", steps=4)
    page = browse(result, "--dump-dom")
    assert drawn(page) == 4
    assert "<title>dmpc run" in page
    assert re.search(r">&lt;/script&gt;&lt;img src=x onerror=[^<]*&amp;</text>", page)
    assert not re.search(r"<(img|a) ", re.sub(r'="[^"]*"', "", page))
    assert not any(column.startswith("=") for column in result.to_pandas())


def test_a_sweep_report_opens_with_the_answer_and_prints(browse, sweep, tmp_path):
    page = browse(sweep, "--dump-dom")
    assert re.search(r'</h1>\s*<p id="answer">central keeps real time at every delay', page)
    assert drawn(page) == 4
    assert 'class="yerror"' in page
    assert "100% missed" in page
    browse(sweep, f"--print-to-pdf={tmp_path / 'report.pdf'}")
    assert 2 <= (tmp_path / "report.pdf").read_bytes().count(b"/Type /Page\n") <= 4


def test_the_answer_follows_the_data(sweep):
    answer = answers.of_sweep(sweep)
    assert "pdas keeps real time up to 0.03 s a value" in answer
    assert "admm keeps real time only with no delay" in answer
    assert "In the slowest case (delay 0.4), central used" in answer


@pytest.mark.parametrize(
    "grid",
    [
        {},
        {"size": [3, 2], "network": ["mstp", "ideal"]},
        {"vary": {"network.encoding": ["real", "double"]}},
    ],
)
def test_any_grid_has_a_report(grid):
    result = dmpc.sweep("office", steps=1, **grid)
    assert ("keeps real time in every case tried" if grid else "ran 1 step") in result.to_html()
    assert sum(len(trace.x) for trace in result.plot().data) == 4 * len(result.runs)
