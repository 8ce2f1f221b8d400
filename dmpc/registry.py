"""The algorithms on offer. Each is imported only when it is used."""

from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any


@dataclass(frozen=True)
class Algorithm:
    hub_class: str
    summary: str
    solves_problems: bool = True
    """True for a `StarHub`, which takes any star problem; False for an `AirHandler`."""

    def load(self) -> Any:
        return resolve_name(self.hub_class)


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
        solves_problems=False,
    ),
    "trim-respond": Algorithm(
        "dmpc.controllers.trim_respond:TrimRespondAirHandler",
        "Requests move the air handler, and PI loops run the zones. No optimisation.",
        solves_problems=False,
    ),
}
