"""Answers that are called solved are right, in any units, and commands keep their limits."""

from dataclasses import replace

import numpy as np
import pytest

import dmpc
from dmpc import Blocks
from dmpc.linear.answer import Referee
from dmpc.linear.infeasibility import is_infeasible
from dmpc.linear.plans import is_better, within_limits
from dmpc.linear.qp import Solution
from dmpc.linear.stages import StageForm
from dmpc.linear.unit_stages import UnitStageForm
from tests.linear.definition import optimum, written
from tests.linear.test_symmetry import made_up
from tests.linear.trials import ALGORITHMS, FORMS, KINDS, judged, make_case, solve, trial
from tests.nonlinear.test_statuses import store

EYE = np.eye(2)
CART = {
    "horizon": 10, "A": [[1, 1], [0, 1]], "B": [[0.5], [1]], "Q": EYE, "R": [[1]],
    "x0": [-50, 0], "u_min": [-1], "u_max": [1],
}  # fmt: skip
TWINS = {"horizon": 8, "A": 0.9 * EYE, "B": EYE, "Q": EYE, "R": EYE, "u_max": [3, 3]}


@pytest.mark.parametrize("kind", KINDS)
def test_made_up_problems_against_clarabel(kind):
    """Each kind takes two of the forms, so that every form is seen three times or more."""
    first = 2 * KINDS.index(kind) % len(FORMS)
    trials = [trial(kind, seed) for seed in (first, first + 1)]
    assert any(trials)
    for verdicts in trials:
        assert not {"wrong solved", "wrong infeasible"} & set(verdicts.values()), verdicts
        assert all(verdicts[name] != "gave up" for name in verdicts if name.startswith("pd"))


@pytest.mark.parametrize("method", ["pdip-symmetric", "admm-symmetric"])
@pytest.mark.parametrize(("pole", "cost"), [(1.2, 1.190292), (2.0, 4.045085)])
def test_the_symmetric_methods_solve_an_unstable_plant_themselves(method, pole, cost):
    """The cost is (p - 1) |x0|^2, with p from the scalar Riccati equation."""
    keys = TWINS | {"horizon": 100, "A": pole * EYE, "x0": [1, -0.5], "u_min": [-3, -3]}
    result = dmpc.solve(dmpc.LinearProblem(**keys), algorithm=method)
    assert (result.status, result.handover) == ("solved", None)
    assert result.objective == pytest.approx(cost, rel=1e-6)
    assert np.abs(result.signals["x"][-1]).max() < 1e-6


@pytest.mark.parametrize(("joules", "watts"), [(3.6e6, 1e3), (3600, 1), (1, 1), (1e-3, 1e9)])
def test_a_store_earns_the_same_in_any_units(joules, watts):
    result = dmpc.solve(store(joules, watts), horizon=24, algorithm="pdip")
    assert (result.status, result.objective) == ("solved", pytest.approx(-28.0, rel=1e-6))


@pytest.mark.parametrize("method", ["pdip", "admm", "admm-krylov", "admm-inverse-free"])
def test_an_unfinished_plan_keeps_the_limits_and_states_its_true_cost(method):
    problem = dmpc.LinearProblem(**CART, rate_min=[-0.4], rate_max=[0.4], u_previous=[0.1])
    result = dmpc.solve(problem, algorithm=method, overrides={"controller.max_iterations": 2})
    u, x = result.signals["u"], result.signals["x"]
    assert result.status == "iteration_limit"
    assert np.abs(u).max() <= 1
    assert np.abs(np.diff(u[:, 0], prepend=0.1)).max() <= 0.4 + 1e-15
    assert x[1:] == pytest.approx(x[:-1] @ problem.A[0].T + u @ problem.B[0].T)
    assert result.objective == pytest.approx(np.sum(x[1:] ** 2) + np.sum(u**2))


