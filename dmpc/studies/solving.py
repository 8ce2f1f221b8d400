"""Which kind of problem `solve` was given."""

from collections.abc import Mapping
from os import PathLike, fspath
from pathlib import Path
from typing import Any

from dmpc.errors import InputError
from dmpc.linear.plain import QuadraticProgram
from dmpc.plugins import plugin_file
from dmpc.problems.archive import Archive
from dmpc.problems.files import Problem, load_problem
from dmpc.problems.star import StarProblem
from dmpc.results.solve import SolveResult
from dmpc.scenarios.reading import Document
from dmpc.scenarios.schema import (
    LinearSolveSettings,
    ModelScenario,
    NonlinearSolveSettings,
    SolveSettings,
)
from dmpc.studies.linear_solve import solve_linear, solve_plain
from dmpc.studies.open_loop import solve_problem
from nodes.cluster import Cluster


def solve_any(
    problem: Any, changes: Mapping[str, Any], cluster: Cluster, repeat: int
) -> SolveResult:
    name = fspath(problem) if isinstance(problem, str | PathLike) else ""
    options = Document(name or "this problem", {})
    is_quadratic = isinstance(problem, Mapping | Problem) or name
    if is_quadratic and not (plugin_file(name) or _is_polynomial(name)):
        loaded = load_problem(problem)
        if isinstance(loaded, StarProblem):
            return solve_problem(loaded, options.checked(SolveSettings, changes), cluster, repeat)
        settings = options.checked(LinearSolveSettings, changes)
        try:
            if isinstance(loaded, QuadraticProgram):
                return solve_plain(loaded, settings, cluster, repeat)
            return solve_linear(loaded, settings, cluster, repeat)
        except InputError as error:
            raise InputError(f"{name}: {error}" if name else str(error)) from None

    from dmpc.modelling.polynomial_problem import PolynomialProblem
    from dmpc.studies.model_solve import solve_model, solve_polynomial

    if _is_polynomial(name):
        problem = PolynomialProblem.load(name)
    if isinstance(problem, PolynomialProblem):
        return solve_polynomial(
            problem, options.checked(NonlinearSolveSettings, changes), cluster, repeat
        )
    # One solve may take longer than the model's step.
    timing = {key: value for key, value in changes.items() if key == "run.deadline_s"}
    rest = {key: value for key, value in changes.items() if key not in timing}
    deadline_s = options.checked(SolveSettings, timing).run.deadline_s
    return solve_model(
        Document.read(problem).checked(ModelScenario, rest), deadline_s, cluster, repeat
    )


def _is_polynomial(name: str) -> bool:
    if not name.lower().endswith(".npz"):
        return False
    with Archive(Path(name)) as file:
        return "P_indptr" in file.keys
