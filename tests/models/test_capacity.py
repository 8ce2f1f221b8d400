"""The capacity search on plants other than the office, against counts of the values sent."""

import pytest

import dmpc

ROW = """
import dmpc

def Row(size=2, least=1, most=1000):
    if not least <= size <= most:
        raise ValueError("no such row")
    model = dmpc.Model(step_s=10.0)
    for number in range(size):
        with model.leaf(f"cart-{number}"):
            x, u = model.state("x", 1.0), model.input("u")
            model.next(x, x + u)
            model.cost(x**2 + u**2)
    return model

def Pair():
    return Row()
"""
# Each leaf sends its state, and gets a plan of one step.
BRIEF = {"algorithm": "pdip", "steps": 1, "delay": 0.9}
SHORT = {"controller.horizon": 1}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "row.py").write_text(ROW)


@pytest.mark.parametrize(
    ("parameters", "most", "limit"),
    [({}, 5, "deadline"), ({"most": 3}, 3, "plant"), ({"least": 4, "size": 8}, 5, "deadline")],
)
def test_a_model_grows_as_far_as_its_function_and_its_deadline_allow(parameters, most, limit):
    size = parameters.get("size", 2)
    overrides = SHORT | {"plant.parameters": parameters}
    result = dmpc.capacity("row.py:Row", overrides=overrides, **BRIEF)
    (found,) = result.capacities
    assert (result.size, found.most_zones, found.zones_limited_by) == (size, most, limit)
    assert 10 / (2 * size) / 1.05 <= found.largest_delay <= 10 / (2 * size)


@pytest.mark.parametrize("as_object", [False, True])
def test_a_model_of_one_size_gets_its_largest_delay(as_object):
    names = {}
    exec(ROW, names)
    model = names["Pair"]() if as_object else "row.py:Pair"
    (found,) = dmpc.capacity(model, overrides=SHORT, jobs=1 + as_object, **BRIEF).capacities
    assert (found.most_zones, found.zones_limited_by) == (None, "plant")
    assert 2.5 / 1.05 <= found.largest_delay <= 2.5


def test_a_network_that_carries_nothing_has_no_capacity():
    (found,) = dmpc.capacity("row.py:Row", loss=1, overrides=SHORT, **BRIEF).capacities
    assert (found.largest_delay, found.most_zones) == (None, None)
