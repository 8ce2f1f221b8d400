"""The inexact interior-point method as published: damped Newton steps on the KKT residual.

It runs in place of `barrier.py` when `safeguards` is off. A product is a bound's multiplier times
the distance to that bound, and all are zero at the optimum. One iteration is:

1. Aim every product at a fixed share of their mean, and solve the Newton system for that to within
   `forcing` times the mean (7.13 to 7.15).
2. Find the longest step that keeps every product above a share of their mean (7.16).
3. Halve it until the products have not fallen much faster than the other errors (7.18), and the
   norm of the whole KKT residual has fallen enough (7.20).

A saddle point zeroes that residual too, which is why this is not the default.

References
----------
S. M. Koehler, *Applied Distributed Model Predictive Control for Energy Efficient Buildings and Ramp
Metering*, PhD thesis, University of California, Berkeley.
Algorithm 7, which follows Bellavia (1998).
"""

from copy import copy

import numpy as np

from dmpc.algorithms.options import Status
from dmpc.nonlinear.barrier import Barrier
from dmpc.nonlinear.interior import Direction, longest_step
from dmpc.nonlinear.program import Start
from dmpc.nonlinear.scaling import Scales

_NEIGHBOURHOOD, _DECREASE, _BACKTRACK = 0.5, 1e-4, 0.5
# With the neighbourhood above, (7.21) holds for any number of bounds.
_CENTRING_PER_FORCING = 3.1
_MOST_TRIES = 40


class PublishedMethod(Barrier):
    def _start(self, warm: Start | None) -> None:
        super()._start(warm)
        self._set_neighbourhood()

    def _rescale(self, scales: Scales) -> None:
        super()._rescale(scales)
        self._set_neighbourhood()

    def _set_neighbourhood(self) -> None:
        products = self.at.gaps * self.at.bounds
        # (7.12). A start that is nearly feasible would make the second constant too strict.
        self._centrality = products.min() / products.mean() if len(products) else 0.0
        self._balance = products.sum() / max(self._norms()[0], products.sum(), 1e-300)

    def _norms(self) -> tuple[float, float]:
        """Of F (7.11) and of H (7.10)."""
        at = self.at
        equations = np.hypot(np.linalg.norm(at.stationarity()), np.linalg.norm(at.violation))
        return equations, np.hypot(equations, np.linalg.norm(at.gaps * at.bounds))

    def _step(self) -> Status | None:
        at, forcing = self.at, self._options.forcing
        centring = _CENTRING_PER_FORCING * forcing
        barrier, before = centring * at.mean_complementarity(), self._norms()[1]
        step = at.newton.step(
            at.curvature(), at.right_side(barrier, at.violation), self._accuracy()
        )
        direction, before_step = at.direction(step, barrier), copy(at)
        length = self._central_length(direction)
        for _ in range(_MOST_TRIES):
            x, gaps = before_step.moved(direction, length)
            at.move_to(x, gaps, *at.newton.values(x))
            at.rows = before_step.rows + length * direction.rows
            at.bounds = before_step.bounds + length * direction.bounds
            at.linearise()
            equations, whole = self._norms()
            balanced = at.gaps @ at.bounds >= _NEIGHBOURHOOD * self._balance * equations  # (7.18)
            if balanced and whole <= (1 - _DECREASE * length * (1 - centring - forcing)) * before:
                return None
            length *= _BACKTRACK
        return Status.NUMERICAL_ERROR

    def _central_length(self, d: Direction) -> float:
        """The longest step that keeps every product above its share of their mean (7.16)."""
        at = self.at
        if not len(at.gaps):
            return 1.0
        terms = d.gaps * d.bounds, d.gaps * at.bounds + at.gaps * d.bounds, at.gaps * at.bounds
        a, b, c = (term - _NEIGHBOURHOOD * self._centrality * term.mean() for term in terms)
        # The first positive root of a t^2 + b t + c, where c >= 0.
        roots = 2 * np.maximum(c, 0) / (np.sqrt(b**2 - 4 * a * np.maximum(c, 0)) - b)
        inside = (longest_step(at.gaps, d.gaps, 0.9995), longest_step(at.bounds, d.bounds, 0.9995))
        return float(roots[roots > 0].min(initial=min(inside)))
