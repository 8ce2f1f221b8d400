"""Whatever is wrong with a model, the message names the part."""

import math

import casadi as ca
import numpy as np
import pytest

import dmpc
from dmpc.modelling.discretise import Discretised
from dmpc.modelling.stepping import Stepper
from dmpc.studies.model_faults import FaultFinder

SQUARE_ROOT = dmpc.Polynomial(P=[[1, 0], [0, 2]], K=[[1, -1]])


def started():
    model = dmpc.Model()
    x, u = model.state("x", 1.0), model.input("u")
    model.next(x, x + u)
    model.cost(x**2)
    model.cost(u**2)
    return model, x, u


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda m, x, u: m.bound(x, upper=1, steps=[2, 3]), "bound 1: steps should be 'first', "),
        (lambda m, x, u: m.cost(x, steps=2), "cost 3: steps should be 'first', "),
        (lambda m, x, u: m.cost(x, steps=[]), "cost 3: steps should be"),
        (lambda m, x, u: m.peak_cost(x, steps=x), "peak cost 1: steps should be"),
        (lambda m, x, u: m.cost(x, integrate="no"), "cost 3: integrate should be True or False"),
        (lambda m, x, u: m.cost(e**2 for e in (x, u)), "cost 3: should be a .*, not generator"),
        (lambda m, x, u: m.cost([x, None]), "cost 3: should hold only real numbers"),
        (lambda m, x, u: m.cost(math.exp(x) + u), r"cost 3: it holds NaN.*math\.exp"),
        (lambda m, x, u: m.fallback(u, np.nan), "fallback of input 'u': it holds NaN"),
        (lambda m, x, u: m.bound(x, upper=np.nan), "bound 1, upper limit: it holds NaN"),
        (lambda m, x, u: m.bound(x, lower=np.inf), "bound 1, lower limit: no value can keep"),
        (lambda m, x, u: m.bound(x, 0, soft=[1, 2]), "bound 1: its weight should be a positive"),
        (lambda m, x, u: m.state(0.5), "state: its name should be text, not 0.5"),
        (lambda m, x, u: m.define(x + u, "sum"), "definition: its name should be text"),
        (lambda m, x, u: m[None], "signal: its name should be text"),
        (lambda m, x, u: m.input("v", block=[[1], [2, 3]]), "input 'v': block should be whole"),
        (lambda m, x, u: m.input("v", hold=1), "input 'v': hold should be one of zero, first"),
        (lambda m, x, u: m.forecast("w", size=None), "forecast 'w': size should be a whole"),
        (lambda m, x, u: m.forecast("w", x), "forecast 'w': .*it is an expression"),
        (
            lambda m, x, u: m.forecast("w", lambda t: {}[t]),
            "'w': its function raised KeyError at 0",
        ),
        (lambda m, x, u: m.relation("z", x**2, [x]), "relation 'z': it needs a dmpc.Polynomial"),
        (lambda m, x, u: m.simulate([1, 2], 2), "simulate: inputs should be a dict"),
        (lambda m, x, u: m.simulate({}, 2.5), "simulate: steps should be a whole number"),
        (lambda m, x, u: dmpc.Model([1, 2]), "step_s: should be a positive number"),
        (lambda m, x, u: dmpc.Model(1, None), "method should be one of euler, "),
        (lambda m, x, u: dmpc.Tableau([[np.nan]], [1]), "a and c should hold finite numbers"),
    ],
)
def test_a_bad_argument_is_refused_at_once(mistake, message):
    with pytest.raises(dmpc.InputError, match=message):
        mistake(*started())


def thrust(guess):
    model = dmpc.Model()
    x, u = model.state("x", [0, 0]), model.input("u", size=2, guess=guess)
    model.next(x, x + u)
    model.cost(ca.sumsqr(x - 1))
    model.bound(ca.norm_2(u), upper=0.5, name="thrust")
    return model


