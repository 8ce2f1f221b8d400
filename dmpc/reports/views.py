"""How each kind of plant is spoken of in tables and sentences."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from dmpc.registry import plant_part


class Indicator(NamedTuple):
    title: str
    unit: str
    digits: int
    heading: str = ""
    """In a sweep's table, which leaves out those that have none."""

    def text(self, value: float) -> str:
        if self.digits == 1 and 0 < abs(value) < 10:
            return f"{value:.3f}"
        return f"{value:,.{self.digits}f}" if self.digits >= 0 else f"{value:.{-self.digits}g}"


@dataclass(frozen=True)
class View:
    units: str
    """What its size counts."""
    leaf: str
    indicators: Mapping[str, Indicator]
    """By field of the plant's indicators. Negative digits are significant figures."""
    compared: Sequence[str]
    """The three that a sweep plots. The first is the one to keep low."""
    best: str
    outcome: str
    """A phrase with the indicators' names in braces. `text` holds them as a table shows them."""
    topic: str
    caution: str
    sections: str
    """The import path of a function from a run to the sections of its report."""


BUILDING = View(
    units="zones",
    leaf="zone",
    indicators={
        "energy_kwh": Indicator("Energy", "kWh", 1, "kWh"),
        "peak_kw": Indicator("Peak power", "kW", 1),
        "cost": Indicator("Cost", "", 2, "Cost"),
        "discomfort_kh": Indicator("Discomfort", "K·h a zone", 3, "K·h"),
        "actuator_travel": Indicator("Actuator travel", "strokes", 2),
    },
    compared=("cost", "discomfort_kh", "energy_kwh"),
    best="cheapest",
    outcome="used {energy_kwh:,.0f} kWh at a cost of {cost:,.2f}, "
    "with {discomfort_kh:.2f} K·h of discomfort a zone",
    topic="Cost and comfort",
    caution="Read cost beside discomfort: a controller that fails to cool is cheap.",
    sections="dmpc.reports.building:sections",
)
FREEWAY = View(
    units="cells",
    leaf="meter",
    indicators={
        "travel_time_veh_h": Indicator("Travel time", "veh·h", 1, "Veh·h"),
        "delay_veh_h": Indicator("Time lost to congestion", "veh·h", 1, "Lost"),
        "queue_time_veh_h": Indicator("Time in queues", "veh·h", 1),
        "travel_distance_veh_km": Indicator("Distance", "veh·km", 0),
        "longest_queue_veh": Indicator("Longest ramp queue", "veh", 0, "Queue"),
        "vehicles_initial": Indicator("Vehicles at the start", "", 0),
        "vehicles_demanded": Indicator("Vehicles demanded", "", 0),
        "vehicles_exited": Indicator("Vehicles exited", "", 0),
        "vehicles_remaining": Indicator("Vehicles remaining", "", 0),
    },
    compared=("travel_time_veh_h", "longest_queue_veh", "queue_time_veh_h"),
    best="quickest",
    outcome="gave {text[travel_time_veh_h]} vehicle-hours of travel, {text[delay_veh_h]} of them "
    "lost to congestion, with at most {longest_queue_veh:,.0f} vehicles on a ramp",
    topic="Travel time and queues",
    caution="A meter without a command falls back on ALINEA, so a dead network scores the same.",
    sections="dmpc.reports.freeway:sections",
)
MODEL = View(
    units="leaves",
    leaf="leaf",
    indicators={
        "cost": Indicator("Cost", "", -6, "Cost"),
        "violation": Indicator("Bounds broken, in sum", "", -3, "Broken"),
        "worst_violation": Indicator("Bounds broken, at worst", "", -3),
    },
    compared=("cost", "violation", "worst_violation"),
    best="cheapest",
    outcome="cost {text[cost]}, and broke its bounds by {text[violation]} in sum",
    topic="Cost and broken bounds",
    caution="Read cost beside the bounds: a controller that breaks them may be cheap.",
    sections="dmpc.reports.model:sections",
)
UNITS = replace(MODEL, units="units", leaf="unit")


def view_of(kind: str) -> View:
    return plant_part(kind, "view")
