"""A barrier chosen afresh at each step, by Mehrotra's probe (Nocedal, Waechter and Waltz, 2009).

The probe is a second solve with the same matrix, which is cheap once that is factorised.
"""

from dmpc.algorithms.options import Status
from dmpc.nonlinear.barrier import Barrier
from dmpc.nonlinear.interior import Direction, longest_step
from dmpc.nonlinear.program import Start
from dmpc.nonlinear.scaling import Scales

_REMEMBERED, _PROGRESS = 4, 0.9999
_LEAST_CENTRING = 1e-2


class ProbingBarrier(Barrier):
    """Where the KKT error stops falling, the barrier is held until it falls again."""

    def _start(self, warm: Start | None) -> None:
        super()._start(warm)
        self._recent: list[float] = []
        self._is_free = True

    def _rescale(self, scales: Scales) -> None:
        super()._rescale(scales)
        self._recent = []

    def _step(self) -> Status | None:
        error = sum(self._errors)
        falls = len(self._recent) < _REMEMBERED or error <= _PROGRESS * max(self._recent)
        if self._is_free and not falls:
            self._barrier = max(0.8 * self.at.mean_complementarity(), self._least_barrier)
            self._search.clear()
        self._is_free = falls and len(self.at.gaps) > 0
        if falls:
            self._recent = [*self._recent, error][-_REMEMBERED:]
        return super()._step()

    def _direction(self, accuracy: float) -> Direction:
        if not self._is_free:
            return super()._direction(accuracy)
        at, mean = self.at, self.at.mean_complementarity()
        probe = at.direction(
            at.newton.step(at.curvature(), at.right_side(0.0, at.violation), accuracy), 0.0
        )
        primal, dual = (
            longest_step(at.gaps, probe.gaps, 1.0),
            longest_step(at.bounds, probe.bounds, 1.0),
        )
        left = (at.gaps + primal * probe.gaps) @ (at.bounds + dual * probe.bounds) / len(at.gaps)
        centring = min(max((float(left) / mean) ** 3, _LEAST_CENTRING), 1.0)
        self._barrier = max(centring * mean, self._least_barrier)
        self._search.clear()
        target = self._barrier - primal * dual * probe.gaps * probe.bounds
        return at.direction(at.newton.solve(at.right_side(target, at.violation), accuracy), target)
