"""The air system's inputs, constraints and bill, added to a model.

The equations are the thesis's, in variables that need no division: a flow can be nearly zero, and
so can the difference between the two ducts.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import casadi as ca

from dmpc.errors import InputError
from dmpc.modelling.model import Model
from dmpc.modelling.parts import Expression
from plants.building.air import AIR_KJ_PER_KG_K, AirSystem
from plants.building.schedule import HOUR_S

_FIRST_GUESS_C = {"cold": 15.0, "hot": 28.0}


class AirZone(NamedTuple):
    """One zone of a model, as `add_air_system` needs to know it.

    Parameters
    ----------
    name : str
        The name of its leaf, which gets the zone's inputs.
    air : casadi.SX
        Its air temperature in °C: a state of that leaf, which has no dynamics yet.
    capacity_kj_per_k : float
        Its heat capacity, in kJ/K.
    load_kw : expression
        All the heat that it gains other than from the supply air, in kW.
    most_flow : float
        Its largest flow of supply air, in kg/s. In a dual-duct system, the total flow is shared in
        proportion to this.
    least_flow : expression, default 0.0
        Its least flow in kg/s, in a "vav" system only. It may be a forecast.
    """

    name: str
    air: ca.SX
    capacity_kj_per_k: float
    load_kw: Expression
    most_flow: float
    least_flow: Expression = 0.0


class _Supply(NamedTuple):
    flow: ca.SX
    heat_kw: list[ca.SX]
    """What the air brings to each zone."""
    cooling_kw: ca.SX
    heating_kw: ca.SX


def add_air_system(
    model: Model,
    system: AirSystem,
    zones: Sequence[AirZone],
    outdoor_c: Expression,
    electricity_per_kwh: Expression,
    heating_per_kwh: Expression,
    peak_per_kw: float = 0.0,
    peak_so_far_kw: Expression = None,
    scenarios: Collection[int] = (1, 2, 3, 4),
) -> None:
    """Add an air handler to a model: its inputs and constraints, the zones' dynamics, and the bill.

    The hub gets the inputs `outdoor_share` and `cold`, the cooling coil's outlet in °C, and the
    outputs `electric_kw` and `heating_kw`. In "vav", each zone gets a `flow` in kg/s and a `reheat`
    in kW. In "dual-duct", each zone gets a `hot_share`, and the hub a `flow` and a `hot` in °C.
    Comfort bounds are yours to add.

    Parameters
    ----------
    model : Model
        The model to add to, which already has the zones' states.
    system : AirSystem
        The equipment and its limits.
    zones : sequence of AirZone
        The zones that it serves.
    outdoor_c : expression
        The outdoor temperature in °C, as a number or a forecast.
    electricity_per_kwh : expression
        The price of a kWh of electricity, for the fan and the cooling.
    heating_per_kwh : expression
        The price of a kWh bought for heating.
    peak_per_kw : float, default 0.0
        The charge for each kW of the largest electric power over the horizon.
    peak_so_far_kw : expression, optional
        A peak that is paid for already, in kW, so that staying under it saves nothing.
    scenarios : collection of int, default (1, 2, 3, 4)
        For "dual-duct": the ways of working to allow for, as from `ScenarioBounds.possible`. A coil
        that none of them uses is left out.

    Raises
    ------
    InputError
        If the configuration is unknown, or there is no zone.

    Examples
    --------
    >>> model = dmpc.Model(step_s=1800)
    >>> with model.leaf("office"):
    ...     air = model.state("air", 23.0, lower=21, upper=24)
    >>> zone = dmpc.hvac.AirZone("office", air, capacity_kj_per_k=1000, load_kw=4, most_flow=1.5)
    >>> dmpc.hvac.add_air_system(model, dmpc.hvac.AirSystem("vav", 0.065), [zone], 30, 0.1, 0.03)
    >>> print(model["office.flow"])
    office.flow
    """
    if system.configuration not in ("vav", "dual-duct") or not zones:
        raise InputError("an air system is 'vav' or 'dual-duct', and has at least one zone")
    share = model.input("outdoor_share", lower=system.least_outdoor_share, upper=1.0, guess=0.5)
    # The return air is taken at its mean over the step, as the trapezoidal rule has it.
    means = ca.vertcat(*((zone.air + model.after(zone.air)) / 2 for zone in zones))
    if system.configuration == "vav":
        supply = _vav(model, system, zones, share, outdoor_c, means)
    else:
        supply = _dual_duct(model, system, zones, share, outdoor_c, means, set(scenarios))
    if system.least_outdoor_flow:
        model.bound(share * supply.flow, lower=system.least_outdoor_flow, name="outdoor air")
    for zone, heat_kw in zip(zones, supply.heat_kw, strict=True):
        model.derivative(zone.air, (zone.load_kw + heat_kw) / zone.capacity_kj_per_k)

    electric = system.fan_kw(supply.flow) + supply.cooling_kw / system.cooling_cop
    heating = supply.heating_kw / system.heating_efficiency
    model.output("electric_kw", electric)
    model.output("heating_kw", heating)
    bill = electricity_per_kwh * electric + heating_per_kwh * heating
    model.cost(bill * model.step_s / HOUR_S, name="energy")
    if peak_per_kw:
        metered = electric + heating * system.heats_with_electricity
        model.peak_cost(metered, peak_per_kw, at_least=peak_so_far_kw, name="peak")


def _coil(model: Model, system: AirSystem, name: str) -> ca.SX:
    return model.input(
        name, lower=system.coldest_c, upper=system.hottest_c, guess=_FIRST_GUESS_C[name]
    )


def _vav(
    model: Model, system: AirSystem, zones: Sequence[AirZone],
    share: ca.SX, outdoor_c: Expression, means: ca.SX,
) -> _Supply:  # fmt: skip
    cold, flows, reheats, heat_kw = _coil(model, system, "cold"), [], [], []
    for zone in zones:
        with model.leaf(zone.name):
            flow = model.input(
                "flow", lower=zone.least_flow, upper=zone.most_flow, guess=zone.most_flow / 4
            )
            reheat = model.input("reheat", lower=0.0)
            hottest_kw = AIR_KJ_PER_KG_K * flow * (system.hottest_c - cold)
            model.bound(hottest_kw - reheat, lower=0.0, name="hottest supply")
        flows.append(flow)
        reheats.append(reheat)
        heat_kw.append(AIR_KJ_PER_KG_K * flow * (cold - zone.air) + reheat)
    total = model.define("flow", sum(flows))
    model.bound(total, system.least_flow, system.most_flow, name="flow")
    # From the coil's outlet, so that the products are of differences and stay small.
    returned = model.define("returned", ca.dot(ca.vertcat(*flows), means - cold))
    cooled = share * total * (outdoor_c - cold) + (1 - share) * returned
    cooling = model.define("cooling_kw", AIR_KJ_PER_KG_K * cooled)
    model.bound(cooling, lower=0.0, name="cooling")
    return _Supply(total, heat_kw, cooling, model.define("reheat_kw", sum(reheats)))


def _dual_duct(
    model: Model, system: AirSystem, zones: Sequence[AirZone],
    share: ca.SX, outdoor_c: Expression, means: ca.SX, scenarios: set[int],
) -> _Supply:  # fmt: skip
    flow = model.input(
        "flow", lower=system.least_flow, upper=system.most_flow, guess=system.most_flow / 4
    )
    splits = ca.DM([zone.most_flow for zone in zones]) / sum(zone.most_flow for zone in zones)
    returned = model.define("returned", ca.dot(splits, means))
    mixed = model.define("mixed", returned + share * (outdoor_c - returned))
    ducts = {}
    for name, sign, used_by in (("cold", -1, {1, 2}), ("hot", 1, {1, 3})):
        ducts[name] = (
            _coil(model, system, name) if used_by & scenarios else model.output(name, mixed)
        )
        if used_by & scenarios:
            model.bound(sign * (ducts[name] - mixed), lower=0.0, name=name)
    dampers = []
    for zone in zones:
        with model.leaf(zone.name):
            dampers.append(model.input("hot_share", lower=0.0, upper=1.0, guess=0.25))
    cold, hot = ducts.values()
    supplies = model.output("supplies", cold + ca.vertcat(*dampers) * (hot - cold))
    hot_share = model.define("hot_share", ca.dot(splits, ca.vertcat(*dampers)))
    carried = AIR_KJ_PER_KG_K * flow
    heat_kw = [carried * splits[i] * (supplies[i] - zone.air) for i, zone in enumerate(zones)]
    return _Supply(
        flow,
        heat_kw,
        carried * (1 - hot_share) * (mixed - cold),
        carried * hot_share * (hot - mixed),
    )
