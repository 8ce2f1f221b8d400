"""Settings of the nonlinear solvers."""

from typing import Literal

from pydantic import Field

from network.settings import Table


class NonlinearOptions(Table):
    tolerance: float = Field(1e-6, gt=0, lt=1)
    """The relative error, by the check of an answer, at which the interior-point methods stop."""
    max_iterations: int = Field(500, ge=1)
    """The most Newton steps in one solve, with its further starts and handovers."""
    initial_barrier: float = Field(0.1, gt=0)
    """From cold. A smaller one stays nearer the first guess, and may take more steps."""
    warm_start: bool = True
    """Whether a solve starts from the last one's answer, moved on in time."""
    on_deadline: Literal["iterate", "fallback"] = "fallback"
    """When time runs out: send the latest `iterate` if it helps, or let leaves `fallback`."""
    krylov: Literal["minres", "symmlq"] = "minres"
    """`inexact-ipm`: `minres` or `symmlq`."""
    preconditioner: Literal["schur", "published"] = "schur"
    """`inexact-ipm`: the whole `schur` complement, or the `published` one, without the inputs."""
    split: Literal["space", "time"] = "space"
    """`inexact-ipm`: whether a leaf evaluates its own part of `space`, or a span of `time`."""
    forcing: float = Field(0.1, gt=0, le=0.2)
    """`ipm`, `inexact-ipm`: a Newton residual may be this share of the mean complementarity."""
    max_krylov_iterations: int = Field(300, ge=1)
    """`inexact-ipm`: the most for one Newton system."""
    safeguards: bool = True
    """`inexact-ipm`: false runs the published line search, which can stall or find a saddle."""
