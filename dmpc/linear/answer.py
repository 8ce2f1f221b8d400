"""A QP's solution, put to the one check of an answer."""

from typing import NamedTuple

import numpy as np

from dmpc.linalg.vectors import largest
from dmpc.linear.qp import COST_FLOOR, Qp, Solution
from dmpc.problems.check import Candidate, Residuals, accepted_error, check_answer
from network.message import Floats

# A part of the plant that is at rest is judged on this share of how far the rest moves.
_SHARE_AT_REST = 1e-6
# An answer that is this share of what the data would move may be a zero with rounding in it.
_NEGLIGIBLE = 1e-8


class Answer(NamedTuple):
    """A solution within the hard bounds on its variables, and what the check says of it."""

    solution: Solution
    residuals: Residuals

    @property
    def error(self) -> float:
        return max(self.residuals)


class Referee:
    """It checks the solutions that methods offer for one QP, and keeps the best and the latest."""

    def __init__(self, qp: Qp, tolerance: float) -> None:
        self.qp, self._accepted_error = qp, accepted_error(tolerance)
        self.best: Answer | None = None
        self.latest: Solution | None = None
        """As it was offered."""

    @property
    def has_accepted(self) -> bool:
        return self.best is not None and self.best.error <= self._accepted_error

    def accepts(self, solution: Solution) -> bool:
        """Whether this solution, or an earlier one, passes the check."""
        qp, self.latest = self.qp, solution
        offered = [solution.z]
        if 0 < largest(solution.z / qp.scales.variables) < _NEGLIGIBLE * _size_of_data(qp):
            offered.append(np.zeros_like(solution.z))
        for z in offered:
            within = solution._replace(z=qp.with_violations(np.clip(z, *qp.hard_bounds)))
            answer = Answer(within, residuals(qp, within))
            if self.best is None or answer.error <= self.best.error:
                self.best = answer
        return self.has_accepted


def residuals(qp: Qp, solution: Solution) -> Residuals:
    """The check's measure of a solution, with bounds and soft bounds as the user stated them."""
    matrices, (bounded, violations) = qp.matrices, qp.matrices.soft
    with np.errstate(all="ignore"):  # Overflow shows in the residuals.
        objective = qp.objective(qp.with_violations(solution.z))
        z, curvature = solution.z.copy(), matrices.curvature.copy()
        softness = np.zeros_like(z)
        softness[bounded] = 1 / curvature[violations]
        z[violations] = curvature[violations] = 0.0
        (lower, upper), (row_lower, row_upper), is_bound = qp.bounds, qp.limits, qp.is_bound
        jacobian, magnitudes = matrices.with_start

        def after_start(values: Floats, start: Floats | float = 0.0) -> Floats:
            """The first state counts as variables that are fixed, so that it sizes its rows."""
            return np.append(np.broadcast_to(start, len(qp.start)), values)

        signal = matrices.signal
        candidate = Candidate(
            variables=after_start(z, qp.start),
            lower=after_start(lower, qp.start),
            upper=after_start(upper, qp.start),
            softness=after_start(softness),
            objective=objective,
            gradient=after_start(matrices.hessian @ z + qp.cost),
            curvature=after_start(curvature),
            row_values=matrices.jacobian @ z,
            row_lower=np.where(is_bound, -np.inf, row_lower),
            row_upper=np.where(is_bound, np.inf, row_upper),
            jacobian=jacobian,
            jacobian_magnitudes=magnitudes,
            multipliers=np.where(is_bound, 0.0, np.append(solution.nu, solution.lam)),
            signal=np.append(matrices.start.signal, signal) if matrices.start else signal,
            least_size=after_start(_least_sizes(qp, z)),
        )
        return check_answer(candidate)


def _least_sizes(qp: Qp, z: Floats) -> Floats:
    """A large price can make the data look large, and a stray variable the answer; seldom both."""
    scale = qp.scales.variables
    size = _SHARE_AT_REST * min(_size_of_data(qp), largest(z / scale))
    return scale * max(size, COST_FLOOR**0.5)


def _size_of_data(qp: Qp) -> float:
    """The furthest that a price or a constraint would take a scaled variable, acting alone."""
    scales = qp.scales
    pulled = np.clip(-qp.cost * scales.variables**2, *qp.hard_bounds) / scales.variables
    needed = scales.rows * np.clip(0.0, qp.lower, qp.upper)
    return max(map(largest, (pulled, needed, scales.equations * qp.right)))
