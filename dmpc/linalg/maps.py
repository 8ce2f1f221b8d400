"""Matrices that are known by their products, so that none has to be written out."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Protocol, TypeAlias

import numpy as np
from scipy import sparse

from network.message import Floats

Entrywise: TypeAlias = Callable[[Floats], Floats]
"""A function of each entry of a matrix, which takes zero to zero."""


class Structured(Protocol):
    """A matrix that stores its repeated blocks once."""

    @property
    def shape(self) -> tuple[int, int]: ...

    @property
    def T(self) -> Structured: ...

    def __matmul__(self, vector: Floats, /) -> Floats: ...

    def diagonal(self) -> Floats: ...

    def mapped(self, function: Entrywise) -> Structured: ...

    def to_sparse(self) -> sparse.csr_array: ...


Matrix: TypeAlias = sparse.csr_array | Structured


def mapped(matrix: Matrix, function: Entrywise) -> Matrix:
    """The matrix with a function applied to each entry."""
    if not isinstance(matrix, sparse.csr_array):
        return matrix.mapped(function)
    return sparse.csr_array((function(matrix.data), matrix.indices, matrix.indptr), matrix.shape)


def written_out(matrix: Matrix) -> sparse.csr_array:
    return matrix if isinstance(matrix, sparse.csr_array) else matrix.to_sparse()


class BlockMatrix:
    """A table of matrices, as one. It has products from both sides."""

    def __init__(self, table: Sequence[Sequence[Matrix]]) -> None:
        self._table = table
        self.heights = [row[0].shape[0] for row in table]
        edges = np.cumsum([0, *(block.shape[1] for block in table[0])]).tolist()
        self._columns = list(map(slice, edges, edges[1:]))

    @cached_property
    def T(self) -> BlockMatrix:
        columns = zip(*self._table, strict=True)
        return BlockMatrix([[_transposed(block) for block in column] for column in columns])

    def __matmul__(self, vector: Floats) -> Floats:
        parts = [vector[columns] for columns in self._columns]
        products = ([a @ x for a, x in zip(row, parts, strict=True)] for row in self._table)
        return np.concatenate([sum(rest, first) for first, *rest in products])

    def mapped(self, function: Entrywise) -> BlockMatrix:
        return BlockMatrix([[mapped(block, function) for block in row] for row in self._table])


def _transposed(matrix: Matrix) -> Matrix:
    return sparse.csr_array(matrix.T) if isinstance(matrix, sparse.csr_array) else matrix.T
