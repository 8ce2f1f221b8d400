"""`dmpc.SymmetricProblem`: a linear problem of identical units, with its matrices stored once."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from dmpc.errors import InputError
from dmpc.linear.problem import BOUNDS, MATRICES, SIGNALS, LinearProblem, refuse_entry
from dmpc.problems.arrays import (
    check_keys,
    check_values,
    numbers,
    read_array,
    read_horizon,
    require_room,
)
from network.message import Floats
from plants.blocks import PLACES, Blocks

MOST_UNITS, MOST_EXPANDED = 1_000_000, 3000
# Shares of a weight's diagonal. A zero on it stands for the last share of the largest root there.
_MOST_ASYMMETRY, _ROUNDING, _NO_WEIGHT = 1e-6, 1e-9, 1e-8


@dataclass(frozen=True, eq=False, kw_only=True)
class SymmetricProblem:
    """A `LinearProblem` of identical units and a shared part, with each matrix stored once.

    Any two units can trade places without changing the matrices; or, if some matrix has
    `neighbours`, they form a ring that can turn. The methods "admm-symmetric" and "pdip-symmetric"
    make use of that. A matrix is a `Blocks`, or a dict of the same keys.

    Vectors run unit by unit, and end with the shared part. A short vector has only one unit's
    entries, which stand for all units, and then the shared part's. Any vector but `x0` is one row
    for every step, or N rows. What is left out is zero, or no bound.

    Parameters
    ----------
    units : int
        The number of units, at least 2.
    horizon : int
        N, the number of steps that are planned.
    A, B : Blocks
        The dynamics x(k+1) = A x(k) + B u(k) + d(k).
    Q, R : Blocks
        The weights of states and inputs: symmetric and positive semidefinite as whole matrices.
    x0 : array_like
        The state now, whole or short.
    P : Blocks, optional
        The terminal weight, by default Q.
    S : Blocks, optional
        The weight of the cross term 2 x'S u.
    C, D : Blocks, optional
        The outputs y(k) = C x(k) + D u(k), for k = 0..N-1.
    d : array_like, optional
        The forecast of the disturbance, whole or short.
    x_ref, u_ref : array_like, optional
        The references of states and inputs, whole or short.
    x_price, u_price : array_like, optional
        The linear costs of states and inputs, whole or short.
    x_min, x_max, u_min, u_max, y_min, y_max : array_like, optional
        The hard bounds on states, inputs and outputs. They are short, since all units share them.

    Raises
    ------
    InputError
        If the blocks' sizes do not agree, or a shape or a value is wrong.

    Examples
    --------
    >>> rooms = dmpc.SymmetricProblem(
    ...     units=500, horizon=8, A=dmpc.Blocks([[0.9]], other=[[1e-4]]), B=dmpc.Blocks([[0.2]]),
    ...     Q=dmpc.Blocks([[1]]), R=dmpc.Blocks([[1]]), x0=[2.0], u_min=[-1], u_max=[1],
    ... )
    >>> rooms.sizes["x"], rooms.x0.shape
    ((1, 0), (500,))
    """

    units: int
    horizon: int
    A: Any
    B: Any
    Q: Any
    R: Any
    x0: Any
    P: Any = None
    S: Any = None
    C: Any = None
    D: Any = None
    d: Any = None
    x_ref: Any = None
    u_ref: Any = None
    x_price: Any = None
    u_price: Any = None
    x_min: Any = None
    x_max: Any = None
    u_min: Any = None
    u_max: Any = None
    y_min: Any = None
    y_max: Any = None
    sizes: dict[str, tuple[int, int]] = field(init=False)
    """For each of "x", "u" and "y": how many entries a unit has, and how many the shared part."""

    def __post_init__(self) -> None:
        units = self.units
        if isinstance(units, bool) or not (
            isinstance(units, int | np.integer) and 2 <= units <= MOST_UNITS
        ):
            raise InputError(
                f"units must be a whole number from 2 to {MOST_UNITS:,}, not {units!r}"
            )
        given = {key.name: getattr(self, key.name) for key in fields(self) if key.init}
        horizon = read_horizon(self.horizon)
        given["P"] = self.Q if self.P is None else self.P
        blocks = {key: _read_blocks(key, given[key]) for key in MATRICES}
        sizes = _sizes(blocks)
        require_room(horizon, sum(int(units) * own + shared for own, shared in sizes.values()))
        found: dict[str, Any] = {"horizon": horizon, "sizes": sizes}
        found |= {key: blocks[key].filled(*(sizes[s] for s in MATRICES[key])) for key in MATRICES}
        arrays = {key: read_array(given, key, (horizon, sum(sizes[key[0]])), "") for key in BOUNDS}
        for key in (*SIGNALS, "x0"):
            own, shared = sizes["x" if key == "d" else key[0]]
            is_short = given[key] is None or numbers(given, key, "").shape[-1:] == (own + shared,)
            width = own + shared if is_short else units * own + shared
            array = read_array(given, key, (width,) if key == "x0" else (horizon, width), "")
            arrays[key] = spread(array, own, units) if is_short else array
        check_values(arrays | {"x0": arrays["x0"][None]}, refuse_entry)
        for key, value in (found | arrays).items():
            object.__setattr__(self, key, value)
        self._check_weights()

    @property
    def is_ring(self) -> bool:
        """Whether some matrix has `neighbours`, so that the units form a ring."""
        return any(getattr(self, key).neighbours for key in MATRICES)

    @property
    def can_expand(self) -> bool:
        """Whether it is small enough for `expanded` to write its matrices out."""
        return (
            sum(self.units * own + shared for own, shared in self.sizes.values()) <= MOST_EXPANDED
        )

    @property
    def stored_bytes(self) -> int:
        """The memory that its matrices and bounds take, in bytes."""
        blocks = [getattr(self, key) for key in MATRICES]
        arrays = [
            a for b in blocks for a in (*(getattr(b, k) for k in PLACES), *b.neighbours.values())
        ]
        return sum(array.nbytes for array in (*arrays, *(getattr(self, key) for key in BOUNDS)))

    def mean_matrix(self, key: str) -> Floats:
        """Give the part of a matrix that acts on the units' mean and on the shared part.

        The symmetry splits each matrix into this block and those of `deviation_matrices`.

        Parameters
        ----------
        key : str
            The name of the matrix, such as "A".

        Returns
        -------
        ndarray, shape (unit's rows + shared rows, unit's columns + shared columns)
            It acts on sqrt(units) times the mean, followed by the shared part.
        """
        b, root = getattr(self, key), np.sqrt(self.units)
        own = b.own + (self.units - 1) * b.other + sum(b.neighbours.values())
        return np.block([[own, root * b.from_shared], [root * b.to_shared, b.shared]])

    def deviation_matrices(self, key: str) -> Any:
        """Give the parts of a matrix that act on the units' deviations from their mean.

        Parameters
        ----------
        key : str
            The name of the matrix, such as "A".

        Returns
        -------
        ndarray, shape (blocks, unit's rows, unit's columns)
            One block, which serves all deviations. A ring has a complex block for each spatial
            frequency from 1 to units // 2.
        """
        b = getattr(self, key)
        if not self.is_ring:
            return (b.own - b.other)[None]
        turns = 2j * np.pi * np.arange(1, self.units // 2 + 1)[:, None, None] / self.units
        return (
            b.own
            - b.other
            + 0 * turns
            + sum(np.exp(turns * at) * block for at, block in b.neighbours.items())
        )

    def expanded(self) -> LinearProblem:
        """Write the matrices out in full.

        Returns
        -------
        LinearProblem
            The same problem, with dense matrices.

        Raises
        ------
        InputError
            If it has too many states, inputs and outputs for that; see `can_expand`.
        """
        if not self.can_expand:
            raise InputError(
                f"written out, {self.units:,} units have more than {MOST_EXPANDED:,} states, "
                "inputs and outputs; use admm-symmetric or pdip-symmetric"
            )
        keys = {key: getattr(self, key).dense(self.units) for key in MATRICES}
        keys |= {
            key: spread(getattr(self, key), self.sizes[key[0]][0], self.units) for key in BOUNDS
        }
        return LinearProblem(
            **keys, **{key: getattr(self, key) for key in (*SIGNALS, "x0", "horizon")}
        )

    def _check_weights(self) -> None:
        """Each is judged against its own diagonal, so that the signals' units do not matter."""
        for modes in (lambda key: self.mean_matrix(key)[None], self.deviation_matrices):
            q, s, r, p = map(modes, "QSRP")
            q_size, r_size, p_size = (
                np.abs(np.append(np.diag(b.own), np.diag(b.shared)))[: weight.shape[1]] ** 0.5
                for b, weight in ((self.Q, q), (self.R, r), (self.P, p))
            )
            whole = "[Q S; S' R]", np.block([[q, s], [s.conj().mT, r]]), np.append(q_size, r_size)
            for name, weight, size in (("Q", q, q_size), ("R", r, r_size), ("P", p, p_size), whole):
                size = np.where(size > 0, size, _NO_WEIGHT * (size.max() or 1.0))
                unit = weight / np.outer(size, size)
                if np.abs(unit - unit.conj().mT).max() > _MOST_ASYMMETRY:
                    raise InputError(f"{name} is not a symmetric matrix")
                if np.linalg.eigvalsh(unit).min() < -_ROUNDING:
                    raise InputError(f"{name} is not positive semidefinite")


