"""The hub's record, in `pdas-compact`, of each leaf's cost as a quadratic in the hub's inputs."""

import numpy as np

from dmpc.linalg import piece_codec, tiles
from dmpc.linalg.lanes import WIDTH
from dmpc.linalg.leaf_solver import (
    Evaluation,
    Stack,
    empty_curvature,
    stack_by_shape,
    stiffness_at,
)
from dmpc.problems.form import Form
from network.message import Floats, Mask, Message


class _Record:
    def __init__(self, form: Form, stack: Stack) -> None:
        self.stack = stack
        set_bytes = piece_codec.set_bytes(form.horizon * stack.width)
        self.sets = np.zeros((len(stack.models), set_bytes, WIDTH), dtype=np.uint8)
        self.pieces = np.zeros((len(stack.leaves), form.horizon * form.hub_inputs + 1))
        self.tile = tiles.aligned_zeros(form.horizon, stack.stage_rows)


class LeafCosts:
    def __init__(self, form: Form) -> None:
        self._records = [_Record(form, stack) for stack in stack_by_shape(form)]
        self._curvature = empty_curvature(form)
        self._heard, self._level = np.ones(form.leaves, dtype=np.bool_), 0

    def evaluate(self, message: Message, v: Floats, level: int) -> Evaluation:
        """The total cost at v of the leaves that answered."""
        counts, heard = message.piece_sizes, message.heard
        starts, flags, totals = np.cumsum(counts) - counts, 0, np.zeros(len(v) + 1)
        for record in self._records:
            own = record.stack.leaves
            flags |= piece_codec.decode(
                message.data, starts[own], counts[own], record.sets, record.pieces, totals
            )
        reweighted = level != self._level or not np.array_equal(heard, self._heard)
        if reweighted:
            self._reweight(heard, level)
        if reweighted or flags & piece_codec.HAS_PIECE:
            self._rebuild_curvature()
        lower = np.tril(self._curvature.sum(axis=2))
        bend = lower @ v + v @ lower - lower.diagonal() * v
        terms = np.array([totals[-1], totals[:-1] @ v, bend @ v / 2])
        return Evaluation(
            value=terms.sum(),
            size=np.abs(terms).sum(),
            gradient=totals[:-1] + bend,
            curvature=self._curvature,
            unmet=bool(flags & piece_codec.UNMET),
            stuck=bool(flags & piece_codec.STUCK),
        )

    def _reweight(self, heard: Mask, level: int) -> None:
        self._heard, self._level = heard, level
        for stack in (record.stack for record in self._records):
            stack.field(tiles.PRESENT)[:] = stack.in_lanes(heard)
            stack.field(tiles.STIFFNESS)[stack.field(tiles.HARD) > 0] = stiffness_at(level)

    def _rebuild_curvature(self) -> None:
        self._curvature.fill(0.0)
        for record in self._records:
            stack = record.stack
            piece_codec.curvature_from_sets(
                stack.shape, stack.models, record.sets, record.tile, stack.scratch, self._curvature
            )
