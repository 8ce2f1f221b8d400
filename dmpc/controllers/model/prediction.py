"""Whether an unfinished plan would serve a model better than sending nothing."""

from typing import NamedTuple

import casadi as ca
import numpy as np

from dmpc.controllers.model.base import Wiring
from dmpc.controllers.sent_plans import Course, SentPlans
from dmpc.modelling.parts import Term
from dmpc.modelling.stepping import stages_of
from network.message import Floats
from nodes.link import Link

# Violations that differ by less than this, each against the size of its own bound, are equal.
_NEGLIGIBLE_VIOLATION = 1e-6


class _Motion(NamedTuple):
    """What a course of the inputs comes to over the horizon."""

    cost: float
    violations: Floats
    """Of each hard bound, summed over its steps."""
    sizes: Floats
    """The largest value of each bound's expression."""


class Prediction:
    """The hub's record of its commands, and the model's motion with and without one more.

    After the steps that a command covers, the inputs follow their fallbacks. So a plan is judged
    by the part of it that would be sent, and gets no credit for steps that may never come.
    """

    def __init__(self, wiring: Wiring) -> None:
        self._stepper, cadence = wiring.stepper, wiring.cadence
        stepper, step = self._stepper, self._stepper.step
        self._columns, self._is_ramp_end = wiring.actuators(range(len(wiring.leaves) + 1))
        self._plan_steps = cadence.plan_steps
        self._sent = SentPlans(
            len(self._columns), cadence.plan_steps, cadence.step_s, cadence.deadline_s
        )
        actuated = [stepper.signals[at] for at in self._columns]
        self._fallback = stepper.batch([s.without_command for s in actuated])
        self._costs = stepper.batch([term.expression for term in step.costs])
        self._peaks = stepper.batch([ca.fmax(t.expression, t.lower) for t in step.parts.peaks])
        self._limits_inputs = np.array([self._has_input(t) for t in step.parts.bounds], dtype=bool)

    def begin_step(self, link: Link) -> None:
        self._sent.begin_step(link)

    def record(self, plan: Floats, link: Link) -> None:
        """Note a plan, with a row of signals for each step, that is being sent now."""
        self._sent.record(self._commands(plan), link)

    def favours(self, plan: Floats, link: Link) -> bool:
        """Whether sending this plan is predicted to do better than sending nothing.

        It must not break limits on inputs by more. Then it must break the hard bounds on states
        by less, or by as much at a lower cost.

        Parameters
        ----------
        plan
            A row of signals for each step. Only the first state, the forecasts and the inputs
            count: an unfinished plan's later states need not obey the model.
        link
            For the time at which a command would arrive.
        """
        with np.errstate(all="ignore"):
            sent, unsent = (
                self._motion(plan, self._sent.course(commands, link))
                for commands in (self._commands(plan), None)
            )
            if sent is None or unsent is None:
                return sent is not None
            sizes = np.maximum(sent.sizes, unsent.sizes)
            worse_by = (sent.violations - unsent.violations) / np.where(sizes > 0, sizes, 1.0)
        if (worse_by[self._limits_inputs] > _NEGLIGIBLE_VIOLATION).any():
            return False
        if abs(of_states := worse_by[~self._limits_inputs].sum()) > _NEGLIGIBLE_VIOLATION:
            return bool(of_states < 0)
        return sent.cost < unsent.cost

    def _has_input(self, term: Term) -> bool:
        parts = self._stepper.step.parts
        used = parts.signals_in(parts.written_out(term.expression, term.label), term.label)
        return any(signal.kind == "input" for signal, _ in used)

    def _commands(self, plan: Floats) -> Floats:
        steps = np.arange(min(self._plan_steps, len(plan) - 1))[:, None]
        return plan[steps + self._is_ramp_end, self._columns]

    def _motion(self, plan: Floats, course: Course) -> _Motion | None:
        """None if the model cannot be followed that far."""
        stepper, is_end = self._stepper, self._is_ramp_end == 1
        now, later = plan.copy(), np.vstack([plan[1:], plan[-1:]])
        for step in range(len(plan) - 1):
            values = course.inputs(step, self._fallback(now[step][None])[0])
            now[step, self._columns[~is_end]] = later[step, self._columns[~is_end]] = values[
                ~is_end
            ]
            later[step, self._columns[is_end]] = values[is_end]
            now[step], later[step] = stepper.within_limits(np.vstack([now[step], later[step]]))
            if not stepper.advance(now[step], later[step]):
                return None
            now[step + 1] = later[step]
        stepper.at_last_step.solve(now[-1], now[-1])
        later[-1] = now[-1]
        motion = self._scored(now, later)
        return motion if np.isfinite([motion.cost, *motion.violations]).all() else None

    def _scored(self, now: Floats, later: Floats) -> _Motion:
        stepper, step, horizon = self._stepper, self._stepper.step, len(now) - 1

        def at_own_steps(terms: list[Term], table: Floats) -> list[Floats]:
            return [table[stages_of(term.steps, horizon), at] for at, term in enumerate(terms)]

        bounds, peaks, values = step.parts.bounds, step.parts.peaks, stepper.bounded(now, later)
        excesses = at_own_steps(bounds, np.abs(values - np.clip(values, *stepper.limits(now))))
        cost = sum(paid.sum() for paid in at_own_steps(step.costs, self._costs(now, later)))
        for peak, reached in zip(peaks, at_own_steps(peaks, self._peaks(now, later)), strict=True):
            cost += peak.weight * reached.max()
        violations = np.zeros(len(bounds))
        for at, (bound, excess) in enumerate(zip(bounds, excesses, strict=True)):
            if bound.weight < np.inf:
                cost += bound.weight * excess @ excess
            else:
                violations[at] = excess.sum()
        return _Motion(float(cost), violations, np.fmax.reduce(np.abs(values), initial=0.0))
