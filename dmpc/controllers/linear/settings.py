"""The `[controller]` table of a plant of like units."""

from pydantic import Field

from dmpc.algorithms.options import SolverOptions


class LinearControl(SolverOptions):
    algorithm: str = "pdip"
    """`dmpc list` names the algorithms."""
    tolerance: float = Field(1e-6, gt=0, lt=1)
    """The relative residual at which a method stops."""
    max_iterations: int = Field(20_000, ge=1)
    """The most iterations in one step."""
    plan_steps: int = Field(4, ge=1)
    """How many steps of its plan a unit gets with its command, to follow if it hears nothing."""
    horizon: int = Field(10, ge=1, le=200)
    """How many steps MPC looks ahead."""
