"""What a device shows to any BACnet tool."""

from dataclasses import dataclass
from typing import Literal

HUB_PRIORITY = 10
"""Where the hub's commands stand in a priority array. An operator's 8 beats it."""


@dataclass(frozen=True)
class Point:
    name: str
    kind: Literal["analog-input", "analog-output", "analog-value", "multi-state-value"]
    instance: int
    description: str
    units: str = "no-units"
    limits: tuple[float, float] | None = None
    """A point that has them can be commanded, within them."""
    states: tuple[str, ...] = ()
    increment: float = 0.1
    """The change that subscribers are told of."""


@dataclass(frozen=True)
class Identity:
    name: str
    instance: int
    description: str
    points: tuple[Point, ...]


@dataclass(frozen=True)
class Shown:
    """A device's values, by their points' names. One that can be commanded gives its default."""

    values: dict[str, float]
    from_hub: dict[str, float]
    """The hub's commands that are in force."""
