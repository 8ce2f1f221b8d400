"""How a run of a model is scored."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ModelKpi:
    cost: float
    """The costs of the middle steps, summed over the run, and its peak costs."""
    violation: float
    """By how much the middle steps' bounds were broken, summed over bounds and steps."""
    worst_violation: float
