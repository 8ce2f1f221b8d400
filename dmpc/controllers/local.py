"""Control that needs no network: sensor checks, PI loops, and which command is in force."""

from typing import NamedTuple

import numpy as np

from network.message import Floats, Mask

_RESPONSE_S = 600.0
_RESET_S = 1800.0
# Air with little heat capacity follows its surroundings, so a loop must outweigh those instead.
_LEAST_LOOP_GAIN = 4.0
_STUCK_AFTER_S = 600.0
# Rounding in the clock must not leave an old command in force for a sliver of the step.
SHARE_DECIMALS = 8


class SensorWatch:
    """A reading that has not moved at all for ten minutes is taken for stuck, and dropped."""

    def __init__(self, count: int) -> None:
        self._last = np.full(count, np.nan)
        self._unmoved_s = np.zeros(count)

    def watch(self, reading: Floats, span_s: float) -> None:
        self._unmoved_s = (self._unmoved_s + span_s) * (reading == self._last)
        self._last = reading

    def trusted(self, reading: Floats) -> Floats:
        """NaN where there is no reading to go by."""
        stuck = (self._unmoved_s >= _STUCK_AFTER_S) & (reading == self._last)
        return np.where(stuck, np.nan, reading)


class PiLoop:
    """A loop for each coil, tuned from the air that the coil acts on."""

    def __init__(self, capacity_kj_per_k: Floats, conductance_kw_per_k: Floats) -> None:
        self._gain = np.maximum(
            capacity_kj_per_k / _RESPONSE_S, _LEAST_LOOP_GAIN * conductance_kw_per_k
        )
        self._integral = np.zeros_like(capacity_kj_per_k)

    def demand_kw(self, error_k: Floats) -> Floats:
        return self._gain * error_k + self._integral

    def track(self, applied_kw: Floats, span_s: float) -> None:
        """The integral follows what was really applied: no wind-up, and no bump on taking over."""
        self._integral = self._integral + (applied_kw - self._integral) * span_s / _RESET_S


class _Orders(NamedTuple):
    plan: Floats
    """(actuators, steps); NaN past its end."""
    planned_at_s: Floats
    holding: Mask


class Actuators:
    """A command holds from its arrival until the next one's.

    If a deadline passes without one, the actuator follows the rest of its last plan by the
    clock, and then its fallback.
    """

    def __init__(self, count: int, plan_steps: int, step_s: float) -> None:
        self._step_s = step_s
        nothing = np.full((count, plan_steps + 1), np.nan)
        self._old = self._new = _Orders(nothing, np.zeros(count), np.zeros(count, dtype=np.bool_))
        self._switch_s = np.zeros(count)

    def release(self) -> None:
        """Drop every command, and leave the actuators to their fallback."""
        self._old = self._new = self._new._replace(plan=np.full_like(self._new.plan, np.nan))

    def commanded(self, time_s: float) -> Mask:
        """Whether a command or its plan is in force."""
        nothing = np.full(len(self._switch_s), np.nan)
        old, new = (self._value(orders, time_s, nothing) for orders in (self._old, self._new))
        return ~np.isnan(np.where(time_s < self._switch_s, old, new))

    def begin_step(self, time_s: float, deadline_s: float) -> None:
        self._old = old = self._new
        self._new = old._replace(holding=np.zeros_like(old.holding))
        self._time_s = time_s
        self._switch_s = np.full(len(old.plan), time_s + deadline_s)

    def accept(self, plan: Floats, arrival_s: Floats) -> None:
        """This step's plans, (actuators, steps). An infinite arrival time means that none came."""
        came, old = np.isfinite(arrival_s), self._old
        padded = np.full_like(old.plan, np.nan)
        padded[:, : plan.shape[1]] = plan
        self._new = _Orders(
            np.where(came[:, None], padded, old.plan),
            np.where(came, self._time_s, old.planned_at_s),
            came,
        )
        self._switch_s = np.where(came, arrival_s, self._switch_s)

    def mean_over(self, time_s: float, span_s: float, fallback: Floats) -> Floats:
        """The mean value over a short span, so that a delay of any length has its effect."""
        old_share = np.clip((self._switch_s - time_s) / span_s, 0.0, 1.0)
        middle_s = time_s + span_s / 2
        value = self._value(self._new, middle_s, fallback)
        if old_share.any():
            value = value + old_share * (self._value(self._old, middle_s, fallback) - value)
        return value

    def switch_in_step(self, fallback: Floats) -> tuple[Floats, Floats, Floats]:
        """Each one's first value, the share of the step for which that holds, and its last."""
        shares = np.clip((self._switch_s - self._time_s) / self._step_s, 0.0, 1.0)
        middle_s = self._time_s + self._step_s / 2
        first, last = (self._value(orders, middle_s, fallback) for orders in (self._old, self._new))
        return first, shares.round(SHARE_DECIMALS), last

    def _value(self, orders: _Orders, time_s: float, fallback: Floats) -> Floats:
        age = ((time_s - orders.planned_at_s) // self._step_s).astype(np.int64)
        step = np.minimum(age * ~orders.holding, orders.plan.shape[1] - 1)
        planned = orders.plan[np.arange(len(step)), step]
        return np.where(np.isnan(planned), fallback, planned)
