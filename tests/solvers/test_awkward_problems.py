"""Problems that are badly scaled or oddly shaped: a status is true, whatever else happens."""

import json
from collections import Counter

import numpy as np
import pytest

import dmpc
from tests.conftest import CASES
from tests.reference import solve_with_clarabel
from tests.solvers.trials import ALGORITHMS, KINDS, drawn, trial

EXACT, FIRST_ORDER = ALGORITHMS[:3], ALGORITHMS[3:]


def awkward(name):
    return json.loads((CASES / "awkward" / f"{name}.json").read_text())


@pytest.mark.parametrize("kind", KINDS)
def test_exact_methods_are_right_and_seldom_give_up(kind):
    seen = Counter(verdict for seed in range(16) for verdict in trial(kind, seed, EXACT).values())
    assert not seen["wrong solved"] + seen["wrong infeasible"]
    assert seen["gave up"] <= 1
    assert seen.total() >= 36


@pytest.mark.parametrize("kind", KINDS)
def test_first_order_methods_are_right_or_give_up(kind):
    seen = Counter(v for seed in range(3) for v in trial(kind, seed, FIRST_ORDER).values())
    assert not seen["wrong solved"] + seen["wrong infeasible"]
    assert seen["solved"] or kind == "large weight"


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_large_price_does_not_hide_an_infeasible_leaf(algorithm):
    result = dmpc.solve(awkward("infeasible-beside-large-price"), algorithm=algorithm)
    assert result.status == "infeasible"


@pytest.mark.parametrize("algorithm", EXACT)
@pytest.mark.parametrize(("name", "about"), [("large-price", -5.15), ("stiff-soft-bounds", 5.47)])
def test_large_numbers_do_not_hide_a_poor_plan(name, about, algorithm):
    result = dmpc.solve(awkward(name), algorithm=algorithm)
    assert result.status == "solved"
    assert result.objective == pytest.approx(about, abs=0.01)
    assert result.objective == pytest.approx(solve_with_clarabel(awkward(name))[1], rel=1e-4)


def test_compact_checks_a_delicate_answer_before_it_sends_commands():
    result = dmpc.solve(drawn("large weight", 137)[1], algorithm="pdas-compact")
    assert (result.status, result.method) == ("solved", "central")


def test_compact_needs_no_hub_input():
    model = dmpc.Model(step_s=1.0)
    x = model.state("x", initial=1.0, lower=0.5, upper=1.0)
    u = model.input("u", lower=-2.0, upper=2.0)
    model.next(x, 0.9 * x + u)
    model.cost(0.5 * x**2)
    model.cost(2 * u**2)
    result = dmpc.solve(model, horizon=10, algorithm="pdas-compact")
    assert (result.status, result.handover) == ("solved", None)
    assert result.objective == pytest.approx(1.515467, abs=1e-6)
    assert dmpc.run(model, algorithm="pdas-compact", steps=20).unsolved_steps == 0


def test_compact_refuses_a_horizon_that_would_not_fit_and_central_takes_it():
    leaf = {key: [[1.0]] for key in ("A", "B", "B_hub", "Q", "P", "R")} | {"x0": [1.0]}
    problem = {"horizon": 100_000, "hub": {"R": [[1.0]]}, "leaves": [leaf]}
    with pytest.raises(dmpc.InputError, match=r"horizon: pdas-compact .* Use central"):
        dmpc.solve(problem, algorithm="pdas-compact")
    # The Riccati equation p = 1 + p / (1 + 2p), less the first state's own cost.
    assert dmpc.solve(problem, algorithm="central").objective == pytest.approx((3**0.5 - 1) / 2)


@pytest.mark.parametrize("unit", [1.0, 1e-15])
def test_a_coupling_between_leaves_is_seen_in_any_units(unit):
    model = dmpc.Model()
    with model.leaf("a"):
        x, u = model.state("x", 1 / unit), model.input("u")
        model.next(x, 0.5 * x + u / unit)
        model.cost(u**2)
    with model.leaf("b"):
        y = model.state("y", 0.0)
        model.next(y, 0.5 * y + unit * x)
        model.cost(y**2)
    with pytest.raises(dmpc.InputError, match="another leaf's"):
        dmpc.solve(model, horizon=3, algorithm="central")


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_the_first_inputs_keep_their_limits_at_an_iteration_limit(algorithm):
    leaf = {"A": [[1.0]], "B": [[0.3]], "B_hub": [[0.7]], "Q": [[9.0]], "P": [[9.0]], "R": [[1.0]]}
    limits = {"u_min": [-0.1], "u_max": [0.7]}
    hub, leaf = {"R": [[1.0]]} | limits, leaf | limits | {"x0": [-50.0]}
    stopped = {"controller.max_iterations": 1}
    problem = {"horizon": 5, "hub": hub, "leaves": [leaf]}
    u0 = np.array(dmpc.solve(problem, algorithm=algorithm, overrides=stopped).u0)
    assert ((u0 >= -0.1) & (u0 <= 0.7)).all()
