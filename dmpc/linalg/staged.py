"""A matrix that repeats one stage's blocks down its diagonals, and stores them once."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from network.message import Floats

# A matrix this small is written out, as one sparse product takes less time than a few calls.
_FEW_ENTRIES = 20_000


@dataclass(frozen=True, eq=False)
class Staged:
    """The sum over lags of (shift by the lag) kron (block), plus a sparse `rest`.

    A product with it is a small matrix times a matrix (Kelman, section 5.4). A block is (1, rows,
    columns), or has a matrix for each stage of its result. `rest` may be larger than the band.
    """

    stages: int
    blocks: Mapping[int, Floats]
    rest: sparse.csr_array
    is_short: bool = False
    """Whether the block of lag 0 leaves the last stage to `rest`. The two never share an entry."""

    @property
    def shape(self) -> tuple[int, int]:
        return self.rest.shape

    @cached_property
    def T(self) -> Staged:
        blocks = {-lag: np.roll(block, -lag, axis=0).mT for lag, block in self.blocks.items()}
        return Staged(self.stages, blocks, sparse.csr_array(self.rest.T), self.is_short)

    def __matmul__(self, vector: Floats) -> Floats:
        if self._if_small is not None:
            return self._if_small @ vector
        result = self.rest @ vector if self.rest.nnz else np.zeros(self.shape[0])
        for lag, block in self.blocks.items():
            _, rows, columns = block.shape
            reached = self._reached(lag)
            given = vector[: self.stages * columns].reshape(self.stages, columns)
            given = given[reached.start - lag : reached.stop - lag]
            part = (
                given @ block[0].T
                if len(block) == 1
                else (block[reached] @ given[..., None])[..., 0]
            )
            result[reached.start * rows : reached.stop * rows] += part.ravel()
        return result

    def diagonal(self) -> Floats:
        own = np.einsum("kii->ki", self.blocks[0]) if 0 in self.blocks else np.zeros((1, 1))
        table = np.broadcast_to(own, (self.stages, self.shape[0] // self.stages)).copy()
        table[self._reached(0).stop :] = 0.0
        return self.rest.diagonal() + table.ravel()

    def mapped(self, function: Callable[[Floats], Floats]) -> Staged:
        """With the function applied to the entries of the blocks and of the rest."""
        rest = self.rest.copy()
        rest.data = function(rest.data)
        blocks = {lag: function(block) for lag, block in self.blocks.items()}
        return Staged(self.stages, blocks, rest, self.is_short)

    def to_sparse(self) -> sparse.csr_array:
        rest = self.rest.tocoo()
        entries = [(rest.data, rest.row, rest.col)]
        for lag, block in self.blocks.items():
            stage = np.arange(self.stages)[self._reached(lag), None]
            _, height, width = block.shape
            rows, columns = np.nonzero(block.any(axis=0))
            values = block[stage % len(block), rows, columns]
            entries.append((values, stage * height + rows, (stage - lag) * width + columns))
        values, rows, columns = (np.concatenate(part, None) for part in zip(*entries, strict=True))
        total = sparse.csr_array((values, (rows, columns)), self.shape)
        total.eliminate_zeros()
        return total

    @cached_property
    def _if_small(self) -> sparse.csr_array | None:
        entries = self.stages * sum(block[0].size for block in self.blocks.values())
        return self.to_sparse() if entries <= _FEW_ENTRIES else None

    def _reached(self, lag: int) -> slice:
        """The stages of the result that this lag's block adds to."""
        return slice(max(lag, 0), self.stages + min(lag, 0) - (self.is_short and not lag))
