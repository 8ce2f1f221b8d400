"""`multistart` and the polynomial form name what is NaN, as a model's solve does."""

import casadi as ca
import numpy as np
import pytest

import dmpc


def tank(level):
    model = dmpc.Model()
    x, u = model.state("x", level), model.input("u", lower=-0.1, upper=0.1)
    model.next(x, x + u)
    model.cost(u**2)
    model.cost(-ca.log(x), name="reserve")
    return model


def test_multistart_names_the_part(caplog):
    assert dmpc.multistart(tank(-5.0), 2, starts=2).unsolved == 2
    assert "'reserve': its value is NaN (x = -" in caplog.text


def test_a_search_that_succeeds_blames_nothing(caplog):
    assert dmpc.multistart(tank(5.0), 2, starts=2).unsolved == 0
    assert "NaN" not in caplog.text


def test_writing_the_polynomial_form_names_the_part():
    with pytest.raises(dmpc.InputError, match="'reserve': its value is NaN at the first guess"):
        dmpc.PolynomialProblem.of(tank(-5.0), 2)


@pytest.mark.parametrize(
    ("guess", "finding"), [(-1.0, "its value is NaN"), (0.0, "its derivative is infinite")]
)
def test_a_polynomial_problem_names_the_term(guess, finding):
    free = np.full(2, np.inf)
    problem = dmpc.PolynomialProblem(
        P=[[2, 0], [0, 0.5], [0, 2]], K=[[1, -1, 0]], c=[1, 0, 1],
        lower=-free, upper=free, guess=[1.0, guess],
    )  # fmt: skip
    result = dmpc.solve(problem)
    assert result.status != "solved"
    assert f"row 1 of P (x[1] = {guess:g}): {finding} at the guess" in " ".join(result.notes)
