"""What a hub and its leaves say to each other."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]

VALUE_BYTES = 8


def unlike_rows(values: Floats, sizes: Ints) -> NDArray[Any]:
    """An array that holds an array of each size. Arithmetic acts on each of them."""
    rows = np.empty(len(sizes), dtype=object)
    for index, row in enumerate(np.split(values, np.cumsum(sizes)[:-1])):
        rows[index] = row
    return rows


@dataclass(frozen=True, slots=True)
class Message:
    """The pieces that a run of leaves send or receive in one exchange, end to end in one array."""

    topic: str
    data: NDArray[Any]
    """Flat. float64 for values, which a network may round; uint8 for bytes, which it may not."""
    counts: Ints | None = None
    """Entries in each leaf's piece. None for a broadcast, where every leaf gets all of `data`."""
    arrival_s: Floats | None = None
    """When each piece arrived, infinite if it did not. None off the network."""

    @staticmethod
    def of_rows(topic: str, rows: ArrayLike) -> Message:
        """One row of values, or one value, for each leaf. The rows may differ in length."""
        try:
            table = np.asarray(rows, dtype=np.float64)
        except ValueError:
            pieces = [np.asarray(row, dtype=np.float64).ravel() for row in rows]  # type: ignore[union-attr]
            return Message(topic, np.concatenate(pieces), np.array([len(row) for row in pieces]))
        width = table.size // max(len(table), 1)
        return Message(topic, table.ravel(), np.full(len(table), width, dtype=np.int64))

    @staticmethod
    def join(parts: Sequence[Message]) -> Message:
        if len(parts) == 1:
            return parts[0]
        data = np.concatenate([part.data for part in parts])
        return Message(parts[0].topic, data, np.concatenate([part.piece_sizes for part in parts]))

    @property
    def packed(self) -> bool:
        return self.data.dtype == np.uint8

    @property
    def piece_sizes(self) -> Ints:
        if self.counts is None:
            raise ValueError(f"message {self.topic!r} is a broadcast and has no pieces")
        return self.counts

    @property
    def heard(self) -> Mask:
        """Which leaves' pieces got through."""
        if self.arrival_s is None:
            return np.ones(len(self.piece_sizes), dtype=np.bool_)
        return np.isfinite(self.arrival_s)

    def rows(self) -> Floats:
        """The pieces as a table. If they differ in size, as an array of arrays, one a leaf."""
        sizes = self.piece_sizes
        if (sizes != sizes[:1]).any():
            return unlike_rows(self.data, sizes)
        return self.data.reshape(len(sizes), -1)

    def for_leaves(self, leaves: range) -> Message:
        """The part that concerns a run of leaves."""
        first, last = leaves.start, leaves.stop
        arrival_s = None if self.arrival_s is None else self.arrival_s[first:last]
        if self.counts is None:
            return Message(self.topic, self.data, None, arrival_s)
        if len(leaves) == len(self.counts):
            return self
        counts = self.counts[first:last]
        start = int(self.counts[:first].sum())
        return Message(self.topic, self.data[start : start + counts.sum()], counts, arrival_s)

    def without_lost_pieces(self) -> Message:
        """Lost values become NaN and lost bytes vanish, so that nobody can use them by mistake."""
        heard = self.heard
        if self.counts is None or heard.all():
            return self
        keep = np.repeat(heard, self.counts)
        if self.packed:
            return replace(self, data=self.data[keep], counts=self.counts * heard)
        return replace(self, data=np.where(keep, self.data, np.nan))
