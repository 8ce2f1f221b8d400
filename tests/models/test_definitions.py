"""Giving an expression a name, or stating it as a relation, must not change the problem."""

from dataclasses import astuple

import casadi as ca
import numpy as np
import pytest
from scipy import optimize

import dmpc

SAME = dmpc.Polynomial(P=[[1, 0], [0, 1]], K=[[1, -1]])
NAMINGS = {
    "bare": lambda model, name, value: value,
    "define": lambda model, name, value: model.define(name, value),
    "nested": lambda model, name, value: model.define(name, model.define(name * 2, value / 2) * 2),
    "relation": lambda model, name, value: model.relation(name, SAME, [value]),
}


def pair(naming, method="trapezoidal"):
    model = dmpc.Model(0.5, method)
    x, u = model.state("x", [0.9, 0.6]), model.input("u", size=2, lower=-3, upper=3)
    total = NAMINGS[naming](model, "total", x[0] + x[1])
    model.derivative(x, u - total)
    model.bound(total, upper=1)
    model.bound(total, lower=0.95, soft=3.0)
    model.cost((total - 2) ** 2)
    model.cost(total**2, integrate=True)
    model.cost(ca.sumsqr(u) + NAMINGS[naming](model, "mixed", x[0] + u[1]) ** 2)
    model.cost((x[0] + total) ** 2, steps="last")
    model.peak_cost(total, 0.3)
    return model


@pytest.mark.parametrize("naming", ["define", "nested", "relation"])
@pytest.mark.parametrize(
    ("algorithm", "method"),
    [
        ("ipm", "trapezoidal"),
        ("ipopt", "rk4"),
        ("pdip", "exact"),
        ("pdip", "backward-euler"),
        ("inexact-ipm", "euler"),
    ],
)
def test_a_name_leaves_the_plan_as_it_is(naming, algorithm, method):
    bare = dmpc.solve(pair("bare", method), horizon=3, algorithm="ipopt")
    named = dmpc.solve(pair(naming, method), horizon=3, algorithm=algorithm)
    assert (named.status, named.objective) == ("solved", pytest.approx(bare.objective, rel=1e-5))
    assert named.signals["x"] == pytest.approx(bare.signals["x"], abs=1e-3)
    assert named.signals["x"][-1].sum() <= 1 + 1e-6


@pytest.mark.parametrize("naming", ["nested", "relation"])
def test_a_name_leaves_the_run_as_it_is(naming):
    bare, named = (
        dmpc.run(pair(n), delay=0.013, steps=3, overrides={"controller.horizon": 3})
        for n in ("bare", naming)
    )
    assert named.unsolved_steps == 0
    assert astuple(named.kpi) == pytest.approx(astuple(bare.kpi), abs=1e-4)


@pytest.mark.parametrize("algorithm", ["pdas", "central"])
def test_a_definition_in_a_cost_leaves_a_star_a_star(algorithm):
    model = dmpc.Model()
    x, u = model.state("x", 1.0), model.input("u")
    weight = model.define("weight", ca.fmax(model.forecast("w", -2.0), 0.5))
    model.next(x, x + u)
    model.cost(model.define("error", x - 2) ** 2)
    model.cost(u**2 + weight * u)
    best = optimize.minimize(lambda u: ((np.cumsum(u) - 1) ** 2 + u**2 + u / 2).sum(), np.zeros(3))
    assert dmpc.solve(model, horizon=3, algorithm=algorithm).objective == pytest.approx(best.fun)


def test_a_definition_serves_wherever_its_expression_does():
    model = dmpc.Model()
    x, u = model.state("x", 4.0), model.input("u")
    twice, cap = model.define("twice", 2 * x), model.define("cap", 3 * model.forecast("w", 1.0))
    model.next(x, u + 8 / twice + 0 * model.define("log", ca.log(twice)))
    model.fallback(u, twice / 8)
    model.bound(model.after(twice), upper=ca.fmin(cap, 9))
    model.cost((u - 5) ** 2)
    assert dmpc.solve(model, horizon=1).u0 == pytest.approx([0.5], abs=1e-5)
    assert dmpc.run(model, algorithm="none", steps=2).trajectory["state"][1] == pytest.approx([2])


def test_exact_says_when_it_holds_a_relation(caplog):
    model = dmpc.Model(method="exact")
    x = model.state("x", 8.0)
    model.derivative(x, -model.relation("root", dmpc.Polynomial([[1, 0], [0, 3]], [[1, -1]]), x))
    assert dmpc.solve(model, horizon=1).signals["x"] == pytest.approx([8, 6])
    assert "relation 'root': the method exact cannot solve it within a step" in caplog.text
