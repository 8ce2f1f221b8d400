"""The networks on offer. The first line of each docstring is what `dmpc list` shows."""

from network.wires.base import Wire
from network.wires.bus import ArcnetWire, BacnetIpWire, MstpWire
from network.wires.per_value import IdealWire, PerValueWire

WIRES: dict[str, type[Wire]] = {
    "ideal": IdealWire,
    "per-value": PerValueWire,
    "arcnet": ArcnetWire,
    "mstp": MstpWire,
    "bacnet-ip": BacnetIpWire,
}
