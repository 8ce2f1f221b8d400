"""Awkward star problems, all made up from a seed, and a judge of each algorithm's answer to them.

Clarabel solves each problem in the units that it was drawn in. The algorithms get it in others.
"""

import copy
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

import dmpc
from tests.reference import clarabel_answer, random_problem, written_out

ALGORITHMS = ("central", "pdas", "pdas-compact", "admm", "dual-decomposition")
MOST_ITERATIONS = 3000
POWERS_OF_TEN = 12


def _any_leaf(problem, rng):
    return problem["leaves"][rng.integers(len(problem["leaves"]))]


def _large_price(problem, rng):
    tables = [(problem["hub"], "u_price")]
    tables += [(leaf, key) for leaf in problem["leaves"] for key in ("u_price", "x_price")]
    tables = [(table, key) for table, key in tables if table[key].size]
    table, key = tables[rng.integers(len(tables))]
    step = slice(None) if rng.random() < 0.5 else rng.integers(problem["horizon"])
    entry = step, rng.integers(table[key].shape[1])
    table[key][entry] = 10 ** rng.uniform(5, 10)
    if key == "u_price" and rng.random() < 0.5:  # Then the price is not paid, and only distracts.
        table["u_min"][entry], table["u_max"][entry] = 0.0, 1.0


def _large_weight(problem, rng):
    tables = [(problem["hub"], "R"), *((leaf, key) for leaf in problem["leaves"] for key in "QPR")]
    tables = [(table, key) for table, key in tables if table[key].size]
    table, key = tables[rng.integers(len(tables))]
    entry = rng.integers(len(table[key]))
    table[key][entry, entry] += 10 ** rng.uniform(5, 10)


def _unstable(problem, rng):
    problem["horizon"] = horizon = int(rng.integers(30, 101))
    del problem["leaves"][2:]
    for table in (problem["hub"], *problem["leaves"]):
        for key in table:
            if key.endswith(("_min", "_max", "_price")) or key == "d":
                table[key] = np.resize(table[key], (horizon, table[key].shape[1]))
        table["u_min"], table["u_max"] = 4 * table["u_min"], 4 * table["u_max"]
    for leaf in problem["leaves"]:
        leaf["A"] *= rng.uniform(1.05, 1.3) / np.abs(np.linalg.eigvals(leaf["A"])).max()
        leaf["d"] = 0.1 * leaf["d"]


def _stiff_soft_bounds(problem, rng):
    for leaf in problem["leaves"]:
        leaf["soft_weight"] = 10 ** rng.uniform(5, 11)
        leaf["x_min"], leaf["x_max"] = leaf["x_min"] / 2, leaf["x_max"] / 2


def _drop_inputs(table):
    table["R"] = np.empty((0, 0))
    table |= {key: table[key][:, :0] for key in ("u_min", "u_max", "u_price")}


def _no_hub_inputs(problem, rng):
    _drop_inputs(problem["hub"])
    for leaf in problem["leaves"]:
        leaf["B_hub"] = leaf["B_hub"][:, :0]


def _no_leaf_inputs(problem, rng):
    for leaf in problem["leaves"]:
        _drop_inputs(leaf)
        leaf["B"] = leaf["B"][:, :0]


def _at_rest(problem, rng):
    """One leaf, or all, has nothing to do."""
    everything = rng.random() < 0.3
    for table in [problem["hub"], *problem["leaves"]] if everything else [_any_leaf(problem, rng)]:
        for key in ("x0", "d", "x_price", "u_price", *(() if everything else ("B_hub",))):
            if key in table:
                table[key] = 0 * table[key]
        table["u_max"] = np.abs(table["u_max"])
        if rng.random() < 0.5:
            table["u_min"] = np.zeros_like(table["u_min"])


def _wide_bounds(problem, rng):
    """A huge number stands for no bound. Clarabel is given none."""
    return 10.0 ** rng.choice([6, 9, 12, 20, 30])


_CHANGES = {
    "units": lambda problem, rng: None,
    "singular weights": lambda problem, rng: None,
    "large price": _large_price,
    "large weight": _large_weight,
    "unstable": _unstable,
    "stiff soft bounds": _stiff_soft_bounds,
    "no hub inputs": _no_hub_inputs,
    "no leaf inputs": _no_leaf_inputs,
    "at rest": _at_rest,
    "wide bounds": _wide_bounds,
}
KINDS = tuple(_CHANGES)


class Units(NamedTuple):
    """What a number is multiplied by, to be in the units that the algorithms get."""

    cost: float
    hub: np.ndarray
    inputs: list
    states: list


def random_units(problem, rng, powers=POWERS_OF_TEN):
    def drawn(size):
        return 10 ** rng.uniform(-powers / 2, powers / 2, size)

    leaves = problem["leaves"]
    # A leaf has one soft weight, so the states that it weighs must share a unit.
    states = [
        drawn(1 if "soft_weight" in f else len(f["A"])) * np.ones(len(f["A"])) for f in leaves
    ]
    inputs = [drawn(len(leaf["R"])) for leaf in leaves]
    return Units(drawn(1)[0], drawn(len(problem["hub"]["R"])), inputs, states)