def test_a_limit_comes_before_a_rate_and_is_seen_in_time():
    keys = CART | {"horizon": 3, "u_max": [[1], [1], [0]], "rate_min": [-0.4]}
    ahead, cornered = (dmpc.LinearProblem(**keys, u_previous=[u]) for u in (0, 2))
    assert within_limits(ahead, np.ones((3, 1)))[:, 0] == pytest.approx([0.8, 0.4, 0])
    assert within_limits(cornered, np.ones((3, 1)))[:, 0] == pytest.approx([1, 0.6, 0])


LAG = {"A": [[0.9]], "B": [[0.2]], "Q": [[1]], "R": [[0.01]], "x0": [1], "P": "lqr"}
SLOW = {"R_rate": [[5]], "u_previous": [0]}


def test_the_lqr_terminal_cost_takes_in_the_cost_of_changes():
    result = dmpc.solve(dmpc.LinearProblem(horizon=2, **LAG, **SLOW))
    assert result.u0 == pytest.approx([-0.230675], abs=1e-6)


@pytest.mark.parametrize("rate", [{}, SLOW])
@pytest.mark.parametrize(
    "more",
    [
        {"x_ref": [2], "u_ref": [1]},
        {"x_ref": [2], "d": [0.1]},
        {"S": [[0.05]], "x_ref": [2], "u_ref": [1], "x_price": [0.3], "u_price": [-0.2]},
    ],
)
def test_the_lqr_terminal_cost_stands_for_a_long_horizon(more, rate):
    keys = LAG | more | rate
    short = dmpc.solve(dmpc.LinearProblem(horizon=2, **keys))
    long = dmpc.solve(dmpc.LinearProblem(horizon=300, **keys | {"P": None}))
    assert short.signals["u"] == pytest.approx(long.signals["u"][:2], rel=1e-7)
    assert short.objective >= 0


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_the_invariant_set_keeps_rates_in_any_units(unit):
    size = np.array([unit, 1 / unit])
    keys = {
        "A": np.outer(size, 1 / size) * CART["A"], "B": size[:, None] * CART["B"], "R": [[1]],
        "Q": np.diag(size**-2), "x0": [-3 * unit, 0], "u_min": [-1], "u_max": [1],
        "R_rate": [[1]], "rate_min": [-0.3], "rate_max": [0.3],
    }  # fmt: skip
    short, too_short = (
        dmpc.solve(dmpc.LinearProblem(horizon=horizon, P="lqr", T="invariant", **keys))
        for horizon in (8, 1)
    )
    assert short.objective == pytest.approx(
        dmpc.solve(dmpc.LinearProblem(horizon=60, **keys)).objective
    )
    assert too_short.status == "infeasible"


@pytest.mark.parametrize("method", ALGORITHMS)
@pytest.mark.parametrize("left", [0, 1e-30, 1e-160])
def test_a_plant_at_rest_or_nearly_is_solved(method, left):
    problem = dmpc.LinearProblem(**TWINS, x0=[left, 0], u_min=[-1, -1])
    result, moving = dmpc.solve(problem, algorithm=method), replace(problem, x0=[1, 0])
    assert result.status == "solved"
    expected = left * np.array(dmpc.solve(moving).u0)
    assert result.u0 == pytest.approx(expected, abs=max(1e-4 * left, 1e-100))


def test_a_first_state_that_rounding_put_outside_its_output_limit_is_no_infeasibility():
    keys = TWINS | {"C": [[1, 0]], "y_min": [0], "x_ref": [1, 1]}
    assert dmpc.solve(dmpc.LinearProblem(**keys, x0=[-1e-15, 0])).status == "solved"
    assert dmpc.solve(dmpc.LinearProblem(**keys, x0=[-1e-3, 0])).status == "infeasible"


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize(("beyond", "is_beyond"), [(1e-4, True), (-1e-4, False)])
def test_infeasibility_is_proved_in_any_units(unit, beyond, is_beyond):
    keys = TWINS | {"B": np.diag([unit, 1]), "x0": [0, 5], "x_min": [(3 + beyond) * unit, None]}
    problem = dmpc.LinearProblem(**keys, u_price=[0, 1e9], u_min=[-1e9, -1e9])
    assert is_infeasible(StageForm(problem).qp(problem.x0, problem.d)) == is_beyond


