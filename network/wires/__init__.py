"""Models of the wire, by name. The first line of each docstring is what `dmpc list` shows."""

from network.settings import NetworkSettings
from network.wires.base import Wire
from network.wires.per_value import IdealWire, PerValueWire

WIRES: dict[str, type[Wire]] = {
    "ideal": IdealWire,
    "per-value": PerValueWire,
}


def build_wire(settings: NetworkSettings, leaves: int, seed: int) -> Wire:
    return WIRES[settings.kind](settings, leaves, seed)
