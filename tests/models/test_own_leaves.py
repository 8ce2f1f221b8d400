"""A user's leaves, on models whose leaves differ and on the building with an air system."""

import numpy as np
import pytest

import dmpc

OWN = """
import numpy as np
import dmpc

def Unlike(size=3):
    model = dmpc.Model()
    for name, start in list({"a": [1.0], "b": [10.0, 20.0, 30.0], "c": [4.0, 5.0]}.items())[:size]:
        with model.leaf(name):
            x, u = model.state("x", start), model.input("u", size=len(start))
            model.next(x, x + u)
            if name == "b":
                model.forecast("rare", [7.0, 8.0], size=2)
    return model

class Report(dmpc.Leaves):
    def on_gather(self, topic):
        return self.read(topic)

    def on_message(self, message):
        self.set_inputs(message.rows()[:: self.parameters.get("order", 1)], message)

class Halve(dmpc.Hub):
    leaf_class = Report

    def decide(self, link):
        assert [list(row) for row in link.gather("rare").rows()] == [[], [7, 8], []]
        link.scatter(dmpc.Message.of_rows("u", -link.gather("x").rows() / 2), final=True)

class Dampers(dmpc.Leaves):
    def on_gather(self, topic):
        return self.read("air")

    def on_message(self, message):
        self.set_inputs([[message.data[0], 0.0]] * len(self.names), message)

class Blow(dmpc.Hub):
    leaf_class = Dampers

    def decide(self, link):
        link.broadcast("flow", np.array([link.gather("air").data.mean() / 100]), final=True)
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own.py").write_text(OWN)


def test_leaves_of_unlike_sizes_each_read_and_set_their_own_values():
    states = dmpc.run("own.py:Unlike", algorithm="own.py:Halve", steps=2).trajectory["state"]
    assert states[1] == pytest.approx([0.5, 5, 10, 15, 2, 2.5])


def test_inputs_meant_for_another_leaf_are_refused():
    reversed_rows = {"controller.parameters.order": -1}
    with pytest.raises(dmpc.InputError, match="set_inputs: leaf 'a' has 1 inputs, not 2"):
        dmpc.run("own.py:Unlike", algorithm="own.py:Halve", steps=1, overrides=reversed_rows)


def test_the_air_system_runs_a_users_leaves():
    run = dmpc.run("office-nonlinear", algorithm="own.py:Blow", size=2, steps=1)
    wanted = np.mean(run.trajectory["temperature_c"][0]) / 100
    assert run.trajectory["flow_kg_s"][0] == pytest.approx([wanted] * 2, abs=0.005)
