"""The `[controller]` table of a building scenario."""

from typing import Annotated

from pydantic import Field

from dmpc.algorithms.options import SolverOptions
from network.settings import Table


class TrimRespondSettings(Table):
    """Amounts are shares of the equipment's capacity, for each step."""

    cooling_trim: float = Field(0.12, ge=0, le=1)
    """Taken off the cooling at every step."""
    cooling_response: float = Field(0.15, ge=0, le=1)
    """Added to it for each request."""
    cooling_most_response: float = Field(0.3, ge=0, le=1)
    """The most that requests add in one step."""
    reheat_trim: float = Field(0.05, ge=0, le=1)
    """Taken off the limit on the zones' reheat at every step."""
    reheat_response: float = Field(0.15, ge=0, le=1)
    """Added to it for each request."""
    reheat_most_response: float = Field(0.4, ge=0, le=1)
    """The most that requests add in one step."""
    ignored_requests: int = Field(0, ge=0)
    """How many requests get no response."""
    request_margin_k: float = Field(0.2, ge=0)
    """A zone asks for cooling this far under its upper edge."""
    importance: dict[str, Annotated[int, Field(ge=0)]] = Field({})
    """How many times a zone's request counts, by its name. The rest count once."""


class ControllerSettings(SolverOptions):
    algorithm: str = "pdas-compact"
    """`dmpc list` names the algorithms."""
    tolerance: float = Field(1e-3, gt=0, lt=1)
    """The relative residual at which `admm` and `dual-decomposition` stop."""
    max_iterations: int = Field(2000, ge=1)
    """The most rounds between the hub and its leaves in one step."""
    plan_steps: int = Field(4, ge=1)
    """How many steps of its plan a zone gets with its command, to follow if it hears nothing."""
    horizon: int = Field(24, ge=1, le=2000)
    """How many steps MPC looks ahead."""
    comfort_weight: float = Field(5.0, gt=0)
    """What MPC pays, for each 100 m2 and hour, for a squared kelvin outside the band."""
    hard_comfort: bool = False
    """Makes the band a hard bound. An infeasible step falls back to local control."""
    comfort_margin_k: float = Field(0.2, ge=0)
    """How far inside the band the controllers aim."""
    smoothing: float = Field(0.5, gt=0)
    """MPC's quadratic cost on a coil at full load, as a share of its energy at the mean tariff."""
    observer_gain: float = Field(0.4, ge=0, le=1)
    """The share of a prediction's error that is put down to an unknown load."""
    recovery_k_per_h: float = Field(2.0, gt=0)
    """How fast thermostats, `explicit` and `trim-respond` close the band before people arrive."""
    trim_respond: TrimRespondSettings = TrimRespondSettings()
