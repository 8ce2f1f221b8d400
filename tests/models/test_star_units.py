"""A model in awkward units under the star methods, against SciPy's solvers."""

import numpy as np
import pytest
from scipy.optimize import linprog, minimize

import dmpc

HORIZON, START = 8, 0.3
PRICES = np.cos(np.arange(HORIZON + 1.0))
# The states x(1)..x(N) are FREE + EFFECT @ (the leaf's inputs, then the hub's).
_DECAY = np.tril(0.9 ** np.subtract.outer(np.arange(HORIZON), np.arange(HORIZON)))
FREE, EFFECT = START * 0.9 ** np.arange(1, HORIZON + 1), np.hstack([0.7 * _DECAY, 0.3 * _DECAY])


def store(state_unit=1.0, input_unit=1.0, offset=0.0):
    """The model without its cost, and its signals in plain units."""
    model = dmpc.Model()
    v = model.input("v", lower=-1 / input_unit, upper=1 / input_unit) * input_unit
    with model.leaf("store"):
        start, low, high = ((offset + value) / state_unit for value in (START, -1, 1))
        state = model.state("x", start, lower=low, upper=high)
        u = model.input("u", lower=-input_unit, upper=input_unit) / input_unit
        x = state * state_unit - offset
        model.next(state, (offset + 0.9 * x + 0.7 * u + 0.3 * v) / state_unit)
    return model, x, u, v


@pytest.mark.parametrize("algorithm", ["central", "pdas-compact"])
@pytest.mark.parametrize(("state_unit", "input_unit"), [(1e-6, 1e6), (1e5, 1e-6)])
def test_a_linear_cost_is_minimised_in_any_units(algorithm, state_unit, input_unit):
    model, _, u, v = store(state_unit, input_unit)
    model.cost(model.forecast("price", PRICES) * u + 0.2 * v)
    prices = np.append(PRICES[:-1], np.full(HORIZON, 0.2))
    best = linprog(prices, np.vstack([EFFECT, -EFFECT]), [*(1 - FREE), *(1 + FREE)], bounds=(-1, 1))
    result = dmpc.solve(model, horizon=HORIZON, algorithm=algorithm)
    assert result.status == "solved"
    assert result.objective == pytest.approx(best.fun, rel=1e-6)


def test_a_pressure_in_pascals_is_held_at_its_limit():
    model, x, u, v = store(offset=101_325.0)
    for cost in ((x - 1.1) ** 2, 0.1 * u**2, 0.3 * v**2):
        model.cost(cost)
    weights = np.repeat([0.1, 0.3], HORIZON)
    best = minimize(
        lambda z: np.sum((FREE + EFFECT @ z - 1.1) ** 2) + weights @ z**2, np.zeros(2 * HORIZON),
        bounds=[(-1, 1)] * 2 * HORIZON, tol=1e-12,
        constraints={"type": "ineq", "fun": lambda z: 1 - FREE - EFFECT @ z},
    )  # fmt: skip
    result = dmpc.solve(model, horizon=HORIZON, algorithm="pdas-compact")
    assert result.status == "solved"
    assert result.u0 == pytest.approx(best.x[[0, HORIZON]], abs=1e-4)
