"""The check of an answer, on points whose errors are known."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy import sparse

from dmpc.algorithms.interior_point import solve_interior_point
from dmpc.linalg.kkt import kkt_solver
from dmpc.linalg.residuals import passes_on_own_terms
from dmpc.problems.check import ACCEPTED_ERROR, Candidate, check_answer
from dmpc.problems.qp import Iterate
from tests.solvers.test_against_clarabel import flat
from tests.solvers.trials import KINDS, drawn


def sharing(x, multiplier=-2.0, price=0.0, units=(1.0, 1.0, 1.0), row=1.0, cost=1.0):
    """Minimise x0^2 + x1^2 + 5 x1 + price x2, with x0 + x1 = 1, x >= 0 and x2 >= 1.

    The optimum is (1, 0, 1), with a multiplier of -2.
    """
    x, units = np.array(x, dtype=float), np.array(units)
    jacobian = sparse.csr_array([row * np.array([1.0, 1.0, 0.0]) / units])
    return Candidate(
        variables=x * units,
        lower=np.array([0.0, 0.0, 1.0]) * units,
        objective=cost * (x[0] ** 2 + x[1] ** 2 + 5 * x[1] + price * x[2]),
        gradient=cost * np.array([2 * x[0], 2 * x[1] + 5, price]) / units,
        curvature=cost * np.array([2.0, 2.0, 0.0]) / units**2,
        row_values=jacobian @ (x * units),
        row_lower=row,
        row_upper=row,
        jacobian=jacobian,
        jacobian_magnitudes=abs(jacobian),
        multipliers=np.array([cost * multiplier / row]),
    )


def test_the_optimum_has_no_error():
    assert check_answer(sharing([1, 0, 1])) == (0, 0)


@pytest.mark.parametrize("price", [0.0, 1e12])
def test_a_large_price_elsewhere_hides_nothing(price):
    assert check_answer(sharing([0.99, 0, 1], price=price)).primal == pytest.approx(0.005, rel=0.02)
    assert check_answer(sharing([0.99, 0.01, 1], price=price)).dual > 1e-3


def test_units_change_nothing():
    rng, point = np.random.default_rng(0), [0.9, 0.05, 1.01]
    for _ in range(20):
        *units, row, cost = 10 ** rng.uniform(-12, 12, 5)
        other = check_answer(sharing(point, -1.5, 3.0, units, row, cost))
        assert other == pytest.approx(check_answer(sharing(point, -1.5, 3.0)), rel=1e-9)


def test_the_gap_sees_what_a_large_price_makes_of_a_small_distance():
    near = sharing([1, 0, 1 + 1e-7], price=1e7)
    # Less its unavoidable part, the objective is 2 where 1 is to be had.
    assert check_answer(replace(near, objective=near.objective - 1e7)).dual > 10 * ACCEPTED_ERROR


def test_a_multiplier_needs_its_row_at_a_limit():
    assert check_answer(replace(sharing([1, 0, 1]), row_upper=9.0)).dual == 0
    assert check_answer(replace(sharing([1, 0, 1]), row_lower=0.5, row_upper=9.0)).dual > 0.1


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_number_that_is_not_finite_fails(bad):
    assert check_answer(sharing([1, 0, 1], multiplier=bad)) == (np.inf, np.inf)


def test_the_quick_test_passes_nothing_that_the_check_fails():
    rng, passed = np.random.default_rng(0), 0
    for kind, seed in product(KINDS, range(4)):
        qp = flat(drawn(kind, seed)[1])
        with np.errstate(all="ignore"):
            _, best = solve_interior_point(qp, kkt_solver(qp.form))
        for noise in 10.0 ** np.arange(-12, -2) if best else ():
            point = Iterate(*(v * (1 + noise * rng.normal(size=len(v))) for v in best))
            for accepted in (1e-6, 1e-3):
                if passes_on_own_terms(*qp._arrays, *point, 0.0, accepted):
                    passed += 1
                    assert qp.error(point) <= accepted
    assert passed > 100
