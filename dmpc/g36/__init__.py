"""ASHRAE Guideline 36: the Trim and Respond reset, and the rules by which zones make requests."""

from dmpc.g36.requests import (
    CoolingRequests,
    HotWaterPlantRequests,
    HotWaterRequests,
    PressureRequests,
)
from dmpc.g36.reset import TrimAndRespond

__all__ = [
    "CoolingRequests",
    "HotWaterPlantRequests",
    "HotWaterRequests",
    "PressureRequests",
    "TrimAndRespond",
]
