"""How an emulation stands between two steps."""

from dataclasses import dataclass


@dataclass(frozen=True)
class DeviceStatus:
    name: str
    instance: int
    address: str
    pid: int | None
    """Of its process; None while that is down."""
    mode: str
    """`hub`, `local`, `operator` or `down`."""
    temperature_c: float
    """The zone's, or the return air's."""
    coil_kw: float


@dataclass(frozen=True)
class EmulationStatus:
    steps_done: int
    steps: int
    time_s: float
    devices: list[DeviceStatus]
    """The hub, and then the zones."""
