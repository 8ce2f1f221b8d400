"""Seeded made-up problems for the linear methods, each judged against Clarabel.

A problem is drawn in units in which its numbers are near 1, and the reference solves it there. Our
methods get it with each signal and the cost in a random unit, over twelve powers of ten. The seed
also picks its form: a `LinearProblem`, like units, a ring, like units written out, a QP or a model.
"""

from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy import sparse

import dmpc
from tests.linear.definition import optimum, written

_GENERAL = ("pdip", "pdas", "admm", "admm-krylov", "admm-inverse-free")
_SYMMETRIC = ("pdip-symmetric", "admm-symmetric")
ALGORITHMS = (*_GENERAL, *_SYMMETRIC)
KINDS = (
    *("units", "large price", "large weight", "unstable", "stiff soft bounds"),
    *("no hub inputs", "no leaf inputs", "infeasible", "at rest", "linear cost"),
)
FORMS = ("linear", "symmetric", "qp", "ring", "model", "written out")
# These keep a trial short. They are far under the default limits.
MOST_ITERATIONS = {
    "admm": 600,
    "admm-symmetric": 500,
    "admm-krylov": 100,
    "admm-inverse-free": 10_000,
}

_MATRICES = {"A": "xx", "B": "xu", "C": "yx", "D": "yu"}
_WEIGHTS = {"Q": "xx", "P": "xx", "R": "uu", "S": "xu", "R_rate": "uu"}
_VECTORS = {"x0": "x", "d": "x", "u_previous": "u", "rate_min": "u", "rate_max": "u"} | {
    f"{space}_{name}": space for space in "xuy" for name in ("min", "max", "ref")
}


class Case(NamedTuple):
    keys: dict
    """The problem in its own units, written out."""
    form: str
    units: int
    sizes: dict
    """For x, u and y: how many a unit has, and how many are shared."""
    factors: dict
    """For x, u and y, and for the cost: what our methods' units multiply each by."""


def trial(kind: str, seed: int) -> dict[str, str]:
    """Make one problem, and say how each algorithm that takes it did.

    Each gets "solved", "infeasible", "handed over", "gave up", "wrong solved" or "wrong
    infeasible". The result is empty if the reference itself is unsure.
    """
    case = make_case(kind, seed)
    reference = written(case.keys)
    if (best := optimum(reference)) is None:
        return {}
    return {name: judged(case, reference, best, solve(case, name)) for name in takers(case)}


def takers(case):
    return {"symmetric": ALGORITHMS, "ring": ALGORITHMS, "written out": _SYMMETRIC}.get(
        case.form, _GENERAL
    )


def make_case(kind, seed):
    rng = np.random.default_rng([KINDS.index(kind), seed])
    form = FORMS[seed % len(FORMS)]
    if kind == "stiff soft bounds":  # The symmetric methods take no soft bounds.
        form = ("linear", "qp", "model")[seed % 3]
    is_alike = form in ("symmetric", "ring", "written out")
    units = int(rng.integers(4, 6) if form == "ring" else rng.integers(2, 4))
    shared_inputs = {"no hub inputs": 0, "no leaf inputs": 2}.get(kind, rng.integers(2))
    own_inputs = 1 if is_alike else int(kind != "no leaf inputs")
    sizes = {
        "x": (int(rng.integers(1, 3)), int(rng.integers(2))),
        "u": (own_inputs + int(own_inputs and rng.random() < 0.3), int(shared_inputs)),
        "y": (int(rng.integers(2)), 1),
    }
    case = Case({}, form, units, sizes, {"cost": 10 ** rng.uniform(-6, 6)})
    for space in "xuy":
        # Units that are written out may differ from each other in their units of measure too.
        case.factors[space] = 10 ** _draw(case, space, rng, -6, 6, form in ("symmetric", "ring"))
    if "soft" in kind:  # One weight serves all the states.
        case.factors["x"][:] = case.factors["x"][0]
    case.keys.update(_ordinary(case, rng, is_alike, kind))
    _make_hard(case, rng, is_alike, kind)
    return case


