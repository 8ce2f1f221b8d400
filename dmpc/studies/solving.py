"""Which kind of problem `solve` was given."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike, fspath
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from dmpc.algorithms.options import Status
from dmpc.errors import InputError
from dmpc.linear.plain import QuadraticProgram
from dmpc.plugins import plugin_file
from dmpc.problems.archive import Archive
from dmpc.problems.files import Problem, load_problem
from dmpc.problems.star import StarProblem
from dmpc.results.notes import gather_notes, notes_so_far
from dmpc.results.solve import SolveResult
from dmpc.scenarios.reading import Document
from dmpc.scenarios.schema import (
    LinearSolveSettings,
    ModelScenario,
    NonlinearSolveSettings,
    SolveSettings,
)
from dmpc.scenarios.unused import note_unused_keys
from dmpc.scenarios.uses import Job
from dmpc.studies.linear_solve import solve_linear, solve_plain
from dmpc.studies.open_loop import solve_problem
from nodes.cluster import Cluster

logger = logging.getLogger("dmpc")


def solve_any(
    problem: Any, changes: Mapping[str, Any], cluster: Cluster, repeat: int
) -> SolveResult:
    """Solve a problem of any kind, and store the notes of all ranks with the result."""
    settings, result = _solve(problem, changes, cluster, repeat)
    if result.handover:
        logger.warning("the problem was handed over to %s", result.handover)
    is_local = not result.traffic.wire_bytes and result.status is not Status.DEADLINE
    note_unused_keys(Document("", {}), changes, [Job(settings, "solve", is_local)])
    gather_notes(cluster)
    return replace(result, notes=notes_so_far())


def _solve(
    problem: Any, changes: Mapping[str, Any], cluster: Cluster, repeat: int
) -> tuple[BaseModel, SolveResult]:
    name = fspath(problem) if isinstance(problem, str | PathLike) else ""
    options = Document(name or "this problem", {})
    is_quadratic = isinstance(problem, Mapping | Problem) or name
    if is_quadratic and not (plugin_file(name) or _is_polynomial(name)):
        loaded = load_problem(problem)
        if isinstance(loaded, StarProblem):
            star = options.checked(SolveSettings, changes)
            return star, solve_problem(loaded, star, cluster, repeat)
        linear = options.checked(LinearSolveSettings, changes)
        try:
            if isinstance(loaded, QuadraticProgram):
                return linear, solve_plain(loaded, linear, cluster, repeat)
            return linear, solve_linear(loaded, linear, cluster, repeat)
        except InputError as error:
            raise InputError(f"{name}: {error}" if name else str(error)) from None

    from dmpc.modelling.polynomial_problem import PolynomialProblem
    from dmpc.studies.model_solve import solve_model, solve_polynomial

    if _is_polynomial(name):
        problem = PolynomialProblem.load(name)
    if isinstance(problem, PolynomialProblem):
        nonlinear = options.checked(NonlinearSolveSettings, changes)
        return nonlinear, solve_polynomial(problem, nonlinear, cluster, repeat)
    # One solve may take longer than the model's step.
    timing = {key: value for key, value in changes.items() if key == "run.deadline_s"}
    rest = {key: value for key, value in changes.items() if key not in timing}
    deadline_s = options.checked(SolveSettings, timing).run.deadline_s
    scenario = Document.read(problem).checked(ModelScenario, rest)
    return scenario, solve_model(scenario, deadline_s, cluster, repeat)


def _is_polynomial(name: str) -> bool:
    if not name.lower().endswith(".npz"):
        return False
    with Archive(Path(name)) as file:
        return "P_indptr" in file.keys
