"""A matrix that repeats one stage's blocks down its diagonals, and stores them once."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from network.message import Floats


@dataclass(frozen=True, eq=False)
class Staged:
    """The sum over lags of (shift by the lag) kron (block), plus a sparse `rest`.

    A product with it is a small matrix times a matrix (Kelman, section 5.4). A block is (1, rows,
    columns), or has a matrix for each stage of its result. `rest` may be larger than the band.
    """

    stages: int
    blocks: Mapping[int, Floats]
    rest: sparse.csr_array

    @property
    def shape(self) -> tuple[int, int]:
        return self.rest.shape

    @cached_property
    def T(self) -> Staged:
        blocks = {-lag: np.roll(block, -lag, axis=0).mT for lag, block in self.blocks.items()}
        return Staged(self.stages, blocks, sparse.csr_array(self.rest.T))

    def __matmul__(self, vector: Floats) -> Floats:
        result = self.rest @ vector if self.rest.nnz else np.zeros(self.shape[0])
        for lag, block in self.blocks.items():
            _, rows, columns = block.shape
            reached = slice(max(lag, 0), self.stages + min(lag, 0))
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
        return (
            self.rest.diagonal()
            + np.broadcast_to(own, (self.stages, self.shape[0] // self.stages)).ravel()
        )

    def mapped(self, function: Callable[[Floats], Floats]) -> Staged:
        """With the function applied to the entries of the blocks and of the rest."""
        rest = self.rest.copy()
        rest.data = function(rest.data)
        return Staged(
            self.stages, {lag: function(block) for lag, block in self.blocks.items()}, rest
        )

    def to_sparse(self) -> sparse.csr_array:
        total = self.rest
        for lag, block in self.blocks.items():
            if len(block) == 1:
                band = sparse.kron(
                    sparse.eye_array(self.stages, k=-lag), sparse.csr_array(block[0]), "coo"
                )
            else:
                shift = sparse.eye_array(self.stages * block.shape[2], k=-lag * block.shape[2])
                band = sparse.coo_array(
                    sparse.block_diag(list(map(sparse.csr_array, block))) @ shift
                )
            total = total + sparse.coo_array((band.data, band.coords), shape=self.shape)
        total = sparse.csr_array(total)
        total.eliminate_zeros()
        return total
