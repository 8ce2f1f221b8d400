"""A grid of closed-loop runs. Each cell runs whole in one process."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from functools import partial
from itertools import product
from math import prod
from typing import Any

from dmpc.errors import InputError
from dmpc.registry import STAR
from dmpc.results.journal import Journal
from dmpc.results.notes import notes_so_far, repeat_notes, taking_notes
from dmpc.results.provenance import fingerprint
from dmpc.results.run import Cell, RunSummary, coordinates, summary_of
from dmpc.results.sweep import FailedCell, SweepResult
from dmpc.scenarios.reading import OPTION_KEYS, Document
from dmpc.scenarios.schema import Scenario
from dmpc.scenarios.unused import note_unused_keys
from dmpc.scenarios.uses import Job
from dmpc.studies.closed_loop import Progress, build_loop
from dmpc.studies.open_loop import compile_kernels
from dmpc.studies.resuming import require_files
from dmpc.studies.wiring import BAD_INPUT
from nodes.cluster import Cluster
from nodes.errors import describe
from nodes.tasks import run_tasks

MOST_CELLS = 100_000
_NAMED_AXES = {OPTION_KEYS[key.name] for key in fields(Cell) if key.name in OPTION_KEYS}


def run_sweep(
    document: Document,
    changes: Mapping[str, Any],
    axes: Mapping[str, Sequence[Any]],
    cluster: Cluster,
    jobs: int,
    journal: Journal | None,
    resume: bool,
    progress: Progress | None,
) -> SweepResult:
    points = _grid(axes)
    scenarios = [document.checked(Scenario, {**changes, **point}) for point in points]
    if resume or jobs > 1 or cluster.ranks > 1:
        require_files(scenarios[0])
    keys = [fingerprint(scenario) for scenario in scenarios]
    done: dict[str, RunSummary | FailedCell] = {}
    if journal and resume:
        done.update(journal.read())
        if strangers := len(done.keys() - set(keys)):
            raise InputError(
                f"{journal.path}: {strangers} of its cells are not in this sweep; resume with "
                "the same scenario, files and options, or choose another folder"
            )
    note_unused_keys(document, {**changes, **points[0]}, [Job(cell) for cell in scenarios])
    own_notes = notes_so_far()
    repeat_notes(note for cell in done.values() for note in cell.notes or ())
    waiting = [(k, s) for k, s in dict(zip(keys, scenarios, strict=True)).items() if k not in done]
    total = len(done) + len(waiting)
    compile_for([scenario for _, scenario in waiting])
    tasks = [partial(_run_cell, scenario) for _, scenario in waiting]
    fresh = not resume
    for index, cell in run_tasks(tasks, cluster, jobs):
        done[waiting[index][0]] = cell
        repeat_notes(cell.notes or ())
        if journal and isinstance(cell, RunSummary):
            if fresh:  # An earlier sweep's cells go only once there is something in their place.
                journal.path.unlink(missing_ok=True)
            journal.append(waiting[index][0], cell, waiting[index][1])
            fresh = False
        if progress:
            progress(len(done), total)

    cells = [
        replace(done[key], varied={k: v for k, v in point.items() if k not in _NAMED_AXES})
        for key, point in zip(keys, points, strict=True)
    ]
    failures = [cell for cell in cells if isinstance(cell, FailedCell)]
    if sum(cell.bad_input for cell in failures) == len(cells):
        raise InputError(failures[0].error)
    # In the grid's order, and not in that in which the cells happened to finish.
    notes = [*own_notes, *(note for cell in cells for note in cell.notes or ())]
    return SweepResult(
        axes={key: list(values) for key, values in axes.items()},
        runs=[cell for cell in cells if isinstance(cell, RunSummary)],
        failures=failures,
        notes=list(dict.fromkeys(notes)),
        scenario=scenarios[0],
    )


def compile_for(scenarios: Sequence[Scenario]) -> None:
    """Compile here, so that the workers do not all do it at once."""
    for name in sorted({scenario.controller.algorithm for scenario in scenarios}):
        if name in STAR:
            compile_kernels(name)


def _grid(axes: Mapping[str, Sequence[Any]]) -> list[dict[str, Any]]:
    for key, values in axes.items():
        if not values:
            raise InputError(f"{key}: there are no values to sweep")
    if (cells := prod(map(len, axes.values()))) > MOST_CELLS:
        raise InputError(f"the sweep has {cells:,} cells; the limit is {MOST_CELLS:,}")
    return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]


def _run_cell(scenario: Scenario) -> RunSummary | FailedCell:
    with taking_notes(shown=False):
        try:
            result = build_loop(scenario, Cluster()).run()
        except Exception as error:
            bad_input = isinstance(error, BAD_INPUT)
            cause = str(error) if bad_input else describe(error)
            return FailedCell(
                **coordinates(scenario), error=cause, bad_input=bad_input, notes=notes_so_far()
            )
    return summary_of(result)
