"""Seeded random problems, against an outside solver."""

from collections import Counter

import numpy as np
import pytest

import dmpc
from dmpc.algorithms import central
from dmpc.algorithms.interior_point import solve_interior_point
from dmpc.linalg.kkt import ArrowSolver, SparseSolver, kkt_solver
from dmpc.problems.form import Form
from dmpc.problems.qp import Outlook, Qp, Terms
from tests.reference import as_dict, random_problem, solve_with_clarabel


def flat(problem):
    problem = dmpc.load_problem(problem)
    form = Form.of(problem)
    return Qp.of(form, Terms.of(problem), Outlook.of(form))


@pytest.mark.parametrize("semidefinite", [False, True])
def test_exact_methods_always_end_with_the_truth(semidefinite):
    seen = Counter()
    for seed in range(120):
        problem = random_problem(seed, semidefinite)
        status, objective, u0 = solve_with_clarabel(problem)
        seen[status] += 1
        for algorithm in ("pdas", "pdas-compact", "central"):
            result = dmpc.solve(problem, algorithm=algorithm)
            assert result.status == status, (seed, algorithm)
            if status == "solved":
                assert result.objective == pytest.approx(objective, rel=1e-6, abs=1e-6)
                assert semidefinite or result.u0 == pytest.approx(u0, abs=1e-4)
    assert min(seen["solved"], seen["infeasible"]) >= 5


@pytest.mark.parametrize("semidefinite", [False, True])
@pytest.mark.parametrize(("algorithm", "count"), [("admm", 40), ("dual-decomposition", 16)])
def test_first_order_methods_are_right_or_say_that_they_stopped(algorithm, count, semidefinite):
    finished = 0
    for seed in range(count):
        problem = random_problem(seed, semidefinite)
        status, objective, _ = solve_with_clarabel(problem)
        limit = {"controller.max_iterations": 8000}
        result = dmpc.solve(problem, algorithm=algorithm, overrides=limit)
        assert result.status in (status, "iteration_limit"), seed
        finished += result.status == status
        if result.status == "solved":
            assert result.objective == pytest.approx(objective, rel=1e-6, abs=1e-6), seed
    assert finished >= 0.8 * count


# Mehrotra's step cycles on 291; the rest are barely infeasible, or nearly singular.
@pytest.mark.parametrize(
    ("seed", "semidefinite"),
    [(291, False), (1165, False), (1239, False), (4, True), (125, True), (143, True)],
)
def test_the_interior_point_method_on_awkward_problems(seed, semidefinite):
    problem = random_problem(seed, semidefinite)
    expected, objective, _ = solve_with_clarabel(problem)
    qp = flat(problem)
    with np.errstate(all="ignore"):
        status, iterate = solve_interior_point(qp, kkt_solver(qp.form))
    assert status == expected
    assert status != "solved" or qp.objective(iterate.variables) == pytest.approx(objective)


@pytest.mark.parametrize("solver", [ArrowSolver, SparseSolver])
@pytest.mark.parametrize("seed", range(5))
def test_kkt_solvers_agree_with_a_dense_solve(solver, seed):
    form, rng = flat(random_problem(seed)).form, np.random.default_rng(seed)
    extra = rng.uniform(0, 5, form.size)
    free = form.is_state | (rng.random(form.size) < 0.7)
    top, bottom = rng.normal(size=form.size), rng.normal(size=form.rows)
    hessian = (form.hessian.toarray() + np.diag(extra))[np.ix_(free, free)]
    dynamics = form.dynamics.toarray()[:, free]
    matrix = np.block([[hessian, dynamics.T], [dynamics, np.zeros((form.rows, form.rows))]])
    kkt = solver(form)
    kkt.factor(np.where(free, extra, np.inf))
    z, nu = kkt.solve(top, bottom)
    assert np.append(z[free], nu) == pytest.approx(
        np.linalg.solve(matrix, np.append(top[free], bottom)), rel=1e-8, abs=1e-9
    )
    assert not z[~free].any()


@pytest.mark.parametrize("algorithm", ["pdas", "pdas-compact", "admm", "central"])
def test_a_sparsely_coupled_network(algorithm):
    problem = dmpc.families.network_flow(70, seed=1)
    assert isinstance(kkt_solver(Form.of(problem)), SparseSolver)
    objective = solve_with_clarabel(as_dict(problem))[1]
    assert dmpc.solve(problem, algorithm=algorithm).objective == pytest.approx(objective)


@pytest.mark.parametrize("soft_weight", [100.0, 1e4, None])
@pytest.mark.parametrize("algorithm", ["pdas", "pdas-compact", "central"])
def test_the_office_family(algorithm, soft_weight):
    for seed in range(4):
        problem = dmpc.families.office(19, seed, soft_weight)
        status, objective, _ = solve_with_clarabel(as_dict(problem))
        result = dmpc.solve(problem, algorithm=algorithm)
        assert result.status == status == "solved"
        assert result.objective == pytest.approx(objective, rel=1e-6)
        assert result.handover is None or (algorithm, soft_weight) == ("pdas", None)
        assert result.iterations <= (12 if soft_weight == 100 else 40)


@pytest.mark.parametrize("soft_weight", [100.0, None])
def test_central_is_exact_when_it_starts_from_a_sample(soft_weight, monkeypatch):
    monkeypatch.setattr(central, "_LEAST_LEAVES_TO_SAMPLE", 1)
    monkeypatch.delattr(central, "solve_interior_point")
    for zones in (3, 150):
        problem = dmpc.families.office(zones, 0, soft_weight)
        objective = solve_with_clarabel(as_dict(problem))[1]
        assert dmpc.solve(problem, algorithm="central").objective == pytest.approx(objective)


@pytest.mark.parametrize("algorithm", ["pdas-compact", "central"])
def test_zones_with_two_states(algorithm):
    problem = dmpc.families.office_with_mass(11, seed=2)
    objective = solve_with_clarabel(as_dict(problem))[1]
    result = dmpc.solve(problem, algorithm=algorithm)
    assert (result.status, result.handover) == ("solved", None)
    assert result.objective == pytest.approx(objective, rel=1e-6)
