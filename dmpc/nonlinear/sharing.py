"""A programme shared out among leaves. Each has its own copy of whatever its elements touch."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dmpc.linalg.pattern import Pattern, sum_into
from dmpc.nonlinear.direct import load_kernels
from dmpc.nonlinear.evaluation import Evaluator, joined
from dmpc.nonlinear.program import Block, Program
from network.message import Floats, Ints, Message
from network.pieces import Pieces

PARAMETERS, POINT, MULTIPLIERS = "parameters", "point", "multipliers"
VALUES, DERIVATIVES = "values", "derivatives"
# A product with the Hessian, and one with the whole KKT matrix.
DIRECTION, CURVATURE, VECTOR, PRODUCT = "direction", "curvature", "vector", "product"


class Copies(NamedTuple):
    """The originals that the leaves hold, leaf by leaf."""

    originals: Ints
    counts: Ints

    def added_up(self, values: Floats, size: int) -> Floats:
        return sum_into(self.originals, values, size)


@dataclass(frozen=True, eq=False)
class Share:
    """The elements of a run of leaves, indexed by their copies."""

    blocks: Sequence[Block]
    variables: Copies
    parameters: Copies
    rows: Copies

    @staticmethod
    def of(program: Program, leaves: int, split: str, run: range) -> "Share":
        stages = 1 + max(int(block.stage.max()) for block in program.blocks)
        blocks = []
        for block in program.blocks:
            leaf = block.leaf if split == "space" else block.stage * leaves // stages
            if (kept := (leaf >= run.start) & (leaf < run.stop)).any():
                blocks.append(replace(block, leaf=leaf - run.start).take(kept))
        inputs = [(b.leaf, table) for b in blocks for table in (b.variables, b.parameters)]
        variables = _Numbering(inputs, len(run), program.variables)
        parameters = _Numbering(
            [(leaf, -1 - t) for leaf, t in inputs], len(run), program.parameters
        )
        rows = _Numbering([(b.leaf, b.rows) for b in blocks], len(run), program.rows)

        def renumbered(leaf: Ints, table: Ints) -> Ints:
            return np.where(table >= 0, variables(leaf, table), -1 - parameters(leaf, -1 - table))

        local = [
            replace(
                block,
                variables=renumbered(block.leaf, block.variables),
                parameters=renumbered(block.leaf, block.parameters),
                rows=np.where(block.rows >= 0, rows(block.leaf, block.rows), block.rows),
            )
            for block in blocks
        ]
        return Share(local, variables.copies, parameters.copies, rows.copies)

    def evaluator(self) -> Evaluator:
        sizes = len(self.variables.originals), len(self.rows.originals), len(self.rows.counts)
        return Evaluator(self.blocks, *sizes)

    def layouts(self, jacobian: Pattern) -> dict[str, Pieces]:
        """By topic. `DERIVATIVES` are the gradient, the Jacobian and the Hessian's diagonal."""
        variables, rows = self.variables.counts, self.rows.counts
        entries = np.diff(np.searchsorted(jacobian.rows, np.append(0, np.cumsum(rows))))
        return {
            PARAMETERS: Pieces(self.parameters.counts),
            **dict.fromkeys((POINT, DIRECTION, CURVATURE), Pieces(variables)),
            MULTIPLIERS: Pieces(rows),
            VALUES: Pieces(np.ones_like(rows), rows),
            DERIVATIVES: Pieces(variables, entries, variables),
            **dict.fromkeys((VECTOR, PRODUCT), Pieces(variables, rows)),
        }


class _Numbering:
    """Numbers the pairs of a leaf and an index that is not negative."""

    def __init__(self, uses: Sequence[tuple[Ints, Ints]], leaves: int, size: int) -> None:
        self._size = max(size, 1)
        self._keys = np.unique(joined(self._key(leaf, table)[table >= 0] for leaf, table in uses))
        leaf, originals = np.divmod(self._keys, self._size)
        self.copies = Copies(originals, np.bincount(leaf, minlength=leaves))

    def __call__(self, leaf: Ints, table: Ints) -> Ints:
        return np.searchsorted(self._keys, self._key(leaf, table))

    def _key(self, leaf: Ints, table: Ints) -> Ints:
        return leaf[:, None] * self._size + table


class ElementLeaves:
    """The leaf half of `inexact-ipm`: values, derivatives and products of its own elements."""

    def __init__(self, share: Share) -> None:
        self._share = share
        self._heard: dict[str, list[Floats]] = {}
        self._evaluator = evaluator = share.evaluator()
        evaluator.prepare()
        load_kernels()
        self._layouts = share.layouts(evaluator.jacobian)
        self._jacobian, self._lower = evaluator.jacobian.matrix(), evaluator.hessian.matrix()
        self._transposed, self._upper = self._jacobian.T, self._lower.T

    def __reduce__(self) -> tuple[type["ElementLeaves"], tuple[Share]]:
        """Only the share goes to another rank, which builds the rest again."""
        return ElementLeaves, (self._share,)

    def receive(self, message: Message) -> None:
        self._heard[message.topic] = self._layouts[message.topic].unpack(message)

    def reply(self, topic: str) -> Message:
        heard, pack = self._heard, self._layouts[topic].pack
        if topic == PRODUCT:
            x, y = heard[VECTOR]
            return pack(topic, self._curved(x) + self._transposed @ y, self._jacobian @ x)
        if topic == CURVATURE:
            return pack(topic, self._curved(heard[DIRECTION][0]))
        (x,), (parameters,) = heard[POINT], heard[PARAMETERS]
        if topic == VALUES:
            return pack(topic, *self._evaluator.values(x, parameters))
        found = self._evaluator.derivatives(x, parameters, *heard[MULTIPLIERS])
        self._jacobian.data[:], self._lower.data[:] = found.jacobian, found.hessian
        self._diagonal = self._lower.diagonal()
        return pack(topic, found.gradient, found.jacobian, self._diagonal)

    def _curved(self, x: Floats) -> Floats:
        return self._lower @ x + self._upper @ x - self._diagonal * x
