"""The hub that runs an algorithm on a linear problem."""

from dmpc.algorithms.options import SolverOptions
from dmpc.controllers.linear.base import GatheringHub, LinearHub, Units
from dmpc.controllers.linear.split import SplitHub
from dmpc.controllers.stations import Cadence
from dmpc.linear.problem import LinearProblem
from dmpc.linear.symmetric import SymmetricProblem

SYMMETRIC = "-symmetric"


def build_linear_hub(
    problem: LinearProblem | SymmetricProblem,
    algorithm: str,
    options: SolverOptions,
    cadence: Cadence,
    units: Units | None = None,
) -> LinearHub:
    """A symmetric method needs a `SymmetricProblem`. Unless `units` says, any other is one leaf."""
    if isinstance(problem, LinearProblem):
        return GatheringHub(
            problem, units or Units(1, *problem.B.shape[1:]), algorithm, options, cadence
        )
    units = Units(problem.units, problem.sizes["x"][0], problem.sizes["u"][0])
    method = algorithm.removesuffix(SYMMETRIC)
    if method == algorithm:
        return GatheringHub(problem.expanded(), units, method, options, cadence)
    if problem.is_ring:
        return GatheringHub(problem, units, method, options, cadence)
    return SplitHub(problem, units, method, options, cadence)
