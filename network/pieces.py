"""Several vectors in one message."""

import numpy as np

from network.message import Floats, Ints, Message


class Pieces:
    """Packs vectors that run leaf by leaf into one message with a piece for each leaf."""

    def __init__(self, *counts: Ints) -> None:
        self.counts: Ints = np.sum(counts, axis=0)
        field = np.repeat(
            np.tile(np.arange(len(counts), dtype=np.int8), len(self.counts)),
            np.column_stack(counts).ravel(),
        )
        self._places = [np.flatnonzero(field == index) for index in range(len(counts))]
        self._size = len(field)

    def pack(self, topic: str, *vectors: Floats) -> Message:
        if len(vectors) == len(self._places) == 1:
            return Message(topic, vectors[0][: self._size], self.counts)
        data = np.empty(self._size)
        for places, vector in zip(self._places, vectors, strict=True):
            data[places] = vector[: len(places)]
        return Message(topic, data, self.counts)

    def unpack(self, message: Message) -> list[Floats]:
        if len(self._places) == 1:
            return [message.data]
        return [message.data[places] for places in self._places]
