"""How slow, and how large, a network can be before an algorithm misses a deadline."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from math import inf, sqrt
from typing import Any

from dmpc.errors import InputError
from dmpc.results.capacity import Capacity, CapacityResult, Limit
from dmpc.scenarios.reading import Document
from dmpc.scenarios.schema import Scenario
from dmpc.studies.closed_loop import Progress, build_loop
from dmpc.studies.sweep import compile_for
from nodes.cluster import Cluster
from nodes.tasks import run_tasks

_LEAST_DELAY_S = 1e-5
_PRECISION = 1.05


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
    if base.network.delay_file or base.plant.fixed_by:
        key = "network.delay_file" if base.network.delay_file else f"plant.{base.plant.fixed_by}"
        raise InputError(
            f"{document.origin}: a capacity search sets the delay and the size itself, so the "
            f"scenario cannot have {key}"
        )
    if base.network.faults or getattr(base.plant, "sensor_faults", None):
        raise InputError(f"{document.origin}: a capacity search takes a scenario without faults")
    if base.network.kind == "ideal":
        changes = {**changes, "network.kind": "per-value"}
    scenarios = [
        document.checked(Scenario, {**changes, "controller.algorithm": name})
        for name in algorithms or [base.controller.algorithm]
    ]
    # Building one loop also refuses bad input here, rather than in a worker.
    wire = build_loop(scenarios[0], Cluster()).link.wire
    compile_for(scenarios)
    tasks: list[Callable[[], tuple[Any, Limit]]] = []
    for scenario in scenarios:
        tasks += (
            partial(_largest_delay, scenario, limits[0]),
            partial(_most_zones, scenario, limits[1], len(wire.trunks), wire.leaves_per_trunk),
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
        size=base.plant.size,
        capacities=[
            Capacity(scenario.controller.algorithm, *found[2 * index], *found[2 * index + 1])
            for index, scenario in enumerate(scenarios)
        ],
        scenario=scenarios[0],
    )


def _largest_delay(scenario: Scenario, most: float) -> tuple[float | None, Limit]:
    def share_at(delay_s: float) -> float:
        return _share_of_deadline(_changed(scenario, "network", delay_s=delay_s))

    first = scenario.network.seconds_per_value or 0.03
    found = _search(share_at, first, min(_LEAST_DELAY_S, most), most, lambda x: float(f"{x:.3g}"))
    return found, "search" if found == most else "deadline"


def _most_zones(
    scenario: Scenario, most: int, trunks: int, leaves_per_trunk: int
) -> tuple[int | None, Limit]:
    """On the trunks that the scenario has: more of them would carry any number."""
    scenario = _changed(scenario, "network", trunks=trunks)
    addresses = trunks * leaves_per_trunk

    def share_at(size: float) -> float:
        return _share_of_deadline(_changed(scenario, "plant", size=int(size)))

    found = _search(share_at, scenario.plant.size, 1, min(most, addresses), round)
    limit: Limit = "search" if found == most else "addresses" if found == addresses else "deadline"
    return int(found) if found else None, limit


def _changed(scenario: Scenario, table: str, **values: Any) -> Scenario:
    return scenario.model_copy(update={table: getattr(scenario, table).model_copy(update=values)})


def _share_of_deadline(scenario: Scenario) -> float:
    """The share that the slowest step takes; infinite as soon as one does not keep real time."""
    loop = build_loop(scenario, Cluster())
    while loop.steps_done < loop.step_count:
        loop.step()
        if loop.link.missed_deadline or loop.link.wire.late_replies:
            return inf
    return float(loop.trajectory["network_s"].max()) / scenario.run.step_deadline_s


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
