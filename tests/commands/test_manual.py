"""Each page's commands and examples, in a folder with the files that the page shows."""

import re
import runpy
import shlex
import shutil
import subprocess

import pytest
from typer.testing import CliRunner

import dmpc
from dmpc.cli.commands import app
from plants.energyplus.engine import weather_file
from plants.energyplus.settings import EnergyPlusSettings
from tests.conftest import DMPC, MPIRUN, ROOT
from tests.files.test_identify import ZONES, simulated
from tests.manual import PAGES, examples, saved_examples

# The install itself is tested in test_package.py, and these make up the machine's own set-up.
SET_UP = ("make", "python3", "source", "pip", "module")
BRIEFLY = {
    "run": ["--steps=2"],
    "sweep": ["--steps=2", "--jobs=1"],
    "capacity": ["--steps=2", "--jobs=1", "--max-size=20"],
    "emulate": ["--steps=2", "--port=0"],
}


def supply_the_users_own_files(folder, text):
    if "my-road.xml" in text:
        shutil.copy(ROOT / "tests" / "freeway" / "ramp.xml", folder / "my-road.xml")
    if "site.epw" in text:
        shutil.copy(weather_file(EnergyPlusSettings()), folder / "site.epw")
    if "my-building.idf" in text:
        shutil.copy(ROOT / "tests" / "building" / "shed.idf", folder / "my-building.idf")
        (folder / "use.csv").write_text("1\n" * 8760)
    if "identify trends" in text:
        (folder / "trends").mkdir()
        simulated()[0].to_csv(folder / "trends" / "export.csv", index=False)
        rows = [f"{zone['name']},{zone['area_m2']}\n" for zone in ZONES]
        (folder / "zones.csv").write_text("".join(["name,area_m2\n", *rows]))


def commands(page):
    lines = "".join(examples(page, "sh")).replace("\\\n", "").splitlines()
    return [words for line in lines if (words := shlex.split(line, True))[0] not in SET_UP]


def run_briefly(words):
    launcher, arguments = words[1 : words.index("dmpc")], words[words.index("dmpc") + 1 :]
    if "logs" not in arguments:  # Those days are needed, to be identified from.
        arguments += BRIEFLY.get(arguments[0], []) + ["--speed=2000"] * ("--speed" in arguments)
    arguments += ["--set=plant.excitation_days=7"] * ("office-energyplus" in arguments)
    if launcher or arguments[0] == "emulate" or "--ranks" in arguments:
        start = [MPIRUN, *launcher, DMPC] if launcher else [DMPC]
        subprocess.run([*start, *arguments], stdin=subprocess.DEVNULL, timeout=200, check=True)
    else:
        assert CliRunner().invoke(app, arguments, catch_exceptions=False).exit_code == 0


@pytest.mark.parametrize(
    "page", [p for p in PAGES if examples(p, "(?:sh|toml|python)")], ids=lambda page: page.name
)
def test_a_page_works_as_written(page, tmp_path, monkeypatch):
    monkeypatch.chdir(saved_examples(tmp_path, page))
    supply_the_users_own_files(tmp_path, page.read_text())
    for words in commands(page):
        run_briefly(words)
    for text in examples(page, "toml"):
        (tmp_path / "example.toml").write_text(text)
        assert dmpc.run("example.toml", steps=2).steps == 2
    shutil.rmtree("results", ignore_errors=True)
    for text in examples(page, "python"):
        exec(text, {})


def test_the_scenario_reference_is_that_of_the_schema():
    script = runpy.run_path(str(ROOT / "docs" / "write_scenarios.py"))
    assert script["PAGE"].read_text() == script["page"](), "run docs/write_scenarios.py"


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_every_link_leads_somewhere_and_the_readme_leads_to_every_page():
    for page in [*PAGES, ROOT / "CONTRIBUTING.md"]:
        for name, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text()):
            target = page.parent / name if name else page
            assert target.exists(), f"{page.name}: {name}"
            assert not anchor or anchor in anchors(target), f"{page.name}: {name}#{anchor}"
    assert [
        page.name for page in PAGES[1:] if f"docs/{page.name}" not in PAGES[0].read_text()
    ] == []