def in_units(problem, units, no_bound=np.inf):
    def convert(table, name, weights, unit):
        for key in weights:
            table[key] = units.cost * table[key] / np.outer(unit, unit)
        for key in (f"{name}_min", f"{name}_max"):
            table[key] = np.clip(table[key], -no_bound, no_bound) * unit
        table[f"{name}_price"] = units.cost * table[f"{name}_price"] / unit

    problem = copy.deepcopy(problem)
    convert(problem["hub"], "u", "R", units.hub)
    for leaf, u, x in zip(problem["leaves"], units.inputs, units.states, strict=True):
        convert(leaf, "u", "R", u)
        convert(leaf, "x", "QP", x)
        for key, unit in (("A", x), ("B", u), ("B_hub", units.hub)):
            leaf[key] = x[:, None] * leaf[key] / unit
        leaf["x0"], leaf["d"] = x * leaf["x0"], x * leaf["d"]
        if "soft_weight" in leaf:
            leaf["soft_weight"] *= units.cost / x[0] ** 2
    return problem


class Truth(NamedTuple):
    status: str | None
    objective: float = np.nan
    u0: np.ndarray | None = None
    """None unless it is unique and known exactly."""


def truth(problem, is_unique):
    qp = written_out(problem)
    status, answer = clarabel_answer(qp)
    if status == "infeasible":  # Large costs mislead Clarabel, so it is asked again without them.
        status = clarabel_answer(qp._replace(P=0 * qp.P, q=0 * qp.q))[0]
        return Truth("infeasible" if status == "infeasible" else None)
    exact = _polished(qp, np.array(answer.z) > np.array(answer.s))
    if exact is None:
        return Truth(status, answer.obj_val)
    objective = exact @ (qp.P @ exact / 2 + qp.q)
    return Truth("solved", objective, exact[qp.first_inputs] if is_unique else None)


def _polished(qp, active):
    """The exact optimum, if holding about the limits that Clarabel found active leads to it."""
    size, is_equation = len(qp.q), np.arange(len(qp.b)) < qp.equalities
    for _ in range(5):
        active = active | is_equation
        rows, right = qp.A[active], np.append(-qp.q, qp.b[active])
        matrix = sparse.bmat([[qp.P, rows.T], [rows, None]], "csc")
        signs = np.repeat([1.0, -1.0], [size, active.sum()])
        factors = splu(sparse.csc_matrix(matrix + sparse.diags(1e-15 * signs)))
        found = np.zeros(len(right))
        for _ in range(6):
            found += factors.solve(right - matrix @ found)
        terms = abs(matrix) @ np.abs(found) + 1e-3
        if not (np.abs(right - matrix @ found) <= 1e-11 * terms).all():
            return None
        multipliers = np.zeros(len(qp.b))
        multipliers[active] = found[size:]
        wrong = ~is_equation & ((qp.A @ found[:size] > qp.b + 1e-10) | (multipliers < -1e-9))
        if not wrong.any():
            return found[:size]
        active = active ^ wrong
    return None


def _is_feasible(problem, plan, units):
    """By the file format's definition, in the units that the problem was drawn in."""
    v = plan.hub / units.hub
    for leaf, u, x, u_unit, x_unit in zip(
        problem["leaves"], plan.inputs, plan.states, units.inputs, units.states, strict=True
    ):
        u, x = u / u_unit, x / x_unit
        before = np.vstack([leaf["x0"], x[:-1]])
        moved = before @ leaf["A"].T + u @ leaf["B"].T + v @ leaf["B_hub"].T + leaf["d"]
        broken = 0 * x if "soft_weight" in leaf else x - np.clip(x, leaf["x_min"], leaf["x_max"])
        size = 1 + max(np.abs(values).max(initial=0.0) for values in (x, u, v))
        if max(np.abs(x - moved).max(), np.abs(broken).max()) > 1e-5 * size:
            return False
    return True


def keeps_input_limits(stated, result):
    tables = [*stated["leaves"], stated["hub"]]
    lower, upper = (np.concatenate([t[key][0] for t in tables]) for key in ("u_min", "u_max"))
    return result.u0 is None or bool(((lower <= result.u0) & (result.u0 <= upper)).all())


def verdict(problem, units, expected, result):
    if result.status not in ("solved", "infeasible"):
        return "gave up"
    is_right = result.status == expected.status
    if is_right and result.status == "solved":
        error = abs(result.objective / units.cost - expected.objective)
        is_right = error <= 1e-5 * abs(expected.objective) + 1e-7
        is_right &= _is_feasible(problem, result.plan, units)
        if expected.u0 is not None:
            u0 = np.array(result.u0) / np.concatenate([*units.inputs, units.hub])
            is_right &= np.allclose(u0, expected.u0, rtol=1e-3, atol=1e-3)
    if not is_right:
        return f"wrong {result.status}"
    return "handed over" if result.handover else str(result.status)


def drawn(kind, seed):
    """A problem, the same as the algorithms get it, and the units that lead there."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    problem = random_problem(int(rng.integers(2**32)), semidefinite=kind == "singular weights")
    no_bound = _CHANGES[kind](problem, rng) or np.inf
    units = random_units(problem, rng)
    return problem, in_units(problem, units, no_bound), units


def trial(kind, seed, algorithms=ALGORITHMS):
    """How each algorithm did on one problem. Empty if the reference is not sure of it."""
    problem, stated, units = drawn(kind, seed)
    expected = truth(problem, is_unique=kind != "singular weights")
    verdicts = {}
    for algorithm in algorithms if expected.status else ():
        limit = {"controller.max_iterations": MOST_ITERATIONS}
        result = dmpc.solve(stated, algorithm=algorithm, overrides=limit)
        assert keeps_input_limits(stated, result), (kind, seed, algorithm)
        verdicts[algorithm] = verdict(problem, units, expected, result)
    return verdicts
