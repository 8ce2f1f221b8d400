"""How a run is scored when the plant has a cost and bounds, and no indicators of its own."""

from dataclasses import dataclass


@dataclass(frozen=True)
class CostKpi:
    cost: float
    """Summed over the run."""
    violation: float
    """By how much its bounds were broken, summed over bounds and steps."""
    worst_violation: float