def _draw(case, space, rng, low, high, is_alike):
    own, shared = case.sizes[space]
    each = rng.uniform(low, high, (1 if is_alike else case.units, own))
    return np.append(np.broadcast_to(each, (case.units, own)), rng.uniform(low, high, shared))


def _ordinary(case, rng, is_alike, kind):
    units, sizes = case.units, case.sizes

    def vector(space, low, high, alike=is_alike):
        return _draw(case, space, rng, low, high, alike)

    def matrix(down, across):
        (rows, shared_rows), (columns, shared_columns) = sizes[down], sizes[across]
        ring = np.roll(np.eye(units), 1, axis=1) * (case.form == "ring")
        patterns = np.eye(units), rng.choice([0, 0.1]) * np.ones((units, units)), 0.3 * ring
        top = sum(np.kron(pattern, rng.normal(size=(rows, columns))) for pattern in patterns)
        right = np.tile(rng.normal(size=(rows, shared_columns)), (units, 1))
        below = np.tile(rng.normal(0, 0.3, (shared_rows, columns)), units)
        whole = np.block([[top, right], [below, rng.normal(size=(shared_rows, shared_columns))]])
        return whole * (1 if is_alike else rng.uniform(0.7, 1.3, whole.shape))

    def weight(space):
        root = matrix(space, space) * rng.choice([0, 0.5])
        return root @ root.T + np.diag(10 ** vector(space, -1, 0.5))

    def limit(space, low, high):
        return np.where(vector(space, 0, 1) < 0.7, vector(space, low, high), np.inf)

    is_unstable = kind == "unstable"
    horizon = int(rng.integers(40, 90) if is_unstable else rng.integers(2, 12))
    a, radius = matrix("x", "x"), rng.uniform(1.1, 1.6) if is_unstable else rng.uniform(0.5, 1.05)
    keys = {key: matrix(*_MATRICES[key]) for key in "BCD"} | {"Q": weight("x"), "R": weight("u")}
    cross = matrix("x", "u")
    size = 0.2 if is_unstable else 1.0
    keys |= {
        "horizon": horizon,
        "A": a * radius / np.abs(np.linalg.eigvals(a)).max(),
        "P": keys["Q"] * rng.choice([1, 5]),
        "S": cross * rng.choice([0, 0.09]) / np.linalg.norm(cross, 2),
        "x0": size * vector("x", -2, 2, False),
        "d": size * rng.choice([0, 0.1]) * rng.normal(size=(horizon, len(a))),
    }
    for space, low, high in (("x", 2, 5), ("u", 0.2, 1.5), ("y", 1.5, 5)):
        keys[f"{space}_min"], keys[f"{space}_max"] = (
            -limit(space, low, high),
            limit(space, low, high),
        )
    keys["y_max"][-1] = rng.uniform(1.5, 5)  # This keeps a model from being a star problem.
    for key in ("x_ref", "u_ref", "x_price", "u_price"):
        keys[key] = rng.choice([0, 0.5]) * vector(key[0], -1, 1, False)
    if case.form in ("linear", "qp") and not is_unstable and rng.random() < 0.4:
        keys |= {"R_rate": weight("u"), "u_previous": vector("u", -0.2, 0.2)}
        keys |= {"rate_min": -limit("u", 0.2, 1), "rate_max": limit("u", 0.2, 1)}
    return keys


