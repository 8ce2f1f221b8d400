"""The `[controller]` table of a building scenario."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from dmpc.algorithms.options import SolverOptions
from dmpc.g36.reset import TrimAndRespond, TrimRule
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


class G36Settings(Table):
    """The setpoint is the supply air's temperature. Names in capitals are the guideline's."""

    sp0_c: float = 20.0
    """SP0: the setpoint when the air handler starts."""
    sp_min_c: float = 12.0
    """SPmin: the coldest supply air."""
    sp_max_c: float = 26.0
    """SPmax: the warmest. With fixed air flows, it must be warm enough to stop the cooling."""
    td_s: float = Field(910.0, ge=0)
    """Td: the delay after a start."""
    t_s: float = Field(120.0, ge=1)
    """T: the time between changes. They go by the requests of the latest control step."""
    ignored_requests: int = Field(0, ge=0)
    """I: how many requests get no response."""
    sp_trim_k: float = Field(0.019, gt=0)
    """SPtrim: added to the setpoint."""
    sp_res_k: float = Field(-0.037, lt=0)
    """SPres: the response to each request over I."""
    sp_res_max_k: float = Field(-4.0, lt=0)
    """SPres-max: the largest response in one change."""
    trim: TrimRule = "always"
    """Trim `unless-responding`, as the 2021 guideline does, or `always`, as Modelica does."""
    importance: dict[str, Annotated[float, Field(ge=0)]] = Field({})
    """The importance multiplier of a zone's requests, by its name. The rest have 1."""
    cooling_offset_k: float = Field(0.13, ge=0)
    """How far a zone's cooling setpoint is under its band's upper edge."""
    loop_band_k: float = Field(0.028, gt=0)
    """The proportional band of a zone's cooling loop."""
    cool_down_h: float = Field(0.2, ge=0, le=24)
    """How long before the first people arrive the air handler starts."""

    def reset(self) -> TrimAndRespond:
        return TrimAndRespond(
            sp0=self.sp0_c, sp_min=self.sp_min_c, sp_max=self.sp_max_c, td_s=self.td_s,
            t_s=self.t_s, ignored=self.ignored_requests, sp_trim=self.sp_trim_k,
            sp_res=self.sp_res_k, sp_res_max=self.sp_res_max_k, trim=self.trim,
        )  # fmt: skip

    @model_validator(mode="after")
    def _is_a_reset(self) -> Self:
        self.reset()
        return self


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
    plan_mass: bool = False
    """Gives MPC each zone's mass as a second state, so that it can store heat or cold there."""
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
    """How fast controllers that cannot plan close the band before people arrive."""
    trim_respond: TrimRespondSettings = TrimRespondSettings()
    g36: G36Settings = G36Settings()
