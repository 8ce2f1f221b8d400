"""How slow, and how large, a network can be before an algorithm misses a deadline."""

import logging
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from functools import partial
from math import inf, sqrt
from typing import Any, NamedTuple

from dmpc.controllers.model.settings import ModelSettings
from dmpc.errors import InputError
from dmpc.results.capacity import Capacity, CapacityResult, Limit
from dmpc.results.notes import notes_so_far, repeat_notes, taking_notes
from dmpc.results.run import RunSummary, summary_of
from dmpc.scenarios.reading import Document
from dmpc.scenarios.schema import Scenario
from dmpc.scenarios.unused import note_unused_keys
from dmpc.scenarios.uses import Job
from dmpc.studies.closed_loop import ClosedLoop, Progress, build_loop
from dmpc.studies.sweep import compile_for
from dmpc.studies.wiring import BAD_INPUT
from nodes.cluster import Cluster
from nodes.errors import DeadlineError
from nodes.tasks import run_tasks

logger = logging.getLogger("dmpc")

_LEAST_DELAY_S = 1e-5
_PRECISION = 1.05
# Stands for the result of a size below the plant's least, so that the next guess is twice as large.
_SHARE_OF_TOO_SMALL = 0.5


class _Edge(NamedTuple):
    """What one search found."""

    value: Any
    """The largest delay or size that kept real time. None if none did."""
    limited_by: Limit
    run: RunSummary | None = None
    """The run at that value."""


def search_capacity(
    document: Document,
    changes: Mapping[str, Any],
    algorithms: Sequence[str],
    limits: tuple[float, int],
    cluster: Cluster,
    jobs: int,
    progress: Progress | None,
) -> CapacityResult:
    """`limits` are the largest delay and size to try."""
    base = document.checked(Scenario, changes)
    if base.network.delay_file:
        raise InputError(
            f"{document.origin}: a capacity search sets the delay itself, so the scenario cannot "
            "have network.delay_file"
        )
    if base.network.faults or getattr(base.plant, "sensor_faults", None):
        raise InputError(f"{document.origin}: a capacity search takes a scenario without faults")
    wired = {"network.kind": "per-value"} if base.network.kind == "ideal" else {}
    scenarios = [
        document.checked(Scenario, {**changes, **wired, "controller.algorithm": name})
        for name in algorithms or [base.controller.algorithm]
    ]
    delayed = [_changed(scenario, "network", delay_s=limits[0]) for scenario in scenarios]
    note_unused_keys(document, changes, [Job(scenario) for scenario in delayed])
    # Building the loops also refuses bad input here, rather than in a worker.
    for scenario in scenarios:
        with closing(build_loop(scenario, Cluster())) as loop:
            wire, size = loop.link.wire, loop.size
    if getattr(base.plant, "model", None):  # An object stays in this process.
        cluster, jobs = Cluster(), 1
    compile_for(scenarios)
    tasks: list[Callable[[], _Edge]] = []
    for scenario in scenarios:
        tasks += (
            partial(_largest_delay, scenario, limits[0]),
            partial(
                _most_zones, scenario, size, limits[1], len(wire.trunks), wire.leaves_per_trunk
            ),
        )
    found = {}
    for index, answer in run_tasks(tasks, cluster, jobs):
        found[index] = answer
        if progress:
            progress(len(found), len(tasks))
    network = scenarios[0].network
    capacities = [
        _capacity(scenario.controller.algorithm, found[2 * index], found[2 * index + 1])
        for index, scenario in enumerate(scenarios)
    ]
    return CapacityResult(
        network=network.kind,
        delay=network.seconds_per_value,
        size=size,
        capacities=capacities,
        notes=notes_so_far(),
        scenario=scenarios[0],
    )


def _capacity(algorithm: str, delay: _Edge, size: _Edge) -> Capacity:
    """One algorithm's two limits, with notes on the runs that reached them."""
    runs = [edge.run for edge in (delay, size) if edge.run]
    repeat_notes(note for run in runs for note in run.notes or ())
    if any(run.unsolved_steps for run in runs):
        logger.warning("at its limits, %s keeps real time but leaves steps unsolved", algorithm)
    methods = dict.fromkeys(method for run in runs for method in run.method_steps or ())
    return Capacity(
        algorithm,
        largest_delay=delay.value,
        delay_limited_by=delay.limited_by,
        most_zones=size.value,
        zones_limited_by=size.limited_by,
        method="+".join(methods) or None,
        distributed=any(run.distributed for run in runs) if runs else None,
    )


