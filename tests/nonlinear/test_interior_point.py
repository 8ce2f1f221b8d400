"""Problems of Hock and Schittkowski (1981), whose optima are published, and awkward ones."""

import casadi as ca
import numpy as np
import pytest

from dmpc.nonlinear.options import NonlinearOptions
from dmpc.nonlinear.solvers import InexactIpmSolver, IpmSolver, IpoptSolver
from tests.nonlinear.programs import connected, one_element

INF = np.inf
METHODS = {
    "ipm": (IpmSolver, {}),
    "minres": (InexactIpmSolver, {}),
    "symmlq": (InexactIpmSolver, {"krylov": "symmlq"}),
}
VARIANTS = {
    "ipopt": (IpoptSolver, {}),
    "published preconditioner": (InexactIpmSolver, {"preconditioner": "published"}),
    "algorithm 7": (InexactIpmSolver, {"safeguards": False}),
}


def hs71(a, b, c, d, slack):
    return a * d * (a + b + c) + c, a * b * c * d - slack, a**2 + b**2 + c**2 + d**2 - 40


def hs77(a, b, c, d, e):
    cost = (a - 1) ** 2 + (a - b) ** 2 + (c - 1) ** 2 + (d - 1) ** 4 + (e - 1) ** 6
    return cost, a**2 * d + ca.sin(d - e) - 8**0.5, b + c**4 * d**2 - 8 - 2**0.5


def hs63(a, b, c):
    cost = 1000 - a**2 - 2 * b**2 - c**2 - a * b - a * c
    return cost, 8 * a + 14 * b + 7 * c - 56, a**2 + b**2 + c**2 - 25


PUBLISHED = {
    1: (lambda a, b: (100 * (b - a**2) ** 2 + (1 - a) ** 2,), [-2, 1], [-INF, -1.5], INF, 0.0),
    6: (lambda a, b: ((1 - a) ** 2, 10 * (b - a**2)), [-1.2, 1], -INF, INF, 0.0),
    7: (
        lambda a, b: (ca.log(1 + a**2) - b, (1 + a**2) ** 2 + b**2 - 4),
        *([2, 2], -INF, INF, -(3**0.5)),
    ),
    39: (lambda a, b, c, d: (-a, b - a**3 - c**2, a**2 - b - d**2), [2] * 4, -INF, INF, -1.0),
    63: (hs63, [2, 2, 2], 0, INF, 961.7151721),
    71: (hs71, [1, 5, 5, 1, 25], [1, 1, 1, 1, 25], [5, 5, 5, 5, INF], 17.0140173),
    77: (hs77, [2] * 5, -INF, INF, 0.24150513),
}
# The example of Waechter and Biegler (2000).
STALLING = (lambda x, s, t: (x, x**2 - s - 1, x - t - 0.5)), [-2, 1, 1], [-INF, 0, 0]
GAVE_UP = "iteration_limit", "numerical_error"


def solve(method, *problem, **options):
    kind, own = (METHODS | VARIANTS)[method]
    program, case = one_element(*problem)
    solver, link = connected(kind, program, NonlinearOptions(**own, **options))
    return solver.solve(link, case, None)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("number", PUBLISHED)
def test_published_optima(method, number):
    *problem, optimum = PUBLISHED[number]
    answer = solve(method, *problem)
    assert (answer.status, answer.cost) == ("solved", pytest.approx(optimum, abs=1e-5))


@pytest.mark.parametrize("method", VARIANTS)
def test_the_other_variants_reach_a_published_optimum(method):
    *problem, optimum = PUBLISHED[63]
    answer = solve(method, *problem)
    assert (answer.status, answer.cost) == ("solved", pytest.approx(optimum, abs=1e-5))


def test_algorithm_7_says_so_where_it_stalls():
    assert solve("algorithm 7", *STALLING, max_iterations=50).status in GAVE_UP


@pytest.mark.parametrize(
    ("method", "status", "cost"),
    [("ipm", "solved", -1), ("minres", "solved", -1), ("algorithm 7", "numerical_error", 0)],
)
def test_only_the_safeguards_keep_it_from_a_saddle(method, status, cost):
    answer = solve(method, lambda a, b: (a**2 - 2 * b**2 + b**4,), [0.1, 0.1])
    assert (answer.status, answer.cost) == (status, pytest.approx(cost, abs=1e-6))


@pytest.mark.parametrize("method", METHODS)
class TestAwkwardProblems:
    def test_no_point_fits_the_bounds(self, method):
        assert solve(method, lambda a, b: (a, a + b - 3), [0.5, 0.5], 0, 1).status == "infeasible"

    def test_no_point_fits_a_nonlinear_constraint(self, method):
        assert solve(method, lambda a, b: (a, a**2 + b**2 + 1), [1, 2]).status == "infeasible"

    def test_a_start_from_which_a_line_search_alone_stalls(self, method):
        answer = solve(method, *STALLING)
        assert (answer.status, answer.cost) == ("solved", pytest.approx(1, abs=1e-5))

    def test_a_constraint_given_twice(self, method):
        answer = solve(method, lambda a, b: (a**2 + b**2, a + b - 2, 2 * a + 2 * b - 4), [5, 0])
        assert (answer.status, answer.cost) == ("solved", pytest.approx(2))

    def test_a_variable_with_equal_bounds(self, method):
        answer = solve(method, lambda a, b: (a**2 + b**2, a + b - 2), [0, 0], [3, -9], [3, 9])
        assert answer.status == "solved"
        assert answer.point.x == pytest.approx([3, -1])

    def test_a_step_into_an_undefined_region_is_shortened(self, method):
        answer = solve(method, lambda a: (a - ca.log(a),), [30])
        assert (answer.status, answer.cost) == ("solved", pytest.approx(1))

    def test_an_undefined_start_is_an_error(self, method):
        assert solve(method, lambda a: (ca.log(a),), [-1]).status == "numerical_error"

    def test_no_minimum_is_never_solved(self, method):
        assert solve(method, lambda a, b: (-a, a - b), [0, 0], max_iterations=50).status != "solved"

    def test_the_iteration_limit_is_reported(self, method):
        answer = solve(method, *PUBLISHED[71][:-1], max_iterations=2)
        assert (answer.status, answer.iterations) == ("iteration_limit", 2)