@pytest.mark.parametrize("algorithm", ["ipm", "ipopt", "inexact-ipm"])
def test_a_derivative_that_is_nan_is_named_with_advice_that_works(algorithm, caplog):
    assert dmpc.solve(thrust(0.0), horizon=5, algorithm=algorithm).status == "numerical_error"
    assert "bound 'thrust': its derivative is NaN at the first guess (u[0] = 0" in caplog.text
    # Full thrust along the diagonal, until the goal is within a step.
    best = (2**0.5 - 0.5) ** 2 + (2**0.5 - 1) ** 2
    plan = dmpc.solve(thrust(0.01), horizon=3, algorithm=algorithm)
    assert plan.objective == pytest.approx(best, abs=1e-4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m, x, u: m.cost(m.define("d", ca.log(u - 1))), "definition 'd': its value is NaN"),
        (lambda m, x, u: m.peak_cost(ca.sqrt(u - 1)), "peak cost 1: its value is NaN"),
        (lambda m, x, u: m.cost(1 / u, name="c"), "cost 'c': its value is infinite"),
        (lambda m, x, u: m.bound(ca.sqrt(-x), upper=1), "bound 1: its value is NaN"),
        (lambda m, x, u: m.next(m.state("y"), ca.log(-x)), "dynamics of state 'y': its value is"),
        (lambda m, x, u: m.derivative(m.state("y"), ca.log(-x)), "dynamics of state 'y': its val"),
    ],
)
def test_a_value_that_is_not_finite_is_named_by_controller_and_plant(change, message, caplog):
    model, x, u = started()
    change(model, x, u)
    assert dmpc.solve(model, horizon=3).status != "solved"
    assert message in caplog.text
    with pytest.raises(dmpc.RunError, match=message):
        dmpc.run(model, algorithm="none", steps=2)


@pytest.mark.parametrize("algorithm", ["pdas", "central", "pdip", "admm-inverse-free"])
def test_a_qp_method_names_a_part_that_a_forecast_makes_infinite(algorithm, caplog):
    model, _, u = started()
    model.cost(u / model.forecast("w", [1, 1, 0, 1]), name="price")
    assert dmpc.solve(model, horizon=3, algorithm=algorithm).status == "numerical_error"
    assert "cost 'price': its value is NaN whatever the inputs (u = 0, w = 0)" in caplog.text


@pytest.mark.parametrize("status", [dmpc.Status.NUMERICAL_ERROR, dmpc.Status.ITERATION_LIMIT])
@pytest.mark.parametrize(("stopped_x", "is_named"), [(1e-12, True), (0.5, False)])
def test_a_part_is_named_if_the_solver_stops_at_its_edge(status, stopped_x, is_named, caplog):
    model, x, _ = started()
    model.cost(ca.sqrt(x), name="root")
    stepper = Stepper(Discretised(model))
    stopped_at = stepper.first_rows(2)
    stopped_at[-1, stepper.columns.states] = stopped_x
    FaultFinder(stepper, "ipm").explain(status, stepper.first_rows(2), stopped_at, 0.0)
    assert ("cost 'root': its value is NaN just beside" in caplog.text) == is_named


def draining(model, rate):
    level = model.state("level", 1.0)
    model.derivative(level, rate(level))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m, x, u: m.fallback(u, ca.sqrt(-x)), "input 'u': its fallback is NaN at 0 s"),
        (
            lambda m, x, u: m.bound(x, upper=ca.sqrt(m.forecast("w", [1, -1]))),
            "bound 1: its limit is NaN in the plant at 1 s",
        ),
        (
            lambda m, x, u: draining(m, lambda h: -0.5 - ca.sqrt(h)),
            "state 'level': its value is NaN just ahead.*past 0.9 s",
        ),
        (
            lambda m, x, u: draining(m, lambda h: -0.5 - m.relation("z", SQUARE_ROOT, h)),
            "relation 'z': no solution was found.*past 0.9 s",
        ),
        (lambda m, x, u: m.relation("z", SQUARE_ROOT, -2 * x), "relation 'z': its equation has no"),
        (lambda m, x, u: draining(m, lambda h: h**2), "past 0.9 s, where state 'level' is 10"),
    ],
)
def test_a_plant_that_cannot_go_on_says_why(change, message):
    model, x, u = started()
    change(model, x, u)
    with pytest.raises(dmpc.RunError, match=message):
        dmpc.run(model, algorithm="none", steps=3)


def test_an_output_that_is_nan_gets_one_note(caplog):
    model, x, _ = started()
    model.output("root", ca.sqrt(-x))
    assert dmpc.run(model, algorithm="none", steps=3).kpi.cost == 3
    assert caplog.messages == ["output 'root': it is nan at 0 s"]
