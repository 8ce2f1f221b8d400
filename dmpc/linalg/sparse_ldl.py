"""A multifrontal LDL without pivoting, for a symmetric matrix that is factorised many times.

Dense fronts make it several times faster than a column-by-column LDL on a grid in space and time.
Indices in the kernels are unsigned, which spares the checks that would stop vectorisation.
"""

import numpy as np

from dmpc.linalg.compiler import inlined, kernel
from dmpc.linalg.fronts import Fronts, analyse
from dmpc.linalg.pattern import Pattern
from network.message import Floats, Ints

_BLAS_FROM = 4000
_ONE = np.uint64(1)


class SparseLdl:
    def __init__(self, lower: Pattern) -> None:
        fronts, self._places = analyse(lower)
        self._fronts = Fronts._make(part.astype(np.uint64) for part in fronts)
        self._panels, self._blocks = np.empty(fronts.panel_at[-1]), np.empty(fronts.block_at[-1])
        self._scratch = np.empty((2, int(np.diff(fronts.panel_at).max()) + 1))
        self.inverse_pivots = np.empty(lower.shape[0])

    def factorise(self, values: Floats) -> None:
        """`values` are the pattern's. A zero pivot gives an infinite inverse, not an error."""
        self._panels[:] = 0.0
        self._panels[self._places] = values
        _factorise(self._fronts, self._panels, self._blocks, self._scratch, self.inverse_pivots)

    def solve(self, right: Floats) -> Floats:
        return _solve(self._fronts, self._panels, self.inverse_pivots, right, self._scratch[0])


@inlined
def _subtract(
    target: Floats, to: int, source: Floats, start: int, count: int, factor: float
) -> None:
    for k in range(count):
        target[to + k] -= factor * source[start + k]


@inlined
def _add_child(
    in_parent: Ints, first: int, width: int, blocks: Floats, child_block: int,
    panels: Floats, panel: int, block: int, pivots: int, border: int,
) -> None:  # fmt: skip
    for i in range(width):
        row, source = in_parent[first + i], child_block + i * width
        if row < pivots:
            to = panel + row * (pivots + border)
            for k in range(i, width):
                panels[to + in_parent[first + k]] += blocks[source + k]
        else:
            to = block + (row - pivots) * border - pivots
            for k in range(i, width):
                blocks[to + in_parent[first + k]] += blocks[source + k]


@kernel
def _factorise(f: Fronts, panels: Floats, blocks: Floats, scratch: Floats, inverse: Floats) -> None:
    """Leaves D L' in the panels. Only the upper triangles of fronts are used."""
    for front in range(len(f.pivots_at) - 1):
        first, panel, block = f.pivots_at[front], f.panel_at[front], f.block_at[front]
        pivots, border = f.pivots_at[front + 1] - first, f.border_at[front + 1] - f.border_at[front]
        size = pivots + border
        for k in range(border * border):
            blocks[block + k] = 0.0
        for entry in range(f.children_at[front], f.children_at[front + 1]):
            child = f.children[entry]
            width = f.border_at[child + _ONE] - f.border_at[child]
            _add_child(
                f.in_parent, f.border_at[child], width, blocks, f.block_at[child],
                panels, panel, block, pivots, border,
            )  # fmt: skip
        for i in range(pivots):
            row = panel + i * size + i
            for j in range(i):
                above = panel + j * size + i
                if panels[above] != 0:
                    _subtract(
                        panels, row, panels, above, size - i, panels[above] * inverse[first + j]
                    )
            inverse[first + i] = 1 / panels[row]
        if pivots > 3 and pivots * border * border > _BLAS_FROM:
            shape = np.int64(pivots), np.int64(border)
            plain = scratch[0, : pivots * border].reshape(shape)
            scaled = scratch[1, : pivots * border].reshape(shape)
            for j in range(pivots):
                for k in range(border):
                    plain[j, k] = panels[panel + j * size + pivots + k]
                    scaled[j, k] = plain[j, k] * inverse[first + j]
            update = np.dot(scaled.T, plain).ravel()
            for i in range(border):
                _subtract(blocks, block + i * border + i, update, i * border + i, border - i, 1.0)
        else:
            for j in range(pivots):
                for i in range(border):
                    above = panel + j * size + pivots + i
                    factor = panels[above] * inverse[first + j]
                    if factor != 0:
                        _subtract(blocks, block + i * border + i, panels, above, border - i, factor)


@kernel
def _solve(f: Fronts, panels: Floats, inverse: Floats, right: Floats, local: Floats) -> Floats:
    x = np.empty(len(right))
    for i in range(len(x)):
        x[i] = right[f.order[i]]
    fronts = len(f.pivots_at) - 1
    for front in range(fronts):
        first, edge = f.pivots_at[front], f.border_at[front]
        pivots, border = f.pivots_at[front + 1] - first, f.border_at[front + 1] - edge
        for k in range(pivots):
            local[k] = x[first + k]
        for k in range(border):
            local[pivots + k] = 0.0
        for j in range(pivots):
            x[first + j], after = local[j], j + _ONE
            row = f.panel_at[front] + j * (pivots + border)
            _subtract(
                local,
                after,
                panels,
                row + after,
                pivots + border - after,
                local[j] * inverse[first + j],
            )
        for k in range(border):
            x[f.border[edge + k]] += local[pivots + k]
    answer = np.empty(len(right))
    for front in range(fronts - 1, -1, -1):
        first, edge = f.pivots_at[front], f.border_at[front]
        pivots, border = f.pivots_at[front + 1] - first, f.border_at[front + 1] - edge
        for k in range(border):
            local[pivots + k] = x[f.border[edge + k]]
        for back in range(pivots):
            j = pivots - _ONE - back
            row, value = f.panel_at[front] + j * (pivots + border), x[first + j]
            for k in range(j + _ONE, pivots + border):
                value -= panels[row + k] * local[k]
            x[first + j] = local[j] = answer[f.order[first + j]] = value * inverse[first + j]
    return answer
