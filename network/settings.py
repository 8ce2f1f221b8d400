"""The `[network]` table of a scenario."""

from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

# The fastest rate that Koehler reports from the field.
DEFAULT_DELAY_S = 0.03

Encoding = Literal["real", "double", "octets"]
FaultKind = Literal["leaf-outage", "trunk-outage", "hub-outage", "slow-leaf", "lost-token"]


class Table(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, use_attribute_docstrings=True
    )


class Fault(Table):
    kind: FaultKind
    """`leaf-outage`, `trunk-outage`, `hub-outage`, `slow-leaf` or `lost-token`."""
    start_s: float | None = Field(None, ge=0, examples=[36000.0])
    """From the start of the run. Unset, the seed picks a time in the first day."""
    duration_s: float = Field(3600.0, gt=0)
    """How long it lasts. A lost token lasts as long as its bus needs to make a new one."""
    leaf: str | int | None = Field(None, examples=["west-1"])
    """A leaf's name, or its number from 0. Unset, the seed picks one."""
    trunk: int = Field(0, ge=0)
    """Which trunk goes down or loses its token, from 0."""
    extra_s: float = Field(1.0, ge=0)
    """What a slow leaf adds to each of its answers."""

    @model_validator(mode="before")
    @classmethod
    def _leaf_is_a_name_or_number(cls, table: object) -> object:
        leaf = table.get("leaf") if isinstance(table, dict) else None
        if leaf is not None and type(leaf) not in (str, int):
            raise ValueError(f"leaf should be a name or a whole number, not {leaf!r}")
        return table


class NetworkSettings(Table):
    kind: str = "ideal"
    """The model of the wire; `dmpc list` names them."""
    delay_s: float | None = Field(None, ge=0, examples=[DEFAULT_DELAY_S])
    """Seconds a value. Unset, 0.03 on `per-value`; on a bus it is extra time in the device."""
    delay_distribution: Literal["constant", "uniform", "exponential", "lognormal"] = "constant"
    """`constant`, `uniform`, `exponential` or `lognormal`, about `delay_s`, for each message."""
    delay_spread: float = Field(0.5, ge=0, le=10)
    """The standard deviation of a uniform or lognormal delay, as a share of its mean."""
    delay_file: str | None = Field(None, examples=["delays.csv"])
    """Measured seconds a value, replayed one to a message in place of `delay_s`."""
    loss: float = Field(0.0, ge=0, le=1)
    """The share of data frames that are lost."""
    timeout_s: float = Field(3.0, gt=0)
    """How long the hub waits for an answer before it asks again."""
    retries: int = Field(3, ge=0, le=100)
    """How often it asks again before it goes on without that leaf."""
    encoding: Encoding = "double"
    """A `real` (32-bit) or `double` object for each value, or doubles packed in `octets`."""
    trunks: int | None = Field(None, ge=1, examples=[2])
    """Leaves are shared evenly among trunks behind routers. Unset, as few as can address them."""
    router_delay_s: float = Field(0.005, ge=0)
    """Each way, when there is more than one trunk."""
    baud: int | None = Field(None, gt=0, examples=[76800])
    """Bits a second. Unset: 38,400 on `mstp`, 156,250 on `arcnet`, 100 million on `bacnet-ip`."""
    profile: Literal["nominal", "field-fast", "field-slow"] = "nominal"
    """Defaults for the next three keys. The field ones are fitted to 0.03 and 0.4 s a value."""
    response_s: float | None = Field(None, ge=0, examples=[0.02])
    """How long a device takes to answer a request."""
    other_traffic: float | None = Field(None, ge=0, le=0.9, examples=[0.2])
    """The share of a trunk's time that other people's frames ask for."""
    max_apdu_bytes: int | None = Field(None, ge=50, examples=[206])
    """The longest APDU that devices accept. At most 480, or 1,476 on `bacnet-ip`."""
    segmentation: bool = False
    """Whether a long message goes in segments, rather than as several requests."""
    segment_window: int = Field(4, ge=1, le=127)
    """Segments sent before each acknowledgement."""
    broadcast: bool = False
    """Whether a broadcast is one unconfirmed frame, rather than a confirmed write to each leaf."""
    concurrent_requests: int | None = Field(None, ge=1, le=255, examples=[4])
    """Requests that the hub keeps open on a trunk. Unset: 1, or 8 on `bacnet-ip`."""
    max_info_frames: int = Field(1, ge=1)
    """`mstp`: frames that a station may send for each token."""
    max_master: int = Field(127, ge=1, le=127)
    """`mstp`: the highest address that is polled for new masters."""
    latency_s: float = Field(0.001, ge=0)
    """`bacnet-ip`: the least time through the switches."""
    jitter_s: float = Field(0.0005, ge=0)
    """`bacnet-ip`: the mean of an exponential time on top of that."""
    lost_tokens_per_h: float = Field(0.0, ge=0, le=3600)
    """How often each trunk loses its token at random."""
    faults: list[Fault] = Field([], examples=[{"kind": "leaf-outage"}])
    """Faults at set times."""

    @property
    def seconds_per_value(self) -> float:
        if self.delay_s is not None:
            return self.delay_s
        return DEFAULT_DELAY_S if self.kind == "per-value" else 0.0

    @model_validator(mode="after")
    def _uniform_delay_is_not_negative(self) -> Self:
        if self.delay_distribution == "uniform" and self.delay_spread > 3**-0.5:
            raise ValueError("delay_spread above 0.577 would make a uniform delay negative")
        return self
