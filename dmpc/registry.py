"""The algorithms and plants on offer. Each is imported only when it is used."""

from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any, Literal

from dmpc.plugins import load_plugin, load_subclass, plugin_file


@dataclass(frozen=True)
class Algorithm:
    hub_class: str
    """Empty for the linear methods, whose hub depends on the problem."""
    summary: str
    family: Literal["star", "nonlinear", "linear", "own"] = "star"
    """A `StarHub`, a `NonlinearSolver`, a method of `dmpc.linear`, or a plant's own controller."""

    @property
    def solves_problems(self) -> bool:
        return self.family == "star"

    def load(self) -> Any:
        if plugin_file(self.hub_class):
            return load_plugin(self.hub_class)
        return resolve_name(self.hub_class)


@dataclass(frozen=True)
class Plant:
    """Each of the first four is an import path."""

    scenario: str
    loop: str
    kpi: str
    view: str
    algorithms: tuple[str, ...]


ALGORITHMS = {
    "pdas": Algorithm(
        "dmpc.algorithms.pdas:PdasHub",
        "Primal-dual active sets: exact, in a few large rounds.",
    ),
    "pdas-compact": Algorithm(
        "dmpc.algorithms.compact:CompactHub",
        "The same optimum in far fewer bytes. Forecasts stay at the leaves.",
    ),
    "admm": Algorithm(
        "dmpc.algorithms.admm:AdmmHub",
        "Alternating directions: hundreds of rounds.",
    ),
    "dual-decomposition": Algorithm(
        "dmpc.algorithms.dual_decomposition:DualHub",
        "Gradient ascent on the dual: thousands of rounds.",
    ),
    "central": Algorithm(
        "dmpc.algorithms.central:CentralHub",
        "Gather states and forecasts once, solve at the hub, scatter.",
    ),
    "explicit": Algorithm(
        "dmpc.controllers.explicit:ExplicitAirHandler",
        "One-step MPC in closed form: one round of two values a zone.",
        family="own",
    ),
    "trim-respond": Algorithm(
        "dmpc.controllers.trim_respond:TrimRespondAirHandler",
        "Requests move the air handler, and PI loops run the zones. No optimisation.",
        family="own",
    ),
    "trim-respond-g36": Algorithm(
        "dmpc.controllers.g36:G36AirHandler",
        "Trim and Respond as ASHRAE Guideline 36 deploys it: the baseline for savings.",
        family="own",
    ),
    "inexact-ipm": Algorithm(
        "dmpc.nonlinear.solvers:InexactIpmSolver",
        "Nonlinear interior point; the leaves make the derivatives and products. Many rounds.",
        family="nonlinear",
    ),
    "ipm": Algorithm(
        "dmpc.nonlinear.solvers:IpmSolver",
        "Nonlinear interior point at the hub, by sparse LDL.",
        family="nonlinear",
    ),
    "ipopt": Algorithm(
        "dmpc.nonlinear.solvers:IpoptSolver",
        "The same nonlinear problem on Ipopt, as a reference.",
        family="nonlinear",
    ),
    "pdip": Algorithm(
        "",
        "Linear MPC and plain QPs: interior point, by sparse LDL. The most reliable.",
        family="linear",
    ),
    "pdip-symmetric": Algorithm(
        "",
        "The same iterates for like units, split over hub and leaves, in linear time.",
        family="linear",
    ),
    "admm-symmetric": Algorithm(
        "",
        "The iterates of admm for like units, split over hub and leaves. Cheap rounds.",
        family="linear",
    ),
    "admm-inverse-free": Algorithm(
        "",
        "Linear MPC without any factorisation: the UV method. Many iterations.",
        family="linear",
    ),
    "admm-krylov": Algorithm(
        "",
        "Linear MPC that stores one stage: ADMM with MINRES inside.",
        family="linear",
    ),
    "none": Algorithm(
        "dmpc.controllers.freeway.base:Unmetered",
        "No hub: meters rest on green, and other inputs follow their local fallbacks.",
        family="own",
    ),
    "alinea": Algorithm(
        "dmpc.controllers.freeway.base:MeteringHub",
        "Freeways: local feedback at each ramp, with a queue override. It sends nothing.",
        family="own",
    ),
    "lp": Algorithm(
        "dmpc.controllers.freeway.relaxed:RelaxedHub",
        "Freeways: the relaxed linear programme, on HiGHS.",
        family="own",
    ),
    "hybrid": Algorithm(
        "dmpc.controllers.freeway.hybrid:HybridHub",
        "Freeways: the exact model as a MIQP on SCIP, with a proof of stability. A few cells only.",
        family="own",
    ),
}
STAR, NONLINEAR = (
    tuple(name for name, entry in ALGORITHMS.items() if entry.family == family)
    for family in ("star", "nonlinear")
)

LINEAR = ("pdas", "admm", *(name for name, entry in ALGORITHMS.items() if entry.family == "linear"))

WITH_ROUNDS = (
    "pdas", "pdas-compact", "admm", "dual-decomposition", "pdip-symmetric", "admm-symmetric",
    "inexact-ipm",
)  # fmt: skip
"""The optimisers that iterate between hub and leaves, where the problem's structure allows."""
SILENT = ("none", "alinea")
"""The algorithms that send nothing."""

PLANTS = {
    **{
        kind: Plant(
            f"dmpc.scenarios.schema:{name}Scenario",
            f"dmpc.studies.{kind}_loop:{name}Loop",
            "plants.building.simulator:BuildingKpi",
            "dmpc.reports.views:BUILDING",
            (*STAR, "explicit", "trim-respond", "trim-respond-g36"),
        )
        for kind, name in (("building", "Building"), ("energyplus", "EnergyPlus"))
    },
    "air-system": Plant(
        "dmpc.scenarios.schema:AirScenario",
        "dmpc.studies.air_loop:AirLoop",
        "plants.building.simulator:BuildingKpi",
        "dmpc.reports.views:BUILDING",
        (*NONLINEAR, "none"),
    ),
    "freeway": Plant(
        "dmpc.scenarios.schema:FreewayScenario",
        "dmpc.studies.freeway_loop:FreewayLoop",
        "plants.freeway.simulator:FreewayKpi",
        "dmpc.reports.views:FREEWAY",
        (*NONLINEAR, "none", "alinea", "lp", "hybrid"),
    ),
    **{
        kind: Plant(
            f"dmpc.scenarios.schema:{name}Scenario",
            "dmpc.studies.unit_loop:UnitLoop",
            "plants.indicators:CostKpi",
            "dmpc.reports.views:UNITS",
            LINEAR,
        )
        for kind, name in (("battery", "Battery"), ("heat-pump", "HeatPump"), ("masses", "Mass"))
    },
    "model": Plant(
        "dmpc.scenarios.schema:ModelScenario",
        "dmpc.studies.model_loop:ModelLoop",
        "plants.indicators:ModelKpi",
        "dmpc.reports.views:MODEL",
        (*NONLINEAR, *STAR, "pdip", "admm-inverse-free", "admm-krylov", "none"),
    ),
}


def find_algorithm(name: str, base: type, wanted: str) -> Algorithm:
    """One on offer, or a user's subclass of `base`, which messages call `wanted`."""
    if name in ALGORITHMS:
        return ALGORITHMS[name]
    load_subclass(name, base, wanted)
    return Algorithm(name, "", "own")


def plant_part(kind: str, part: Literal["scenario", "loop", "kpi", "view"]) -> Any:
    return resolve_name(getattr(PLANTS[kind], part))
