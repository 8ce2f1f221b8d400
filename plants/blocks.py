"""A matrix over identical units and a shared part, stored once whatever their number."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from plants.profile import Floats


@dataclass(frozen=True, eq=False)
class Blocks:
    """Vectors run unit by unit, and end with the shared part. A block that is left out is zero."""

    own: Any = None
    """From a unit to itself."""
    other: Any = None
    """From a unit to every other."""
    from_shared: Any = None
    to_shared: Any = None
    """From each unit."""
    shared: Any = None
    neighbours: Mapping[int, Any] = field(default_factory=dict)
    """In a ring: from unit i + offset to unit i, on top of `other`."""

    def times(self, vector: Floats, units: int) -> Floats:
        """All five blocks must be filled in."""
        width = self.own.shape[1]
        each, shared = vector[: units * width].reshape(units, width), vector[units * width :]
        total = each.sum(axis=0)
        result = each @ (self.own - self.other).T + self.other @ total + self.from_shared @ shared
        for offset, block in self.neighbours.items():
            result += np.roll(each, -offset, axis=0) @ block.T
        return np.append(result, self.to_shared @ total + self.shared @ shared)

    def dense(self, units: int) -> Floats:
        top = np.kron(np.eye(units), self.own - self.other) + np.tile(self.other, (units, units))
        for offset, block in self.neighbours.items():
            top += np.kron(np.roll(np.eye(units), offset, axis=1), block)
        return np.block(
            [
                [top, np.tile(self.from_shared, (units, 1))],
                [np.tile(self.to_shared, units), self.shared],
            ]
        )

    def filled(self, rows: tuple[int, int], columns: tuple[int, int]) -> "Blocks":
        """With zeros for what is left out. Sizes are of a unit and of the shared part."""
        shapes = {key: (rows[down], columns[across]) for key, (down, across) in PLACES.items()}
        given = {key: getattr(self, key) for key in shapes}
        arrays = {
            k: np.zeros(s) if given[k] is None else np.asarray(given[k], float).reshape(s)
            for k, s in shapes.items()
        }
        return Blocks(
            **arrays, neighbours={k: np.asarray(v, float) for k, v in self.neighbours.items()}
        )


PLACES = {
    "own": (0, 0),
    "other": (0, 0),
    "from_shared": (0, 1),
    "to_shared": (1, 0),
    "shared": (1, 1),
}
"""Whether each block's rows, and its columns, are the shared part's."""
