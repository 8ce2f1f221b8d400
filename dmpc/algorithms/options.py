"""Settings and statuses that all algorithms share."""

from enum import StrEnum
from typing import Literal

from pydantic import Field

from network.settings import Table


class Status(StrEnum):
    """How a solve ended. Each member is also a string, so `status == "solved"` works.

    Attributes
    ----------
    SOLVED
        The answer passed the check of feasibility and optimality, on the problem as it was stated.
    INFEASIBLE
        No point meets the hard constraints. For a nonlinear problem this is a local finding.
    ITERATION_LIMIT
        The method used all the iterations that it was allowed.
    DEADLINE
        Time ran out on the network, or a leaf that was needed could not be reached.
    NUMERICAL_ERROR
        The method broke down, or its answer failed the check.
    """

    SOLVED = "solved"
    INFEASIBLE = "infeasible"
    ITERATION_LIMIT = "iteration_limit"
    DEADLINE = "deadline"
    NUMERICAL_ERROR = "numerical_error"


class SolverOptions(Table):
    tolerance: float = Field(1e-8, gt=0, lt=1)
    """The relative residual at which `admm` and `dual-decomposition` stop."""
    max_iterations: int = Field(50_000, ge=1)
    """The most rounds between the hub and its leaves in one solve."""
    rho: float | None = Field(None, gt=0, examples=[1.0])
    """The penalty of `admm`, on the scaled problem. Unset, it adapts."""
    accelerate: bool = True
    """Whether `dual-decomposition` uses momentum."""
    on_deadline: Literal["iterate", "fallback"] = "iterate"
    """When time runs out: apply the best `iterate`, or send nothing and let leaves `fallback`."""
    plan_steps: int = Field(1, ge=1)
    """How many steps of its plan a leaf gets with its command, to follow if it hears nothing."""
