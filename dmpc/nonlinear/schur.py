"""The Schur complement of [D, J'; J, 0], where a positive diagonal D stands for the Hessian."""

import numpy as np

from dmpc.linalg.pattern import Pattern
from dmpc.linalg.sparse_ldl import SparseLdl
from network.message import Floats, Ints

_RELATIVE_FLOOR = 1e-13


class Schur:
    """S = J D^-1 J' + softness I, factorised at the hub."""

    def __init__(self, jacobian: Pattern, states: Ints | None) -> None:
        """Given `states`, only their columns of J count, as in the published form (7.33)."""
        entries = np.argsort(jacobian.columns, kind="stable")
        if states is not None:
            entries = entries[np.isin(jacobian.columns[entries], states)]
        # Every pair of entries in one column, the later row first.
        self._columns = jacobian.columns[entries]
        start = np.searchsorted(self._columns, self._columns)
        partners = np.arange(len(entries)) - start + 1
        within = np.arange(partners.sum()) - np.repeat(np.cumsum(partners) - partners, partners)
        self._pairs = np.repeat(entries, partners), entries[np.repeat(start, partners) + within]
        self._columns = jacobian.columns[self._pairs[0]]
        self._size = size = jacobian.shape[0]
        rows, columns = (np.append(jacobian.rows[side], np.arange(size)) for side in self._pairs)
        self._pattern = Pattern(rows, columns, (size, size))
        self._ldl = SparseLdl(self._pattern) if size else None

    def update(self, jacobian: Floats, inverse: Floats, softness: float) -> None:
        products = jacobian[self._pairs[0]] * jacobian[self._pairs[1]] * inverse[self._columns]
        values = self._pattern.summed(np.append(products, np.full(self._size, softness + 1e-20)))
        values[self._pattern.slots[len(products) :]] *= 1 + _RELATIVE_FLOOR
        if self._ldl:
            self._ldl.factorise(values)
            # Rounding can leave a tiny pivot negative, and the method needs them positive.
            np.abs(self._ldl.inverse_pivots, out=self._ldl.inverse_pivots)

    def solve(self, rows: Floats) -> Floats:
        return self._ldl.solve(rows) if self._ldl else rows
