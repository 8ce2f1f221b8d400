"""The kinds of point that a zone's model can use."""

from dataclasses import dataclass

from plants.tables import units


@dataclass(frozen=True)
class Kind:
    use: str
    """What a mapping file calls it."""
    quantity: units.Quantity
    unit: str
    """Ours."""
    least: float
    most: float
    """Outside these, in our unit, a sensor is dead."""
    can_be_shared: bool = False
    """Whether one point can serve the whole building."""


KINDS = {
    "temperature": Kind("zone temperature", units.TEMPERATURE, "°C", 2, 45),
    "outdoor": Kind("outdoor temperature", units.TEMPERATURE, "°C", -50, 55, True),
    "supply": Kind("supply temperature", units.TEMPERATURE, "°C", 2, 60, True),
    "airflow": Kind("airflow", units.AIRFLOW, "m3/s", -0.05, 100),
    "valve": Kind("reheat valve", units.SHARE, "1", -0.02, 1.02),
    "radiator": Kind("radiator valve", units.SHARE, "1", -0.02, 1.02),
    "occupied": Kind("occupancy", units.SHARE, "1", 0, 1, True),
    "heat": Kind("heat", units.POWER, "kW", -1e5, 1e5),
    "cooling": Kind("cooling", units.POWER, "kW", 0, 1e6, True),
}
KINDS_BY_USE = {kind.use: name for name, kind in KINDS.items()}
