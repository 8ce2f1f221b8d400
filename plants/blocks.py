"""A matrix over identical units and a shared part, stored once whatever their number."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from plants.profile import Floats


@dataclass(frozen=True, eq=False)
class Blocks:
    """A matrix over identical units and a shared part, stored once whatever their number.

    Vectors run unit by unit, and end with the shared part. For three units the matrix is

        own        other      other      from_shared
        other      own        other      from_shared
        other      other      own        from_shared
        to_shared  to_shared  to_shared  shared

    A `SymmetricProblem` is made of these. A block that is left out is zero.

    Parameters
    ----------
    own : array_like, shape (unit's rows, unit's columns), optional
        From a unit to itself.
    other : array_like, shape (unit's rows, unit's columns), optional
        From a unit to every other unit.
    from_shared : array_like, shape (unit's rows, shared columns), optional
        From the shared part to each unit.
    to_shared : array_like, shape (shared rows, unit's columns), optional
        From each unit to the shared part.
    shared : array_like, shape (shared rows, shared columns), optional
        From the shared part to itself.
    neighbours : dict of array_like, optional
        For units in a ring, by offset: the block from unit i + offset to unit i, on top of `other`.

    Examples
    --------
    >>> dmpc.Blocks(own=2, other=-1).filled((1, 0), (1, 0)).dense(2).tolist()
    [[2.0, -1.0], [-1.0, 2.0]]
    """

    own: Any = None
    other: Any = None
    from_shared: Any = None
    to_shared: Any = None
    shared: Any = None
    neighbours: Mapping[int, Any] = field(default_factory=dict)

    def times(self, vector: Floats, units: int) -> Floats:
        """Multiply a vector, without forming the matrix. All blocks must be there; see `filled`.

        Parameters
        ----------
        vector : ndarray, shape (units * unit's columns + shared columns,)
            Each unit's entries in turn, and then the shared ones.
        units : int
            The number of units.

        Returns
        -------
        ndarray, shape (units * unit's rows + shared rows,)
            The product, in the same order.
        """
        width = self.own.shape[1]
        each, shared = vector[: units * width].reshape(units, width), vector[units * width :]
        total = each.sum(axis=0)
        result = each @ (self.own - self.other).T + self.other @ total + self.from_shared @ shared
        for offset, block in self.neighbours.items():
            result += np.roll(each, -offset, axis=0) @ block.T
        return np.append(result, self.to_shared @ total + self.shared @ shared)

    def dense(self, units: int) -> Floats:
        """Form the whole matrix. All blocks must be there; see `filled`.

        Parameters
        ----------
        units : int
            The number of units.

        Returns
        -------
        ndarray
            Its rows and columns run unit by unit, and end with the shared part's.
        """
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
        """Make a copy in which all five blocks are arrays, with zeros for what was left out.

        Parameters
        ----------
        rows, columns : tuple of (int, int)
            How many one unit has, and how many the shared part has.

        Returns
        -------
        Blocks
            The same matrix, ready for `times` and `dense`.
        """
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