def _make_hard(case, rng, is_alike, kind):
    keys = case.keys

    def one_signal(space):
        draws = _draw(case, space, rng, 0, 1, is_alike)
        return draws == draws.max()

    if kind in ("large price", "linear cost"):
        keys["u_min"], keys["u_max"] = np.maximum(keys["u_min"], -2), np.minimum(keys["u_max"], 2)
    if kind == "large price":
        key = rng.choice(["u_price", "u_price", "x_price"])
        keys[key][rng.integers(len(keys[key]))] = rng.choice([-1, 1]) * 10 ** rng.uniform(5, 10)
    elif kind == "large weight":
        key = rng.choice(["Q", "R", "P"])
        keys[key] = keys[key] + np.diag(one_signal(_WEIGHTS[key][0]) * 10 ** rng.uniform(5, 10))
    elif kind == "stiff soft bounds":
        keys["soft_weight"] = 10 ** rng.uniform(4, 10)
        keys["x_min"], keys["x_max"] = (
            keys[key] * rng.uniform(0.05, 0.5) for key in ("x_min", "x_max")
        )
    elif kind == "no leaf inputs" and is_alike:  # A unit must have an input, so it is pinned.
        for key in ("u_min", "u_max"):
            keys[key][: -case.sizes["u"][1]] = 0.0
    elif kind == "infeasible":
        keys["u_min"], keys["u_max"] = np.maximum(keys["u_min"], -1), np.minimum(keys["u_max"], 1)
        far = one_signal("x")
        keys["x_min"][far], keys["x_max"][far] = rng.uniform(1, 5), np.inf
        keys["u_price"][0] = rng.choice([0, 1e9])
    elif kind == "at rest":
        # All of the plant is at rest, or nearly, or all but one state.
        left = rng.choice([0, 0, 1e-9, 1e-40, 1e-170])
        for key in ("x0", "d", "x_ref", "u_ref", "x_price", "u_price", "u_previous"):
            if key in keys:
                keys[key] = left * keys[key]
        keys["x0"][0] += rng.choice([0, 0, 1])
        keys["u_min"] = rng.choice([keys["u_min"], np.zeros_like(keys["u_min"])])
    elif kind == "linear cost":
        keys |= {key: 0 * keys[key] for key in _WEIGHTS if key in keys}
        keys["u_price"] = _draw(case, "u", rng, -1, 1, False)


def in_other_units(case):
    """The keys as our methods get them."""
    keys, factors, cost = dict(case.keys), case.factors, case.factors["cost"]
    for key in keys:
        if key in _MATRICES:
            keys[key] = keys[key] * np.outer(
                factors[_MATRICES[key][0]], 1 / factors[_MATRICES[key][1]]
            )
        elif key in _WEIGHTS:
            keys[key] = keys[key] * cost / np.outer(*(factors[space] for space in _WEIGHTS[key]))
        elif key in _VECTORS:
            keys[key] = keys[key] * factors[_VECTORS[key]]
        elif key.endswith("_price"):
            keys[key] = keys[key] * cost / factors[key[0]]
        elif key == "soft_weight":
            keys[key] = keys[key] * cost / factors["x"][0] ** 2
    return keys


def _as_symmetric(case):
    keys, units = in_other_units(case), case.units
    for key, spaces in (_MATRICES | _WEIGHTS).items():
        if key in keys:
            rows, columns = (case.sizes[space][0] for space in spaces)
            top, below = np.vsplit(keys[key], [units * rows])
            own, following, *rest = (top[:rows, at * columns :][:, :columns] for at in range(units))
            other = rest[0] * 0 if case.form == "ring" else following
            ring = dict(enumerate([following, *rest], 1)) if case.form == "ring" else {}
            edge = units * columns
            keys[key] = dmpc.Blocks(
                own, other, top[:rows, edge:], below[:, :columns], below[:, edge:], ring
            )
    for key in (f"{space}_{side}" for space in "xuy" for side in ("min", "max")):
        keys[key] = keys[key][(units - 1) * case.sizes[key[0]][0] :]
    return dmpc.SymmetricProblem(units=units, **keys)


def _variable_factors(case):
    """Of the variables of `written`."""
    spaces = "uxx" if "soft_weight" in case.keys else "ux"
    return np.concatenate([np.tile(case.factors[space], case.keys["horizon"]) for space in spaces])


def _as_qp(case):
    hessian, cost, _, rows, lower, upper = written(in_other_units(case))
    inputs = case.keys["horizon"] * len(case.factors["u"])
    lb, ub = np.full((2, len(cost)), [[-np.inf], [np.inf]])
    for side, key in ((lb, "u_min"), (ub, "u_max")):
        side[:inputs] = np.resize(case.keys[key] * case.factors["u"], inputs)
    equal = lower == upper
    above, below = np.isfinite(upper) & ~equal, np.isfinite(lower) & ~equal
    limited = sparse.vstack([rows[above], -rows[below]]), np.append(upper[above], -lower[below])
    return dmpc.QuadraticProgram(hessian, cost, *limited, rows[equal], upper[equal], lb, ub)


