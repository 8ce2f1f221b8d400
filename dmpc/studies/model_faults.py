"""Saying which part of a user's model made a solve fail, whatever the algorithm."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from dmpc.algorithms.options import Status
from dmpc.errors import InputError
from dmpc.modelling.diagnosis import Diagnosis, Fault
from dmpc.modelling.stepping import Stepper
from dmpc.registry import ALGORITHMS
from network.message import Floats

logger = logging.getLogger("dmpc")

# How far from a solver's last point to look for the edge of a part's domain, as a share.
_NEARBY = (1e-6, 1e-3, 1e-1)
_ADVICE = {
    "value": "keep it defined with a bound, or give another guess or initial state",
    "derivative": "give another guess, or smooth it, as in sqrt(x**2 + width**2)",
}


class FaultFinder:
    """Makes one note for each part that is NaN or infinite where a solver needs it."""

    def __init__(self, stepper: Stepper, algorithm: str) -> None:
        self._stepper, self._algorithm, self._diagnosis = stepper, algorithm, Diagnosis(stepper)
        family = ALGORITHMS[algorithm].family if algorithm in ALGORITHMS else "own"
        self._is_quadratic, self._plans = family in ("star", "linear"), family != "own"
        self._noted: set[str] = set()

    @contextmanager
    def explaining_errors(self, horizon: int) -> Iterator[None]:
        """Around setting up a QP method, whose linear algebra may fail on such a part."""
        try:
            yield
        except (ValueError, RuntimeError, ArithmeticError) as error:
            if not self._is_quadratic:
                raise
            if not (fault := self._diagnosis.in_plan(self._stepper.first_rows(horizon), 0)):
                raise
            raise InputError(f"{fault.part}: {fault.finding}{fault.where}; {error}") from None

    def rules_out_a_solve(self, sensed: Floats, time_s: float) -> bool:
        """A linear or quadratic part that is not finite at one point is finite at none."""
        if not (self._is_quadratic and (fault := self._diagnosis.in_plan(sensed, 0))):
            return False
        self._note(fault, "whatever the inputs", time_s, "look at the numbers and forecasts in it")
        return True

    def explain(
        self, status: Status, sensed: Floats, stopped_at: Floats | None, time_s: float
    ) -> None:
        """After a solve. `sensed` has a row for each step, with the state and the forecasts."""
        if not self._plans or self._is_quadratic or status in (Status.SOLVED, Status.DEADLINE):
            return
        # A problem may be infeasible or slow for reasons of its own, so only a value is blamed.
        is_breakdown = status is Status.NUMERICAL_ERROR
        points = [("at the first guess", self._first_guess(sensed))]
        if stopped_at is not None and np.isfinite(stopped_at[:, : self._chosen]).all():
            points.append(("where the solver stopped", stopped_at))
            if status is not Status.INFEASIBLE:
                beside = self._near(stopped_at, _NEARBY if is_breakdown else _NEARBY[:1])
                points += (("just beside where the solver stopped", rows) for rows in beside)
        for words, rows in points:
            if fault := self._diagnosis.in_plan(rows, 2 * is_breakdown):
                advice = _ADVICE["derivative" if "derivative" in fault.finding else "value"]
                return self._note(fault, words, time_s, advice)

    @property
    def _chosen(self) -> int:
        """How many of a row's signals the solver chooses."""
        return self._stepper.columns.forecasts.start

    def _first_guess(self, sensed: Floats) -> Floats:
        stepper = self._stepper
        rows = sensed.copy()
        guessed = slice(stepper.columns.algebraics.start, self._chosen)
        rows[:, guessed] = stepper.start[guessed]
        rows = stepper.within_limits(rows)
        stepper.rollout(rows)
        return rows

    def _near(self, rows: Floats, shares: Sequence[float]) -> Iterator[Floats]:
        chosen = rows[:, : self._chosen]
        sizes = np.abs(chosen).max(axis=0) + np.abs(self._stepper.start[: self._chosen])
        for share in shares:
            for sign in (-1, 1):
                moved = rows.copy()
                moved[:, : self._chosen] += sign * share * sizes
                moved[0, self._stepper.columns.states] = rows[0, self._stepper.columns.states]
                yield self._stepper.within_limits(moved)

    def _note(self, fault: Fault, words: str, time_s: float, advice: str) -> None:
        if fault.part not in self._noted:
            self._noted.add(fault.part)
            logger.warning(
                "%s: %s %s%s, at step %d of the plan made at %g s, which %s did not solve; %s",
                fault.part, fault.finding, words, fault.where, fault.step, time_s,
                self._algorithm, advice,
            )  # fmt: skip
