"""The `[network]` table of a scenario."""

from pydantic import BaseModel, ConfigDict, Field

# The fastest rate that Koehler reports from the field.
DEFAULT_DELAY_S = 0.03


class Table(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, use_attribute_docstrings=True
    )


class NetworkSettings(Table):
    kind: str = "ideal"
    """The model of the wire; `dmpc list` names them."""
    delay_s: float | None = Field(None, ge=0, examples=[DEFAULT_DELAY_S])
    """Seconds a value (8 bytes of payload). Unset, `per-value` takes 0.03."""

    @property
    def seconds_per_value(self) -> float:
        if self.delay_s is not None:
            return self.delay_s
        return DEFAULT_DELAY_S if self.kind == "per-value" else 0.0