def _as_model(case):
    keys, model = in_other_units(case), dmpc.Model(step_s=1.0)
    x = model.state("x", keys["x0"])
    u = model.input("u", size=len(keys["R"]), lower=keys["u_min"], upper=keys["u_max"])
    d = model.forecast("d", np.vstack([keys["d"], keys["d"][-1:]]), size=len(keys["x0"]))
    a, b, c, direct, q, p, r, s = (ca.sparsify(ca.DM(keys[key])) for key in "ABCDQPRS")
    model.next(x, a @ x + b @ u + d)
    model.bound(x, keys["x_min"], keys["x_max"], soft=keys.get("soft_weight"))
    model.bound(c @ x + direct @ u, keys["y_min"], keys["y_max"])
    x_error, u_error = x - keys["x_ref"], u - keys["u_ref"]
    model.cost(x_error.T @ q @ x_error, steps="middle")
    model.cost(x_error.T @ p @ x_error, steps="last")
    model.cost(ca.dot(x, keys["x_price"]), steps=["middle", "last"])
    paid = u_error.T @ r @ u_error + 2 * x.T @ s @ u + ca.dot(u, keys["u_price"])
    model.cost(paid, steps=["first", "middle"])
    return model


def solve(case, algorithm):
    most = MOST_ITERATIONS.get(algorithm, 1000)
    if case.form == "model":
        limit = {"controller.max_rounds": most, "controller.horizon": case.keys["horizon"]}
        return dmpc.solve(_as_model(case), algorithm=algorithm, overrides=limit)
    build = {"symmetric": _as_symmetric, "ring": _as_symmetric, "qp": _as_qp}.get(case.form)
    problem = build(case) if build else dmpc.LinearProblem(**in_other_units(case))
    return dmpc.solve(problem, algorithm=algorithm, overrides={"controller.max_iterations": most})


def judged(case, reference, best, result):
    if result.status == "infeasible":
        return "infeasible" if best.z is None else "wrong infeasible"
    if result.status != "solved":
        return "gave up"
    if best.z is None or faults(case, reference, best, result):
        return "wrong solved"
    # A model that is no star problem goes to the hub's form of its method, which is no failure.
    return "handed over" if (result.handover or "").startswith("pdip") else "solved"


def faults(case, reference, best, result):
    """What is wrong with a solved answer, in the problem's own units, by name."""
    keys, factors, steps = case.keys, case.factors, case.keys["horizon"]
    objective = result.objective / factors["cost"]
    if case.form == "qp":
        z, objective = result.signals["x"] / _variable_factors(case), objective + reference.constant
    else:
        u = result.signals["u"].reshape(steps, -1) / factors["u"]
        x = result.signals["x"].reshape(steps + 1, -1)[1:] / factors["x"]
        violations = [x - np.clip(x, keys["x_min"], keys["x_max"])] * ("soft_weight" in keys)
        z = np.concatenate([u, x, *violations], axis=None)

    def cost_of(point):
        return point @ reference.hessian @ point / 2 + reference.cost @ point + reference.constant

    # A QP is not told its constant, and may lose digits to it.
    terms = np.abs(reference.cost) @ np.abs(best.z) + reference.constant
    size = max(abs(cost_of(best.z)), terms * (1 if case.form == "qp" else 1e-9))
    turnover = np.abs(reference.hessian @ best.z + reference.cost) @ np.abs(best.z)
    room = 1e-5 * max(size, 1e-2 * turnover) + (1e-14 if best.is_exact else 1e-8)
    values, inputs = reference.rows @ z, len(factors["u"])
    broken = np.abs(values - np.clip(values, reference.lower, reference.upper))
    errors = {
        "stated objective": abs(objective - cost_of(best.z)) / room,
        "objective": abs(cost_of(z) - cost_of(best.z)) / room,
        "feasibility": (broken / (1 + abs(reference.rows) @ np.abs(best.z))).max() / 1e-4,
    }
    if best.is_exact and keys["R"].any():
        errors["u0"] = np.abs(z - best.z)[:inputs].max() / (
            1e-3 * (1 + np.abs(best.z[:inputs]).max())
        )
    return {name: error for name, error in errors.items() if not error <= 1}
