"""Other people's problems, and Clarabel's answers from forms that share no code with ours."""

import json

import clarabel
import numpy as np
from scipy import sparse

import dmpc


def abb_problems(folder):
    """Each variant's first step, by name. The cost lacks only the constant of its references."""
    for path in sorted((folder / "mpc-abb").glob("*.json")):
        for number, variant in json.loads(path.read_text())["variants"].items():
            yield f"{path.stem} {number}", _abb_problem(variant)


def _abb_problem(v):
    horizon, (a, b, c, d, q, r) = v["horizon"], (np.array(v[key], dtype=float) for key in "ABCDQR")

    def preview(runs):
        rows = [run["value"] for run in runs for _ in range(run["steps"])]
        return np.array(
            [rows[min(k * v["lookAhead"], len(rows) - 1)] for k in range(horizon)], dtype=float
        )

    pull = -2 * preview(v["yr"]) @ q
    keys = {
        "horizon": horizon, "A": a, "B": b, "d": v["f"], "x0": v["x0"], "P": v["P"],
        "Q": c.T @ q @ c, "S": c.T @ q @ d, "R": r + d.T @ q @ d,
        "x_price": np.vstack([pull[1:] @ c, np.zeros(len(a))]),
        "u_price": pull @ d - 2 * preview(v["ur"]) @ r,
        "u_min": v["umin"], "u_max": v["umax"], "C": c, "D": d,
        "y_min": v["ymin"], "y_max": v["ymax"],
    }  # fmt: skip
    if "M" in v:
        keys |= {"C": np.vstack([c, v["M"] @ c]), "D": np.vstack([d, v["M"] @ d + v["N"]])}
        keys |= {"y_min": v["ymin"] + v["dmin"], "y_max": v["ymax"] + v["dmax"]}
    if "T" in v:
        keys |= {"T": v["T"], "t_min": v["dNmin"], "t_max": v["dNmax"]}
    if rate := v.get("deltaInput"):
        keys |= {"R_rate": rate["weight"], "rate_min": rate["dumin"], "rate_max": rate["dumax"]}
    if v["uIdx"]:
        keys["blocks"] = [*np.diff(v["uIdx"]).tolist(), 1]
    return dmpc.LinearProblem(**keys)


def plain_problems(folder):
    for path in sorted((folder / "mpc-qp").glob("*.npz")):
        yield path.stem, dmpc.load_problem(path)


def reference(problem):
    """The objective and the variables (a linear problem's inputs), or None if it is infeasible."""
    if isinstance(problem, dmpc.QuadraticProgram):
        p, eye = problem, sparse.eye_array(len(problem.q))
        return _clarabel(p.P, p.q, 0.0, [(p.A, p.b, p.b), (p.G, -np.inf, p.h), (eye, p.lb, p.ub)])
    p, steps, (states, inputs) = problem, problem.horizon, problem.B.shape[1:]
    count = inputs * (steps + 1) + 2 * states * (steps + 1)
    picks = sparse.eye_array(count, format="csr")
    u = [picks[k * inputs : (k + 1) * inputs] for k in range(steps + 1)]
    x, slack = (
        [picks[first + k * states : first + (k + 1) * states] for k in range(steps + 1)]
        for first in (inputs * (steps + 1), (inputs + states) * (steps + 1))
    )
    hessian, cost, constant = sparse.csr_array((count, count)), np.zeros(count), 0.0
    rows = [
        (x[0], p.x0, p.x0),
        (u[-1], p.u_previous, p.u_previous),
        (sparse.csr_array(p.T) @ x[-1], p.t_min, p.t_max),
    ]
    rows.append((slack[0], 0.0, 0.0))
    starts = np.arange(steps) if p.blocks is None else np.cumsum([0, *p.blocks[:-1]])
    for k in range(steps):
        a, b, r, s, c, d, rate = (
            sparse.csr_array(m[k % len(m)]) for m in (p.A, p.B, p.R, p.S, p.C, p.D, p.R_rate)
        )
        q = sparse.csr_array(p.P if k == steps - 1 else p.Q[(k + 1) % len(p.Q)])
        change = u[k] - u[k - 1]
        for weight, pick, target in (
            (q, x[k + 1], p.x_ref[k]),
            (r, u[k], p.u_ref[k]),
            (rate, change, 0 * p.u_ref[k]),
        ):
            hessian += 2 * pick.T @ weight @ pick
            cost -= 2 * pick.T @ (weight @ target)
            constant += target @ weight @ target
        hessian += 2 * (x[k].T @ s @ u[k] + u[k].T @ s.T @ x[k])
        cost += x[k + 1].T @ p.x_price[k] + u[k].T @ p.u_price[k]
        if np.isfinite(p.soft_weight):
            hessian += 2 * p.soft_weight * slack[k + 1].T @ slack[k + 1]
        else:
            rows.append((slack[k + 1], 0.0, 0.0))
        rows += [
            (x[k + 1] - a @ x[k] - b @ u[k], p.d[k], p.d[k]),
            (x[k + 1] - slack[k + 1], p.x_min[k], p.x_max[k]),
            (u[k], p.u_min[k], p.u_max[k]),
            (c @ x[k] + d @ u[k], p.y_min[k], p.y_max[k]),
            (change, p.rate_min[k], p.rate_max[k]) if k in starts else (change, 0.0, 0.0),
        ]
    found = _clarabel(hessian, cost, constant, rows)
    return found and (found[0], found[1][: steps * inputs].reshape(steps, inputs))


def _clarabel(hessian, cost, constant, rows):
    matrix = sparse.vstack([block for block, _, _ in rows], "csr")
    lower, upper = (
        np.concatenate([np.broadcast_to(r[side], r[0].shape[0]) for r in rows]) for side in (1, 2)
    )
    equal = lower == upper
    below, above = np.isfinite(lower) & ~equal, np.isfinite(upper) & ~equal
    cones = [
        clarabel.ZeroConeT(int(equal.sum())),
        clarabel.NonnegativeConeT(int(below.sum() + above.sum())),
    ]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-10
    data = (
        *(sparse.csc_matrix(sparse.triu(hessian)), cost),
        sparse.csc_matrix(sparse.vstack([matrix[equal], matrix[above], -matrix[below]])),
        np.concatenate([upper[equal], upper[above], -lower[below]]),
    )
    # One problem weighs an input by 5e-7, and needs the smaller constant.
    for settings.static_regularization_constant in (1e-8, 1e-12):
        found = clarabel.DefaultSolver(*data, cones, settings).solve()
        if "InsufficientProgress" not in str(found.status):
            break
    if "PrimalInfeasible" in str(found.status):
        return None
    assert "Solved" in str(found.status), found.status
    return found.obj_val + constant, np.array(found.x)
