"""An unfinished plan is sent only if it is predicted to do better than sending nothing."""

from dataclasses import replace

import numpy as np
import pytest

import dmpc
from dmpc.algorithms.options import Status
from dmpc.nonlinear.solvers import NonlinearSolver


@pytest.fixture
def unfinished(monkeypatch):
    """Makes every answer an unfinished one, after a change to its variables."""

    def spoil(change):
        solve = NonlinearSolver.next_answer

        def next_answer(self, link, case, stages):
            answer = solve(self, link, case, stages)
            point = answer.point._replace(x=change(answer.point.x, case))
            return replace(answer, status=Status.ITERATION_LIMIT, point=point)

        monkeypatch.setattr(NonlinearSolver, "next_answer", next_answer)

    return spoil


def as_solved(x, case):
    return x


def at_upper_bounds(x, case):
    return np.where(np.isfinite(case.upper), case.upper, x)


def at_lower_bounds(x, case):
    return np.where(np.isfinite(case.lower), case.lower, x)


def regulator():
    model = dmpc.Model()
    x, u = model.state("x", 5.0), model.input("u", lower=-1, upper=1)
    model.next(x, x + u)
    model.cost(x**2)
    model.cost(u**2)
    model.fallback(u, -0.05 * x)
    return model


def test_a_bad_plan_leaves_a_model_to_its_fallback(unfinished):
    alone = dmpc.run(regulator(), algorithm="none", steps=5)
    unfinished(at_upper_bounds)
    result = dmpc.run(regulator(), steps=5)
    assert (result.fallback_steps, result.kpi.cost) == (5, pytest.approx(alone.kpi.cost))


def test_a_good_plan_is_applied_to_a_model(unfinished):
    solved = dmpc.run(regulator(), steps=5)
    unfinished(as_solved)
    result = dmpc.run(regulator(), steps=5)
    assert (result.unsolved_steps, result.kpi.cost) == (5, pytest.approx(solved.kpi.cost))


def test_a_dearer_plan_is_applied_if_only_it_keeps_a_bound_on_a_state(unfinished):
    model = dmpc.Model()
    x, u = model.state("x", 1.0, lower=0.0), model.input("u", lower=0, upper=2)
    model.next(x, x + u - 1)
    model.cost(u**2)
    unfinished(as_solved)
    result = dmpc.run(model, steps=4, overrides={"controller.horizon": 4})
    assert result.fallback_steps == 0
    assert result.kpi.cost > 1


def test_a_cheaper_plan_is_withheld_if_it_breaks_a_limit_on_a_sum_of_inputs(unfinished):
    model = dmpc.Model()
    x, u = model.state("x"), model.input("u", size=2, lower=0, upper=1)
    model.next(x, x)
    model.bound(u[0] + u[1], upper=1)
    model.cost(-u[0] - u[1])
    unfinished(at_upper_bounds)
    assert dmpc.run(model, steps=2).kpi.cost == 0


def test_a_bad_plan_leaves_the_air_system_to_local_control(unfinished):
    office = {"size": 2, "steps": 3, "overrides": {"controller.horizon": 6}}
    alone = dmpc.run("office-nonlinear", algorithm="none", size=2, steps=3)
    unfinished(at_upper_bounds)
    assert dmpc.run("office-nonlinear", **office).kpi.cost == pytest.approx(alone.kpi.cost)


def test_shut_meters_are_not_sent_to_the_freeway(unfinished):
    alone = dmpc.run("freeway", algorithm="alinea", steps=3)
    unfinished(at_lower_bounds)
    result = dmpc.run("freeway", steps=3)
    assert result.kpi.travel_time_veh_h == pytest.approx(alone.kpi.travel_time_veh_h)


def test_a_good_plan_is_sent_to_the_freeway(unfinished):
    alone = dmpc.run("freeway-two-cell", algorithm="alinea", steps=6)
    unfinished(as_solved)
    result = dmpc.run("freeway-two-cell", algorithm="ipm", steps=6)
    assert result.kpi.travel_time_veh_h < alone.kpi.travel_time_veh_h
