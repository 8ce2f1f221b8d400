"""How slow, and how large, a network can be before an algorithm misses a deadline."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from functools import partial
from math import inf, sqrt
from typing import Any

from dmpc.controllers.model.settings import ModelSettings
from dmpc.errors import InputError
from dmpc.results.capacity import Capacity, CapacityResult, Limit
from dmpc.scenarios.reading import Document
from dmpc.scenarios.schema import Scenario
from dmpc.studies.closed_loop import ClosedLoop, Progress, build_loop
from dmpc.studies.sweep import compile_for
from dmpc.studies.wiring import BAD_INPUT
from nodes.cluster import Cluster
from nodes.tasks import run_tasks

_LEAST_DELAY_S = 1e-5
_PRECISION = 1.05
# Stands for the result of a size below the plant's least, so that the next guess is twice as large.
_SHARE_OF_TOO_SMALL = 0.5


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
    if base.network.kind == "ideal":
        changes = {**changes, "network.kind": "per-value"}
    scenarios = [
        document.checked(Scenario, {**changes, "controller.algorithm": name})
        for name in algorithms or [base.controller.algorithm]
    ]
    # Building the loops also refuses bad input here, rather than in a worker.
    for scenario in scenarios:
        with closing(build_loop(scenario, Cluster())) as loop:
            wire, size = loop.link.wire, loop.size
    if getattr(base.plant, "model", None):  # An object stays in this process.
        cluster, jobs = Cluster(), 1
    compile_for(scenarios)
    tasks: list[Callable[[], tuple[Any, Limit]]] = []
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
    return CapacityResult(
        network=network.kind,
        delay=network.seconds_per_value,
        size=size,
        capacities=[
            Capacity(scenario.controller.algorithm, *found[2 * index], *found[2 * index + 1])
            for index, scenario in enumerate(scenarios)
        ],
        scenario=scenarios[0],
    )


def _largest_delay(scenario: Scenario, most: float) -> tuple[float | None, Limit]:
    def share_at(delay_s: float) -> float:
        return _share_of_deadline(
            build_loop(_changed(scenario, "network", delay_s=delay_s), Cluster())
        )

    first = scenario.network.seconds_per_value or 0.03
    found = _search(share_at, first, min(_LEAST_DELAY_S, most), most, lambda x: float(f"{x:.3g}"))
    return found, "search" if found == most else "deadline"


def _most_zones(
    scenario: Scenario, present: int, most: int, trunks: int, leaves_per_trunk: int
) -> tuple[int | None, Limit]:
    """On the trunks that the scenario has: more of them would carry any number."""
    if not _is_sized_freely(scenario):
        return None, "plant"
    document = Document.read(_changed(scenario, "network", trunks=trunks))
    addresses, refused = trunks * leaves_per_trunk, set()

    def share_at(size: float) -> float:
        try:
            loop = build_loop(document.checked(Scenario, {"plant.size": int(size)}), Cluster())
        except BAD_INPUT:
            # A size that the plant or the algorithm does not take turns the search back.
            refused.add(size)
            return inf if size >= present else _SHARE_OF_TOO_SMALL
        return _share_of_deadline(loop)

    found = _search(share_at, present, 1, min(most, addresses), round)
    if not found or found in refused:
        return None, "deadline"
    if found in (most, addresses):
        return int(found), "search" if found == most else "addresses"
    is_refused = any(found < size <= max(_PRECISION * found, found + 1) for size in refused)
    return int(found), "plant" if is_refused else "deadline"


def _is_sized_freely(scenario: Scenario) -> bool:
    if isinstance(scenario.plant, ModelSettings):
        from dmpc.studies.model_loop import takes_a_size

        return takes_a_size(scenario.plant)
    return not (scenario.plant.fixed_by or scenario.plant.family == "energyplus")


def _changed(scenario: Scenario, table: str, **values: Any) -> Scenario:
    return scenario.model_copy(update={table: getattr(scenario, table).model_copy(update=values)})


def _share_of_deadline(loop: ClosedLoop) -> float:
    """The share that the slowest step takes; infinite as soon as one does not keep real time."""
    with closing(loop):
        while loop.steps_done < loop.step_count:
            loop.step()
            if loop.link.missed_deadline or loop.link.wire.late_replies:
                return inf
    if loop.trajectory["fallback"].any():
        return inf
    return float(loop.trajectory["network_s"].max()) / loop.scenario.run.step_deadline_s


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
