"""Star problems solved by Clarabel, from the file format's definition and none of our code."""

from typing import NamedTuple

import clarabel
import numpy as np
from scipy import sparse


def _rows(table, key, horizon, size, missing):
    value = table.get(key)
    if value is None:
        return np.full((horizon, size), missing)
    value = np.array(value, dtype=float)
    return np.broadcast_to(np.where(np.isnan(value), missing, value), (horizon, size))


class WrittenOut(NamedTuple):
    """Minimise y'Py / 2 + q'y, where Ay = b in the first rows and Ay <= b in the rest."""

    P: sparse.csc_matrix
    q: np.ndarray
    A: sparse.csc_matrix
    b: np.ndarray
    equalities: int
    first_inputs: np.ndarray


def solve_with_clarabel(problem):
    """The status, the objective and the first inputs of a problem given as a dict."""
    qp = written_out(problem)
    status, answer = clarabel_answer(qp)
    return status, answer.obj_val, np.array(answer.x)[qp.first_inputs]


def clarabel_answer(qp):
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-10
    cones = clarabel.ZeroConeT(qp.equalities), clarabel.NonnegativeConeT(len(qp.b) - qp.equalities)
    upper = sparse.csc_matrix(sparse.triu(qp.P))
    answer = clarabel.DefaultSolver(upper, qp.q, qp.A, qp.b, list(cones), settings).solve()
    return {"Solved": "solved", "PrimalInfeasible": "infeasible"}.get(str(answer.status)), answer


def written_out(problem):
    horizon = problem["horizon"]
    weights, prices, equalities, limits = [], [], [], []
    count = 0

    def variables(weight, price):
        nonlocal count
        weights.append(2 * np.array(weight, dtype=float).reshape(len(price), len(price)))
        prices.append(price)
        count += len(price)
        return np.arange(count - len(price), count)

    def bound(table, name, k, index, soft_weight=None):
        for key, sign in ((f"{name}_max", 1.0), (f"{name}_min", -1.0)):
            row = _rows(table, key, horizon, len(index), sign * np.inf)[k]
            for variable, value in zip(index, row, strict=True):
                if np.isfinite(value):
                    entries = {variable: sign}
                    if soft_weight:
                        entries[variables(soft_weight, [0.0])[0]] = -1.0
                    limits.append((entries, sign * value))

    def inputs(table):
        price = _rows(table, "u_price", horizon, len(table["R"]), 0.0)
        index = [variables(table["R"], price[k]) for k in range(horizon)]
        for k in range(horizon):
            bound(table, "u", k, index[k])
        return index

    v = inputs(problem["hub"])
    first_inputs = []
    for leaf in problem["leaves"]:
        a, b, b_hub = (np.array(leaf[key], dtype=float) for key in ("A", "B", "B_hub"))
        u = inputs(leaf)
        first_inputs.append(u[0])
        price, d = (_rows(leaf, key, horizon, len(a), 0.0) for key in ("x_price", "d"))
        x = [variables(leaf["Q" if k < horizon - 1 else "P"], price[k]) for k in range(horizon)]
        for k in range(horizon):
            bound(leaf, "x", k, x[k], leaf.get("soft_weight"))
            for i in range(len(a)):
                entries = {x[k][i]: 1.0}
                entries |= zip(u[k], -b[i], strict=True)
                entries |= zip(v[k], -b_hub[i], strict=True)
                if k:
                    entries |= zip(x[k - 1], -a[i], strict=True)
                equalities.append((entries, d[k][i] + (0 if k else a[i] @ leaf["x0"])))

    matrix = sparse.dok_matrix((len(equalities) + len(limits), count))
    for row, (entries, _) in enumerate(equalities + limits):
        for column, value in entries.items():
            matrix[row, column] = value
    return WrittenOut(
        sparse.csc_matrix(sparse.block_diag([w for w in weights if w.size])),
        np.concatenate(prices),
        matrix.tocsc(),
        np.array([value for _, value in equalities + limits]),
        len(equalities),
        np.concatenate([*first_inputs, v[0]]),
    )


def as_dict(problem):
    """A `StarProblem` in the file format."""

    def table(source, keys, index=...):
        return {key: np.array(getattr(source, key)[index]) for key in keys}

    keys = [key for key in vars(problem.groups[0]) if key not in ("names", "soft_weight")]
    leaves = [
        table(group, keys, i)
        | ({"soft_weight": group.soft_weight[i]} if group.soft_weight[i] < np.inf else {})
        for group in problem.groups
        for i in range(len(group))
    ]
    hub = table(problem.hub, ("R", "u_min", "u_max", "u_price"))
    return {"horizon": problem.horizon, "hub": hub, "leaves": leaves}


def random_problem(seed, semidefinite=False):
    """Leaves of mixed sizes, with bounds that vary in time or are missing, hard or soft."""
    rng = np.random.default_rng(seed)
    horizon, hub_inputs = int(rng.integers(1, 9)), int(rng.integers(1, 4))

    def weight(size):
        root = rng.normal(size=(size, size))
        if semidefinite and rng.random() < 0.5:
            root[:, : int(rng.integers(1, size + 1)) if size else 0] = 0
            return root @ root.T
        return root @ root.T + 0.1 * np.eye(size)

    def box(name, size, width, may_be_open):
        lower = -width * rng.uniform(0.1, 1, (horizon, size))
        upper = width * rng.uniform(0.1, 1, (horizon, size))
        if may_be_open:
            lower[:, rng.random(size) < 0.2] = -np.inf
            upper[rng.random(upper.shape) < 0.2] = np.inf
        if name == "u":
            stuck = (rng.random(upper.shape) < 0.05) & np.isfinite(lower)
            upper[stuck] = lower[stuck]
        price = rng.normal(size=(horizon, size)) * (rng.random() < 0.5)
        return {f"{name}_min": lower, f"{name}_max": upper, f"{name}_price": price}

    def leaf():
        states, inputs = int(rng.integers(1, 4)), int(rng.integers(0, 3))
        a = rng.normal(size=(states, states))
        return {
            "A": a * rng.uniform(0.3, 1.1) / np.abs(np.linalg.eigvals(a)).max(),
            "B": rng.normal(size=(states, inputs)),
            "B_hub": rng.normal(size=(states, hub_inputs)),
            "Q": weight(states),
            "P": weight(states),
            "R": weight(inputs),
            "x0": rng.uniform(-1, 1, states),
            "d": rng.uniform(-1, 1, (horizon, states)),
            **box("x", states, 4, True),
            **box("u", inputs, 1.5, not semidefinite),
            **({"soft_weight": 10 ** rng.uniform(0, 3)} if rng.random() < 0.6 else {}),
        }

    hub = {"R": weight(hub_inputs), **box("u", hub_inputs, 1, not semidefinite)}
    return {"horizon": horizon, "hub": hub, "leaves": [leaf() for _ in range(rng.integers(1, 6))]}
