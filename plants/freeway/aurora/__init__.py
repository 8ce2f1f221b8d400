"""A road from a model of Aurora, the simulator of Berkeley's TOPL project."""

from plants.freeway.aurora.file import MILE_KM
from plants.freeway.aurora.model import read_aurora

__all__ = ["MILE_KM", "read_aurora"]
