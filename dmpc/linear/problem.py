"""`dmpc.LinearProblem`: MPC of one linear system.

    x(k+1) = A x(k) + B u(k) + d(k)

With errors ex = x - x_ref and eu = u - u_ref, it pays ex'Q ex for k = 1..N-1 and ex'P ex at N; and
eu'R eu + 2 x'S u, and R_rate on the input's change, for k = 0..N-1; and the linear prices.
"""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from dmpc.errors import InputError, unknown
from dmpc.linear.regulator import EndlessRegulator
from dmpc.modelling.state_space import discrete_matrices
from dmpc.problems.arrays import (
    check_values,
    describe_shape,
    numbers,
    read_array,
    read_horizon,
    require_room,
    unit_diagonal,
)
from dmpc.problems.terminal import NoTerminalError
from network.message import Floats, Mask

MATRICES = {"A": "xx", "B": "xu", "Q": "xx", "P": "xx", "R": "uu", "S": "xu", "C": "yx", "D": "yu"}
"""The spaces of each one's rows and columns."""
BOUNDS = tuple(f"{space}_{side}" for space in "xuy" for side in ("min", "max"))
SIGNALS = ("d", "x_ref", "u_ref", "x_price", "u_price")
"""Like the bounds, each has a row for each step. Those of states are for x(1)..x(N)."""


