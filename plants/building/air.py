"""An air handler with a mixing box, a fan and coils (Kelman, section 2.3)."""

from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np

from plants.building.settings import AirBuildingSettings
from plants.building.simulator import Building
from plants.building.zones import Zones
from plants.weather import Floats

AIR_KJ_PER_KG_K = 1.0
# The design flow carries the cooling coil's capacity at this difference from the rooms.
_DESIGN_DIFFERENCE_K = 10.0


@dataclass(frozen=True)
class AirSystem:
    """The equipment of an air handler that serves several zones.

    The defaults are those of Kelman's thesis, chapter 2, where "dual-duct" is configuration A and
    "vav" is configuration B.

    Parameters
    ----------
    configuration : {"vav", "dual-duct"}
        In "vav", each zone sets its own flow of cooled air, and reheats it. In "dual-duct", each
        zone mixes the air of a cold and a hot duct.
    fan : float
        The fan takes this many kW, times the flow in kg/s squared ("vav") or cubed ("dual-duct").
    least_flow : float, default 0.015
        The least total flow of supply air, in kg/s.
    most_flow : float, default 6.0
        The largest total flow, in kg/s.
    least_outdoor_flow : float, default 0.0
        The least flow of outdoor air, in kg/s.
    least_outdoor_share : float, default 0.0
        The least share of outdoor air in the supply, from 0 to 1.
    coldest_c : float, default 5.0
        The coldest air that a coil can supply, in °C.
    hottest_c : float, default 40.0
        The hottest air that a coil can supply, in °C.
    cooling_cop : float, default 4.0
        The kW of cooling for each kW of electricity.
    heating_efficiency : float, default 0.9
        The kW of heat in the air for each kW that is bought.
    heats_with_electricity : bool, default False
        Whether heating counts in the peak of electric power.
    """

    configuration: Literal["vav", "dual-duct"]
    fan: float
    least_flow: float = 0.015
    most_flow: float = 6.0
    least_outdoor_flow: float = 0.0
    least_outdoor_share: float = 0.0
    coldest_c: float = 5.0
    hottest_c: float = 40.0
    cooling_cop: float = 4.0
    heating_efficiency: float = 0.9
    heats_with_electricity: bool = False

    @classmethod
    def of(cls, settings: AirBuildingSettings, zones: Zones) -> Self:
        """Size the air system of a scenario's building.

        Parameters
        ----------
        settings : AirBuildingSettings
            The scenario's table `[plant]`.
        zones : Zones
            The building's zones, whose cooling capacity sets the largest flow.

        Returns
        -------
        AirSystem
            It heats with electricity.
        """
        air, equipment = settings.air, settings.equipment
        flow = zones.cooling_max_kw / (AIR_KJ_PER_KG_K * _DESIGN_DIFFERENCE_K)
        fan_kw = equipment.fan_w_per_m2 * float(zones.area_m2.sum()) / 1000
        return cls(
            air.configuration,
            fan=fan_kw / cls(air.configuration, 1.0).fan_kw(flow),
            least_flow=air.idle_flow_share * flow,
            most_flow=flow,
            least_outdoor_share=air.least_outdoor_share,
            coldest_c=air.coldest_c,
            hottest_c=air.hottest_c,
            cooling_cop=equipment.cooling_cop,
            heating_efficiency=equipment.reheat_efficiency,
            heats_with_electricity=True,
        )

    def fan_kw(self, flow: Any) -> Any:
        """Work out the fan's power.

        Parameters
        ----------
        flow : float, ndarray or casadi.SX
            The total flow of supply air, in kg/s.

        Returns
        -------
        float, ndarray or casadi.SX
            The electric power, in kW.
        """
        return self.fan * flow ** (2 if self.configuration == "vav" else 3)


class AirBuilding(Building):
    """The same zones, served by air whose flow and temperature can be chosen."""

    settings: AirBuildingSettings

    def __init__(
        self,
        settings: AirBuildingSettings,
        step_s: float,
        span_s: float,
        seed: int,
        run_s: float | None = None,
    ) -> None:
        super().__init__(settings, step_s, span_s, seed, run_s)
        self.system = AirSystem.of(settings, self.zones)
        self.most_flow = self.system.most_flow * self.zones.cooling_share
        """Each zone's."""

    def blow_vav(
        self, flow: Floats, reheat_kw: Floats, outdoor_share: float, cold_c: float
    ) -> None:
        """One substep. A coil can only cool, or only heat, and no further than its water allows."""
        mixed_c = self._mixed_c(flow, outdoor_share)
        cold_c = min(cold_c, mixed_c)
        heated = np.minimum(reheat_kw / AIR_KJ_PER_KG_K, flow * (self.system.hottest_c - cold_c))
        self._blow(flow, heated, flow * (mixed_c - cold_c), mixed_c)

    def blow_dual_duct(
        self, hot_share: Floats, flow: float, outdoor_share: float, cold_c: float, hot_c: float
    ) -> None:
        flows = flow * self.zones.cooling_share
        mixed_c = self._mixed_c(flows, outdoor_share)
        heated = flows * hot_share * max(hot_c - mixed_c, 0.0)
        self._blow(flows, heated, flows * (1 - hot_share) * max(mixed_c - cold_c, 0.0), mixed_c)

    def _mixed_c(self, flow: Floats, outdoor_share: float) -> float:
        return_c = float(flow @ self.air_c / flow.sum())
        return return_c + outdoor_share * (self.outdoor_c - return_c)

    def _blow(self, flow: Floats, heated: Floats, cooled: Floats, mixed_c: float) -> None:
        """`heated` and `cooled` are each zone's flow through a coil, times its change there."""
        heating_kw, cooling_kw = AIR_KJ_PER_KG_K * heated, AIR_KJ_PER_KG_K * cooled
        heat_kw = AIR_KJ_PER_KG_K * flow * (mixed_c - self.air_c) + heating_kw - cooling_kw
        coils_kw = np.append(heating_kw, cooling_kw.sum())
        self._integrate(heat_kw, coils_kw, self.system.fan_kw(flow.sum()))