def test_a_plant_that_runs_away_within_its_limits_is_not_infeasible():
    problem = dmpc.LinearProblem(**TWINS | {"horizon": 120, "A": 1.5 * EYE}, x0=[-20, -20])
    assert not is_infeasible(StageForm(problem).qp(problem.x0, problem.d))


def test_infeasibility_is_proved_for_units_too_many_to_write_out():
    problem = dmpc.SymmetricProblem(
        units=2000, horizon=2, A=Blocks([[0.9]], [[1e-5]]), B=Blocks([[1]]), Q=Blocks([[1]]),
        R=Blocks([[1]]), x0=np.linspace(0, 5, 2000), u_min=[-1], x_max=[3],
    )  # fmt: skip
    result = dmpc.solve(
        problem, algorithm="admm-symmetric", overrides={"controller.max_iterations": 5}
    )
    assert result.status == "infeasible"


@pytest.mark.parametrize("unit", [1e-7, 1, 1e7])
def test_convexity_does_not_depend_on_units(unit):
    with pytest.raises(dmpc.InputError, match="P is not positive semidefinite"):
        dmpc.QuadraticProgram(
            np.diag([1, -(unit**2)]), [0, 0], lb=[-1, -1 / unit], ub=[1, 1 / unit]
        )
    with pytest.raises(dmpc.InputError, match="Q is not positive semidefinite"):
        replace(made_up(), Q=Blocks(np.diag([1, unit**2]), np.diag([0, -(unit**2)])), S=None)


def test_a_flaw_in_a_signal_of_small_numbers_breaks_the_symmetry():
    keys = {"horizon": 3, "A": 0.9 * np.eye(4), "B": np.kron(EYE, [[1e6], [1e-6]]), "R": EYE}
    keys |= {"Q": np.diag([1e-12, 1e12] * 2), "x0": [1e6, 1e-6, 0, 0]}
    assert dmpc.solve(dmpc.LinearProblem(**keys), algorithm="pdip-symmetric").status == "solved"
    keys["B"][3, 1] *= 2
    with pytest.raises(dmpc.InputError, match=r"not symmetric: B\[[13]\]\[[01]\]"):
        dmpc.solve(dmpc.LinearProblem(**keys), algorithm="pdip-symmetric")


@pytest.mark.parametrize("ring", [False, True])
def test_the_form_that_checks_like_units_is_the_problem_written_out(ring):
    problem = made_up(ring=ring)
    compact, full = UnitStageForm(problem), StageForm(problem.expanded())
    u, x = np.hsplit(np.random.default_rng(0).normal(size=(4, 23)), [11])
    found = []
    for form in (compact, full):
        qp, z = form.qp(problem.x0, problem.d), form.variables(u, x)
        values = qp.matrices.jacobian @ z
        assert values == pytest.approx(np.concatenate([m @ z for m in qp.matrices.explicit[1:]]))
        found.append([qp.objective(z), *np.sort(values - np.clip(values, *qp.limits))])
    assert found[0] == pytest.approx(found[1])


@pytest.mark.parametrize("method", ALGORITHMS)
def test_nothing_is_solved_or_commanded_that_the_check_refuses(method, monkeypatch):
    accepts = Referee.accepts
    monkeypatch.setattr(
        Referee, "accepts", lambda self, found: accepts(self, Solution(-found.z, *found[1:]))
    )
    limit = {"controller.max_iterations": 60}
    problem = dmpc.LinearProblem(**TWINS, x0=[1, 2])
    assert dmpc.solve(problem, algorithm=method, overrides=limit).status != "solved"
    run = dmpc.run(
        "masses", algorithm=method, size=3, steps=1, overrides=limit | {"plant.ring": True}
    )
    assert (run.fallback_steps, run.trajectory["input"].any()) == (1, False)


