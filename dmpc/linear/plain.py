"""A plain QP, in the convention of qpsolvers."""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from scipy import sparse

from dmpc.errors import InputError, unknown
from dmpc.linalg.pattern import Pattern
from dmpc.linalg.sparse_ldl import SparseLdl
from dmpc.linear.qp import Matrices, Qp
from dmpc.problems.archive import Archive
from dmpc.problems.arrays import describe_shape
from network.message import Floats

# Files write "no bound" as a huge number, too.
_ENDLESS = 1e20


@dataclass(frozen=True, eq=False)
class QuadraticProgram:
    """Minimise x'Px / 2 + q'x with Gx <= h, Ax = b and lb <= x <= ub. Matrices may be sparse."""

    P: Any
    q: Any
    G: Any = None
    h: Any = None
    A: Any = None
    b: Any = None
    lb: Any = None
    ub: Any = None

    def __post_init__(self) -> None:
        size = len(self._vector("q", None, 0.0))
        if not size:
            raise InputError("q is empty")
        self._matrix("P", size, size)
        for matrix, vector in ("Gh", "Ab"):
            if (getattr(self, matrix) is None) != (getattr(self, vector) is None):
                raise InputError(f"{matrix} and {vector} go together, but only one is given")
            self._matrix(
                matrix, len(self._vector(vector, None, np.inf if vector == "h" else 0.0)), size
            )
        if (crossed := self._vector("lb", size, -np.inf) > self._vector("ub", size, np.inf)).any():
            raise InputError(f"lb[{crossed.argmax()}] is above ub: the bounds are crossed")
        if abs(self.P - self.P.T).max() > 1e-6 * abs(self.P).max():
            raise InputError("P is not symmetric")
        if not is_convex(self.P):
            raise InputError("P is not positive semidefinite")

    @classmethod
    def from_archive(cls, file: Archive) -> Self:
        known = [key.name for key in fields(cls)]
        for key in set(file.keys) - set(known):
            # Other arrays may ride along, but not under a name that was meant for one of ours.
            if key.lower() in map(str.lower, known):
                raise InputError(unknown("array", key, known))
        return cls(file.need("P"), file.need("q"), *map(file.get, known[2:]))

    def qp(self) -> Qp:
        size, limited = len(self.q), np.isfinite(self.h)
        boxed = np.isfinite(self.lb) | np.isfinite(self.ub)
        rows = sparse.vstack([self.G[limited], sparse.eye_array(size, format="csr")[boxed]], "csr")
        matrices = Matrices((self.P + self.P.T) / 2, self.A, rows, np.arange(rows.shape[0]))
        lower = np.append(np.full(limited.sum(), -np.inf), self.lb[boxed])
        return Qp(matrices, self.q, 0.0, self.b, lower, np.append(self.h[limited], self.ub[boxed]))

    def _vector(self, key: str, size: int | None, missing: float) -> Floats:
        value = getattr(self, key)
        vector = np.full(size or 0, missing) if value is None else _real(value, key).copy()
        if vector.size != max(vector.shape, default=1) or size not in (None, vector.size):
            wanted = "a vector" if size is None else describe_shape((size,))
            raise InputError(f"{key}: expected {wanted}, found {describe_shape(vector.shape)}")
        vector = vector.ravel()
        if missing:
            vector[vector * np.sign(missing) >= _ENDLESS] = missing
        if (bad := ~np.isfinite(vector) & (vector != missing)).any():
            raise InputError(f"{key}[{bad.argmax()}] is {vector[bad.argmax()]}")
        object.__setattr__(self, key, vector)
        return vector

    def _matrix(self, key: str, rows: int, columns: int) -> None:
        value = getattr(self, key)
        if value is None or (not rows and not np.size(value)):
            value = sparse.csr_array((rows, columns))
        value = value if sparse.issparse(value) else np.atleast_2d(_real(value, key))
        if value.shape != (rows, columns):
            raise InputError(
                f"{key}: expected {rows} x {columns}, found {describe_shape(value.shape)}"
            )
        matrix = sparse.csr_array(value, dtype=np.float64)
        if not np.isfinite(matrix.data).all():
            raise InputError(f"{key} holds a number that is not finite")
        object.__setattr__(self, key, matrix)


def _real(value: Any, key: str) -> Floats:
    array = np.asarray(value)
    if array.dtype.kind not in "fiub":
        raise InputError(f"{key} should hold real numbers, not {array.dtype}")
    return array.astype(np.float64)


def is_convex(hessian: sparse.csr_array) -> bool:
    """By the signs of its pivots, with room for rounding."""
    size = np.abs(hessian.diagonal())
    shift = 1e-8 * size + 1e-11 * (size.max() or 1.0)
    lower = sparse.coo_array(sparse.tril(hessian + sparse.diags_array(shift)))
    pattern = Pattern(lower.row.astype(np.int64), lower.col.astype(np.int64), lower.shape)
    ldl = SparseLdl(pattern)
    ldl.factorise(pattern.summed(lower.data))
    return bool((ldl.inverse_pivots > 0).all())
