"""The star problem: leaves with their own dynamics, coupled only by the hub's inputs.

    x_i(k+1) = A_i x_i(k) + B_i u_i(k) + B_hub,i v(k) + d_i(k)

Each leaf pays x'Qx for k = 1..N-1, x(N)'P x(N), u'Ru for k = 0..N-1, its linear prices, and
`soft_weight` times the squared violations of its state bounds. The hub pays v'Rv and its price.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from dmpc.errors import InputError
from dmpc.problems.arrays import check_values
from network.message import Floats, Mask


@dataclass(frozen=True, eq=False)
class HubModel:
    """The hub's m inputs. Bounds and prices are (N, m), and an infinite bound is no bound."""

    R: Floats
    u_min: Floats
    u_max: Floats
    u_price: Floats


@dataclass(frozen=True, eq=False)
class LeafGroup:
    """Leaves of one shape, stacked on a first axis. Bounds, prices and d are (leaves, N, size)."""

    names: Sequence[str]
    A: Floats
    B: Floats
    B_hub: Floats
    Q: Floats
    P: Floats
    R: Floats
    x0: Floats
    d: Floats
    x_min: Floats
    x_max: Floats
    u_min: Floats
    u_max: Floats
    x_price: Floats
    u_price: Floats
    soft_weight: Floats
    """For each leaf. Infinite makes its state bounds hard."""

    def __len__(self) -> int:
        return len(self.names)

    @property
    def states(self) -> int:
        return self.A.shape[-1]

    @property
    def inputs(self) -> int:
        return self.B.shape[-1]

    def take(self, leaves: slice) -> LeafGroup:
        return LeafGroup(**{key.name: getattr(self, key.name)[leaves] for key in fields(self)})


def array_shapes(horizon: int, states: int, inputs: int, hub_inputs: int) -> dict[str, Any]:
    """The shape of each of one leaf's arrays."""
    return {
        **dict.fromkeys(("A", "Q", "P"), (states, states)),
        "B": (states, inputs),
        "B_hub": (states, hub_inputs),
        "R": (inputs, inputs),
        "x0": (states,),
        **dict.fromkeys(("d", "x_min", "x_max", "x_price"), (horizon, states)),
        **dict.fromkeys(("u_min", "u_max", "u_price"), (horizon, inputs)),
        "soft_weight": (),
    }


@dataclass(frozen=True, eq=False)
class StarProblem:
    """A linear-quadratic MPC problem whose leaves are coupled only by the hub's inputs.

    Leaf i has the states x, its own inputs u and a forecast d, and all feel the hub's inputs v:

        x_i(k+1) = A_i x_i(k) + B_i u_i(k) + B_hub,i v(k) + d_i(k)

    Costs are quadratic and linear, and bounds are on single variables. Make one with `load_problem`
    or a function of `dmpc.families`, and give it to `solve`.

    Parameters
    ----------
    horizon : int
        N, the number of steps that are planned.
    hub : HubModel
        The weight R of the hub's m inputs, shape (m, m), and their bounds and linear costs, each of
        shape (N, m).
    groups : sequence of LeafGroup
        The leaves in order. Each group stacks the arrays of leaves that have the same sizes.

    Raises
    ------
    InputError
        If there is no leaf or no step, or an array has a wrong shape or value.
    """

    horizon: int
    hub: HubModel
    groups: Sequence[LeafGroup]

    def __post_init__(self) -> None:
        if self.horizon < 1 or not self.leaves:
            raise InputError("a problem needs a horizon of at least 1 and at least one leaf")
        hub_shapes = array_shapes(self.horizon, 0, self.hub_inputs, 0)
        hub = {key.name: getattr(self.hub, key.name)[None] for key in fields(self.hub)}
        _check(hub, hub_shapes, None, 0)
        first = 0
        for group in self.groups:
            shapes = array_shapes(self.horizon, group.states, group.inputs, self.hub_inputs)
            _check({key: getattr(group, key) for key in shapes}, shapes, group.names, first)
            first += len(group)

    @property
    def leaves(self) -> int:
        """The number of leaves, in all groups together."""
        return sum(len(group) for group in self.groups)

    @property
    def hub_inputs(self) -> int:
        """The number of the hub's inputs at one step."""
        return len(self.hub.R)


def take_leaves(groups: Sequence[LeafGroup], leaves: range) -> list[LeafGroup]:
    """The groups cut down to a run of leaves."""
    taken, first = [], 0
    for group in groups:
        start, stop = max(leaves.start - first, 0), min(leaves.stop - first, len(group))
        if start < stop:
            taken.append(group.take(slice(start, stop)))
        first += len(group)
    return taken


def leaf_place(index: int, name: str) -> str:
    return f"leaves[{index}] ({name})"


def _check(
    arrays: dict[str, Floats], shapes: dict[str, Any], names: Sequence[str] | None, first: int
) -> None:
    """Check stacked leaves, or the hub if there are no names."""

    def refuse(key: str, bad: Mask, cause: str) -> None:
        if bad.any():
            leaf, *entry = np.argwhere(bad)[0]
            place = "hub" if names is None else leaf_place(first + leaf, names[leaf])
            raise InputError(f"{place}: {key}{''.join(f'[{i}]' for i in entry)} {cause}")

    count = 1 if names is None else len(names)
    for key, array in arrays.items():
        if array.shape != (count, *shapes[key]):
            cause = f"has shape {array.shape[1:]} for {len(array)}, not {shapes[key]} for {count}"
            refuse(key, np.array([True]), cause)
    check_values(arrays, refuse)
