"""The fixed sparsity of a matrix whose values change."""

import numpy as np
from scipy import sparse

from network.message import Floats, Ints


class Pattern:
    """Entries sorted by row. `slots` says where each of those given went; repeats share one."""

    def __init__(self, rows: Ints, columns: Ints, shape: tuple[int, int]) -> None:
        """An entry with a negative row or column is dropped: its slot is one past the last."""
        self.shape = shape
        kept = (rows >= 0) & (columns >= 0)
        keys, slots = np.unique(rows[kept] * shape[1] + columns[kept], return_inverse=True)
        self.rows, self.columns = np.divmod(keys, max(shape[1], 1))
        self.slots = np.full(len(rows), len(keys))
        self.slots[kept] = slots

    def __len__(self) -> int:
        return len(self.rows)

    def summed(self, entries: Floats) -> Floats:
        return sum_into(self.slots, entries, len(self) + 1)[:-1]

    def matrix(self) -> sparse.csr_array:
        """All zeros. Write to its `data`, which its transpose shares."""
        starts = np.searchsorted(self.rows, np.arange(self.shape[0] + 1))
        return sparse.csr_array((np.zeros(len(self)), self.columns, starts), shape=self.shape)


def sum_into(slots: Ints, values: Floats, size: int) -> Floats:
    return np.bincount(slots, values, size).astype(np.float64, copy=False)
