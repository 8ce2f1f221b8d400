"""Trim and Respond (Guideline 36, section 5.1.14), under the guideline's own names."""

from dataclasses import dataclass
from math import copysign, inf
from typing import Literal, get_args

from dmpc.errors import InputError, unknown

TrimRule = Literal["unless-responding", "always"]


@dataclass(kw_only=True)
class TrimAndRespond:
    """A setpoint that drifts towards saving energy, and that the zones' requests push back.

    This is the reset of ASHRAE Guideline 36, section 5.1.14. At each time step with R requests, the
    setpoint moves by `sp_trim` if R is at most `ignored`, and else by `(R - ignored) * sp_res`, up
    to `sp_res_max`. All that begins with `sp` is in the setpoint's own unit, such as Pa or °C.

    Parameters
    ----------
    sp0 : float
        The setpoint while the device is off, and until the reset begins.
    sp_min, sp_max : float
        The lowest and the highest setpoint.
    td_s : float
        The delay after the device starts, in seconds. The first change comes one time step later.
    t_s : float
        The time step, in seconds. Changes fall on its multiples.
    ignored : float
        How many requests get no response: the guideline's I.
    sp_trim : float
        The change in a time step without a response.
    sp_res : float
        The change for each request over `ignored`. Its sign is opposite to the trim's.
    sp_res_max : float
        The largest response in a time step, whatever its sign.
    trim : {"unless-responding", "always"}, default "unless-responding"
        The 2021 guideline trims only if it does not respond. Modelica Buildings always trims.

    Raises
    ------
    InputError
        If `sp0` is outside the limits, the trim and the response do not have opposite signs, `t_s`
        is not positive, or `trim` is neither of its two words.

    Examples
    --------
    A duct pressure in Pa, which is trimmed once and then answers four requests:

    >>> reset = dmpc.g36.TrimAndRespond(
    ...     sp0=120, sp_min=25, sp_max=370, td_s=0, t_s=120, ignored=2,
    ...     sp_trim=-12, sp_res=15, sp_res_max=32,
    ... )
    >>> [round(reset.update(t, requests)) for t, requests in [(0, 0), (120, 0), (240, 4)]]
    [120, 108, 138]
    """

    sp0: float
    sp_min: float
    sp_max: float
    td_s: float
    t_s: float
    ignored: float
    sp_trim: float
    sp_res: float
    sp_res_max: float
    trim: TrimRule = "unless-responding"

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
        """Take every time step that has passed since the last call, and give the setpoint.

        Parameters
        ----------
        time_s : float
            The time in seconds, which must not fall from call to call.
        requests : float
            The sum of the zones' requests, each already multiplied by its zone's importance.
        running : bool, default True
            Whether the device is on. While it is off the setpoint is `sp0`, and the delay begins
            again when it starts.
        hold : bool, default False
            While it is set, time steps pass without a change.

        Returns
        -------
        float
            The setpoint now.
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
