"""From a scenario's network and timing to a link between the hub and its leaves."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dmpc.algorithms.options import Status
from dmpc.controllers.outcome import Outcome
from dmpc.errors import InputError
from dmpc.plugins import load_subclass, short_name
from dmpc.results.methods import had_rounds
from dmpc.results.provenance import provenance
from dmpc.results.solve import SolveResult
from dmpc.scenarios.delay_file import read_delays
from dmpc.scenarios.schema import Timing
from network.catalogue import WIRES
from network.errors import NetworkSetupError
from network.settings import NetworkSettings
from network.wires.base import Wire
from nodes.cluster import Cluster
from nodes.link import Link
from plants.errors import PlantDataError
from plants.tables.options import FileOptions

logger = logging.getLogger("dmpc")

_MOST_LEAVES_NAMED = 10

BAD_INPUT = (InputError, PlantDataError, NetworkSetupError)
"""What each layer raises for input that it cannot use."""


def build_link(
    cluster: Cluster,
    network: NetworkSettings,
    timing: Timing,
    names: Sequence[str],
    files: FileOptions | None = None,
) -> Link:
    return Link(cluster, build_wire(network, timing, names, files), timing.compute_model)


def build_wire(
    network: NetworkSettings, timing: Timing, names: Sequence[str], files: FileOptions | None
) -> Wire:
    measured = read_delays(Path(network.delay_file), files) if network.delay_file else ()
    kind = WIRES.get(network.kind) or load_subclass(network.kind, Wire, "dmpc.Network")
    return kind(network, names, timing.seed, measured)


def solve_result(
    settings: Any,
    link: Link,
    outcome: Outcome,
    seconds: float,
    setup_seconds: float,
    answer: Mapping[str, Any],
) -> SolveResult:
    """`settings` has the tables `controller` and `network`; `answer` has the other fields."""
    algorithm, health = settings.controller.algorithm, link.health(link.wire.now_s)
    lost = [link.wire.names[leaf] for leaf in np.flatnonzero(~link.present)]
    if lost:
        _note_lost(lost, link)
    return SolveResult(
        # Without some leaf, the method's verdict is on another problem than the user's.
        status=Status.DEADLINE if lost else outcome.status,
        algorithm=algorithm,
        method=outcome.finished_by or algorithm,
        distributed=had_rounds(health["traffic"]) and not outcome.handover,
        lost_leaves=lost,
        network=short_name(settings.network.kind),
        iterations=outcome.iterations,
        handover=outcome.handover,
        network_seconds=link.network_s,
        **health,
        solve_seconds=seconds,
        setup_seconds=setup_seconds,
        provenance=provenance(settings),
        **answer,
    )


def _note_lost(names: Sequence[str], link: Link) -> None:
    shown = ", ".join(names[:_MOST_LEAVES_NAMED])
    if len(names) > _MOST_LEAVES_NAMED:
        shown += f" and {len(names) - _MOST_LEAVES_NAMED:,} more"
    logger.warning(
        "leaves were lost %s (%s of %s: %s), so the status is deadline, and any figures are "
        "those of an unfinished solve",
        "on the network, or cut off by the deadline" if link.missed_deadline else "on the network",
        *(f"{len(names):,}", f"{link.wire.leaves:,}", shown),
    )
