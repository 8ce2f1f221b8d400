"""Trim and Respond (Guideline 36, section 5.1.14), under the guideline's own names."""

from dataclasses import dataclass
from math import copysign, inf
from typing import Literal, get_args

from dmpc.errors import InputError, unknown

TrimRule = Literal["unless-responding", "always"]


@dataclass(kw_only=True)
class TrimAndRespond:
    """A setpoint that drifts towards saving energy, and that requests push back."""

    sp0: float
    """The setpoint while the device is off, and until the reset begins."""
    sp_min: float
    sp_max: float
    td_s: float
    """The delay after the device starts. The first change comes one time step later."""
    t_s: float
    """The time step. Changes fall on its multiples."""
    ignored: float
    """I: how many requests get no response."""
    sp_trim: float
    sp_res: float
    """For each request over I. Its sign is opposite to the trim's."""
    sp_res_max: float
    """The largest response in a time step, whatever its sign."""
    trim: TrimRule = "unless-responding"
    """The 2021 guideline trims only if it does not respond; Modelica Buildings trims `always`."""

    def __post_init__(self) -> None:
        if not self.sp_min <= self.sp0 <= self.sp_max:
            raise InputError(
                f"SP0 ({self.sp0:g}) is not from SPmin ({self.sp_min:g}) to SPmax ({self.sp_max:g})"
            )
        if self.sp_trim * self.sp_res >= 0:
            raise InputError(
                f"SPtrim ({self.sp_trim:g}) and SPres ({self.sp_res:g}) should have opposite signs"
            )
        if not self.t_s > 0:
            raise InputError(f"the time step T should be above 0, not {self.t_s:g}")
        if self.trim not in get_args(TrimRule):
            raise InputError(unknown("trim rule", self.trim, get_args(TrimRule)))
        self._started_s = inf
        self._tick: int | None = None
        self._kept = self._shown = self.sp0

    def update(
        self, time_s: float, requests: float, running: bool = True, hold: bool = False
    ) -> float:
        """The setpoint now. Call it at rising times; `requests` are already weighted.

        While `hold` is set, time steps pass without a change.
        """
        self._started_s = min(self._started_s, time_s) if running else inf
        active_from_s = self._started_s + self.td_s + self.t_s
        latest = int(time_s // self.t_s)
        for tick in range(latest if self._tick is None else self._tick + 1, latest + 1):
            moved = self._kept + (0.0 if hold else self._change(requests))
            self._shown = min(max(moved, self.sp_min), self.sp_max)
            # A change shown between the end of the delay and the next tick is not built on.
            self._kept = self._shown if tick * self.t_s >= active_from_s else self.sp0
        self._tick = latest
        return self._shown if time_s >= active_from_s else self.sp0

    def _change(self, requests: float) -> float:
        if requests <= self.ignored:
            return self.sp_trim
        size = min((requests - self.ignored) * abs(self.sp_res), abs(self.sp_res_max))
        return copysign(size, self.sp_res) + (self.sp_trim if self.trim == "always" else 0.0)
