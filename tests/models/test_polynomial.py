import casadi as ca
import numpy as np
import pytest

import dmpc

CODES = dmpc.Polynomial.CODES


def evaluated(form, x):
    """Equation 4.4, term by term."""
    functions = {CODES["exp"]: np.exp, CODES["log"]: np.log, CODES["sin"]: np.sin}
    terms = [
        np.prod([functions[p](v) if p in functions else v**p for v, p in zip(x, row, strict=True)])
        for row in form.P.toarray()
    ]
    return form.K @ terms


def test_the_addition_block_of_the_thesis():
    x = ca.SX.sym("x", 4)
    form, added = dmpc.Polynomial.of(x[0] + x[1] + x[2] - x[3], x)
    assert form.P.toarray().tolist() == np.eye(4).tolist()
    assert (form.K.toarray().tolist(), added.numel()) == ([[1, 1, 1, -1]], 0)


def test_written_expressions_keep_their_values():
    x = ca.SX.sym("x", 3)
    a, b, c = ca.vertsplit(x)
    wide = sum(a**i * b**j for i in range(5) for j in range(5))
    rows = ca.vertcat(
        a / (b + c) - ca.sqrt(a**2 * b),
        a * ca.exp(a * b) + b**c,
        ca.sin(2 * c) ** 2 / a,
        wide * (wide + c),
        0,
    )
    form, added = dmpc.Polynomial.of(rows, x)
    point = [-0.7, 1.3, 0.4]
    values, more = ca.Function("f", [x], [rows, added])(point)
    expected = np.append(values, np.zeros(added.numel()))
    assert evaluated(form, np.append(point, more)) == pytest.approx(expected, abs=1e-9)
    assert ca.DM(form(np.append(point, more))).full().ravel() == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("algorithm", ["ipm", "inexact-ipm", "ipopt"])
def test_hock_schittkowski_71_typed_in_as_p_and_k(algorithm):
    cost = [[2, 0, 0, 1, 0], [1, 1, 0, 1, 0], [1, 0, 1, 1, 0], [0, 0, 1, 0, 0]]
    powers = [*cost, [1, 1, 1, 1, 0], [0, 0, 0, 0, 1], *(2 * np.eye(4, 5)), [0] * 5]
    rows = [[0, 0, 0, 0, 1, -1, 0, 0, 0, 0, 0], [0, 0, 0, 0, 0, 0, 1, 1, 1, 1, -40]]
    limits = [1, 1, 1, 1, 25], [5, 5, 5, 5, np.inf]
    problem = dmpc.PolynomialProblem(powers, rows, [1] * 4 + [0] * 7, *limits, [1, 5, 5, 1, 25])
    assert dmpc.solve(problem, algorithm=algorithm).objective == pytest.approx(17.0140173, abs=1e-5)


def test_a_model_survives_the_file(tmp_path, command):
    model = dmpc.Model(0.5)
    x, u = model.state("x", 2.0, lower=0.5), model.input("u", lower=-1, upper=1)
    model.derivative(x, u - ca.tanh(x) / (1 + x**2))
    model.cost(ca.exp(x) + u**2)
    dmpc.PolynomialProblem.of(model, 5).save(tmp_path / "problem.npz")
    objective = dmpc.solve(model, horizon=5).objective
    assert dmpc.solve(tmp_path / "problem.npz").objective == pytest.approx(objective, rel=1e-6)
    done = command("solve", "problem.npz", "--out=out")
    assert (done.returncode, f"{objective:.4f}"[:-1] in done.stdout) == (0, True)
    (tmp_path / "cut.npz").write_bytes((tmp_path / "problem.npz").read_bytes()[:900])
    with pytest.raises(dmpc.InputError, match=r"cut.npz: not a .npz file"):
        dmpc.solve(tmp_path / "cut.npz")


def test_a_relation_is_solved_for_its_output():
    model = dmpc.Model()
    x = model.state("x", 8.0)
    model.next(x, model.relation("root", dmpc.Polynomial([[1, 0], [0, 3]], [[1, -1]]), x))
    assert model.simulate({}, 2)["x"] == pytest.approx([8, 2, 2 ** (1 / 3)])


def test_bad_forms_are_refused():
    with pytest.raises(dmpc.InputError, match="K needs a column for each row of P"):
        dmpc.Polynomial([[1, 0]], [[1, 1]])
    with pytest.raises(dmpc.InputError, match="have no asin"):
        dmpc.Polynomial.of(ca.asin(x := ca.SX.sym("x")), x)
