"""Distributed model predictive control, with the network's delay acting on the plant."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dmpc import g36 as g36
    from dmpc import hvac as hvac
    from dmpc.algorithms.options import Status as Status
    from dmpc.api import capacity as capacity
    from dmpc.api import emulate as emulate
    from dmpc.api import identify as identify
    from dmpc.api import multistart as multistart
    from dmpc.api import run as run
    from dmpc.api import solve as solve
    from dmpc.api import sweep as sweep
    from dmpc.controllers.model.base import Hub as Hub
    from dmpc.controllers.model.base import Leaves as Leaves
    from dmpc.emulation.status import EmulationStatus as EmulationStatus
    from dmpc.errors import DmpcError as DmpcError
    from dmpc.errors import InputError as InputError
    from dmpc.errors import RunError as RunError
    from dmpc.inspection.inspecting import inspect as inspect
    from dmpc.inspection.readings import Inspection as Inspection
    from dmpc.linear.plain import QuadraticProgram as QuadraticProgram
    from dmpc.linear.problem import LinearProblem as LinearProblem
    from dmpc.linear.symmetric import SymmetricProblem as SymmetricProblem
    from dmpc.modelling.model import Model as Model
    from dmpc.modelling.polynomial import Polynomial as Polynomial
    from dmpc.modelling.polynomial_problem import PolynomialProblem as PolynomialProblem
    from dmpc.modelling.tableau import Tableau as Tableau
    from dmpc.problems import families as families
    from dmpc.problems.files import load_problem as load_problem
    from dmpc.problems.star import StarProblem as StarProblem
    from dmpc.results.capacity import CapacityResult as CapacityResult
    from dmpc.results.identification import Identification as Identification
    from dmpc.results.loading import load_results as load_results
    from dmpc.results.optima import Optima as Optima
    from dmpc.results.run import RunResult as RunResult
    from dmpc.results.run import RunSummary as RunSummary
    from dmpc.results.solve import SolveResult as SolveResult
    from dmpc.results.sweep import SweepResult as SweepResult
    from dmpc.scenarios.reading import load_scenario as load_scenario
    from dmpc.scenarios.schema import Scenario as Scenario
    from network.ledger import Traffic as Traffic
    from network.message import Message as Message
    from network.wires.custom import Network as Network
    from nodes.link import Link as Link
    from plants.blocks import Blocks as Blocks

# Each is imported when first used, which keeps `dmpc --help` and the leaves' ranks quick.
_HOMES = {
    **dict.fromkeys(
        ("run", "sweep", "solve", "capacity", "emulate", "identify", "multistart"), "dmpc.api"
    ),
    **dict.fromkeys(("Hub", "Leaves"), "dmpc.controllers.model.base"),
    "EmulationStatus": "dmpc.emulation.status",
    "Identification": "dmpc.results.identification",
    "Inspection": "dmpc.inspection.readings",
    "inspect": "dmpc.inspection.inspecting",
    "Link": "nodes.link",
    "Message": "network.message",
    "Model": "dmpc.modelling.model",
    "Network": "network.wires.custom",
    "Optima": "dmpc.results.optima",
    "Polynomial": "dmpc.modelling.polynomial",
    "PolynomialProblem": "dmpc.modelling.polynomial_problem",
    "Tableau": "dmpc.modelling.tableau",
    **dict.fromkeys(("DmpcError", "InputError", "RunError"), "dmpc.errors"),
    **dict.fromkeys(("RunResult", "RunSummary"), "dmpc.results.run"),
    "Blocks": "plants.blocks",
    "LinearProblem": "dmpc.linear.problem",
    "QuadraticProgram": "dmpc.linear.plain",
    "SymmetricProblem": "dmpc.linear.symmetric",
    "CapacityResult": "dmpc.results.capacity",
    "Scenario": "dmpc.scenarios.schema",
    "SolveResult": "dmpc.results.solve",
    "StarProblem": "dmpc.problems.star",
    "Status": "dmpc.algorithms.options",
    "SweepResult": "dmpc.results.sweep",
    "Traffic": "network.ledger",
    "load_problem": "dmpc.problems.files",
    "load_results": "dmpc.results.loading",
    "load_scenario": "dmpc.scenarios.reading",
}

if not TYPE_CHECKING:
    __all__ = [*_HOMES, "families", "g36", "hvac"]

    def __getattr__(name: str) -> Any:
        if name == "families":
            return import_module("dmpc.problems.families")
        if name in ("g36", "hvac"):
            return import_module(f"dmpc.{name}")
        if name not in _HOMES:
            raise AttributeError(f"module 'dmpc' has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)

    def __dir__() -> list[str]:
        return __all__
