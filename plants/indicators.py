"""How a run is scored when the plant has a cost and bounds, and no indicators of its own."""

from dataclasses import dataclass


@dataclass(frozen=True)
class CostKpi:
    cost: float
    """Summed over the run."""
    violation: float
    """By how much its bounds were broken, sampled once a step and summed over bounds and steps.

    Halving the step about doubles it, so it compares only runs with the same step.
    """
    worst_violation: float
    """The largest of those samples."""


@dataclass(frozen=True)
class ModelKpi(CostKpi):
    violation_integral: float | None = None
    """By how much the bounds were broken, integrated over time: their own units times seconds.

    None in stored results that do not have it.
    """
    relative_violation: float | None = None
    """The largest sample of a violation, as a share of how far that bound's signal ranged.

    The range counts as at least 1% of the limit. At a limit of zero it counts as at least 1, or
    as the room between the limits if that is less. None in stored results that do not have it.
    """
