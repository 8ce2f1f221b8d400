"""Many small symmetric matrices, partly inverted side by side."""

import numpy as np

from dmpc.linalg.compiler import kernel
from network.message import Floats, Ints

_TILE = 64
# Keeps a pivot positive beside a huge weight.
_DEFINITE = 1 + 1e-14


def packed_places(size: int) -> Ints:
    """Where each entry of a symmetric matrix stands in its upper triangle, read row by row."""
    places, upper = np.empty((size, size), dtype=np.int64), np.triu_indices(size)
    places[upper] = places.T[upper] = np.arange(len(upper[0]))
    return places


@kernel
def swept(base: Floats, rows: Floats, weights: Floats, places: Ints, pivots: int) -> Floats:
    """For each row w of weights, base + rows' diag(w) rows is [[M, B'], [B, C]]. This gives the
    triangles of [[M^-1, -M^-1 B'], [., B M^-1 B' - C]].

    M is definite and has `pivots` rows, and `base` is a triangle. Inner loops run over a tile.
    """
    size, count, entries = len(places), len(weights), len(base)
    tile = min(count, _TILE)  # A loop of fixed length would be unrolled, and not vectorised.
    triangles, work = np.empty((count, entries)), np.empty((entries, tile))
    column, scaled, weight = np.empty((size, tile)), np.empty((size, tile)), np.empty(tile)
    for first in range(0, count, tile):
        for entry in range(entries):
            for lane in range(tile):
                work[entry, lane] = base[entry]
        for row in range(len(rows)):
            for lane in range(tile):
                weight[lane] = weights[min(first + lane, count - 1), row]
            for i in range(size):
                for j in range(i, size if rows[row, i] else i):
                    share, entry = rows[row, i] * rows[row, j], places[i, j]
                    share *= _DEFINITE if i == j else 1.0
                    for lane in range(tile if share else 0):
                        work[entry, lane] += share * weight[lane]
        for k in range(pivots):
            for lane in range(tile):
                weight[lane] = 1 / work[places[k, k], lane]
            for i in range(size):
                entry = places[i, k]
                for lane in range(tile):
                    column[i, lane] = work[entry, lane] if i != k else -1.0
                    scaled[i, lane] = column[i, lane] * weight[lane]
            entry = 0
            for i in range(size):
                for j in range(i, size):
                    for lane in range(tile):
                        work[entry, lane] -= scaled[i, lane] * column[j, lane]
                    entry += 1
            for i in range(size):
                entry = places[i, k]
                for lane in range(tile):
                    work[entry, lane] = scaled[i, lane]
        for lane in range(min(tile, count - first)):
            for entry in range(entries):
                triangles[first + lane, entry] = -work[entry, lane]
    return triangles
