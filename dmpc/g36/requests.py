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
    """A zone's requests for colder supply air (Guideline 36, section 5.6.8).

    A zone that has long been too warm makes 3 or 2 requests. Otherwise it makes 1 from when its
    cooling loop passes 95% until that falls to 85%. A condition that holds at the first call of
    `update` counts as having lasted.

    Parameters
    ----------
    three_k : float, default 3.0
        How far above its setpoint the zone must be for 3 requests, in K.
    two_k : float, default 2.0
        The same for 2 requests.
    lasting_s : float, default 120.0
        For how long it must have been so, in seconds.
    hysteresis_k : float, default 0.25
        How far the excess must fall below either level to end those requests, in K.

    Examples
    --------
    >>> rule = dmpc.g36.CoolingRequests()
    >>> rule.update(0, temperature=[27.5, 24.5, 23.0], setpoint=24, loop=[1, 1, 0]).tolist()
    [3, 1, 0]
    """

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
        """Count the requests now. All but the time may be arrays, with an entry for each zone.

        Parameters
        ----------
        time_s : float
            The time in seconds, which must not fall from call to call.
        temperature : array_like
            The zone's air temperature, in °C.
        setpoint : array_like
            Its cooling setpoint, in °C.
        loop : array_like
            The output of its cooling loop, from 0 to 1.
        suppressed : array_like of bool, default False
            True for the time after a change of setpoint, in which only the loop counts.

        Returns
        -------
        ndarray of int
            From 0 to 3 for each zone.
        """
        return self._requests(time_s, np.subtract(temperature, setpoint), loop, suppressed)


class HotWaterRequests(_Shortfall):
    """A reheat coil's requests for hotter water (Guideline 36, section 5.6.8).

    A box whose discharge air has long been too cold makes 3 or 2 requests. Otherwise it makes 1
    from when its valve passes 95% until that falls to 85%. A condition that holds at the first call
    of `update` counts as having lasted.

    Parameters
    ----------
    three_k : float, default 17.0
        How far below its setpoint the discharge air must be for 3 requests, in K.
    two_k : float, default 8.0
        The same for 2 requests.
    lasting_s : float, default 300.0
        For how long it must have been so, in seconds.
    hysteresis_k : float, default 0.25
        How far the shortfall must fall below either level to end those requests, in K.
    """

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
        """Count the requests now. All but the time may be arrays, with an entry for each zone.

        Parameters
        ----------
        time_s : float
            The time in seconds, which must not fall from call to call.
        discharge : array_like
            The temperature of the air that leaves the box, in °C.
        setpoint : array_like
            The setpoint of that temperature, in °C.
        valve : array_like
            The position of the hot water valve, from 0 (shut) to 1.

        Returns
        -------
        ndarray of int
            From 0 to 3 for each zone.
        """
        return self._requests(time_s, np.subtract(setpoint, discharge), valve)


class PressureRequests:
    """A box's requests for more duct pressure (Guideline 36, section 5.6.8).

    A box whose damper has long been over 95% open makes 3 requests if it gets under 50% of the air
    flow that it wants, and 2 if it gets under 70%. Otherwise it makes 1 from when the damper passes
    95% until that falls to 85%.

    Parameters
    ----------
    lasting_s : float, default 60.0
        For how long the damper must have been so open, in seconds. One that is so at the first call
        of `update` counts as having lasted.
    """

    def __init__(self, lasting_s: float = 60.0) -> None:
        self._long_open = _Condition(_SATURATED, _SATURATED, lasting_s)
        self._open = _Condition(_SATURATED, _RELEASED)

    def update(
        self, time_s: float, flow: ArrayLike, setpoint: ArrayLike, damper: ArrayLike
    ) -> Ints:
        """Count the requests now. All but the time may be arrays, with an entry for each zone.

        Parameters
        ----------
        time_s : float
            The time in seconds, which must not fall from call to call.
        flow : array_like
            The measured air flow, in any unit.
        setpoint : array_like
            The air flow that is wanted, in the same unit. At zero, the box makes 1 request at most.
        damper : array_like
            The position of the damper, from 0 (shut) to 1.

        Returns
        -------
        ndarray of int
            From 0 to 3 for each zone.
        """
        wanted = np.asarray(setpoint)
        trying = self._long_open.update(time_s, damper) & (wanted > 0)
        three, two = (trying & (np.asarray(flow) < share * wanted) for share in (0.5, 0.7))
        return _count(three, two, self._open.update(time_s, damper))


class HotWaterPlantRequests:
    """A reheat coil's request for the hot water plant to run (Guideline 36, section 5.6.8).

    It makes 1 request from when its valve passes 95% until that falls to 10%.
    """

    def __init__(self) -> None:
        self._open = _Condition(_SATURATED, _PLANT_RELEASED)

    def update(self, time_s: float, valve: ArrayLike) -> Ints:
        """Count the requests now.

        Parameters
        ----------
        time_s : float
            The time in seconds, which must not fall from call to call.
        valve : array_like
            The position of the hot water valve, from 0 (shut) to 1: a number, or one for each zone.

        Returns
        -------
        ndarray of int
            0 or 1 for each zone.
        """
        return np.where(self._open.update(time_s, valve), 1, 0)