def spread(short: Floats, own: int, units: int) -> Floats:
    """From one unit's entries and the shared part's, to all. A row that repeats stays one row."""
    if short.ndim == 2 and (short == short[0]).all():
        row = spread(short[0], own, units)
        return np.broadcast_to(row, (len(short), len(row)))
    return np.concatenate([np.tile(short[..., :own], units), short[..., own:]], axis=-1)


def _read_blocks(key: str, value: Any) -> Blocks:
    table = vars(value) if isinstance(value, Blocks) else {} if value is None else value
    check_keys(table, key, (*PLACES, "neighbours"), ())
    ring = table.get("neighbours") or {}
    if not isinstance(ring, Mapping) or not all(
        str(at).removeprefix("-").isdecimal() for at in ring
    ):
        raise InputError(f"{key}: neighbours should map whole offsets to blocks")

    def read(source: Mapping[Any, Any], name: Any) -> Floats:
        block = numbers(source, name, key)
        if block.ndim != 2 or not np.isfinite(block).all():
            raise InputError(f"{key}: {name} should be a matrix of finite numbers")
        return block

    given = {name: read(table, name) for name in PLACES if table.get(name) is not None}
    return Blocks(**given, neighbours={int(at): read(ring, at) for at in ring})


def _sizes(blocks: dict[str, Blocks]) -> dict[str, tuple[int, int]]:
    found: dict[tuple[str, int], tuple[int, str]] = {}
    for key, matrix in blocks.items():
        parts = [(name, getattr(matrix, name), place) for name, place in PLACES.items()]
        for name, block, place in [
            *parts,
            *(("neighbours", b, (0, 0)) for b in matrix.neighbours.values()),
        ]:
            for axis in (0, 1) if block is not None else ():
                size, source = found.setdefault(
                    (MATRICES[key][axis], place[axis]), (block.shape[axis], f"{key}.{name}")
                )
                if size != block.shape[axis]:
                    what = ("rows", "columns")[axis]
                    raise InputError(
                        f"{key}.{name} has {block.shape[axis]} {what}, "
                        f"where {source} makes it {size}"
                    )
    sizes = {s: (found.get((s, 0), (0, ""))[0], found.get((s, 1), (0, ""))[0]) for s in "xuy"}
    if not (sizes["x"][0] and sizes["u"][0]):
        raise InputError("a unit needs at least one state and one input")
    return sizes
