"""An `office` problem as a general QP, in the several ways that a peer might like it best."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from dmpc import StarProblem
from network.message import Floats

FORMULATIONS = ("boxes", "rows", "no inputs", "condensed")


@dataclass
class GeneralQp:
    """Minimise y'Py / 2 + q'y with Ay = b, row_min <= Gy <= row_max and y_min <= y <= y_max."""

    P: Any
    q: Floats
    A: Any
    b: Floats
    G: Any
    row_min: Floats
    row_max: Floats
    y_min: Floats
    y_max: Floats
    u: tuple[Any, Floats]
    """The leaves' inputs are u[0] @ y + u[1]."""
    v: Any

    def inputs(self, y: Floats) -> tuple[Floats, Floats]:
        return self.u[0] @ y + self.u[1], self.v @ y


def formulate(problem: StarProblem, name: str) -> GeneralQp:
    """With e the violation of a soft bound, the variables of each zone and step are:

    - boxes: u, x - e and e, so that every bound is a plain one;
    - rows: u, x and e, with a row that bounds x - e;
    - no inputs: x - e and e, with u worked out from the dynamics;
    - condensed: u and e, with x worked out from the dynamics.
    """
    (zones,), steps = problem.groups, problem.horizon
    count, soft = len(zones) * steps, bool(np.isfinite(zones.soft_weight[0]))
    names = {"no inputs": "x", "condensed": "u"}.get(name, "ux") + "e" * soft
    size = count * len(names) + steps
    identity = sparse.eye_array(size, format="csr")
    own = {key: identity[i : size - steps : len(names)] for i, key in enumerate(names)}
    v, e = identity[size - steps :], own.get("e", sparse.csr_array((count, size)))

    def diagonal(of_zones: Floats) -> Any:
        return sparse.diags_array(np.repeat(of_zones.ravel(), steps))

    before = sparse.kron(sparse.eye_array(len(zones)), sparse.eye_array(steps, k=-1))
    change = sparse.eye_array(count) - diagonal(zones.A) @ before
    hub = sparse.kron(zones.B_hub[:, 0], sparse.eye_array(steps)) @ v
    push = zones.d[:, :, 0].copy()
    push[:, 0] += zones.A[:, 0, 0] * zones.x0[:, 0]
    push, zero = push.ravel(), np.zeros(count)
    x_bounds, u_bounds = (zones.x_min, zones.x_max), (zones.u_min, zones.u_max)

    if name == "condensed":
        u, u_offset = own["u"], zero
        response = sparse.csr_array(np.linalg.inv(change.toarray()))
        x, x_offset = response @ (diagonal(zones.B) @ u + hub), response @ push
    else:
        x, x_offset = own["x"] + e * (name != "rows"), zero
        u, u_offset = own.get("u"), zero
        if u is None:
            u, u_offset = diagonal(1 / zones.B) @ (change @ x - hub), -diagonal(1 / zones.B) @ push
    keeps_dynamics = name in ("boxes", "rows")
    dynamics = (change @ x - diagonal(zones.B) @ u - hub)[: count * keeps_dynamics]

    y_min, y_max = np.full(size, -np.inf), np.full(size, np.inf)
    y_min[-steps:], y_max[-steps:] = problem.hub.u_min.ravel(), problem.hub.u_max.ravel()
    rows = (sparse.csr_array((0, size)), np.empty(0), np.empty(0))
    for key, matrix, offset, (low, high) in (
        ("u", u, u_offset, u_bounds),
        ("x", x - e, x_offset, x_bounds),
    ):
        if key in own and (key, name) != ("x", "rows"):
            y_min[own[key].indices], y_max[own[key].indices] = low.ravel(), high.ravel()
        else:
            rows = (matrix, low.ravel() - offset, high.ravel() - offset)

    q_weight, r_weight = diagonal(zones.Q), diagonal(zones.R)
    hessian = x.T @ q_weight @ x + u.T @ r_weight @ u + problem.hub.R[0, 0] * v.T @ v
    if soft:
        hessian += e.T @ diagonal(zones.soft_weight) @ e
    return GeneralQp(
        _tidy(2 * hessian),
        2 * (x.T @ q_weight @ x_offset + u.T @ r_weight @ u_offset),
        _tidy(dynamics),
        push[: count * keeps_dynamics],
        _tidy(rows[0]),
        *rows[1:],
        y_min,
        y_max,
        (u, u_offset),
        v,
    )


def judge(problem: StarProblem, u: Floats, v: Floats) -> tuple[float, float]:
    """The true objective of some inputs, and their worst breach of a bound over its range."""
    (zones,), hub = problem.groups, problem.hub
    u, v = u.reshape(zones.d.shape), v.reshape(-1, 1)
    x, state = np.empty_like(u), zones.x0
    for k in range(problem.horizon):
        push = zones.B[:, 0] * u[:, k] + zones.B_hub[:, 0] * v[k] + zones.d[:, k]
        x[:, k] = state = zones.A[:, 0] * state + push
    objective = (zones.Q * x**2 + zones.R * u**2).sum() + hub.R[0, 0] * (v**2).sum()
    bounded = [(u, zones.u_min, zones.u_max), (v, hub.u_min, hub.u_max)]
    if np.isfinite(zones.soft_weight[0]):
        excess = x - np.clip(x, zones.x_min, zones.x_max)
        objective += (zones.soft_weight[:, None, None] * excess**2).sum()
    else:
        bounded.append((x, zones.x_min, zones.x_max))
    breach = max((abs(z - np.clip(z, low, high)) / (high - low)).max() for z, low, high in bounded)
    return float(objective), float(breach)


def _tidy(matrix: Any) -> Any:
    matrix = sparse.csc_matrix(matrix)
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return matrix
