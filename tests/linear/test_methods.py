import json

import control
import numpy as np
import pytest
from scipy import sparse

import dmpc
from dmpc.linear.stages import StageForm
from tests.linear.outside import abb_problems, plain_problems, reference

METHODS = ["pdip", "pdas", "admm", "admm-inverse-free", "admm-krylov"]
RNG = np.random.default_rng(0)
BASE = {
    "horizon": 6,
    "A": [[1, 0.5], [-0.1, 0.9]],
    "B": [[0.1, 0], [0.5, 0.2]],
    "Q": [[2, 0.5], [0.5, 1]],
    "P": [[4, 0], [0, 1]],
    "R": [[0.3, 0], [0, 0.2]],
    "x0": [3, 0],
    "u_min": [-1, None],
    "u_max": [1, 0.5],
}
FEATURES = {
    "no bounds": {"u_min": None, "u_max": None},
    "one step": {"horizon": 1},
    "state bounds": {"x_min": [None, -1.2], "d": RNG.normal(0, 0.1, (6, 2))},
    "soft bounds": {"x_max": [1, None], "soft_weight": 20},
    "outputs": {"C": [[0, 1]], "D": [[1, 1]], "y_min": [-2], "y_max": [0.2]},
    "cross weight": {"S": [[0.3, 0], [0.1, -0.2]]},
    "references": {
        "x_ref": RNG.normal(size=(6, 2)),
        "u_ref": [0.2, 0.1],
        "x_price": [1, 0],
        "u_price": [0, 1],
    },
    "rates": {"R_rate": np.eye(2), "rate_min": [-0.4, -1], "u_previous": [0.5, 0.2]},
    "blocks": {"blocks": [1, 2, 1]},
    "terminal": {"T": [[1, 1], [0, 1]], "t_min": [0, -0.5], "t_max": [0, None]},
    "varying": {
        "A": BASE["A"] + RNG.normal(0, 0.1, (6, 2, 2)),
        "B": BASE["B"] + RNG.normal(0, 0.1, (6, 2, 2)),
        **{key: np.eye(2) * RNG.uniform(1, 2, (6, 1, 1)) for key in ("Q", "R", "R_rate")},
        **{key: RNG.normal(0, 0.3, (6, 2, 2)) for key in "SC"},
        "y_max": [0.6, 0.6],
        "D": np.eye(2),
        "x_ref": [1, 0],
    },
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("feature", FEATURES)
def test_each_feature_against_clarabel(feature, method):
    problem = dmpc.LinearProblem(**BASE | FEATURES[feature])
    objective, inputs = reference(problem)
    result = dmpc.solve(problem, algorithm=method)
    assert (result.status, result.objective) == ("solved", pytest.approx(objective, rel=2e-6))
    assert result.signals["u"] == pytest.approx(inputs, abs=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_an_infeasible_problem_is_called_so(method):
    problem = dmpc.LinearProblem(**BASE, x_max=[2, None])
    assert reference(problem) is None
    result = dmpc.solve(problem, algorithm=method, overrides={"controller.max_iterations": 300})
    assert (result.status, result.u0) == ("infeasible", None)


@pytest.mark.parametrize("method", METHODS)
def test_a_problem_without_a_minimum_is_never_solved(method):
    problem = dmpc.QuadraticProgram(np.diag([1.0, 0.0]), [0, -1], lb=[0, 0])
    assert (
        dmpc.solve(problem, algorithm=method, overrides={"controller.max_iterations": 500}).status
        != "solved"
    )


@pytest.mark.parametrize("method", ["pdip", "pdas", "admm"])
def test_units_do_not_matter(method):
    keys = BASE | FEATURES["state bounds"]
    plain, watts = dmpc.LinearProblem(**keys), np.array([1e3, 1e-3])
    changes = {"B": plain.B / watts, "R": plain.R / np.outer(watts, watts)}
    scaled = keys | changes | {"u_min": plain.u_min * watts, "u_max": plain.u_max * watts}
    result = dmpc.solve(dmpc.LinearProblem(**scaled), algorithm=method)
    assert result.status == "solved"
    assert result.signals["u"] / watts == pytest.approx(reference(plain)[1], abs=1e-4)


def test_the_lqr_terminal_makes_a_short_horizon_the_infinite_one():
    system = control.ss([[0, 1], [0, 0]], [[0], [1]], np.eye(2), 0)
    keys = {
        "Q": np.eye(2),
        "R": [[1]],
        "x0": [3, 0],
        "u_min": [-1],
        "u_max": [1],
        "y_min": [None, -1],
    }
    short, long, too_short = (
        dmpc.solve(
            dmpc.LinearProblem.from_state_space(system, 0.5, horizon=horizon, **keys, **more)
        )
        for horizon, more in (
            (6, {"P": "lqr", "T": "invariant"}),
            (80, {}),
            (1, {"T": "invariant"}),
        )
    )
    assert short.objective == pytest.approx(long.objective)
    assert too_short.status == "infeasible"


def test_the_krylov_form_stores_one_stage():
    def stored(horizon):
        matrices = StageForm(dmpc.LinearProblem(**BASE | {"horizon": horizon})).matrices
        parts = matrices.hessian, matrices.equations, matrices.rows
        return sum(m.rest.nnz + sum(block.size for block in m.blocks.values()) for m in parts)

    assert stored(5) == stored(500)


@pytest.mark.parametrize("method", ["admm-inverse-free", "admm-krylov"])
def test_two_methods_factorise_nothing(method, monkeypatch):
    monkeypatch.delattr("dmpc.linalg.sparse_ldl.SparseLdl.factorise")
    assert dmpc.solve(dmpc.LinearProblem(**BASE), algorithm=method).status == "solved"


@pytest.mark.parametrize("source", [abb_problems, plain_problems])
def test_other_peoples_problems(public_data, source):
    limits = {"pdip": 100, "pdas": 100, "admm": 300, "admm-inverse-free": 1000, "admm-krylov": 10}
    problems = dict(source(public_data))
    assert len(problems) == (63 if source is abb_problems else 21)
    for name, problem in problems.items():
        objective = reference(problem)[0]
        for method, most in limits.items():
            result = dmpc.solve(
                problem, algorithm=method, overrides={"controller.max_iterations": most}
            )
            assert result.status == "solved" or (
                most != 100 and result.status == "iteration_limit"
            ), name
            if result.status == "solved":
                assert result.objective == pytest.approx(objective, rel=1e-6, abs=1e-9), (
                    name,
                    method,
                )
                assert max(result.primal_residual, result.dual_residual) <= 1e-6


def test_a_linear_file_through_the_command(command, tmp_path):
    keys = BASE | FEATURES["outputs"]
    (tmp_path / "problem.json").write_text(json.dumps({"format": 1, "kind": "linear", **keys}))
    done = command(
        "solve", "problem.json", "--algorithm=pdas", "--delay=0.1", "--json", "--out=out"
    )
    summary, (objective, inputs) = json.loads(done.stdout), reference(dmpc.LinearProblem(**keys))
    assert (summary["objective"], summary["u0"]) == (
        pytest.approx(objective),
        pytest.approx(inputs[0], abs=1e-5),
    )
    assert summary["network_seconds"] == pytest.approx(0.1 * (2 * 7 + 2))
    assert "signal:x[1]" in (tmp_path / "out" / "trajectory.csv").read_text()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"B": [[1, 0]]}, "B has the wrong shape: expected 2 x 2, or 6 of them, found 1 x 2"),
        ({"Q": [[1, 2], [2, 1]]}, "Q is not positive semidefinite"),
        ({"S": [[5, 0], [0, 5]]}, r"S makes \[Q S; S' R\] indefinite"),
        ({"u_min": [2, 0]}, r"u_min\[0\]\[0\] is above u_max"),
        ({"y_max": [1]}, "y_max has the wrong shape"),
        ({"x0": [1, "a"]}, 'x0 holds "a", not a number'),
        ({"blocks": [0]}, "blocks should be a list of whole numbers"),
        ({"P": "lqg"}, "P: unknown request 'lqg'"),
        ({"T": "invariant", "x_ref": [1, 1]}, "T: the last references are not an equilibrium"),
        ({"B_hub": [[1]]}, "unknown key 'B_hub'"),
        ({"A": None}, "the key 'A' is missing"),
    ],
)
def test_a_bad_linear_file_names_the_key(tmp_path, change, message):
    (tmp_path / "bad.json").write_text(
        json.dumps({"format": 1, "kind": "linear", **BASE, **change})
    )
    with pytest.raises(dmpc.InputError, match=f"bad.json: .*{message}"):
        dmpc.solve(tmp_path / "bad.json")


