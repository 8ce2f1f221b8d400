"""Iterations and bytes, against Koehler's tables and between the algorithms."""

from statistics import fmean

import numpy as np
import pytest

import dmpc
from dmpc.algorithms import hub_newton
from dmpc.algorithms.active_sets import CycleGuard
from dmpc.problems.families import office, paper


@pytest.mark.parametrize(
    ("zones", "published"), [(5, 1.2), (10, 1.3), (50, 2.5), (100, 2.7), (500, 3.4), (1000, 4.0)]
)
def test_pdas_keeps_the_published_iteration_counts(zones, published):
    results = [dmpc.solve(paper(zones, seed)) for seed in range(20)]
    assert all(result.status == "solved" and result.handover is None for result in results)
    assert abs(fmean(result.iterations for result in results) - published) <= 1


# With 10 leaves and a horizon of 5, a state or an input of every leaf is 50 values.
@pytest.mark.parametrize(
    ("algorithm", "up", "down"),
    [("pdas", 100 + 10, 150), ("admm", 100 + 20, 100), ("dual-decomposition", 250, 100 + 5 + 1)],
)
def test_each_iteration_sends_what_is_published_plus_its_flags(algorithm, up, down):
    result = dmpc.solve(paper(10), algorithm=algorithm, delay=0.03, overrides={"controller.rho": 1})
    traffic, commands, rho = result.traffic, 10, algorithm == "admm"
    assert traffic.setup_values == 10 + 50
    assert traffic.values_up == up * result.iterations
    assert traffic.values_down == down * result.iterations + commands + rho
    values = traffic.setup_values + traffic.values_up + traffic.values_down
    assert traffic.payload_bytes == traffic.wire_bytes == 8 * values
    assert result.network_seconds == pytest.approx(0.03 * values)
    assert traffic.commissioning_bytes > 0


def test_central_gathers_once_and_scatters_once():
    traffic = dmpc.solve(paper(10), algorithm="central").traffic
    assert (traffic.setup_values, traffic.values_up, traffic.values_down) == (60, 0, 10)
    assert traffic.messages == 20


@pytest.mark.parametrize(("family", "saving"), [(paper, 8), (office, 5)])
@pytest.mark.parametrize("zones", [100, 1000])
def test_compact_says_far_less_than_pdas(family, saving, zones):
    for seed in range(4):
        full, compact = (
            dmpc.solve(family(zones, seed), algorithm=name, delay=0.03)
            for name in ("pdas", "pdas-compact")
        )
        assert compact.objective == pytest.approx(full.objective, rel=1e-7)
        assert compact.traffic.setup_values == 0
        assert compact.traffic.payload_bytes * saving <= full.traffic.payload_bytes
        assert compact.network_seconds == pytest.approx(0.03 * compact.traffic.payload_bytes / 8)


@pytest.mark.parametrize("algorithm", ["pdas", "pdas-compact", "admm", "dual-decomposition"])
def test_the_iterate_at_a_deadline_is_within_the_actuator_limits(algorithm):
    result = dmpc.solve(
        office(10), algorithm=algorithm, delay=0.1, deadline=100 if "compact" in algorithm else 400
    )
    assert result.status == "deadline"
    assert result.network_seconds <= 400
    assert all(0 <= u <= 15 + 1e-12 for u in result.u0[:-1])
    assert -12 - 1e-12 <= result.u0[-1] <= 0


def test_more_time_never_gives_compact_a_worse_plan():
    objectives = [
        dmpc.solve(office(10), algorithm="pdas-compact", delay=0.1, deadline=seconds).objective
        for seconds in (70, 100, 130, 160, 1000)
    ]
    assert objectives == sorted(objectives, reverse=True)
    assert objectives[0] > objectives[-1]


def test_single_precision_on_the_wire_stops_admm_short():
    def solve(encoding):
        settings = {"network.encoding": encoding, "controller.tolerance": 1e-10}
        return dmpc.solve(
            paper(10), algorithm="admm", overrides=settings | {"controller.max_iterations": 400}
        )

    assert solve("double").status == "solved"
    assert solve("real").status == "iteration_limit"
    assert 1e-10 < solve("real").dual_residual < 1e-5


def test_a_wrong_answer_is_not_called_solved_whatever_the_algorithm_believes(monkeypatch):
    monkeypatch.setattr(hub_newton, "_TOLERANCE", np.inf)
    assert dmpc.solve(office(10), algorithm="pdas-compact").status == "numerical_error"
    hot = {"plant.initial_c": 33}
    assert dmpc.run("office", algorithm="pdas-compact", steps=2, overrides=hot).unsolved_steps == 2


def test_the_cycle_guard_lets_half_of_a_repeated_change_through():
    guard, first, second = CycleGuard(), np.zeros(8, np.int8), np.ones(8, np.int8)
    assert guard.admit(first) is first
    assert guard.admit(second) is second
    assert guard.admit(first).sum() == 4
