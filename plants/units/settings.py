"""The `[plant]` tables of the plants of like units."""

from pydantic import Field

from plants.settings import PlantSettings


class UnitSettings(PlantSettings):
    size: int = Field(10, ge=2, le=100_000)
    """How many units: cells, zones or masses."""
    layout_seed: int = Field(0, ge=0)
    """Seeds the units' starting states, and how they differ from the model."""
    mismatch: float = Field(0.03, ge=0, le=0.3)
    """The standard deviation of a unit's response to its inputs, as a share of the model's."""


class BatterySettings(UnitSettings):
    kind: str = "battery"
    """The kind of plant."""
    capacity_ah: float = Field(2.5, gt=0)
    """Of one cell."""
    balancing_a: float = Field(2.0, gt=0)
    """The current of the balancing converter."""
    converters: float = Field(1.0, gt=0)
    """How many cells can be served at once."""
    efficiency: float = Field(0.9, gt=0, le=1)
    """Of a converter."""
    imbalance: float = Field(0.05, ge=0, le=0.4)
    """The cells start up to this far from half charge."""
    load_a: float = Field(0.0)
    """The current that the pack delivers."""


class HeatPumpSettings(UnitSettings):
    kind: str = "heat-pump"
    """The kind of plant."""
    size: int = Field(8, ge=2, le=100_000)
    """How many indoor units, one to a zone."""
    initial_error_k: float = Field(2.0, ge=0)
    """The zones start up to this far under their setpoints, or half as far over."""
    load_kw: float = Field(0.3, ge=0)
    """The standard deviation of the zones' steady loads about the operating point's."""


class MassSettings(UnitSettings):
    kind: str = "masses"
    """The kind of plant."""
    size: int = Field(20, ge=2, le=100_000)
    """How many masses."""
    ring: bool = False
    """Joins the two ends to each other, rather than to walls."""
    kick_m_s: float = Field(0.02, ge=0)
    """The standard deviation of each step's random change in speed."""
