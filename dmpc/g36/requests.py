"""The requests of a VAV box with reheat (Guideline 36, section 5.6.8).

Each rule takes numbers, or arrays with an entry for each zone, at rising times. Loops, dampers and
valves are shares from 0 to 1. A condition that holds at the first call counts as having lasted.
"""

import numpy as np
from numpy.typing import ArrayLike

from network.message import Ints, Mask

_SATURATED, _RELEASED, _PLANT_RELEASED = 0.95, 0.85, 0.10


class _Condition:
    """True once a value has been over a level for a time, and until it falls to a lower one."""

    def __init__(self, over: float, until: float, lasting_s: float = 0.0) -> None:
        self._over, self._until, self._lasting_s = over, until, lasting_s
        self._since_s = np.array(-np.inf)
        self._met = np.array(False)

    def update(self, time_s: float, value: ArrayLike) -> Mask:
        self._met = np.asarray(value) > np.where(self._met, self._until, self._over)
        self._since_s = np.where(self._met, np.minimum(self._since_s, time_s), np.inf)
        return time_s - self._since_s >= self._lasting_s


def _count(three: Mask, two: Mask, one: Mask) -> Ints:
    return np.where(three, 3, np.where(two, 2, np.where(one, 1, 0)))


class _Shortfall:
    """Three or two requests for a lasting shortfall, else one for a saturated loop."""

    def __init__(self, three_k: float, two_k: float, lasting_s: float, hysteresis_k: float) -> None:
        self._three = _Condition(three_k, three_k - hysteresis_k, lasting_s)
        self._two = _Condition(two_k, two_k - hysteresis_k, lasting_s)
        self._one = _Condition(_SATURATED, _RELEASED)

    def _requests(
        self, time_s: float, shortfall_k: ArrayLike, loop: ArrayLike, suppressed: ArrayLike = False
    ) -> Ints:
        three, two = (
            level.update(time_s, shortfall_k) & np.logical_not(suppressed)
            for level in (self._three, self._two)
        )
        return _count(three, two, self._one.update(time_s, loop))


class CoolingRequests(_Shortfall):
    """For colder supply air."""

    def __init__(
        self,
        three_k: float = 3.0,
        two_k: float = 2.0,
        lasting_s: float = 120.0,
        hysteresis_k: float = 0.25,
    ) -> None:
        super().__init__(three_k, two_k, lasting_s, hysteresis_k)

    def update(
        self,
        time_s: float,
        temperature: ArrayLike,
        setpoint: ArrayLike,
        loop: ArrayLike,
        suppressed: ArrayLike = False,
    ) -> Ints:
        """`suppressed` marks the time after a change of setpoint, when only the loop counts."""
        return self._requests(time_s, np.subtract(temperature, setpoint), loop, suppressed)


class HotWaterRequests(_Shortfall):
    """For hotter water."""

    def __init__(
        self,
        three_k: float = 17.0,
        two_k: float = 8.0,
        lasting_s: float = 300.0,
        hysteresis_k: float = 0.25,
    ) -> None:
        super().__init__(three_k, two_k, lasting_s, hysteresis_k)

    def update(
        self, time_s: float, discharge: ArrayLike, setpoint: ArrayLike, valve: ArrayLike
    ) -> Ints:
        return self._requests(time_s, np.subtract(setpoint, discharge), valve)


class PressureRequests:
    """For more duct pressure."""

    def __init__(self, lasting_s: float = 60.0) -> None:
        self._long_open = _Condition(_SATURATED, _SATURATED, lasting_s)
        self._open = _Condition(_SATURATED, _RELEASED)

    def update(
        self, time_s: float, flow: ArrayLike, setpoint: ArrayLike, damper: ArrayLike
    ) -> Ints:
        wanted = np.asarray(setpoint)
        trying = self._long_open.update(time_s, damper) & (wanted > 0)
        three, two = (trying & (np.asarray(flow) < share * wanted) for share in (0.5, 0.7))
        return _count(three, two, self._open.update(time_s, damper))


class HotWaterPlantRequests:
    """For the hot water plant to run."""

    def __init__(self) -> None:
        self._open = _Condition(_SATURATED, _PLANT_RELEASED)

    def update(self, time_s: float, valve: ArrayLike) -> Ints:
        return np.where(self._open.update(time_s, valve), 1, 0)
