"""Small problems whose answers come from Clarabel and PIQP."""

import json

import numpy as np
import pytest

import dmpc
from tests.conftest import CASES

EXPECTED = json.loads((CASES / "expected.json").read_text())


def input_ranges(name):
    problem = dmpc.load_problem(CASES / f"{name}.json")
    leaves = [(group.u_max - group.u_min)[:, 0].ravel() for group in problem.groups]
    ranges = np.concatenate([*leaves, (problem.hub.u_max - problem.hub.u_min)[0]])
    return np.where(np.isfinite(ranges) & (ranges > 0), ranges, 1.0)


@pytest.mark.parametrize("name", EXPECTED)
@pytest.mark.parametrize(
    "algorithm", ["pdas", "pdas-compact", "central", "admm", "dual-decomposition"]
)
def test_every_case_gets_its_known_answer(name, algorithm):
    expected, result = EXPECTED[name], dmpc.solve(CASES / f"{name}.json", algorithm=algorithm)
    assert result.status == expected["status"]
    if result.status == "solved":
        assert result.objective == pytest.approx(expected["objective"], rel=1e-6)
        assert (np.abs(np.subtract(result.u0, expected["u0"])) <= 1e-4 * input_ranges(name)).all()
        assert max(result.primal_residual, result.dual_residual) <= 1e-6
    else:
        assert result.u0 is None


@pytest.mark.parametrize("algorithm", ["pdas", "pdas-compact", "admm"])
def test_units_do_not_change_the_iterations(algorithm):
    kilowatts, watts = (
        dmpc.solve(CASES / f"office-hard-5{unit}.json", algorithm=algorithm)
        for unit in ("", "-watts")
    )
    assert kilowatts.iterations == watts.iterations


def test_a_handover_is_reported():
    assert dmpc.solve(CASES / "office-hard-5.json").handover.startswith("central, because")
    assert dmpc.solve(CASES / "office-soft-10.json").handover is None


@pytest.mark.parametrize("algorithm", ["pdas", "pdas-compact", "admm", "central"])
def test_repeats_start_cold(algorithm):
    path = CASES / "office-soft-10.json"
    once, thrice = (dmpc.solve(path, algorithm=algorithm, repeat=r) for r in (1, 3))
    assert (once.iterations, once.traffic, once.u0) == (
        thrice.iterations,
        thrice.traffic,
        thrice.u0,
    )


@pytest.mark.parametrize("algorithm", ["pdas", "pdas-compact", "admm", "dual-decomposition"])
def test_the_iteration_limit_is_a_status(algorithm):
    result = dmpc.solve(
        CASES / "office-soft-10.json",
        algorithm=algorithm,
        overrides={"controller.max_iterations": 3},
    )
    assert (result.status, result.iterations) == ("iteration_limit", 3)
    assert result.dual_residual > 1e-6


@pytest.mark.parametrize("algorithm", ["pdas", "pdas-compact", "central", "admm"])
def test_an_unbounded_problem_is_never_called_solved(algorithm):
    leaf = {key: [[0.0]] for key in ("A", "B_hub", "Q", "P", "R")}
    leaf |= {"B": [[1.0]], "x0": [0.0], "u_price": [1.0]}
    problem = {"horizon": 2, "hub": {"R": [[1.0]]}, "leaves": [leaf]}
    result = dmpc.solve(problem, algorithm=algorithm, overrides={"controller.max_iterations": 500})
    assert result.status in ("numerical_error", "iteration_limit")
