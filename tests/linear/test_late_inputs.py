"""The plants of like units, when commands arrive within a step."""

import numpy as np
import pytest

import dmpc
from plants.units.battery import battery
from plants.units.settings import BatterySettings
from plants.units.system import SwitchedInputs, UnitPlant


def test_a_late_force_costs_what_was_in_force():
    options = {"algorithm": "pdip", "size": 2, "network": "per-value", "delay": 0.005}
    one, two = (dmpc.run("masses", steps=steps, **options) for steps in (1, 2))
    late = one.network_seconds_max / one.scenario.run.step_s
    forces = one.trajectory["input"][0] / (1 - late)
    assert late > 0.1
    assert forces @ forces > 0.01
    of_states = np.sum(two.trajectory["state"][1] ** 2)
    assert one.kpi.cost == pytest.approx(of_states + (1 - late) * forces @ forces)


def test_two_cells_that_overlap_on_one_converter_break_its_limit():
    plant = UnitPlant(battery(BatterySettings(size=2, converters=1), step_s=60.0), seed=0)
    first, second = np.eye(4)[[0, 2]]
    # The first cell has the converter for half of the step, and the second takes it too early.
    mean = plant.advance(SwitchedInputs(first, np.array([0.5, 0.0, 0.25, 0.0]), second))
    assert mean == pytest.approx([0.5, 0.0, 0.75, 0.0])
    assert plant.kpi().violation == pytest.approx(0.25)
    assert plant.kpi().worst_violation == pytest.approx(1.0)


def test_many_moments_are_rounded_to_a_hundred():
    moments = np.append(np.linspace(0.2, 0.4, 1000), [0.0, 1.0])
    pieces = list(SwitchedInputs(np.zeros(1002), moments, np.ones(1002)).pieces())
    assert len(pieces) == 101
    assert sum(share * inputs for share, inputs in pieces) == pytest.approx(1 - moments, abs=1.1e-3)
