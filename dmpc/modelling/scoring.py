"""What a run of a model cost, and how far it broke its bounds."""

import numpy as np

from dmpc.errors import RunError
from dmpc.modelling.diagnosis import Diagnosis
from dmpc.modelling.flow import Flowed
from dmpc.modelling.parts import Term, stacked
from dmpc.modelling.stepping import Stepper
from network.message import Floats
from plants.indicators import ModelKpi

# A solver meets a bound to a share of its size, however little the signal moves.
_SHARE_OF_LIMIT = 1e-2


class _Breaches:
    """Each bound's worst violation, and a size in the same unit to judge it by."""

    def __init__(self, bounds: int) -> None:
        self._worst, self._least_size = np.zeros(bounds), np.ones(bounds)
        self._lowest, self._highest = np.full(bounds, np.inf), np.full(bounds, -np.inf)

    def add(self, values: Floats, lower: Floats, upper: Floats) -> None:
        """Each has a row for each sample, and a column for each bound."""
        self._lowest = np.minimum(self._lowest, values.min(axis=0))
        self._highest = np.maximum(self._highest, values.max(axis=0))
        for value, low, high in zip(values, lower, upper, strict=True):
            limit = np.clip(value, low, high)
            # A signal may rest at a limit of zero, and then has no size but its unit or its room.
            at_zero = np.where(high > low, np.minimum(high - low, 1.0), 1.0)
            least_size = np.where(limit == 0, at_zero, _SHARE_OF_LIMIT * np.abs(limit))
            broken = np.abs(value - limit)
            self._least_size = np.where(broken > self._worst, least_size, self._least_size)
            self._worst = np.maximum(self._worst, broken)

    def worst_share(self) -> float:
        sizes = np.maximum(self._highest - self._lowest, self._least_size)
        return float((self._worst / sizes).max(initial=0.0))


class Score:
    """Where inputs change within a step, each piece counts for its share, and no mean is taken."""

    def __init__(self, stepper: Stepper, is_integrated: bool) -> None:
        """If `is_integrated`, a `Flow` supplies the integrals, and else the controller's method."""
        self._stepper, step = stepper, stepper.step
        costs = [c for c in (step.parts if is_integrated else step).costs if "middle" in c.steps]
        self.integrated_costs = [cost for cost in costs if cost.integrated and is_integrated]
        self._costs = stepper.batch(
            [c.expression for c in costs if not (c.integrated and is_integrated)]
        )
        bounds = [term for term in step.parts.bounds if "middle" in term.steps]
        self._is_integrated = np.array(
            [is_integrated and self._moves(term) for term in bounds], dtype=np.bool_
        )
        self.integrated_bounds = [t for t, m in zip(bounds, self._is_integrated, strict=True) if m]
        self._at_end = np.array(["last" in term.steps for term in bounds], dtype=np.bool_)
        self._bounds = stepper.batch([e for t in bounds for e in (t.expression, t.lower, t.upper)])
        self._peaks = stepper.batch([e for t in step.parts.peaks for e in (t.expression, t.lower)])
        self._diagnosis = Diagnosis(stepper, as_declared=is_integrated)
        self._cost = self._violation = self._worst = self._integral = 0.0
        self._highest = np.full(len(step.parts.peaks), -np.inf)
        self._breaches = _Breaches(len(bounds))

    def add(
        self, time_s: float, shares: Floats, now: Floats, later: Floats, flowed: Flowed | None
    ) -> None:
        """One step. `now` and `later` have a row of signals for each piece, with that share of it.

        A bound on states alone counts at the step's end, where the inputs have had their say.
        """
        step_s = self._stepper.step.step_s
        sampled = np.where(
            np.repeat(self._at_end, 3), self._bounds(later), self._bounds(now, later)
        )
        values, lower, upper = (sampled[:, side::3] for side in range(3))
        with np.errstate(all="ignore"):
            broken = np.abs(values - np.clip(values, lower, upper))
            self._breaches.add(values, lower, upper)
            self._cost += float(shares @ self._costs(now, later).sum(axis=1))
        self._violation += float(shares @ broken.sum(axis=1))
        self._worst = float(broken.max(initial=self._worst))
        self._integral += step_s * float(shares @ broken[:, ~self._is_integrated].sum(axis=1))
        if flowed:
            self._cost += flowed.cost
            self._integral += flowed.violation
        peaks = self._peaks(now, later).reshape(len(now), len(self._highest), 2)
        self._highest = np.maximum(self._highest, peaks.max(axis=(0, 2)))
        if not np.isfinite([self._cost, self._violation, *self._highest]).all():
            raise self._failure(time_s, now, later)

    def kpi(self) -> ModelKpi:
        peaks = self._highest @ [peak.weight for peak in self._stepper.step.parts.peaks]
        violations = self._violation, self._worst, self._integral, self._breaches.worst_share()
        return ModelKpi(float(self._cost + peaks), *violations)

    def _moves(self, bound: Term) -> bool:
        """Whether it has a value at each moment of a step, and that value changes."""
        step, whole = self._stepper.step, stacked([bound.expression, bound.lower, bound.upper])
        used = step.parts.signals_in(whole, bound.label)
        is_of_step = "after" in step.parts.basis_of(whole, bound.label)
        return not is_of_step and any(signal in step.moving for signal, _ in used)

    def _failure(self, time_s: float, now: Floats, later: Floats) -> RunError:
        end_s = time_s + self._stepper.step.step_s
        for moment_s, rows in ((time_s, now), (end_s, later)):
            for row, following in zip(rows, later, strict=True):
                if fault := self._diagnosis.in_step(row, following):
                    return RunError(
                        f"{fault.part}: {fault.finding} in the plant at {moment_s:g} s{fault.where}"
                    )
        return RunError(f"the run's cost or violation is too large for a number at {time_s:g} s")
