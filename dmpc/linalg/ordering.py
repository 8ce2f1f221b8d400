"""An order of elimination that keeps a sparse factor small, and that factor's pattern."""

import numpy as np
import pymetis
import qdldl
from scipy import sparse

from dmpc.linalg.compiler import kernel
from dmpc.linalg.pattern import Pattern
from network.message import Ints

# Above this many multiplications, minimum degree seldom wins, and is slow to try.
_DISSECTION_ALONE_FROM = 3e7


def choose_order(lower: Pattern) -> tuple[Ints, sparse.csc_array]:
    """The cheaper of METIS's nested dissection and QDLDL's minimum degree.

    Also gives the factor's pattern below its diagonal, in that order.
    """
    size, apart = lower.shape[0], lower.rows != lower.columns
    edges = sparse.csr_array(
        (np.ones(apart.sum()), (lower.rows[apart], lower.columns[apart])), lower.shape
    )
    graph = sparse.csr_array(edges + edges.T)
    if not graph.nnz:
        return np.arange(size), sparse.csc_array(lower.shape)
    order, _ = pymetis.nested_dissection(pymetis.CSRAdjacency(graph.indptr, graph.indices))
    tried = [_with_factor(graph, np.asarray(order, dtype=np.int64))]
    if _work(tried[0]) < _DISSECTION_ALONE_FROM:
        dominant = sparse.csc_array(edges.T + 2.0 * size * sparse.eye_array(size))
        order = qdldl.Solver(dominant, upper=True).factors()[2]
        tried.append(_with_factor(graph, np.asarray(order, dtype=np.int64)))
    return min(tried, key=_work)


def _work(ordered: tuple[Ints, sparse.csc_array]) -> float:
    return float(np.sum(np.diff(ordered[1].indptr).astype(np.float64) ** 2))


def _with_factor(graph: sparse.csr_array, order: Ints) -> tuple[Ints, sparse.csc_array]:
    permuted = graph[order][:, order]
    starts, columns = _factor_rows(
        permuted.indptr.astype(np.int64), permuted.indices.astype(np.int64)
    )
    by_rows = sparse.csr_array(
        (np.ones(len(columns), dtype=np.bool_), columns, starts), graph.shape
    )
    return order, by_rows.tocsc()


@kernel
def _factor_rows(starts: Ints, neighbours: Ints) -> tuple[Ints, Ints]:
    """Row i of the factor is the paths up the elimination tree from its earlier neighbours."""
    size = len(starts) - 1
    parent, seen = np.full(size, -1), np.full(size, -1)
    ends, columns, count = (
        np.zeros(size + 1, np.int64),
        np.empty(len(neighbours) + size, np.int64),
        0,
    )
    for row in range(size):
        if count + row > len(columns):
            longer = np.empty(2 * len(columns), np.int64)
            for k in range(count):
                longer[k] = columns[k]
            columns = longer
        for node in neighbours[starts[row] : starts[row + 1]]:
            while node < row and seen[node] != row:
                columns[count], seen[node] = node, row
                count += 1
                if parent[node] < 0:
                    parent[node] = row
                node = parent[node]
        ends[row + 1] = count
    return ends, columns[:count]