QP = {"P": np.eye(2), "q": np.array([-2.0, 0]), "G": np.ones(2), "h": np.array([1.0])}


def test_an_npz_file_with_absent_parts(tmp_path):
    np.savez(tmp_path / "qp.npz", **QP, A=None, b=None, lb=np.array([-1e30, -0.25]), name="notes")
    assert dmpc.solve(tmp_path / "qp.npz").u0 == pytest.approx([1.25, -0.25])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"P": sparse.eye_array(2)}, "P is a pickled object, which is never loaded"),
        ({"P": -np.eye(2)}, "P is not positive semidefinite"),
        ({"P": np.tri(2)}, "P is not symmetric"),
        ({"h": None}, "G and h go together"),
        ({"q": np.array([1, np.nan])}, r"q\[1\] is nan"),
        ({"G": np.ones((1, 3))}, "G: expected 1 x 2, found 1 x 3"),
        ({"LB": np.zeros(2)}, "unknown array 'LB'; did you mean 'lb'"),
    ],
)
def test_a_bad_npz_file_names_the_array(tmp_path, change, message):
    np.savez(tmp_path / "bad.npz", **QP | change)
    with pytest.raises(dmpc.InputError, match=f"bad.npz: {message}"):
        dmpc.solve(tmp_path / "bad.npz")
