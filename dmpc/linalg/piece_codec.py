"""A leaf's answer in `pdas-compact`, as bytes.

One byte of flags comes first. With `HAS_PIECE`, there follow:

- with `HAS_SETS`, two bits for each variable's set, four to a byte; without, all are free;
- the piece's slope at zero, as little-endian doubles;
- its constant, less that of the leaf's first piece in this step. That first piece sends none.

A first piece without sets has no stiff terms that would magnify rounding, so it sends only the
leading five bytes of each double: a relative error of 2e-9.
"""

import numpy as np
from numpy.typing import NDArray

from dmpc.linalg import tiles as layout
from dmpc.linalg.compiler import inlined, kernel
from dmpc.linalg.lanes import WIDTH, any_of, bit_pairs, rows
from dmpc.linalg.riccati import add_curvature, reduce_backwards
from dmpc.linalg.tiles import SET, Shape, sizes
from network.message import Floats, Ints

Bytes = NDArray[np.uint8]

HAS_PIECE, HAS_SETS, SHORT, UNMET, STUCK = 1, 2, 4, 8, 16
_ALL_FREE = 0b01010101
_SHORT_BYTES = 5
_DROPPED = 8 - _SHORT_BYTES


def set_bytes(variables: int) -> int:
    return -(-variables // 4)


def piece_bytes(owing: Floats, holding: Floats, variables: int, slopes: int, first: bool) -> Ints:
    """What `encode` will write after each leaf's flags."""
    numbers = 8 * (slopes + (not first))
    plain = _SHORT_BYTES * slopes if first else numbers
    return (
        (owing * np.where(holding, set_bytes(variables) + numbers, plain)).astype(np.int64).ravel()
    )


@kernel
def encode(
    models: Floats,
    fields: int,
    tiles: Floats,
    pieces: Floats,
    width: int,
    first: bool,
    starts: Ints,
    out: Bytes,
) -> None:
    """Write each leaf's answer at its start. A piece that is sent is no longer owed."""
    numbers = np.empty(pieces.shape[1])
    raw = numbers[: len(numbers) - first].view(np.uint8)
    horizon = tiles.shape[1]
    packed = np.empty(((horizon * width + 3) // 4, WIDTH))
    for tile in range(len(tiles)):
        own, bits = models[tile, fields:], rows(packed)
        if any_of(rows(own)[layout.OWING] > 0.0):
            for at in range(len(packed)):
                bits[at] = _ALL_FREE
            for k in range(horizon):
                sets = rows(tiles) + (tile * horizon + k) * tiles.shape[2] + SET * width
                for j in range(width):
                    at = k * width + j
                    bits[at >> 2] += sets[j] * (1 << 2 * (at & 3))
        for lane in range(min(WIDTH, len(starts) - tile * WIDTH)):
            start = starts[tile * WIDTH + lane]
            flags = UNMET * own[layout.UNMET, lane] + STUCK * own[layout.STUCK, lane]
            if own[layout.OWING, lane]:
                own[layout.OWING, lane], at = 0.0, start + 1
                flags += HAS_PIECE + HAS_SETS * own[layout.HOLDING, lane]
                for i in range(len(packed) if own[layout.HOLDING, lane] else 0):
                    out[at] = int(packed[i, lane])
                    at += 1
                for i in range(len(numbers)):
                    numbers[i] = pieces[tile, i, lane]
                if first:
                    own[layout.BASELINE, lane] = numbers[-1]
                numbers[-1] -= own[layout.BASELINE, lane]
                if first and not own[layout.HOLDING, lane]:
                    flags += SHORT
                    for i in range(len(numbers) - 1):
                        _copy(raw, 8 * i + _DROPPED, out, at + _SHORT_BYTES * i, _SHORT_BYTES)
                else:
                    _copy(raw, 0, out, at, len(raw))
            out[start] = int(flags)


@inlined
def _copy(source: Bytes, start: int, target: Bytes, at: int, count: int) -> None:
    """Unsigned indices spare the test for a negative one, which would stop vectorisation."""
    for i in range(count):
        target[np.uint64(at + i)] = source[np.uint64(start + i)]


@kernel
def decode(
    data: Bytes, starts: Ints, counts: Ints, sets: Bytes, pieces: Floats, totals: Floats
) -> int:
    """Keep the pieces that came, and add to `totals` those of every leaf that answered.

    `sets` is (tiles, bytes, lanes). Returns all the leaves' flags together.
    """
    flags, raw, width = 0, pieces.ravel().view(np.uint8), sets.shape[1]
    for leaf in range(len(starts)):
        own = data[starts[leaf]] if counts[leaf] else 0
        flags |= own
        if own & HAS_PIECE:
            at = starts[leaf] + 1
            for i in range(width):
                packed = data[np.uint64(at + i)] if own & HAS_SETS else _ALL_FREE
                sets[np.uint64(leaf // WIDTH), i, np.uint64(leaf % WIDTH)] = packed
            at += width if own & HAS_SETS else 0
            pieces[leaf, -1] = 0.0
            row = 8 * leaf * pieces.shape[1]
            if own & SHORT:
                for i in range(pieces.shape[1] - 1):
                    # The middle of what the dropped bytes could have been.
                    raw[row + 8 * i : row + 8 * i + _DROPPED] = 0
                    raw[row + 8 * i + _DROPPED - 1] = 0x80
                    _copy(data, at + _SHORT_BYTES * i, raw, row + 8 * i + _DROPPED, _SHORT_BYTES)
            else:
                _copy(data, at, raw, row, starts[leaf] + counts[leaf] - at)
        for i in range(len(totals) if counts[leaf] else 0):
            totals[i] += pieces[leaf, i]
    return flags


@kernel
def curvature_from_sets(
    shape: Shape, models: Floats, sets: Bytes, tile: Floats, scratch: Floats, curvature: Floats
) -> None:
    """Add the curvature that follows from the models and the packed sets. `tile` is scratch."""
    width, horizon, nothing = sizes(shape)[3], len(tile), np.zeros(len(curvature))
    for index in range(len(models)):
        for k in range(horizon):
            for j in range(width):
                at = k * width + j
                stage = rows(tile) + k * tile.shape[1]
                stage[SET * width + j] = (
                    bit_pairs(sets, index * sets.shape[1] + (at >> 2), at & 3) - 1
                )
        model = rows(models) + index * models.shape[1]
        reduce_backwards(shape, horizon, model, rows(tile), nothing, rows(scratch))
        add_curvature(shape, horizon, model, rows(scratch), curvature)
