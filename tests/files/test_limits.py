"""Past a limit, input is refused at once; and nothing in a data file is run or expanded."""

import csv
import tracemalloc

import pytest

import dmpc
from plants.limits import MOST_FILE_BYTES

LEAF = dict.fromkeys(("A", "B", "B_hub", "Q", "P", "R"), ((1,),)) | {"x0": [0]}
STAR = {"horizon": 100_000, "hub": {"R": [[1]]}, "leaves": [LEAF] * 600}
UNIT = {"own": [[1.0]]}

READERS = {
    "scenario.toml": dmpc.load_scenario,
    "problem.json": dmpc.load_problem,
    "road.xml": lambda path: dmpc.run("freeway", freeway=path),
    "site.epw": lambda path: dmpc.run("office", weather=path),
    "prices.csv": lambda path: dmpc.run("office", overrides={"plant.prices": path}),
    "prices.xlsx": lambda path: dmpc.run("office", overrides={"plant.prices": path}),
    "delays.csv": lambda path: dmpc.run("office", overrides={"network.delay_file": path}),
}


def assert_refused_at_once(call, message):
    with pytest.raises(dmpc.InputError, match=message):
        call()  # Whatever it imports is not counted.
    tracemalloc.start()
    try:
        with pytest.raises(dmpc.InputError):
            call()
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", READERS)
def test_a_huge_file(tmp_path, name):
    with (tmp_path / name).open("wb") as file:
        file.truncate(MOST_FILE_BYTES + 1)
    message = f"{name}: .*the limit is {MOST_FILE_BYTES:,}"
    assert_refused_at_once(lambda: READERS[name](tmp_path / name), message)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("scenario.toml", "a = " + "[" * 100_000),
        ("scenario.toml", "a." * 100_000 + "a = 1"),
        ("problem.json", '{"a":' * 100_000),
        ("road.xml", "<a>" * 100_000),
    ],
    ids=["toml arrays", "toml keys", "json", "xml"],
)
def test_deep_nesting(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    message = f"{name}: .*nested too deeply; the limit is 64"
    assert_refused_at_once(lambda: READERS[name](tmp_path / name), message)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dmpc.run("office", size=10**9), "size .*less than or equal to 100000"),
        (lambda: dmpc.run("freeway", size=10**9), "size .*less than or equal to"),
        (lambda: dmpc.run("battery", size=10**9), "size .*less than or equal to"),
        (lambda: dmpc.run("office", steps=10**9), "steps .*less than or equal to 10000000"),
        (lambda: dmpc.run("office", steps=10**6), "20 years at most"),
        (lambda: dmpc.run("office", size=10**5, steps=10**4), "size times run.steps"),
        (lambda: dmpc.run("office", overrides={"controller.horizon": 10**6}), "horizon .*2000"),
        (
            lambda: dmpc.run("office", size=10**5, overrides={"controller.horizon": 2000}),
            "size times controller.horizon",
        ),
        (lambda: dmpc.emulate("office", size=501), "500"),
        (
            lambda: dmpc.sweep("office", seed=range(1000), size=range(1, 1000)),
            "999,?000 cells.*100,?000",
        ),
        (lambda: dmpc.sweep("office", seed=range(10**12)), "100,?000"),
        (lambda: dmpc.load_problem(STAR), "horizon times the 1,201 variables"),
        (lambda: dmpc.load_problem(STAR | {"horizon": 10**9}), "horizon must be .* 100,000"),
        (
            lambda: dmpc.SymmetricProblem(
                units=10**6, horizon=10**5, A=UNIT, B=UNIT, Q=UNIT, R=UNIT, x0=[0.0]
            ),
            "horizon times the 2,000,000 variables",
        ),
    ],
)
def test_a_huge_task(call, message):
    assert_refused_at_once(call, message)


def test_xml_entities_are_not_expanded(tmp_path):
    (tmp_path / "road.xml").write_text('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>')
    with pytest.raises(dmpc.InputError, match=r"road\.xml: .*DOCTYPE"):
        READERS["road.xml"](tmp_path / "road.xml")


def test_names_are_never_formulas_in_a_table_of_results(tmp_path, monkeypatch):
    names = ["=1+1", "+a", "-b", "@c", 'd,"e"']
    overrides = {"plant.zones": [{"name": name} for name in names]}
    dmpc.run("office", steps=1, overrides=overrides, out=tmp_path / "run")
    header = next(csv.reader((tmp_path / "run" / "trajectory.csv").read_text().splitlines()))
    assert not [title for title in header if title[0] in "=+-@"]
    assert names in dmpc.load_results(tmp_path / "run").trajectory.names.values()

    vary = {"controller.g36.sp_res_k": [-0.5], "network.delay_file": ["=delays.csv"]}
    (tmp_path / "=delays.csv").write_text("delay_s\n0.01\n")
    monkeypatch.chdir(tmp_path)
    dmpc.sweep("office", steps=1, size=1, vary=vary, out="sweep")
    (row,) = csv.DictReader((tmp_path / "sweep" / "sweep.csv").read_text().splitlines())
    assert [row[key] for key in vary] == ["-0.5", "'=delays.csv"]
