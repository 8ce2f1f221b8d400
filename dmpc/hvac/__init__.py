"""Nonlinear air systems for a `dmpc.Model` (Kelman, chapter 2). Units are kW, kJ, kg/s and °C."""

from dmpc.hvac.air_model import AirZone, add_air_system
from dmpc.hvac.scenarios import ScenarioBounds, scenario_bounds, scenarios_of
from plants.building.air import AirSystem

__all__ = [
    "AirSystem",
    "AirZone",
    "ScenarioBounds",
    "add_air_system",
    "scenario_bounds",
    "scenarios_of",
]
