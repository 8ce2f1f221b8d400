"""The `[plant]` and `[controller]` tables of a scenario whose plant is a `dmpc.Model`."""

from typing import Any

from pydantic import Field, model_validator

from dmpc.algorithms.options import SolverOptions
from dmpc.controllers.settings import ControllerSettings
from dmpc.nonlinear.options import NonlinearOptions
from dmpc.registry import LINEAR, STAR
from plants.settings import PlantSettings

_MOST_NEWTON_STEPS = NonlinearOptions().max_iterations
_MOST_ROUNDS = 20_000


class ModelSettings(PlantSettings):
    kind: str
    """`file.py:Name`, a `dmpc.Model` or a function that returns one."""
    size: int | None = Field(None, ge=1, examples=[4])  # type: ignore[assignment]
    """Passed to that function as `size`."""
    parameters: dict[str, Any] = Field({})
    """Passed to it as keywords."""
    perfect_model: bool = False
    """Makes the plant the controller's own discrete model, with forecasts that come true."""
    model: Any = Field(None, exclude=True)

    @property
    def family(self) -> str:
        return "model"


class ModelControl(NonlinearOptions):
    algorithm: str = "ipm"
    """`dmpc list` names the algorithms; `file.py:Name` is your own."""
    horizon: int = Field(20, ge=1, le=2000)
    """How many steps MPC looks ahead."""
    plan_steps: int = Field(4, ge=1)
    """How many steps of its plan a leaf gets with its command, to follow if it hears nothing."""
    stand_in_steps: int | None = Field(None, ge=0, examples=[3])
    """Steps for which a method at the hub predicts a silent leaf. Unset, the horizon, up to 10."""
    max_iterations: int = Field(_MOST_NEWTON_STEPS, ge=1)
    """The most Newton steps in one solve. If you set it, it limits a QP method too."""
    max_rounds: int = Field(_MOST_ROUNDS, ge=1)
    """The most iterations of a QP method in one step."""
    rho: float | None = Field(None, gt=0, examples=[1.0])
    """The penalty of ADMM, on the scaled problem. Unset, it adapts."""
    parameters: dict[str, Any] = Field({})
    """For your own algorithm, whose hub and leaves find them in `self.parameters`."""

    @model_validator(mode="before")
    @classmethod
    def _obeys_max_iterations_at_its_default(cls, table: Any) -> Any:
        """A full listing has both limits, so one that stands alone was set on purpose."""
        is_alone = isinstance(table, dict) and "max_rounds" not in table
        if is_alone and table.get("max_iterations") == _MOST_NEWTON_STEPS:
            is_qp = table.get("algorithm") in (*STAR, *LINEAR)
            return table | {"max_rounds": _MOST_NEWTON_STEPS} if is_qp else table
        return table

    @property
    def qp_iteration_limit(self) -> int:
        """Whichever of `max_iterations` and `max_rounds` was changed; if both were, the lower."""
        if self.max_iterations == _MOST_NEWTON_STEPS:
            return self.max_rounds
        if self.max_rounds == _MOST_ROUNDS:
            return self.max_iterations
        return min(self.max_iterations, self.max_rounds)

    def for_qp(self) -> SolverOptions:
        shared = {
            key: getattr(self, key) for key in ("tolerance", "rho", "on_deadline", "plan_steps")
        }
        return SolverOptions(max_iterations=self.qp_iteration_limit, **shared)


class AirControl(ModelControl):
    horizon: int = Field(24, ge=1, le=2000)
    """How many steps MPC looks ahead."""
    comfort_weight: float = Field(5.0, gt=0)
    """What MPC pays, for each 100 m2 and hour, for a squared kelvin outside the band."""
    comfort_margin_k: float = Field(0.2, ge=0)
    """How far inside the band the controllers aim."""
    observer_gain: float = Field(0.4, ge=0, le=1)
    """The share of a prediction's error that is put down to an unknown load."""

    def for_zones(self) -> ControllerSettings:
        keys = {"horizon", "comfort_weight", "comfort_margin_k", "observer_gain"}
        return ControllerSettings(**self.model_dump(include=keys))
