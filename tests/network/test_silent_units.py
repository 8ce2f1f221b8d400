"""A linear plant's closed loop with a unit that is silent."""

import numpy as np
import pytest

import dmpc
from tests.network.tools import outage

SECOND_CELL = [2, 3]  # Its two inputs.


def test_the_other_cells_are_balanced_while_one_is_never_heard():
    def run(changes):
        return dmpc.run("battery", algorithm="pdip", size=5, steps=20, overrides=changes)

    dead, one_down = run({"network.loss": 1.0}), run({"network.faults": [outage("cell-2")]})
    assert one_down.kpi.cost < 0.9 * dead.kpi.cost
    assert one_down.trajectory["stand_ins"].tolist() == [0] + [1] * 19
    assert not one_down.trajectory["input"][:, SECOND_CELL].any()


def test_a_units_stand_in_is_moved_on_by_the_plan():
    """With no mismatch, the prediction is exact, and the other cells get the same commands."""
    heard, silent = (
        dmpc.run(
            "battery", algorithm="pdip", size=5, steps=2,
            overrides={"plant.mismatch": 0.0, "network.faults": faults},
        ).trajectory["input"][1]
        for faults in ([], [outage("cell-2", 30.0)])
    )  # fmt: skip
    assert np.delete(silent, SECOND_CELL) == pytest.approx(np.delete(heard, SECOND_CELL), abs=1e-6)