@dataclass(frozen=True, eq=False, kw_only=True)
class LinearProblem:
    """An MPC problem of one linear system, for `solve`.

    The system has n states, m inputs and p outputs, and the horizon is N. With the errors ex = x -
    x_ref and eu = u - u_ref, and the input's change du(k) = u(k) - u(k-1), it is

        minimise    sum over k = 1..N-1 of ex'Q ex  +  ex(N)'P ex(N)
                    + sum over k = 0..N-1 of (eu'R eu + 2 x'S u + du'R_rate du)  +  linear costs
        subject to  x(k+1) = A x(k) + B u(k) + d(k),  and the bounds below.

    Any matrix but P and T may be a list of N, one for each of the steps 0 to N - 1. A forecast,
    reference, linear cost or bound is one row for every step, or N rows: those of states are for
    x(1) to x(N). What is left out is zero, or no bound. Arrays are stored as NumPy ones.

    Parameters
    ----------
    horizon : int
        N, the number of steps that are planned.
    A, B : array_like, shapes (n, n) and (n, m)
        The dynamics, in discrete time.
    Q, R : array_like, shapes (n, n) and (m, m)
        The weights of states and inputs: symmetric and positive semidefinite.
    x0 : array_like, shape (n,)
        The state now.
    P : array_like of shape (n, n), or "lqr", optional
        The terminal weight, by default Q. "lqr" is the cost of going on for ever without
        constraints. With shape (n + m, n + m), it weighs ex(N) and eu(N-1) together.
    S : array_like, shape (n, m), optional
        The cross weight. [Q S; S' R] must be positive semidefinite.
    d : array_like, shape (n,) or (N, n), optional
        The forecast of the disturbance.
    x_ref, x_price : array_like, shape (n,) or (N, n), optional
        The states' reference, and their linear cost x_price'x.
    u_ref, u_price : array_like, shape (m,) or (N, m), optional
        The inputs' reference, and their linear cost u_price'u.
    x_min, x_max : array_like, shape (n,) or (N, n), optional
        The bounds on states. An entry that is None or infinite is no bound.
    u_min, u_max : array_like, shape (m,) or (N, m), optional
        The bounds on inputs, which are always hard.
    soft_weight : float, optional
        The weight of the squared violation of the state bounds. By default they are hard.
    C, D : array_like, shapes (p, n) and (p, m), optional
        The outputs y(k) = C x(k) + D u(k), for k = 0..N-1.
    y_min, y_max : array_like, shape (p,) or (N, p), optional
        The bounds on those outputs.
    T : array_like of shape (rows, n), or "invariant", optional
        The terminal set t_min <= T x(N) <= t_max. "invariant" is the largest invariant set of the
        LQR. With n + m columns, it bounds x(N) and u(N-1) together.
    t_min, t_max : array_like, shape (rows,), optional
        The bounds of the terminal set.
    R_rate : array_like, shape (m, m), optional
        The weight of the inputs' change.
    rate_min, rate_max : array_like, shape (m,) or (N, m), optional
        The bounds on the inputs' change in one step.
    u_previous : array_like, shape (m,), optional
        u(-1), from which the first change is measured.
    blocks : sequence of int, optional
        Move blocking: for how many steps each move is held. The last is held to the end.
    symmetry : dict, optional
        For the symmetric methods: the number of identical "units", each one's numbers of "states",
        "inputs" and "outputs", and their "group". By default it is sought.

    Raises
    ------
    InputError
        If a shape or a value is wrong, or there is no such terminal cost or set as is asked for.

    Examples
    --------
    >>> cart = dmpc.LinearProblem(
    ...     horizon=15, A=[[1, 1], [0, 1]], B=[[0.5], [1]], Q=[[1, 0], [0, 1]], R=[[1]],
    ...     x0=[-5, 0], u_min=[-1], u_max=[1], P="lqr",
    ... )
    >>> round(dmpc.solve(cart).u0[0], 4)
    1.0
    """

    horizon: int
    A: Any
    B: Any
    Q: Any
    R: Any
    x0: Any
    P: Any = None
    S: Any = None
    d: Any = None
    x_ref: Any = None
    u_ref: Any = None
    x_price: Any = None
    u_price: Any = None
    x_min: Any = None
    x_max: Any = None
    u_min: Any = None
    u_max: Any = None
    soft_weight: Any = None
    C: Any = None
    D: Any = None
    y_min: Any = None
    y_max: Any = None
    T: Any = None
    t_min: Any = None
    t_max: Any = None
    R_rate: Any = None
    rate_min: Any = None
    rate_max: Any = None
    u_previous: Any = None
    blocks: Any = None
    symmetry: Any = None

    def __post_init__(self) -> None:
        given = {key.name: getattr(self, key.name) for key in fields(self)}
        horizon = read_horizon(self.horizon)
        requests = {key: given.pop(key) for key in "PT" if isinstance(given[key], str)}
        for key, word in requests.items():
            if word != (known := "lqr" if key == "P" else "invariant"):
                raise InputError(f"{key}: {unknown('request', word, [known])}")
        sizes = _sizes(given)
        require_room(horizon, sum(sizes[space] for space in "xuy"))
        shapes = {**MATRICES, "R_rate": "uu", "T": "tx"}
        sizes["z"] = sizes["x"] + sizes["u"]  # x(N) with u(N-1)
        for key, spaces in (("P", "zz"), ("T", "tz")):
            if given.get(key) is not None and numbers(given, key, "").shape[-1:] == (sizes["z"],):
                shapes[key] = spaces
        arrays = {
            key: _matrix(given, key, [sizes[s] for s in shapes[key]], horizon) for key in shapes
        }
        for key in (*BOUNDS, *SIGNALS, "rate_min", "rate_max", "t_min", "t_max"):
            size = sizes[{"d": "x", "r": "u"}.get(key[0], key[0])]
            arrays[key] = read_array(given, key, (1 if key[0] == "t" else horizon, size), "")
        if given.get("P") is None:
            arrays["P"] = arrays["Q"][-1:]
        lone = {"x0": (sizes["x"],), "u_previous": (sizes["u"],), "soft_weight": ()}
        defaults = {"u_previous": np.zeros(sizes["u"]), "soft_weight": np.inf}
        given |= {key: value for key, value in defaults.items() if given[key] is None}
        arrays |= {key: read_array(given, key, shape, "")[None] for key, shape in lone.items()}
        check_values(arrays, refuse_entry)
        _check_cross_weight(arrays)
        arrays |= {key: arrays[key][0] for key in (*lone, "P", "T", "t_min", "t_max")}
        for key, value in (arrays | {"horizon": horizon, "blocks": _blocks(self.blocks)}).items():
            object.__setattr__(self, key, value)
        if requests:
            self._design_terminal(requests)

    @classmethod
    def from_state_space(cls, system: Any, step_s: float | None = None, **keys: Any) -> Self:
        """Make a problem whose A, B, C and D are those of a python-control or SciPy system.

        Parameters
        ----------
        system : state-space system
            A continuous one is sampled with a zero-order hold.
        step_s : float, optional
            The sampling time in seconds, which a continuous system needs.
        **keys
            The other arguments of `LinearProblem`: at least `horizon`, `Q`, `R` and `x0`.

        Returns
        -------
        LinearProblem
            Its `y_min` and `y_max` bound the system's outputs.

        Raises
        ------
        InputError
            If `system` is no such system, or `step_s` is missing or differs from its own.
        """
        a, b, c, d = discrete_matrices(system, step_s)
        return cls(A=a, B=b, C=c, D=d, **keys)

    def _design_terminal(self, requests: dict[str, str]) -> None:
        try:
            regulator = EndlessRegulator(last_step(self))
            found = regulator.terminal_set() if "T" in requests else {}
            found |= regulator.terminal_cost() if "P" in requests else {}
        except NoTerminalError as error:
            raise InputError(f"{' and '.join(requests)}: {error}") from None
        for key, value in found.items():
            whole = np.vstack([getattr(self, key)[:-1], value]) if key in SIGNALS else value
            object.__setattr__(self, key, whole)


