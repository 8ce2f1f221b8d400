"""Seeded families of made-up problems, for tests, benchmarks and studies."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dmpc.problems.shorthand import uniform_hub, uniform_leaves
from dmpc.problems.star import StarProblem
from network.message import Floats


def paper(zones: int, seed: int = 0) -> StarProblem:
    """Make the random building problem of Koehler's thesis (Table 4.2).

    Each zone has one state within ±5 and one input within ±3. All share one hub input within ±3,
    and the horizon is 5. The thesis does not state B or x(0): here B is 1, and x(0) is uniform from
    -5 to 5.

    Parameters
    ----------
    zones : int
        The number of leaves.
    seed : int, default 0
        The seed from which the dynamics, first states and forecasts are drawn.

    Returns
    -------
    StarProblem
        Its state bounds are hard.

    Examples
    --------
    >>> problem = dmpc.families.paper(10)
    >>> problem.leaves, problem.hub_inputs, problem.horizon
    (10, 1, 5)
    """
    return _table_4_2(np.random.default_rng(seed), zones, 1, np.ones((zones, 1, 1)))


def network_flow(nodes: int, seed: int = 0) -> StarProblem:
    """Make a random network flow problem, after that of Koehler's thesis.

    The nodes have no inputs of their own, and the hub sets the flow in one link for each node. The
    thesis does not state B. Here link j drains node j, and delivers a share of that, uniform from 0
    to 1, to another node drawn at random. Weights, bounds and horizon are as in `paper`.

    Parameters
    ----------
    nodes : int
        The number of leaves, and so of the hub's inputs.
    seed : int, default 0
        The seed from which the links, dynamics, first states and forecasts are drawn.

    Returns
    -------
    StarProblem
        Its state bounds are hard.
    """
    rng = np.random.default_rng(seed)
    links = np.arange(nodes)
    flow = -np.eye(nodes)
    if nodes > 1:
        flow[(links + rng.integers(1, nodes, nodes)) % nodes, links] = rng.uniform(0, 1, nodes)
    return _table_4_2(rng, nodes, 0, flow[:, None, :])


def office(
    zones: int, seed: int = 0, soft_weight: float | None = 100.0, horizon: int = 24
) -> StarProblem:
    """Make the problem of a made-up office, whose unlike zones share one cooling input.

    A step is 900 s. A zone's state is its temperature in K above 22.5 °C, to be kept within ±1.5 K
    from 07:00 to 19:00 and ±5 K otherwise. Its input is reheat, from 0 to 15 kW. The hub's input is
    the cooling, from -12 to 0 kW, of which each zone gets 60% to 100%.

    Parameters
    ----------
    zones : int
        The number of leaves.
    seed : int, default 0
        The seed from which the time of day, the zones and their loads are drawn.
    soft_weight : float or None, default 100.0
        The cost of each K² outside the comfort band, in each step. None or 0 makes the band hard.
    horizon : int, default 24
        The number of steps that are planned.

    Returns
    -------
    StarProblem
        With a hard band it may be infeasible.
    """
    rng = np.random.default_rng(seed)
    hours = rng.uniform(4, 14) + np.arange(horizon + 1) / 4
    capacity = 9200 * rng.uniform(0.3, 1.2, (zones, 1, 1))
    resistance = rng.uniform(5, 50, (zones, 1, 1))
    gain = 900 / capacity
    hub_gain = gain * rng.uniform(0.6, 1, (zones, 1, 1))
    start = rng.uniform(-1.2, 1.2, (zones, 1))
    now, then = hours[:-1, None], hours[1:, None] % 24
    outdoors = 20 + 10 * np.sin(2 * np.pi * (now - 7.5) / 24)
    load = rng.uniform(-2, 6, (zones, 1, 1)) * np.maximum(0, np.sin(np.pi * (now - 6) / 13))
    load += rng.normal(0, 0.2, load.shape) + (outdoors - 22.5) / resistance
    band = np.where((then >= 7) & (then <= 19), 1.5, 5.0)
    group = uniform_leaves(
        zones, horizon,
        A=1 - gain / resistance, B=gain, B_hub=hub_gain, Q=0.01, P=0.01, R=1.0,
        x0=start, d=gain * load, x_min=-band, x_max=band, u_min=0.0, u_max=15.0,
        soft_weight=soft_weight or np.inf,
    )  # fmt: skip
    return StarProblem(horizon, uniform_hub(horizon, 1, zones, -12.0, 0.0), [group])


def office_with_mass(zones: int, seed: int = 0) -> StarProblem:
    """Make `office` with a second state in each zone: a slow mass that trades heat with the air.

    Parameters
    ----------
    zones : int
        The number of leaves.
    seed : int, default 0
        As for `office`.

    Returns
    -------
    StarProblem
        The mass starts at 22.5 °C, and has no cost and no bounds.
    """
    problem = office(zones, seed)
    (air,) = problem.groups

    def padded(array: Floats, axes: tuple[int, ...], value: float = 0.0) -> Floats:
        widths = [(0, int(axis in axes)) for axis in range(array.ndim)]
        return np.pad(array, widths, constant_values=value)

    state_axes = {(1, 2): ("Q", "P"), (1,): ("B", "B_hub", "x0"), (2,): ("d", "x_price")}
    arrays: dict[str, Any] = {
        key: padded(getattr(air, key), axes) for axes, keys in state_axes.items() for key in keys
    }
    group = replace(
        air,
        A=padded(air.A, (1, 2)) + np.array([[-0.05, 0.05], [0.02, 0.98]]),
        **arrays,
        x_min=padded(air.x_min, (2,), -np.inf),
        x_max=padded(air.x_max, (2,), np.inf),
    )
    return StarProblem(problem.horizon, problem.hub, [group])


def _table_4_2(rng: np.random.Generator, leaves: int, inputs: int, b_hub: ArrayLike) -> StarProblem:
    horizon, hub_inputs = 5, np.shape(b_hub)[-1]
    group = uniform_leaves(
        leaves, horizon, inputs, hub_inputs,
        A=rng.uniform(0, 1, (leaves, 1, 1)), B=1.0, B_hub=b_hub, Q=0.1, P=0.1, R=10.0,
        x0=rng.uniform(-5, 5, (leaves, 1)), d=rng.uniform(-2, 2, (leaves, horizon, 1)),
        x_min=-5.0, x_max=5.0, u_min=-3.0, u_max=3.0, soft_weight=np.inf,
    )  # fmt: skip
    return StarProblem(horizon, uniform_hub(horizon, hub_inputs, 10.0, -3.0, 3.0), [group])
