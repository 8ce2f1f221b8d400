"""A plain QP, in the convention of qpsolvers."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from dmpc.errors import InputError, unknown
from dmpc.linalg.pattern import Pattern
from dmpc.linalg.sparse_ldl import SparseLdl
from dmpc.linear.qp import GENERAL, Matrices, Qp
from dmpc.problems.archive import Archive
from dmpc.problems.arrays import describe_shape
from network.message import Floats, Mask

# Files write "no bound" as a huge number, too.
_ENDLESS = 1e20
_ROUNDING_OF_LIMITS = 1e-14
# Rounding may leave this much in the scaled Hessian, whose largest entries are near 1.
_MOST_ASYMMETRY, _ROUNDING, _ROUNDING_OF_DIAGONAL = 1e-6, 1e-13, 1e-8


@dataclass(frozen=True, eq=False)
class QuadraticProgram:
    """A plain convex quadratic programme for `solve`, in the convention of qpsolvers.

        minimise x'Px / 2 + q'x    subject to    Gx <= h,    Ax = b,    lb <= x <= ub

    Matrices may be dense or sparse. A limit that is infinite, or 1e20 and beyond, is no limit. The
    result's `u0` is the whole of x.

    Parameters
    ----------
    P : array_like or sparse matrix, shape (n, n)
        The Hessian: symmetric and positive semidefinite.
    q : array_like, shape (n,)
        The linear cost.
    G, h : array_like, shapes (inequalities, n) and (inequalities,), optional
        The inequalities. Give both or neither.
    A, b : array_like, shapes (equations, n) and (equations,), optional
        The equations. Give both or neither.
    lb, ub : array_like, shape (n,), optional
        The lower and the upper bounds on x.

    Raises
    ------
    InputError
        If a shape or a value is wrong, the bounds are crossed, or the problem is not convex.

    Examples
    --------
    >>> qp = dmpc.QuadraticProgram(P=[[1, 0], [0, 1]], q=[0, 0], A=[[1, 1]], b=[2])
    >>> [round(x, 4) for x in dmpc.solve(qp).u0]
    [1.0, 1.0]
    """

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
        scale = sparse.diags_array(self.qp().scales.variables)
        if abs(scale @ (self.P - self.P.T) @ scale).max() > _MOST_ASYMMETRY:
            raise InputError("P is not symmetric")
        if not is_convex(self.qp()):
            raise InputError("P is not positive semidefinite")

    @classmethod
    def from_archive(cls, file: Archive) -> Self:
        """Read one from an open `.npz` file. `load_problem` does this, given the file's name.

        Parameters
        ----------
        file : Archive
            It has the arrays P and q, and any of the others, under those names.

        Returns
        -------
        QuadraticProgram
            Arrays of other names are ignored.

        Raises
        ------
        InputError
            If P or q is missing, an array is wrong, or a name differs from one of ours only in
            case.
        """
        known = [key.name for key in fields(cls)]
        for key in set(file.keys) - set(known):
            # Other arrays may ride along, but not under a name that was meant for one of ours.
            if key.lower() in map(str.lower, known):
                raise InputError(unknown("array", key, known))
        return cls(file.need("P"), file.need("q"), *map(file.get, known[2:]))

    def qp(self) -> Qp:
        """Give the problem in the form that the solvers work on.

        Returns
        -------
        Qp
            Its inequalities and bounds are rows of one matrix, less those that limit nothing.
        """
        return self._qp

    @cached_property
    def _qp(self) -> Qp:
        size, limited = len(self.q), np.isfinite(self.h) & ~_says_nothing(self.G, self.h)
        held = ~_says_nothing(self.A, -np.abs(self.b))
        boxed = np.isfinite(self.lb) | np.isfinite(self.ub)
        rows = sparse.vstack([self.G[limited], sparse.eye_array(size, format="csr")[boxed]], "csr")
        picked = np.append(np.full(limited.sum(), GENERAL), np.flatnonzero(boxed))
        hessian = sparse.csr_array((self.P + self.P.T) / 2)
        matrices = Matrices(
            hessian, self.A[held], rows, np.arange(len(picked)), picked, np.arange(size)
        )
        lower = np.append(np.full(limited.sum(), -np.inf), self.lb[boxed])
        return Qp(
            matrices, self.q, 0.0, self.b[held], lower, np.append(self.h[limited], self.ub[boxed])
        )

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


def _says_nothing(matrix: sparse.csr_array, limits: Floats) -> Mask:
    """The rows that read 0 <= limit and are true, but for rounding in the limits.

    Condensing makes such a row of a bound on the first state, which may lie just on that bound.
    """
    others = np.abs(limits[np.isfinite(limits) & (limits != 0)])
    rounding = _ROUNDING_OF_LIMITS * np.median(others) if len(others) else 0.0
    return (abs(matrix) @ np.ones(matrix.shape[1]) == 0) & (limits >= -rounding)


def _real(value: Any, key: str) -> Floats:
    array = np.asarray(value)
    if array.dtype.kind not in "fiub":
        raise InputError(f"{key} should hold real numbers, not {array.dtype}")
    return array.astype(np.float64)


def is_convex(qp: Qp) -> bool:
    """By the signs of the scaled Hessian's pivots, so that the variables' units do not matter."""
    hessian = qp.matrices.scaled(qp.scales)[0]
    shift = _ROUNDING_OF_DIAGONAL * np.abs(hessian.diagonal()) + _ROUNDING
    lower = sparse.coo_array(sparse.tril(hessian + sparse.diags_array(shift)))
    pattern = Pattern(lower.row.astype(np.int64), lower.col.astype(np.int64), lower.shape)
    ldl = SparseLdl(pattern)
    ldl.factorise(pattern.summed(lower.data))
    return bool((ldl.inverse_pivots > 0).all())
