"""From a scenario's network and timing to a link between the hub and its leaves."""

from collections.abc import Sequence
from pathlib import Path

from dmpc.errors import InputError
from dmpc.plugins import load_subclass
from dmpc.scenarios.delay_file import read_delays
from dmpc.scenarios.schema import Timing
from network.catalogue import WIRES
from network.errors import NetworkSetupError
from network.settings import NetworkSettings
from network.wires.base import Wire
from nodes.cluster import Cluster
from nodes.link import Link
from plants.errors import PlantDataError

BAD_INPUT = (InputError, PlantDataError, NetworkSetupError)
"""What each layer raises for input that it cannot use."""


def build_link(
    cluster: Cluster, network: NetworkSettings, timing: Timing, names: Sequence[str]
) -> Link:
    measured = read_delays(Path(network.delay_file)) if network.delay_file else ()
    kind = WIRES.get(network.kind) or load_subclass(network.kind, Wire, "dmpc.Network")
    wire = kind(network, names, timing.seed, measured)
    return Link(cluster, wire, timing.compute_model)