def _largest_delay(scenario: Scenario, most: float) -> _Edge:
    runs: dict[float | None, RunSummary | None] = {}

    def share_at(delay_s: float) -> float:
        with taking_notes(shown=False):
            loop = build_loop(_changed(scenario, "network", delay_s=delay_s), Cluster())
            runs[delay_s] = _run_in_real_time(loop)
        return _share_of_deadline(runs[delay_s])

    first = scenario.network.seconds_per_value or 0.03
    found = _search(share_at, first, min(_LEAST_DELAY_S, most), most, lambda x: float(f"{x:.3g}"))
    return _Edge(found, "search" if found == most else "deadline", runs.get(found))


def _most_zones(
    scenario: Scenario, present: int, most: int, trunks: int, leaves_per_trunk: int
) -> _Edge:
    """On the trunks that the scenario has: more of them would carry any number."""
    if not _is_sized_freely(scenario):
        return _Edge(None, "plant")
    document = Document.read(_changed(scenario, "network", trunks=trunks))
    addresses, refused = trunks * leaves_per_trunk, set()
    runs: dict[float, RunSummary | None] = {}

    @taking_notes(shown=False)
    def share_at(size: float) -> float:
        try:
            loop = build_loop(document.checked(Scenario, {"plant.size": int(size)}), Cluster())
        except BAD_INPUT:
            # A size that the plant or the algorithm does not take turns the search back.
            refused.add(size)
            return inf if size >= present else _SHARE_OF_TOO_SMALL
        runs[size] = _run_in_real_time(loop)
        return _share_of_deadline(runs[size])

    found = _search(share_at, present, 1, min(most, addresses), round)
    if not found or found in refused:
        return _Edge(None, "deadline")
    if found in (most, addresses):
        return _Edge(int(found), "search" if found == most else "addresses", runs[found])
    is_refused = any(found < size <= max(_PRECISION * found, found + 1) for size in refused)
    return _Edge(int(found), "plant" if is_refused else "deadline", runs[found])


def _is_sized_freely(scenario: Scenario) -> bool:
    if isinstance(scenario.plant, ModelSettings):
        from dmpc.studies.model_loop import takes_a_size

        return takes_a_size(scenario.plant)
    return not (scenario.plant.fixed_by or scenario.plant.family == "energyplus")


def _changed(scenario: Scenario, table: str, **values: Any) -> Scenario:
    return scenario.model_copy(update={table: getattr(scenario, table).model_copy(update=values)})


def _run_in_real_time(loop: ClosedLoop) -> RunSummary | None:
    """The run, if it keeps real time. It is given up as soon as anything is late."""

    def give_up_if_late(done: int, total: int) -> None:
        if loop.link.missed_deadline or loop.link.wire.late_replies:
            raise DeadlineError

    try:
        result = loop.run(give_up_if_late)
    except DeadlineError:
        return None
    return summary_of(result) if result.keeps_real_time else None


def _share_of_deadline(run: RunSummary | None) -> float:
    """The share that the slowest step took. Infinite for a run that did not keep real time."""
    return run.network_seconds_max / run.deadline_s if run else inf


def _search(
    share_at: Callable[[float], float],
    first: float,
    least: float,
    most: float,
    rounded: Callable[[float], float],
) -> float | None:
    """The largest value that keeps real time, to 5%, taking larger ones to be no faster.

    Time on the wire is nearly proportional to the value, which makes for a good first guess.
    """
    fits, misses, guesses = 0.0, inf, [first]
    while misses > _PRECISION * fits:
        values = (min(max(rounded(guess), least), most) for guess in guesses)
        value = next((value for value in values if fits < value < misses), None)
        if value is None:
            break
        share = share_at(value)
        if share == inf:
            misses = value
            guesses = [sqrt(fits * misses), fits + 1] if fits else [value / 4, value - 1]
        else:
            fits = value
            in_proportion = max(0.99 / max(share, 1e-9), 1.04) * value
            guesses = [min(in_proportion, misses / 1.04), sqrt(fits * min(misses, most)), fits + 1]
    return fits or None
