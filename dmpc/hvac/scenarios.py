"""Which of a dual-duct system's four ways of working can hold an optimum (Kelman, 2.6 and 2.8).

With the mixed air at Tm, the zones' supply temperatures lie on both sides of Tm in scenario 1,
none above it in 2 (cooling), none below it in 3 (heating), and all at it in 4.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dmpc.errors import InputError
from network.message import Floats, Mask
from plants.building.air import AIR_KJ_PER_KG_K, AirSystem
from plants.building.schedule import HOUR_S

_FLOW_CELLS, _MIXED_CELLS = 300, 150


class ScenarioBounds(NamedTuple):
    """Bounds on the least cost of one step in each scenario, however the zones move in their band.

    The scenarios are a dual-duct system's four ways of working; see `scenarios_of`.
    """

    lower: dict[int, float]
    """By scenario, a cost that it cannot beat. It is infinite if it can make no such move."""
    upper: dict[int, float]
    """By scenario, a cost that it is sure to achieve. It is infinite if it may fail at some move.
    """

    @property
    def possible(self) -> list[int]:
        """The scenarios that can hold an optimum: those that no other is sure to beat.

        This is Algorithm 1 of Kelman's thesis.
        """
        best = min(self.upper.values())
        return [number for number, cost in self.lower.items() if cost <= best and cost < np.inf]


def scenarios_of(supplies_c: ArrayLike, mixed_c: float, tolerance_k: float = 1e-3) -> set[int]:
    """Say in which of its four ways a dual-duct system works, in one step of a solution.

    The zones' supply temperatures lie on both sides of the mixed air's in scenario 1, none above it
    in 2 (cooling), none below it in 3 (heating), and all at it in 4.

    Parameters
    ----------
    supplies_c : array_like, shape (zones,)
        The temperature of the air that each zone is supplied with, in °C.
    mixed_c : float
        That of the mixed outdoor and return air, before the coils, in °C.
    tolerance_k : float, default 0.001
        Temperatures that differ by no more than this, in K, count as equal.

    Returns
    -------
    set of int
        All the scenarios that the step belongs to. On a border it belongs to several.

    Examples
    --------
    >>> dmpc.hvac.scenarios_of([14, 18], mixed_c=25)
    {2}
    """
    coldest, hottest = np.min(supplies_c) - mixed_c, np.max(supplies_c) - mixed_c
    holds = {
        1: coldest <= tolerance_k and hottest >= -tolerance_k,
        2: hottest <= tolerance_k,
        3: coldest >= -tolerance_k,
        4: max(hottest, -coldest) <= tolerance_k,
    }
    return {number for number, is_true in holds.items() if is_true}


def scenario_bounds(
    system: AirSystem,
    *,
    capacity_kj_per_k: ArrayLike,
    load_kw: ArrayLike,
    flow_share: ArrayLike,
    band_c: tuple[ArrayLike, ArrayLike],
    outdoor_c: float,
    electricity_per_kwh: float,
    heating_per_kwh: float,
    step_s: float,
    coupling_kw_per_k: ArrayLike | None = None,
) -> ScenarioBounds:
    """Bound the cost of each way in which a dual-duct system can work, to rule some out.

    The bounds are for one trapezoidal step that starts and ends in the comfort band, without a peak
    charge. The supply temperatures, from (2.31) of Kelman's thesis, are bounded by interval
    arithmetic on a grid of flows and mixed temperatures, so that both bounds hold between its
    points too. A value for each zone may be one number for all.

    Parameters
    ----------
    system : AirSystem
        Its configuration must be "dual-duct".
    capacity_kj_per_k : array_like, shape (zones,)
        Each zone's heat capacity, in kJ/K.
    load_kw : array_like, shape (zones,)
        The heat that each zone gains other than from the supply air, in kW.
    flow_share : array_like, shape (zones,)
        Each zone's part of the total flow. Only the proportions matter.
    band_c : tuple of two array_like, shape (zones,)
        The lowest and the highest temperature of each zone, in °C.
    outdoor_c : float
        The outdoor temperature, in °C.
    electricity_per_kwh : float
        The price of a kWh of electricity, for the fan and the cooling.
    heating_per_kwh : float
        The price of a kWh bought for heating.
    step_s : float
        The length of the step, in seconds.
    coupling_kw_per_k : array_like, shape (zones, zones), optional
        With it, the loads are `load_kw + coupling_kw_per_k @ air`, for the zones' temperatures.

    Returns
    -------
    ScenarioBounds
        Its `possible` can be given to `add_air_system` as `scenarios`.

    Raises
    ------
    InputError
        If the system is not a dual-duct one.
    """
    if system.configuration != "dual-duct":
        raise InputError("scenario bounds are for a dual-duct system")
    given = (capacity_kj_per_k, load_kw, flow_share, *band_c)
    capacity, load, share, low, high = np.broadcast_arrays(
        *(np.atleast_1d(v).astype(float) for v in given)
    )
    coupling = (
        np.zeros((len(load),) * 2) if coupling_kw_per_k is None else np.asarray(coupling_kw_per_k)
    )
    share, middle, half = share / share.sum(), (low + high) / 2, (high - low) / 2
    # The heat that the air must bring, as a middle and a spread (2.32).
    needed = -(load + coupling @ middle) / AIR_KJ_PER_KG_K
    storing, exchange = (
        2 * half * capacity / step_s / AIR_KJ_PER_KG_K,
        np.abs(coupling) @ half / AIR_KJ_PER_KG_K,
    )
    edges = np.geomspace(
        max(system.least_flow, system.least_outdoor_flow, 1e-6), system.most_flow, _FLOW_CELLS + 1
    )
    flows = edges[:, None, None] * share
    spread = np.maximum(half, storing / flows) + exchange / flows
    coldest, hottest = middle + needed / flows - spread, middle + needed / flows + spread

    fresh = np.maximum(system.least_outdoor_share, system.least_outdoor_flow / edges)[:, None]
    # With the least outdoor air, from the coolest and from the warmest return air.
    far = [outdoor_c + (1 - fresh) * (share @ side - outdoor_c) for side in (low, high)]
    span = min(outdoor_c, far[0].min()), max(outdoor_c, far[1].max())
    mixed = np.union1d(np.linspace(*span, _MIXED_CELLS + 1), [outdoor_c])
    prices = _Prices(
        system,
        electricity_per_kwh * step_s / HOUR_S,
        AIR_KJ_PER_KG_K * electricity_per_kwh / system.cooling_cop * step_s / HOUR_S,
        AIR_KJ_PER_KG_K * heating_per_kwh / system.heating_efficiency * step_s / HOUR_S,
    )
    reach = np.minimum(far[0], outdoor_c), np.maximum(far[1], outdoor_c)
    sure = (mixed >= np.minimum(far[1], outdoor_c)) & (mixed <= np.maximum(far[0], outdoor_c))
    return ScenarioBounds(
        _lower(prices, edges, flows, coldest, hottest, mixed, reach),
        _upper(prices, edges, flows, coldest, hottest, mixed, sure),
    )


class _Prices(NamedTuple):
    """For a step: of a kW of fan, and of a kg/s cooled or heated by a kelvin."""

    system: AirSystem
    fan: float
    cooling: float
    heating: float

    def of(self, flow: Floats, cooled: Floats, heated: Floats) -> Floats:
        coils = (self.cooling * np.maximum(cooled, 0) + self.heating * np.maximum(heated, 0)).sum(
            axis=2
        )
        return self.fan * self.system.fan_kw(flow)[:, None] + coils


def _lower(
    prices: _Prices, edges: Floats, flows: Floats, coldest: Floats, hottest: Floats,
    mixed: Floats, reach: tuple[Floats, Floats],
) -> dict[int, float]:  # fmt: skip
    """Arrays are (flow cells, mixed cells, zones). Each zone needs at least its own change."""
    coldest = np.maximum(np.minimum(coldest[:-1], coldest[1:]), prices.system.coldest_c)
    hottest = np.minimum(np.maximum(hottest[:-1], hottest[1:]), prices.system.hottest_c)
    below, above = mixed[:-1, None], mixed[1:, None]
    can = (
        (mixed[1:] >= reach[0][1:])
        & (mixed[:-1] <= reach[1][1:])
        & (coldest <= hottest).all(axis=2)
    )
    cost = prices.of(edges[:-1], flows[:-1] * (below - hottest), flows[:-1] * (coldest - above))
    return _least_by_scenario(cost, can, coldest <= above, hottest >= below)


def _upper(
    prices: _Prices, edges: Floats, flows: Floats, coldest: Floats, hottest: Floats,
    mixed: Floats, sure: Mask,
) -> dict[int, float]:  # fmt: skip
    """The cost of one flow and mixed temperature that serve every move, with fixed coils."""
    system, at = prices.system, mixed[:, None]
    cold, hot = (
        np.minimum(coldest.min(axis=2, keepdims=True), at),
        np.maximum(hottest.max(axis=2, keepdims=True), at),
    )
    can = sure & (cold >= system.coldest_c)[..., 0] & (hot <= system.hottest_c)[..., 0]
    difference = np.maximum(hot - cold, 1e-12)
    cooled, heated = (
        (hot - coldest) / difference * (at - cold),
        (hottest - cold) / difference * (hot - at),
    )
    cost = prices.of(edges, flows * cooled, flows * heated)
    return _least_by_scenario(cost, can, hottest <= at, coldest >= at)


def _least_by_scenario(cost: Floats, can: Mask, cools: Mask, heats: Mask) -> dict[int, float]:
    masks = (
        cools.any(axis=2) & heats.any(axis=2),
        cools.all(axis=2),
        heats.all(axis=2),
        (cools & heats).all(axis=2),
    )
    return {n: float(cost[can & mask].min(initial=np.inf)) for n, mask in enumerate(masks, 1)}
