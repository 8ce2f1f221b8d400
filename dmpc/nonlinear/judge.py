"""What one solve measures its points by: their units, and the one check of an answer."""

from dataclasses import dataclass

import numpy as np

from dmpc.algorithms.options import Status
from dmpc.linalg.krylov import random_force
from dmpc.linalg.vectors import largest
from dmpc.nonlinear.newton import Newton
from dmpc.nonlinear.program import Case, Point
from dmpc.nonlinear.scaling import Evaluated, Scales, magnitudes, scales_at
from dmpc.nonlinear.sizes import Sizer, Sizes
from dmpc.problems.check import Candidate, Residuals, check_answer
from network.message import Floats

UNCHECKED = Residuals(np.inf, np.inf)
# A signal that stays at zero is judged on this share of the size that the data give it.
_SHARE_OF_SIZE = 1e-3
_ROUGHLY, _ROUNDING = 1e-5, 1e-9
# Rounding shows in a move of this share of each size. A row's terms count as so many times that.
_PROBING_MOVE, _TERMS_PER_ROUNDING, _MOST_PROBES = 1e-8, 1e10, 10


@dataclass(frozen=True)
class Answer:
    """How a solve ended, in the user's units."""

    status: Status
    point: Point
    cost: float
    iterations: int
    residuals: Residuals
    """Those of the check."""
    handover: str | None = None
    """The method that finished and why, if it is not the one that was asked for."""


class Judge:
    """It starts by evaluating the programme at `start`, which the leaves do if they hold it.

    Parameters
    ----------
    newton
        The holder of the derivatives. It is given units that suit `start`.
    sizer
        The same programme's.
    case
        The problem to solve.
    warm
        Where the solve starts; None for the case's guess.
    before
        The sizes in the earlier steps of a closed loop.
    """

    def __init__(
        self, newton: Newton, sizer: Sizer, case: Case, warm: Point | None, before: Sizes
    ) -> None:
        self.newton, self.case, self._sizer = newton, case, sizer
        self._jacobian, self._magnitudes = newton.pattern.matrix(), newton.pattern.matrix()
        self._room = sizer.signals.largest(case.upper - case.lower)[sizer.signals.labels]
        self.sizes = before
        # The last answer's zeros are only nearly zero, so sizes come from the guess alone.
        if not (warm and before.driven.all()):
            self.start = self.evaluated(case.guess, np.zeros(newton.pattern.shape[0]))
            self.sizes = self._surveyed(self.start, before)
        if warm:
            self.start = self.evaluated(warm.x, warm.rows)
        newton.rescale(self.scales_at(self.start))

    def evaluated(self, x: Floats, multipliers: Floats) -> Evaluated:
        """The programme at the nearest point within the bounds."""
        x = np.clip(x, self.case.lower, self.case.upper)
        values = self.newton.evaluate(x)
        self.newton.differentiate(x, multipliers)
        return Evaluated(x, multipliers, *values, self.newton.slopes)

    def scales_at(self, at: Evaluated) -> Scales:
        sizes, cheapest = self._sizer.at(self.sizes, at, self.case), self.sizes.cheapest_move
        return scales_at(
            at,
            sizes,
            self._room,
            _SHARE_OF_SIZE * cheapest,
            self._sizer.signals,
            self.newton.pattern,
        )

    def check(self, at: Evaluated) -> Residuals:
        """The errors of a point, on the problem as the user stated it."""
        gradient, self._jacobian.data[:], curvature = at.slopes
        np.abs(self._jacobian.data, out=self._magnitudes.data)
        labels = self._sizer.signals.labels
        candidate = Candidate(
            variables=at.x,
            lower=self.case.lower,
            upper=self.case.upper,
            objective=at.cost,
            gradient=gradient,
            curvature=curvature,
            row_values=at.violation,
            jacobian=self._jacobian,
            jacobian_magnitudes=self._magnitudes,
            multipliers=at.multipliers,
            signal=labels,
            least_size=_SHARE_OF_SIZE * self._sizer.at(self.sizes, at, self.case)[labels],
            least_move_cost=_SHARE_OF_SIZE * self.sizes.cheapest_move,
        )
        return check_answer(candidate)

    def forces(self, at: Evaluated) -> tuple[Floats, Floats]:
        """The multipliers of the lower and upper bounds that would hold the point where it is."""
        self._jacobian.data[:] = at.slopes.jacobian
        pull = at.slopes.gradient + self._jacobian.T @ at.multipliers
        return np.maximum(pull, 0.0), np.maximum(-pull, 0.0)

    def passes_at_start(self, tolerance: float) -> bool:
        """Whether the start is already the answer.

        It has no multipliers to weigh a violation by, so it must be feasible up to rounding. A
        cheap and rough test of its forces spares most starts the check.
        """
        at, (sizes, rows, cost) = self.start, self.newton.scales
        if not largest(at.violation / rows) <= _ROUNDING:
            return False
        below, above = self.forces(at)
        room = np.where(below > 0, at.x - self.case.lower, self.case.upper - at.x) / sizes
        unheld = largest(np.minimum((below + above) * sizes / cost, room))
        return unheld <= _ROUGHLY and max(self.check(at)) <= tolerance

    def answer(self, status: Status, at: Evaluated, iterations: int) -> Answer:
        point = Point(at.x, at.multipliers, *self.forces(at))
        return Answer(status, point, at.cost, iterations, self.check(at))

    def _surveyed(self, guess: Evaluated, before: Sizes) -> Sizes:
        """Sizes that stand well above the rounding in the rows.

        A plant that rests at zero but for rounding, as in sqrt(level + x) - flow, seems to move by
        1e-17. Its rows do not answer to so small a move, and the sizes grow until they do.
        """
        case, least_terms = self.case, np.zeros_like(guess.violation)
        sizes = self._sizer.survey(guess, case, before, least_terms)
        self._jacobian.data[:] = guess.slopes.jacobian
        for _ in range(_MOST_PROBES if self.newton.has_full_precision else 0):
            move = _PROBING_MOVE * sizes.driven[self._sizer.signals.labels]
            x = np.clip(guess.x + move * random_force(len(move)), case.lower, case.upper)
            expected = guess.violation + self._jacobian @ (x - guess.x)
            rounding = magnitudes(self.newton.evaluate(x)[1] - expected)
            least_terms = np.maximum(least_terms, _TERMS_PER_ROUNDING * rounding)
            grown = self._sizer.survey(guess, case, before, least_terms)
            if not ((grown.driven > 2 * sizes.driven) & (sizes.driven > 0)).any():
                break
            sizes = grown
        return sizes
