"""A matrix over the steps of identical units and their shared part, with each block stored once.

Vectors run unit by unit and end with the shared part. Within each, they run step by step.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dmpc.linalg.maps import Entrywise
from network.message import Floats
from plants.blocks import PLACES, Blocks


class Band(NamedTuple):
    """Blocks that give the result at `steps`, from the vector `lag` steps before."""

    blocks: Blocks
    steps: range
    lag: int = 0


@dataclass(frozen=True, eq=False)
class Repeated:
    """A sum of bands, no two of which share an entry. Their neighbours are from 1 to units - 1."""

    bands: Sequence[Band]
    steps: tuple[int, int]
    """Of the result, and of the vector."""
    units: int
    listed: int
    """How many units a vector lists: all, or one that stands for all because they are equal."""

    @property
    def shape(self) -> tuple[int, int]:
        blocks = self.bands[0].blocks
        rows, columns = (
            self.steps[axis] * (self.listed * blocks.own.shape[axis] + blocks.shared.shape[axis])
            for axis in (0, 1)
        )
        return rows, columns

    @cached_property
    def T(self) -> Repeated:
        def transposed(b: Blocks) -> Blocks:
            ring = {self.units - offset: block.T for offset, block in b.neighbours.items()}
            return Blocks(b.own.T, b.other.T, b.to_shared.T, b.from_shared.T, b.shared.T, ring)

        bands = [
            Band(transposed(blocks), range(steps.start - lag, steps.stop - lag), -lag)
            for blocks, steps, lag in self.bands
        ]
        return replace(self, bands=bands, steps=self.steps[::-1])

    def __matmul__(self, vector: Floats) -> Floats:
        result = np.zeros(self.shape[0])
        (each, shared), (to_each, to_shared) = self._tables(vector, 1), self._tables(result, 0)
        total = each.sum(axis=0) * (self.units / self.listed)
        for b, steps, lag in self.bands:
            to, at = slice(steps.start, steps.stop), slice(steps.start - lag, steps.stop - lag)
            part = _times(b.own, each)
            if b.other.any():
                part += _times(b.other, total - each)
            for offset, block in b.neighbours.items():
                part += _times(block, np.roll(each, -offset, axis=0))
            to_each[:, to] += part[:, at] + shared[at] @ b.from_shared.T
            to_shared[to] += total[at] @ b.to_shared.T + shared[at] @ b.shared.T
        return result

    def diagonal(self) -> Floats:
        result = np.zeros(self.shape[0])
        each, shared = self._tables(result, 0)
        for blocks, steps, lag in self.bands:
            if not lag:
                each[:, steps], shared[steps] = np.diag(blocks.own), np.diag(blocks.shared)
        return result

    def mapped(self, function: Entrywise) -> Repeated:
        def of_blocks(b: Blocks) -> Blocks:
            ring = {at: function(b.other + m) - function(b.other) for at, m in b.neighbours.items()}
            return Blocks(**{key: function(getattr(b, key)) for key in PLACES}, neighbours=ring)

        return replace(self, bands=[b._replace(blocks=of_blocks(b.blocks)) for b in self.bands])

    def entries(self, with_other: bool) -> int:
        """About how many it has when written out, with or without those between any two units."""
        count = 0
        for b, steps, _ in self.bands:
            blocks = (*(getattr(b, key) for key in PLACES), *b.neighbours.values())
            others = with_other * self.units * np.count_nonzero(b.other)
            count += len(steps) * self.units * int(sum(map(np.count_nonzero, blocks)) + others)
        return count

    def to_sparse(self) -> sparse.csr_array:
        direct, of_totals = self.split_at_totals()
        whole = sparse.csr_array(direct + of_totals @ self.totals())
        whole.eliminate_zeros()
        return whole

    def totals(self) -> sparse.csr_array:
        """The matrix that sums a vector over the units."""
        own = self.steps[1] * self.bands[0].blocks.own.shape[1]
        columns = np.arange(self.units * own)
        entries = np.ones(len(columns)), (columns % own, columns)
        return sparse.csr_array(entries, (own, self.shape[1]))

    def split_at_totals(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """D and L such that this is D + L `totals`. Both grow only in proportion to the units."""
        unit, ones = np.arange(self.units), np.ones((self.units, 1))
        direct, of_totals = [], []
        for b, steps, lag in self.bands:
            at = np.array(steps, dtype=np.int64)
            shift = sparse.coo_array((np.ones(len(at)), (at, at - lag)), self.steps)
            own, other, from_shared, to_shared, shared, *ring = (
                sparse.kron(shift, sparse.coo_array(block), "coo")
                for block in (
                    *(b.own - b.other, b.other, b.from_shared, b.to_shared, b.shared),
                    *b.neighbours.values(),
                )
            )
            between = sparse.kron(sparse.eye_array(self.units), own, "csr")
            for offset, block in zip(b.neighbours, ring, strict=True):
                turn = sparse.coo_array((ones[:, 0], (unit, (unit + offset) % self.units)))
                between = between + sparse.kron(turn, block, "csr")
            table = [
                [between, sparse.kron(ones, from_shared, "coo")],
                [sparse.kron(ones.T, to_shared, "coo"), shared],
            ]
            direct.append(sparse.block_array(table, format="csr"))
            below = sparse.coo_array(to_shared.shape)
            of_totals.append(sparse.vstack([sparse.kron(ones, other, "coo"), below], "csr"))
        return sum(direct[1:], direct[0]), sum(of_totals[1:], of_totals[0])

    def _tables(self, vector: Floats, axis: int) -> tuple[Floats, Floats]:
        """Views of a vector as (units, steps, entries) and (steps, shared entries)."""
        steps, blocks = self.steps[axis], self.bands[0].blocks
        own, shared = blocks.own.shape[axis], blocks.shared.shape[axis]
        count = self.listed * steps * own
        return vector[:count].reshape(self.listed, steps, own), vector[count:].reshape(
            steps, shared
        )


def _times(block: Floats, each: Floats) -> Floats:
    units, steps, columns = each.shape
    return (each.reshape(units * steps, columns) @ block.T).reshape(units, steps, len(block))
