"""The `[controller]` table of a freeway scenario."""

from typing import Literal

from pydantic import Field

from dmpc.nonlinear.options import NonlinearOptions
from network.settings import Table


class AlineaSettings(Table):
    gain_km_h: float = Field(40.0, gt=0)
    """Vehicles an hour added to the rate, each minute, for a vehicle a kilometre under target."""
    target_share: float = Field(1.0, gt=0)
    """The target, as a share of the critical density of the cell that the ramp joins."""
    queue_override: bool = True
    """Whether the rate rises to keep the queue under its limit."""


class MeteringSettings(NonlinearOptions):
    algorithm: str = "ipm"
    """`dmpc list` names the algorithms."""
    horizon: int = Field(25, ge=1, le=2000)
    """How many of the plant's time steps MPC looks ahead."""
    plan_steps: int = Field(2, ge=1)
    """How many control steps of its plan a meter gets, to follow if it hears nothing."""
    smoothing_veh: float = Field(0.1, gt=0)
    """How far, in vehicles a time step, the smoothed MPC rounds the corners of each flow."""
    density_weight: float = Field(1e-4, gt=0)
    """The cost of a squared vehicle in a cell over or under its target."""
    queue_weight: float = Field(1e-4, gt=0)
    """That of a squared vehicle in a queue."""
    rate_weight: float = Field(1e-2, gt=0)
    """That of a squared vehicle a time step between a meter's rate and its target."""
    terminal_weight: float = Field(1.0, ge=0)
    """Smoothed MPC: how many stages the last one counts for."""
    travel_time_weight: float = Field(1.0, ge=0)
    """Smoothed MPC: the cost of each vehicle on the road or in a queue, at each time step."""
    breakdown_weight: float = Field(10.0, ge=0)
    """Smoothed MPC: that of a vehicle over a cell's critical density, times its capacity drop."""
    overflow_weight: float = Field(100.0, ge=0)
    """Smoothed MPC and `lp`: the cost of a vehicle over a queue's limit, in travel time."""
    target_share: float = Field(0.98, gt=0, le=1)
    """The most of any cell's capacity that the target flows may use."""
    cool_down: int = Field(25, ge=0, le=2000)
    """`lp`: time steps without demand, after the horizon."""
    distance_weight: float = Field(1.0, ge=0)
    """`lp`: the reward for a vehicle that moves on a cell, beside a cost of 1 for its time step."""
    terminal_cost: Literal["riccati", "sdp"] = "riccati"
    """`hybrid`: `riccati` or `sdp`. An equilibrium on the edge of free flow always takes `sdp`."""
    solve_limit_s: float = Field(60.0, gt=0)
    """`hybrid`: the computing time after which SCIP gives its best plan so far."""
    alinea: AlineaSettings = AlineaSettings()
