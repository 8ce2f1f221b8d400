"""A status is true, and does not depend on the user's units."""

import casadi as ca
import numpy as np
import pytest

import dmpc
from dmpc.nonlinear import ipopt
from tests.nonlinear.trials import ALGORITHMS, KINDS, trial

each_algorithm = pytest.mark.parametrize("algorithm", ALGORITHMS)


@pytest.mark.parametrize("kind", KINDS)
def test_made_up_problems_in_random_units_agree_with_the_references(kind):
    for seed in range(2):
        verdicts = trial(kind, seed)
        assert set(verdicts) == set(ALGORITHMS)
        assert set(verdicts.values()) <= {"solved", "infeasible", "handed over"}


def store(joules, watts):
    """A battery of 200 kWh and 50 kW, in units of so many joules and watts."""
    model = dmpc.Model(step_s=900.0)
    energy = model.state("energy", 3.6e8 / joules, lower=0, upper=7.2e8 / joules)
    power = model.input("power", lower=-5e4 / watts, upper=5e4 / watts)
    price = model.forecast("price", [0.1] * 8 + [0.3] * 8 + [0.1] * 9)
    model.derivative(energy, power * watts / joules)
    model.cost(price * power * watts * 0.25 / 1000 + 1e-10 * (power * watts) ** 2)
    return model


@each_algorithm
def test_the_same_steps_are_taken_in_any_units(algorithm):
    units = (3.6e6, 1e3), (1, 1), (1e12, 1e-3)
    results = [dmpc.solve(store(*own), horizon=24, algorithm=algorithm) for own in units]
    assert {(r.status, r.handover, r.iterations) for r in results} == {
        ("solved", None, results[0].iterations)
    }
    assert [r.objective for r in results] == pytest.approx([-28.0] * 3, rel=1e-6)
    assert max(max(r.primal_residual, r.dual_residual) for r in results) <= 1e-6


def test_a_closed_loop_in_joules():
    result = dmpc.run(store(1, 1), steps=24, overrides={"controller.horizon": 24})
    assert (result.unsolved_steps, result.kpi.cost) == (0, pytest.approx(-28.0, rel=1e-5))


def scalar(following, cost, start=0.0, size=None, **limits):
    model = dmpc.Model()
    x, u = model.state("x", start), model.input("u", size=size, **limits)
    model.next(x, following(x, u))
    model.cost(cost(x, u))
    return model


def with_bound(model, expression, **limits):
    model.bound(expression(model["x"], model["u"]), **limits)
    return model


def squares(x, u):
    return x**2 + u**2


def worst_point_of_an_edge():
    limits = {"lower": 0, "upper": 50, "guess": 1}
    model = scalar(lambda x, u: x + u[0], lambda x, u: -ca.sumsqr(u), size=2, **limits)
    return with_bound(model, lambda x, u: u[0] + u[1], upper=4)


def circle_within_stand_ins():
    model = scalar(lambda x, u: x, lambda x, u: -u[0] - u[1], size=2, lower=-1e9, upper=1e9)
    return with_bound(model, lambda x, u: ca.sumsqr(u), upper=1)


def tank_at_rest_but_for_rounding():
    inflow = 0.3 * 0.7**0.5 * (1 + 2e-16)
    return scalar(
        lambda x, u: x + inflow + u - 0.3 * ca.sqrt(0.7 + x), squares, lower=-0.2, upper=1
    )


# A model, its horizon, and its optimum worked out by algebra.
AWKWARD = {
    "a saddle on an edge": (worst_point_of_an_edge(), 1, -16),
    "a start at a maximum": (
        scalar(lambda x, u: x + u, lambda x, u: -(u**2), lower=-3e-5, upper=3e-5),
        *(3, -27e-10),
    ),
    "a start where the violation is greatest": (
        with_bound(scalar(lambda x, u: x, lambda x, u: u**2), lambda x, u: u**2, lower=1),
        *(2, 2),
    ),
    "bounds that stand for none": (circle_within_stand_ins(), 2, -(8**0.5)),
    "a plant that runs away whatever is done": (
        scalar(lambda x, u: 2 * x + u, lambda x, u: x**2, 2.0, lower=-1, upper=1),
        *(30, sum((2.0**step + 1) ** 2 for step in range(1, 31))),
    ),
    "an unstable plant over a long horizon": (
        scalar(lambda x, u: 3 * x + u, squares, 0.1, lower=-1, upper=1),
        *(200, 0.1**2 * (9 + 85**0.5) / 2),
    ),
    "a plant at rest but for rounding": (tank_at_rest_but_for_rounding(), 10, 0),
}


@each_algorithm
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_models_reach_their_optima(name, algorithm):
    model, horizon, optimum = AWKWARD[name]
    result = dmpc.solve(model, horizon=horizon, algorithm=algorithm)
    assert result.status == "solved"
    assert result.objective == pytest.approx(optimum, rel=1e-5, abs=1e-20)


@each_algorithm
def test_a_small_violation_of_a_large_state_is_not_solved(algorithm):
    model = scalar(lambda x, u: x + u, lambda x, u: u**2, 1e5, lower=-0.01, upper=0.01)
    model.bound(model["x"], lower=1e5 + 0.1, steps="last")
    assert dmpc.solve(model, horizon=5, algorithm=algorithm).status != "solved"


@each_algorithm
def test_a_loop_that_settles_at_the_origin_stays_solved(algorithm):
    model = scalar(lambda x, u: 0.5 * ca.sin(x) + u, squares, 1.0, lower=-0.2, upper=1)
    result = dmpc.run(model, algorithm=algorithm, steps=40, overrides={"controller.horizon": 5})
    assert (result.unsolved_steps, result.method) == (0, algorithm)


@each_algorithm
def test_an_unfinished_solve_obeys_its_limit_and_the_input_limits(algorithm):
    model = scalar(lambda x, u: x + u, squares, -50.0, lower=-1, upper=1)
    result = dmpc.solve(model, algorithm=algorithm, overrides={"controller.max_iterations": 2})
    assert (result.status, result.iterations) == ("iteration_limit", 2)
    assert np.abs(result.signals["u"]).max() <= 1
    assert result.dual_residual > 1e-6


def test_a_method_that_gives_up_hands_over_and_says_so(monkeypatch):
    monkeypatch.setattr(ipopt, "_TOLERANCE_SHARES", (1e5,))
    result = dmpc.solve(store(1, 1), horizon=24, algorithm="ipopt")
    assert (result.status, result.method) == ("solved", "ipm")
    assert result.objective == pytest.approx(-28.0)


def test_ipopt_is_built_before_the_solve_is_timed(monkeypatch):
    solving, built_while_solving = [], []
    build, solve = ca.nlpsol, ipopt.Ipopt.solve

    def watched_build(name, *arguments):
        built_while_solving.append(bool(solving))
        return build(name, *arguments)

    def watched_solve(*arguments):
        solving.append(True)
        return solve(*arguments)

    monkeypatch.setattr(ca, "nlpsol", watched_build)
    monkeypatch.setattr(ipopt.Ipopt, "solve", watched_solve)
    assert dmpc.solve(scalar(lambda x, u: x + u, squares, 1.0), algorithm="ipopt").iterations == 1
    assert built_while_solving == [False, False]