def test_a_plan_is_better_if_it_keeps_the_limits_better_or_else_costs_less():
    problem = dmpc.LinearProblem(**TWINS, x0=[1, 1], x_min=[0.5, 0.5])
    form, outlook = StageForm(problem), (problem.x0, problem.d)

    def beats(first, second):
        inputs = (np.full((8, 2), value) for value in (first, second))
        return is_better(form, form.qp(*outlook), outlook, *inputs)

    assert beats(0.05, 0.1)  # Both keep the limit.
    assert beats(0.1, -0.1)  # The cheaper one breaks it.
    assert not beats(0.1, 0.05)
    assert not beats(-0.1, 0.1)


@pytest.mark.parametrize(
    ("name", "method", "delay"),
    [
        ("battery", "admm-symmetric", 0.02),
        ("battery", "pdip-symmetric", 0.004),
        ("heat-pump", "admm-symmetric", 0.03),
        ("heat-pump", "pdip-symmetric", 0.01),
    ],
)
def test_a_slow_network_is_no_worse_than_none(name, method, delay):
    slow, dead = (
        dmpc.run(name, algorithm=method, size=3, steps=20, **network)
        for network in ({"delay": delay}, {"delay": delay, "loss": 1.0})
    )
    assert slow.deadline_misses == 20
    assert slow.kpi.cost <= dead.kpi.cost


def test_a_plant_that_runs_away_is_solved():
    """The first input stays at its limit, and the last states are ten million times the first."""
    keys = TWINS | {"horizon": 60, "A": 1.3 * EYE, "x0": [30, 0], "u_min": [-1, -1]}
    states = (30 - 1 / 0.3) * 1.3 ** np.arange(1, 61) + 1 / 0.3
    result = dmpc.solve(dmpc.LinearProblem(**keys))
    assert (result.status, result.objective) == ("solved", pytest.approx(states @ states + 60))


def test_admm_that_stalls_is_finished_by_pdip_and_says_so():
    result = solve(make_case("large price", 107), "admm-symmetric")
    assert result.status == "solved"
    assert result.handover.startswith("pdip, because the iterates stalled")


@pytest.mark.parametrize(("kind", "seed"), [("large price", 131), ("large weight", 113)])
def test_a_large_cost_does_not_blur_the_inputs_that_it_leaves_free(kind, seed):
    assert trial(kind, seed)["pdip-symmetric"] in ("solved", "handed over")


@pytest.mark.parametrize("method", ["pdip", "pdas", "admm", "admm-inverse-free"])
def test_a_loop_that_settles_at_the_origin_stays_solved(method):
    model = dmpc.Model(step_s=1.0)
    x, u = model.state("x", 2.0), model.input("u", lower=-1, upper=0.5)
    model.next(x, 0.5 * x + u)
    model.bound(x + u, upper=3)
    model.cost(x**2 + 1e-6 * u**2)
    run = dmpc.run(model, algorithm=method, steps=40, overrides={"controller.horizon": 3})
    assert run.unsolved_steps == 0
    assert abs(run.trajectory["state"][-1]).max() < 1e-90


@pytest.mark.parametrize("seed", [116, 207])
def test_short_steps_at_a_stiff_soft_bound_do_not_restart_for_ever(seed):
    case = make_case("stiff soft bounds", seed)
    reference = written(case.keys)
    assert judged(case, reference, optimum(reference), solve(case, "pdip")) == "solved"


def test_rounding_in_the_data_does_not_prove_a_problem_infeasible():
    """Some of this problem's limits are near 1e-39, which makes its free states look as small."""
    assert trial("at rest", 6050)["admm-krylov"] in ("solved", "gave up")
