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
    """What the leaves send or receive in one exchange: a piece for each, end to end in one array.

    Make one with `of_rows`, and read one with `rows`.

    Parameters
    ----------
    topic : str
        What it is about, so that the receiver knows what to do with it.
    data : ndarray, shape (entries,)
        All the pieces. It is float64 for values, which a network may round, or uint8 for packed
        bytes, which it may not.
    counts : ndarray of int, shape (leaves,), optional
        The entries in each leaf's piece. None for a broadcast, where every leaf gets all of `data`.
    arrival_s : ndarray, shape (leaves,), optional
        When each piece arrived, in seconds of virtual time, or infinity if it did not. The link
        sets it; it is None for a message that has not crossed the network.

    Examples
    --------
    >>> message = dmpc.Message.of_rows("limits", [[0, 1], [2, 3], [4, 5]])
    >>> message.piece_sizes.tolist(), message.rows()[1].tolist()
    ([2, 2, 2], [2.0, 3.0])
    """

    topic: str
    data: NDArray[Any]
    counts: Ints | None = None
    arrival_s: Floats | None = None

    @staticmethod
    def of_rows(topic: str, rows: ArrayLike) -> Message:
        """Make a message with a row of values for each leaf.

        Parameters
        ----------
        topic : str
            What it is about.
        rows : array_like
            One value or one row for each leaf. The rows may differ in length.

        Returns
        -------
        Message
            Ready for `Link.scatter`.
        """
        try:
            table = np.asarray(rows, dtype=np.float64)
        except ValueError:
            pieces = [np.asarray(row, dtype=np.float64).ravel() for row in rows]  # type: ignore[union-attr]
            return Message(topic, np.concatenate(pieces), np.array([len(row) for row in pieces]))
        width = table.size // max(len(table), 1)
        return Message(topic, table.ravel(), np.full(len(table), width, dtype=np.int64))

    @staticmethod
    def join(parts: Sequence[Message]) -> Message:
        """Put the messages of several runs of leaves together, as when ranks reply.

        Parameters
        ----------
        parts : sequence of Message
            At least one, in the order of their leaves, and before they cross the network.

        Returns
        -------
        Message
            All their pieces, under the topic of the first.
        """
        if len(parts) == 1:
            return parts[0]
        data = np.concatenate([part.data for part in parts])
        return Message(parts[0].topic, data, np.concatenate([part.piece_sizes for part in parts]))

    @property
    def packed(self) -> bool:
        """Whether the data are packed bytes, and not values of 8 bytes each."""
        return self.data.dtype == np.uint8

    @property
    def piece_sizes(self) -> Ints:
        """The entries in each leaf's piece, shape (leaves,).

        Raises
        ------
        ValueError
            If the message is a broadcast, which has no pieces.
        """
        if self.counts is None:
            raise ValueError(f"message {self.topic!r} is a broadcast and has no pieces")
        return self.counts

    @property
    def heard(self) -> Mask:
        """For each leaf, whether its piece got through, shape (leaves,)."""
        if self.arrival_s is None:
            return np.ones(len(self.piece_sizes), dtype=np.bool_)
        return np.isfinite(self.arrival_s)

    def rows(self) -> Floats:
        """Give each leaf's piece as a row. A broadcast has none: read its `data`.

        Returns
        -------
        ndarray, shape (leaves, entries)
            Values that the network lost are NaN. If the pieces differ in size, it is an array of
            arrays, one for each leaf.
        """
        sizes = self.piece_sizes
        if (sizes != sizes[:1]).any():
            return unlike_rows(self.data, sizes)
        return self.data.reshape(len(sizes), -1)

    def for_leaves(self, leaves: range) -> Message:
        """Cut out the part that concerns a run of leaves.

        Parameters
        ----------
        leaves : range
            Their consecutive numbers, from 0.

        Returns
        -------
        Message
            Their pieces and arrival times. A broadcast keeps all of its data.
        """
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
        """Blank the pieces that did not arrive, so that nobody can use them by mistake.

        Returns
        -------
        Message
            Lost values are NaN, and lost bytes are left out. A broadcast is returned as it is.
        """
        heard = self.heard
        if self.counts is None or heard.all():
            return self
        keep = np.repeat(heard, self.counts)
        if self.packed:
            return replace(self, data=self.data[keep], counts=self.counts * heard)
        return replace(self, data=np.where(keep, self.data, np.nan))
