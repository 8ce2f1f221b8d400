"""The `[emulation]` table of a building scenario."""

from ipaddress import IPv4Address

from pydantic import Field, field_validator

from network.settings import Table

MOST_ZONES = 500

_MOST_ZONES_APART, _ZONES_A_PROCESS, _MOST_SHARED_PROCESSES = 16, 25, 8


class EmulationSettings(Table):
    speed: float | None = Field(None, gt=0, le=1e6, examples=[1.0])
    """For `dmpc emulate`: the building's seconds in each real one. Unset, it runs in lockstep."""
    address: str = "127.0.0.1"
    """Where the devices listen. BACnet/IP has no authentication: whoever reaches it can write."""
    port: int = Field(47808, ge=0, le=65535)
    """The hub's UDP port; the zones take those after it. 0 takes any that are free."""
    first_device: int = Field(1000, ge=0, le=2_000_000)
    """The hub's device instance; the zones take those after it."""
    processes: int | None = Field(None, ge=1, le=MOST_ZONES, examples=[4])
    """How many hold the zones. Unset, one for each of up to 16 zones, and else one for 25."""
    restart_s: float = Field(1800.0, ge=0)
    """The building's time for which a process that has died stays down."""

    def process_count(self, zones: int) -> int:
        shared = min(-(-zones // _ZONES_A_PROCESS), _MOST_SHARED_PROCESSES)
        return min(self.processes or (zones if zones <= _MOST_ZONES_APART else shared), zones)

    @field_validator("address")
    @classmethod
    def _is_one_interface(cls, text: str) -> str:
        address = IPv4Address(text)
        if address.is_unspecified or address.is_multicast or text.endswith(".255"):
            raise ValueError(f"{text} is not the address of one interface, such as 127.0.0.1")
        return text
