"""When, within a step, each of a model's inputs changes, and to what."""

import numpy as np

from dmpc.controllers.local import SHARE_DECIMALS, Actuators
from dmpc.modelling.simulation import Drive
from network.message import Floats, Ints, Mask

SWITCHES = "dmpc.switches"
"""A topic on a leaf's own wiring, which costs no network time."""

# The plant's integrator starts afresh at each moment, so a step keeps only so many apart.
_MOST_MOMENTS = 100


class TimedActuators(Actuators):
    """They keep every command of a step with its moment, where `mean_over` gives only a mean."""

    def begin_step(self, time_s: float, deadline_s: float) -> None:
        super().begin_step(time_s, deadline_s)
        self._commands: list[tuple[Floats, Floats]] = []

    def accept(self, plan: Floats, arrival_s: Floats) -> None:
        # An actuator that misses this command keeps an earlier one of the same step.
        before_step, earlier = self._old, self._new
        self._old = earlier
        super().accept(plan, arrival_s)
        self._old = before_step
        self._new = self._new._replace(holding=self._new.holding | earlier.holding)
        self._commands.append((arrival_s.copy(), plan[:, 0].copy()))

    def switches(self, fallback: Floats, starts_a_ramp: Mask) -> tuple[Ints, Floats, Floats]:
        """Each change's actuator, share of the step and value, by actuator and then by time.

        An actuator in `starts_a_ramp` has a ramp's first value, and the next one has its last.
        """
        middle_s, count = self._time_s + self._step_s / 2, len(fallback)
        held = self._value(self._old, middle_s, fallback)
        # A ramp has run its course, so what holds is its end.
        held = np.where(starts_a_ramp & self._old.holding, np.roll(held, -1), held)
        at_deadline_s = np.where(self._new.holding, np.inf, self._switch_s)
        changes = [
            (np.full(count, self._time_s), held),
            *((time_s, np.where(np.isnan(v), fallback, v)) for time_s, v in self._commands),
            (at_deadline_s, self._value(self._new, middle_s, fallback)),
        ]
        times_s, values = np.array(changes).transpose(1, 2, 0)
        shares = np.maximum((times_s - self._time_s) / self._step_s, 0.0).round(SHARE_DECIMALS)
        actuators, order = np.nonzero(shares < 1)
        return actuators, shares[actuators, order], values[actuators, order]


def drive_of(switches: Floats, inputs: int) -> Drive:
    """`switches` has four numbers for each change: input, 1 for a ramp's end, share, value."""
    index, is_end, shares, values = switches.reshape(-1, 4).T
    actuators = (index + inputs * is_end).astype(np.int64)
    is_change = np.ones(len(values), dtype=np.bool_)
    is_change[1:] = (np.diff(actuators) != 0) | (values[1:] != values[:-1])
    actuators, shares, values = actuators[is_change], shares[is_change], values[is_change]
    moments = np.unique(shares[shares > 0])
    if len(moments) > _MOST_MOMENTS:
        grid = np.linspace(moments[0], moments[-1], _MOST_MOMENTS)
        nearest = np.rint((shares - grid[0]) / (grid[1] - grid[0])).clip(0).astype(np.int64)
        shares = np.where(shares > 0, grid[nearest], 0.0)
    edges = np.union1d(shares, [0.0, 1.0])
    latest = np.full((len(edges) - 1, 2 * inputs), -1)
    np.maximum.at(latest, (np.searchsorted(edges, shares), actuators), np.arange(len(values)))
    starts, ends = np.hsplit(np.maximum.accumulate(latest, axis=0), [inputs])
    return Drive(edges, values[starts], values[np.where(ends < 0, starts, ends)])