def change_limits(problem: LinearProblem) -> tuple[Floats, Floats]:
    """The least and most that each input may change at each step, by its rate and `blocks`."""
    held = np.zeros((problem.horizon, 1), dtype=np.bool_)
    if problem.blocks is not None:
        moves = np.append(0, np.cumsum(problem.blocks[:-1]))
        held[:, 0] = ~np.isin(np.arange(problem.horizon), moves)
    return (
        np.where(held, np.maximum(problem.rate_min, 0), problem.rate_min),
        np.where(held, np.minimum(problem.rate_max, 0), problem.rate_max),
    )


def last_step(problem: LinearProblem) -> dict[str, Floats]:
    """The last step's value of each matrix, bound and signal that has one for every step."""
    keys = *"ABCDQRS", "R_rate", "rate_min", "rate_max", *BOUNDS, *SIGNALS
    return {key: getattr(problem, key)[-1] for key in keys}


def refuse_entry(key: str, bad: Mask, cause: str) -> None:
    if bad.any():
        entry = np.argwhere(bad)[0][int(len(bad) == 1) :]
        raise InputError(f"{key}{''.join(f'[{index}]' for index in entry)} {cause}")


def _sizes(given: dict[str, Any]) -> dict[str, int]:
    def extent(key: str, axis: int) -> int:
        return 0 if given.get(key) is None else np.atleast_2d(numbers(given, key, "")).shape[axis]

    sizes = {"x": extent("A", -2), "u": extent("B", -1), "t": extent("T", -2)}
    if not (sizes["x"] and sizes["u"]):
        raise InputError("A and B need at least one state and one input")
    return sizes | {"y": extent("C", -2) or extent("D", -2)}


def _matrix(given: dict[str, Any], key: str, shape: list[int], horizon: int) -> Floats:
    """With a leading axis: of 1, or of N if it varies."""
    if given.get(key) is None:
        return np.zeros((1, *shape))
    array = numbers(given, key, "")
    stacked = array if array.ndim == 3 else array[None]
    if not array.size and 0 in shape:
        return np.zeros((1, *shape))
    if list(stacked.shape[1:]) != shape or len(stacked) not in (1, 1 if key in "PT" else horizon):
        either = "" if key in "PT" else f", or {horizon} of them"
        raise InputError(
            f"{key} has the wrong shape: expected {describe_shape(tuple(shape))}{either}, "
            f"found {describe_shape(array.shape)}"
        )
    return stacked


def _check_cross_weight(arrays: dict[str, Floats]) -> None:
    if arrays["S"].any():
        steps = max(len(arrays[key]) for key in "QSR")
        q, s, r = (np.broadcast_to(arrays[key], (steps, *arrays[key].shape[1:])) for key in "QSR")
        least = np.linalg.eigvalsh(unit_diagonal(np.block([[q, s], [s.mT, r]])))[:, 0]
        refuse_entry("S", least < -1e-9, "makes [Q S; S' R] indefinite")


def _blocks(blocks: Any) -> Any:
    if blocks is None:
        return None
    counts = numbers({"blocks": blocks}, "blocks", "")
    if counts.ndim != 1 or not len(counts) or not (counts >= 1).all() or (counts % 1).any():
        raise InputError(f"blocks should be a list of whole numbers of 1 or more, not {blocks!r}")
    return counts.astype(np.int64)
