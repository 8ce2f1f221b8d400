"""Proof that a QP's constraints cannot be met.

A proof is a combination of rows that no point can satisfy (Farkas's lemma). HiGHS, or the method
that failed, proposes one. It counts only once it has been verified on the problem as it stands,
by tests that compare like quantities, so that no unit and no solver's tolerance decides.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from dmpc.linear.qp import Qp, Solution
from dmpc.linear.repeated import Repeated
from dmpc.linear.scaling import feasibility_scales
from network.message import Floats

_SEARCH_SECONDS = 10.0
_MOST_ENTRIES = 1_000_000
_HIGHS_TOLERANCE = 1e-9
_OUT_OF_TIME = 1
# A sum that is under this share of its terms is zero.
_CANCELLED = 1e-11
# The contradiction must be this share of its terms.
_MARGIN = 1e-9
# Where the rows do not cancel, a variable without a bound may go this many times beyond its size.
_REACH = 1e6
# Sizes are only estimates, so such a variable's rows must also cancel to this share of their terms.
_NEARLY_CANCELLED = 1e-6


def is_infeasible(qp: Qp, attempt: Solution | None = None) -> bool:
    """Whether there is a proof. False means only that none was found in time.

    `attempt` is where a method ended, whose multipliers may be a proof already.
    """
    if (qp.lower > qp.upper).any():
        return True
    if not np.clip(0.0, *qp.limits).any():
        return False
    with np.errstate(all="ignore"):
        size, row_factors = feasibility_scales(qp.matrices.jacobian, qp.matrices.signal, *qp.limits)
        if attempt and _is_proof(qp, attempt, size):
            return True
        found = _least_violation(qp, size, row_factors)
        return found is not None and _is_proof(qp, found, size)


def _is_proof(qp: Qp, proposed: Solution, size: Floats) -> bool:
    """Whether the least that the combined row can be is above the most that its limits allow."""
    (row_lower, row_upper), (lower, upper) = qp.limits, qp.hard_bounds
    weights = np.append(proposed.nu, proposed.lam)
    limit = np.where(weights > 0, row_upper, row_lower)
    weights = np.where(np.isfinite(limit) & ~qp.is_bound, weights, 0.0)
    allowed = weights * np.where(weights != 0, limit, 0.0)

    combined = qp.matrices.jacobian.T @ weights
    terms = (qp.matrices.with_start[1].T @ np.abs(weights))[len(qp.start) :]
    combined[np.abs(combined) <= _CANCELLED * terms] = 0.0
    is_unbounded = np.isinf(np.where(combined > 0, lower, upper))
    if (is_unbounded & (np.abs(combined) > _NEARLY_CANCELLED * terms)).any():
        return False
    reach = _REACH * np.maximum(size, np.abs(proposed.z))
    least = combined * np.clip(-np.sign(combined) * reach, lower, upper)

    doubt = _MARGIN * (np.abs(least).sum() + np.abs(allowed).sum() + terms @ np.abs(proposed.z))
    return bool(least.sum() - allowed.sum() > doubt)


def _least_violation(qp: Qp, size: Floats, row_factors: Floats) -> Solution | None:
    """The point that breaks the scaled limits least, and its multipliers, by HiGHS."""
    if (written := _scaled_rows(qp, size, row_factors)) is None:
        return None
    rows, definitions = written
    lower, upper = (np.where(np.isfinite(side), row_factors * side, side) for side in qp.limits)
    is_equation = np.arange(len(lower)) < len(qp.right)
    options = {
        "time_limit": _SEARCH_SECONDS,
        "primal_feasibility_tolerance": _HIGHS_TOLERANCE,
        "dual_feasibility_tolerance": _HIGHS_TOLERANCE,
    }
    # The equations give way too only if they contradict each other, as that is slower.
    for held in (is_equation, np.zeros_like(is_equation)):
        above, below = np.isfinite(upper) & ~held, np.isfinite(lower) & ~held
        sides = sparse.vstack([rows[above], -rows[below]])
        exact = sparse.vstack([rows[held], definitions])
        found = linprog(
            np.append(np.zeros(rows.shape[1]), 1.0),
            sparse.hstack([sides, np.full((sides.shape[0], 1), -1.0)]),
            np.append(upper[above], -lower[below]),
            sparse.hstack([exact, np.zeros((exact.shape[0], 1))]),
            np.append(upper[held], np.zeros(definitions.shape[0])),
            [*[(None, None)] * rows.shape[1], (0.0, None)],
            options=options,
        )
        if found.success:
            weights = np.zeros(len(lower))
            weights[held] = -found.eqlin.marginals[: held.sum()]
            weights[above] -= found.ineqlin.marginals[: above.sum()]
            weights[below] += found.ineqlin.marginals[above.sum() :]
            multipliers = np.split(row_factors * weights, [len(qp.right)])
            return Solution(size * found.x[: len(size)], *multipliers)
        if found.status == _OUT_OF_TIME:
            break
    return None


def _scaled_rows(
    qp: Qp, size: Floats, row_factors: Floats
) -> tuple[sparse.csr_array, sparse.csr_array] | None:
    """The Jacobian, and equations that define any variables added to it; None if it is too large.

    Sums over identical units become variables, or else every unit's rows would hold all the rest.
    """
    equations, rows = qp.matrices.equations, qp.matrices.rows
    if isinstance(equations, Repeated) and isinstance(rows, Repeated):
        if equations.entries(with_other=False) + rows.entries(with_other=False) > _MOST_ENTRIES:
            return None
        whole = sparse.block_array([equations.split_at_totals(), rows.split_at_totals()])
        totals = equations.totals()
        size = np.append(size, total_size := totals @ size / equations.units)
        definitions = sparse.diags_array(1 / total_size) @ sparse.hstack(
            [totals, -sparse.eye_array(len(total_size))]
        )
    else:
        whole = sparse.vstack(qp.matrices.explicit[1:])
        definitions = sparse.csr_array((0, len(size)))
    columns = sparse.diags_array(size)
    return (
        sparse.csr_array(sparse.diags_array(row_factors) @ whole @ columns),
        sparse.csr_array(definitions @ columns),
    )
