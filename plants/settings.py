"""What the `[plant]` tables share."""

from collections.abc import Iterable
from itertools import pairwise

from pydantic import BaseModel, ConfigDict


class Table(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, use_attribute_docstrings=True
    )

    def _require_order(self, *keys: str) -> None:
        for low, high in pairwise(keys):
            if getattr(self, low) > getattr(self, high):
                raise ValueError(
                    f"{low} ({getattr(self, low):g}) is above {high} ({getattr(self, high):g}): "
                    "the bounds are crossed"
                )


class PlantSettings(Table):
    kind: str
    size: int

    @property
    def family(self) -> str:
        """Its entry among the plants on offer."""
        return self.kind

    @property
    def fixed_by(self) -> str | None:
        """The key that describes the user's own plant, which leaves `size` no say."""
        return None

    @property
    def stated_size(self) -> int:
        """As far as it is known without reading a file."""
        listed = getattr(self, self.fixed_by or "size")
        return len(listed) if isinstance(listed, list) else self.size or 1


def distinct_names(things: str, names: Iterable[str]) -> set[str]:
    seen: set[str] = set()
    for name in names:
        if name in seen:
            raise ValueError(f"two {things} are named {name!r}")
        seen.add(name)
    return seen
