"""How each kind of plant is spoken of in tables and sentences."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import isnan, nan
from statistics import fmean
from typing import NamedTuple

from dmpc.registry import plant_part
from dmpc.results.run import RunSummary

_DAY_S = 86_400
_COMFORT_KH_A_DAY = 0.5
# Above what a solver's tolerance leaves, as a share of a signal's range or in its own units.
_LEAST_VIOLATION = 1e-4


def indicator_of(run: RunSummary, name: str) -> float:
    """One field of a run's `kpi`. NaN if it was stored as null."""
    value = getattr(run.kpi, name, None)
    return nan if value is None else value


def _currency(runs: Sequence[RunSummary]) -> str:
    currencies = {run.currency or "" for run in runs} or {""}
    return currencies.pop() if len(currencies) == 1 else "mixed currencies"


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


class Requirement(NamedTuple):
    """What a run must keep before its cost is worth comparing."""

    name: str
    indicator: str
    most: float
    is_daily: bool
    """Whether a run of more than a day is allowed `most` for each day."""
    shortfall: str = ""
    """A sentence for a run that does not meet it, where its outcome does not say so."""
    relative: str = ""
    """An indicator that is free of the user's units, and decides instead if the run has it."""

    def is_met(self, run: RunSummary, step_s: float | None) -> bool:
        days = run.steps * step_s / _DAY_S if self.is_daily and step_s else 1.0
        share = indicator_of(run, self.relative)
        value = indicator_of(run, self.indicator) if isnan(share) else share
        return value <= self.most * max(days, 1.0)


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
    requirement: Requirement | None = None
    outcome_if_met: str = ""
    """In place of `outcome`, for runs that meet the requirement."""

    def outcome_of(self, runs: Sequence[RunSummary]) -> str:
        """A phrase on how the plant fared, as a mean over these runs."""
        means = {key: fmean(indicator_of(run, key) for run in runs) for key in self.indicators}
        text = {key: self.indicators[key].text(mean) for key, mean in means.items()}
        is_met = self.requirement and all(self.requirement.is_met(run, None) for run in runs)
        phrase = (is_met and self.outcome_if_met) or self.outcome
        return phrase.format(**means, text=text, currency=f" {_currency(runs)}".rstrip())

    def indicators_for(self, runs: Sequence[RunSummary]) -> Mapping[str, Indicator]:
        """The indicators, with the cost in the currency of these runs if they have one."""
        if not (unit := _currency(runs)):
            return self.indicators
        cost = self.indicators["cost"]._replace(unit=unit, heading=f"Cost ({unit})")
        return {**self.indicators, "cost": cost}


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
    outcome="used {text[energy_kwh]} kWh at a cost of {cost:,.2f}{currency}, "
    "with {discomfort_kh:.2f} K·h of discomfort a zone",
    topic="Cost and comfort",
    caution="Read cost beside discomfort: a controller that fails to cool is cheap.",
    sections="dmpc.reports.building:sections",
    requirement=Requirement(
        "comfort",
        "discomfort_kh",
        _COMFORT_KH_A_DAY,
        is_daily=True,
        shortfall=f"That does not keep comfort, which allows {_COMFORT_KH_A_DAY} K·h a day.",
    ),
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
    caution="A meter without a command falls back on ALINEA, so a dead network scores as alinea.",
    sections="dmpc.reports.freeway:sections",
)
UNITS = View(
    units="units",
    leaf="unit",
    indicators={
        "cost": Indicator("Cost", "", -6, "Cost"),
        "violation": Indicator("Bounds broken, summed over steps", "", -3, "Broken"),
        "worst_violation": Indicator("Bounds broken, at worst", "", -3),
    },
    compared=("cost", "violation", "worst_violation"),
    best="cheapest",
    outcome="cost {text[cost]}, and broke its bounds by {text[worst_violation]} at worst",
    outcome_if_met="cost {text[cost]}, and kept its bounds",
    requirement=Requirement(
        "the bounds",
        "worst_violation",
        _LEAST_VIOLATION,
        is_daily=False,
        relative="relative_violation",
    ),
    topic="Cost and broken bounds",
    caution="Read cost beside the bounds: a controller that breaks them may be cheap.",
    sections="dmpc.reports.model:sections",
)
MODEL = replace(
    UNITS,
    units="leaves",
    leaf="leaf",
    indicators={
        **UNITS.indicators,
        "violation_integral": Indicator("Bounds broken, integrated over time", "unit·s", -3),
    },
)


def view_of(kind: str) -> View:
    return plant_part(kind, "view")
