import casadi as ca
import numpy as np
import pytest
from scipy import linalg, sparse

from dmpc.linalg.krylov import minres, symmlq
from dmpc.linalg.pattern import Pattern
from dmpc.linalg.sparse_ldl import SparseLdl
from dmpc.nonlinear.tape import Tape
from dmpc.problems.terminal import Polytope, common_regulator, maximal_invariant_set, riccati


def quasi_definite(size, density, seed):
    rng = np.random.default_rng(seed)
    matrix = sparse.random_array((size, size), density=density, rng=rng).toarray()
    matrix += matrix.T
    return matrix + np.diag(rng.choice([-1, 1], size) * (1 + 2 * matrix.sum(axis=1)))


@pytest.mark.parametrize(("size", "density"), [(1, 1), (7, 0), (40, 0.05), (300, 0.01), (200, 0.5)])
def test_the_ldl_solves_and_has_the_eigenvalues_signs(size, density):
    matrix, right = quasi_definite(size, density, size), np.arange(1.0, size + 1)
    pattern = Pattern(*np.nonzero(np.tril(matrix)), matrix.shape)
    ldl = SparseLdl(pattern)
    for scale in (1.0, -3.0):
        ldl.factorise(scale * matrix[pattern.rows, pattern.columns])
        assert ldl.solve(right) == pytest.approx(np.linalg.solve(scale * matrix, right))
        assert np.sum(ldl.inverse_pivots > 0) == np.sum(np.linalg.eigvalsh(scale * matrix) > 0)


@pytest.mark.parametrize("method", [minres, symmlq])
@pytest.mark.parametrize("accuracy", [1e-2, 1e-9])
def test_krylov_methods_stop_on_the_true_residual(method, accuracy):
    matrix, right = quasi_definite(60, 0.1, 1), np.ones(60)
    weights = 1 / np.abs(np.diag(matrix))
    x, iterations, residual = method(matrix.dot, weights.__mul__, right, accuracy, 200)
    assert residual == pytest.approx(np.abs(right - matrix @ x).max(), rel=1e-4)
    assert residual <= accuracy
    assert method(matrix.dot, weights.__mul__, right, accuracy, iterations - 1).residual > accuracy
    assert not method(matrix.dot, weights.__mul__, 0 * right, accuracy, 200).x.any()


@pytest.mark.parametrize("extra", [ca.sqrt, ca.erf])
def test_a_tape_agrees_with_casadi(extra):
    z = ca.SX.sym("z", 3)
    a, b, c = ca.vertsplit(z)
    value = (
        ca.logsumexp(-40 * z) + ca.log1p(a) / b - 2 * extra(c) ** 3 + ca.if_else(a < b, 1 / c, -a)
    )
    outputs = ca.vertcat(ca.fmin(value, 9), ca.gradient(value, z), ca.SX(1, 1))
    known, sums = np.random.default_rng(0).uniform(0.1, 9, 450), np.zeros(750)
    Tape(z, outputs, np.arange(450).reshape(3, -1), np.arange(750).reshape(5, -1)).add_to(
        sums, known
    )
    expected = ca.Function("f", [z], [outputs])(known.reshape(3, -1)).full()
    assert sums.reshape(5, -1) == pytest.approx(expected, rel=1e-12, abs=1e-12)


A, B, Q, R = np.array([[1.0, 1], [0, 1]]), np.array([[0.5], [1]]), np.eye(2), np.eye(1)


def test_the_sdp_of_one_region_gives_the_riccati_cost():
    assert common_regulator([(A, B)], Q, R).cost == pytest.approx(
        linalg.solve_discrete_are(A, B, Q, R), rel=1e-4
    )


def test_the_sdp_cost_falls_in_every_region():
    modes = [(A, B), (0.8 * A, 1.5 * B)]
    cost, gain = common_regulator(modes, Q, R)
    for a, b in modes:
        fall = cost - (a + b @ gain).T @ cost @ (a + b @ gain) - Q - gain.T @ R @ gain
        assert np.linalg.eigvalsh(fall).min() > -1e-5


def test_the_invariant_set_holds_just_the_states_that_stay_allowed():
    gain = riccati(A, B, Q, R).gain
    allowed = Polytope(
        np.vstack([np.eye(2), -np.eye(2), gain, -gain]), np.array([5, 5, 5, 5, 1, 1])
    )
    normals, offsets = maximal_invariant_set([A + B @ gain], allowed)
    starts = states = np.random.default_rng(0).uniform(-5, 5, (2, 4000))
    stays = np.ones(4000, dtype=bool)
    for _ in range(100):
        stays &= (allowed.normals @ states <= allowed.offsets[:, None]).all(axis=0)
        states = (A + B @ gain) @ states
    assert 100 < stays.sum() < 3900
    assert ((normals @ starts <= offsets[:, None]).all(axis=0) == stays).all()
