"""How an emulation stands between two steps."""

from dataclasses import dataclass


@dataclass(frozen=True)
class DeviceStatus:
    """One emulated BACnet device."""

    name: str
    """The name of the device."""
    instance: int
    """Its BACnet device instance."""
    address: str
    """Where it listens, as `host:port`."""
    pid: int | None
    """The id of its process, or None while that is down."""
    mode: str
    """Who drives its coil: `hub`, `local` or `operator`. It is `down` if the device is."""
    temperature_c: float
    """The zone's air temperature, or for the hub the return air's, in °C."""
    coil_kw: float
    """The power of its coil, in kW."""


@dataclass(frozen=True)
class EmulationStatus:
    """How an emulation stands between two steps. `emulate` passes one to its `watch`."""

    steps_done: int
    """How many control steps have been finished. It is 0 before the first."""
    steps: int
    """How many steps the run has in all."""
    time_s: float
    """The building's clock, in seconds."""
    devices: list[DeviceStatus]
    """The hub and then the zones, each with its address, mode, temperature and coil power."""
