"""Made-up control problems in well-scaled units, and each as a `dmpc.Model` in random ones."""

from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

import dmpc

HUB = -1


@dataclass
class Problem:
    """x+ = A x + B u + d + bend sin(x) + mix x (sum of u), with low <= C x + D u <= high.

    A step costs Q (x+ - target)^2 + R u^2 + price u + swell (cosh(u) - 1) + quartic x+^4.
    """

    horizon: int
    state_leaf: np.ndarray
    input_leaf: np.ndarray
    A: np.ndarray
    B: np.ndarray
    d: np.ndarray
    x0: np.ndarray
    Q: np.ndarray
    target: np.ndarray
    R: np.ndarray
    price: np.ndarray
    u_min: np.ndarray
    u_max: np.ndarray
    x_min: np.ndarray
    x_max: np.ndarray
    C: np.ndarray
    D: np.ndarray
    low: np.ndarray
    high: np.ndarray
    soft: float | None = None
    stand_in: float | None = None
    """What the model writes, in its own units, for a bound that there is not."""
    swell: float = 0.0
    quartic: float = 0.0
    bend: float = 0.0
    mix: float = 0.0

    @property
    def is_quadratic(self):
        return not (self.swell or self.quartic or self.bend or self.mix)

    @property
    def is_convex(self):
        return not (self.bend or self.mix) and self.R.min() >= 0

    def following(self, x, u, d):
        x_next = ca.sparsify(ca.DM(self.A)) @ x + ca.sparsify(ca.DM(self.B)) @ u + d
        return x_next + self.bend * ca.sin(x) + self.mix * x * ca.sum1(u)

    def mixed(self, x, u):
        return ca.DM(self.C) @ x + ca.DM(self.D) @ u

    def state_cost(self, x):
        return ca.sum1(self.Q * (x - self.target) ** 2 + self.quartic * x**4)

    def input_cost(self, u, price):
        swell = self.swell * (ca.cosh(u) - 1) if self.swell else 0
        return ca.sum1(self.R * u**2 + price * u + swell)


def _plain(rng, horizon=None, hub_inputs=None, leaf_inputs=True, **nonlinear):
    """Its bounds lie just outside a simulated motion, so it is feasible and some are active."""
    horizon, leaves = horizon or int(rng.integers(2, 11)), int(rng.integers(1, 4))
    hub_inputs = int(rng.integers(0, 2)) if hub_inputs is None else hub_inputs
    state_leaf = np.repeat(np.arange(leaves), rng.integers(1, 3, leaves))
    own_inputs = np.repeat(np.arange(leaves), rng.integers(1, 3, leaves) * leaf_inputs)
    input_leaf = np.append(own_inputs, [HUB] * hub_inputs).astype(int)
    n, m, rows = len(state_leaf), len(input_leaf), int(rng.integers(0, 3))
    coupling = rng.choice([0.0, 0.2])
    a = rng.normal(size=(n, n)) * np.where(state_leaf[:, None] == state_leaf, 1.0, coupling)
    a *= rng.uniform(0.5, 1.05) / np.abs(np.linalg.eigvals(a)).max()
    b = rng.normal(size=(n, m)) * ((state_leaf[:, None] == input_leaf) | (input_leaf == HUB))
    problem = Problem(
        horizon, state_leaf, input_leaf, a, b,
        d=0.2 * rng.normal(size=(horizon, n)) * rng.integers(0, 2),
        x0=rng.normal(size=n) * (rng.random(n) < 0.75),
        Q=rng.uniform(0.1, 3, n), target=rng.normal(size=n) * rng.integers(0, 2),
        R=rng.uniform(0.05, 2, m), price=rng.normal(size=(horizon, m)) * rng.integers(0, 2),
        u_min=-rng.uniform(0.3, 2, m) * (rng.random(m) < 0.7), u_max=rng.uniform(0.3, 2, m),
        x_min=np.full(n, -np.inf), x_max=np.full(n, np.inf),
        C=rng.normal(size=(rows, n)) * rng.integers(0, 2), D=rng.normal(size=(rows, m)),
        low=np.full(rows, -np.inf), high=np.full(rows, np.inf), **nonlinear,
    )  # fmt: skip
    states, mixed = [ca.DM(problem.x0)], []
    for d in problem.d:
        u = ca.DM(rng.uniform(problem.u_min, problem.u_max) / 2)
        mixed.append(problem.mixed(states[-1], u).full().ravel())
        states.append(problem.following(states[-1], u, d))
    problem.x_min, problem.x_max = _around(rng, ca.horzcat(*states[1:]).full().T)
    problem.low, problem.high = _around(rng, np.array(mixed))
    problem.high = np.where(np.isinf(problem.low), np.max(mixed, axis=0) + 0.05, problem.high)
    problem.u_min[rng.random(m) < 0.2], problem.u_max[rng.random(m) < 0.2] = -np.inf, np.inf
    return problem


def _around(rng, values):
    margins = np.where(rng.random((2, values.shape[1])) < 0.6, rng.uniform(0.01, 0.2), np.inf)
    return values.min(axis=0) - margins[0], values.max(axis=0) + margins[1]


def _boxed(problem):
    problem.u_min, problem.u_max = np.maximum(problem.u_min, -2), np.minimum(problem.u_max, 2)
    return problem


def _without_state_bounds(problem):
    endless = np.full(len(problem.x0), np.inf)
    no_rows = {key: getattr(problem, key)[:0] for key in ("C", "D", "low", "high")}
    return replace(problem, x_min=-endless, x_max=endless, **no_rows)


def _large_price(rng):
    problem = _boxed(_plain(rng))
    problem.price[:, rng.integers(len(problem.R))] = 10 ** rng.uniform(4, 10)
    return problem


def _large_weight(rng):
    problem = _plain(rng)
    weights = problem.Q if rng.random() < 0.5 else problem.R
    weights[rng.integers(len(weights))] = 10 ** rng.uniform(4, 10)
    return problem


def _unstable(rng):
    problem = _without_state_bounds(_plain(rng, horizon=int(rng.integers(25, 60))))
    problem.A *= rng.uniform(1.1, 2) / np.abs(np.linalg.eigvals(problem.A)).max()
    problem.u_max = np.full_like(problem.R, rng.choice([3.0, 10.0, np.inf]))
    problem.u_min = -problem.u_max
    if rng.random() < 0.5:
        problem.x_min, problem.x_max = np.full((2, len(problem.x0)), [[-20.0], [20.0]])
    return problem


def _stiff_soft(rng):
    problem = _plain(rng)
    problem.x0 = problem.x0 * rng.choice([1, 3])
    return replace(problem, soft=10 ** rng.uniform(3, 9))


def _infeasible(rng):
    """Most are infeasible, some only just, and some have a very large price too."""
    problem = _large_price(rng) if rng.random() < 0.3 else _boxed(_plain(rng))
    state = rng.integers(len(problem.x0))
    free = problem.A @ problem.x0 + problem.d[0]
    reach = np.maximum(problem.B * problem.u_min, problem.B * problem.u_max).sum(axis=1)
    problem.x_min[state] = (free + reach)[state] + rng.choice([-0.1, 0.003, 0.1, 2])
    problem.x_max[state] = np.inf
    return problem


def _at_rest(rng):
    """All of its leaves, or only the first, start at zero with nothing to move them."""
    problem = _without_state_bounds(_plain(rng, hub_inputs=0))
    resting = 0 if rng.random() < 0.5 else problem.state_leaf.max()
    states, inputs = problem.state_leaf <= resting, problem.input_leaf <= resting
    problem.x0[states] = problem.target[states] = problem.d[:, states] = 0.0
    problem.A[np.ix_(states, ~states)] = problem.A[np.ix_(~states, states)] = 0.0
    problem.price[:, inputs] = np.abs(problem.price[:, inputs]) * (problem.u_min[inputs] == 0)
    return replace(problem, stand_in=rng.choice([None, 1e20]))


def _linear_programme(rng):
    problem = _boxed(_plain(rng))
    price = rng.normal(size=problem.price.shape)
    return replace(problem, Q=0 * problem.Q, R=0 * problem.R, price=price)


def _saddle(rng):
    """Twin inputs earn by being large, and a limit on their sum makes equal shares the worst."""
    problem = _without_state_bounds(_plain(rng, int(rng.integers(1, 4)), 2, leaf_inputs=False))
    problem.B[:, 1], problem.price[:] = problem.B[:, 0], 0.0
    problem.R[:] = -rng.uniform(0.5, 5)
    problem.u_min[:], problem.u_max[:] = rng.choice([0.0, -3.0]), 3.0
    row = {"C": 0 * problem.A[:1], "D": np.ones((1, 2)), "low": np.array([-np.inf])}
    return replace(problem, high=np.array([2.0]), **row)


MAKERS = {
    "units": _plain,
    "large price": _large_price,
    "large weight": _large_weight,
    "unstable": _unstable,
    "stiff soft bounds": _stiff_soft,
    "no hub inputs": lambda rng: _plain(rng, hub_inputs=0),
    "no leaf inputs": lambda rng: _plain(rng, hub_inputs=2, leaf_inputs=False),
    "infeasible": _infeasible,
    "stand-in bounds": lambda rng: replace(_plain(rng), stand_in=rng.choice([1e9, 1e12, 1e20])),
    "at rest": _at_rest,
    "linear programme": _linear_programme,
    "smooth convex": lambda rng: _plain(rng, swell=rng.uniform(0.1, 2), quartic=rng.uniform(0, 1)),
    "non-convex": lambda rng: _boxed(_plain(rng, bend=rng.uniform(0.1, 0.4), mix=0.1)),
    "saddle": _saddle,
}


@dataclass
class Units:
    """How many of the model's units make one of the problem's."""

    states: np.ndarray
    inputs: np.ndarray
    rows: np.ndarray
    cost: float

    @classmethod
    def random(cls, rng, problem):
        sizes = len(problem.x0), len(problem.R), len(problem.low), None
        return cls(*(10 ** rng.uniform(-6, 6, size) for size in sizes))


def model_of(problem, units):
    """Its states are named x0, x1, ... and its inputs u0, u1, ..., within their leaves."""
    model = dmpc.Model()

    def limits(low, high, unit):
        absent = problem.stand_in
        if absent and absent < 1e3 * unit:  # In these units it would be a true bound.
            absent = 1e3 * unit
        return {
            "lower": low * unit if np.isfinite(low) else absent and -absent,
            "upper": high * unit if np.isfinite(high) else absent,
        }

    states, inputs = [], []
    for i, (leaf, unit) in enumerate(zip(problem.state_leaf, units.states, strict=True)):
        own = limits(problem.x_min[i], problem.x_max[i], unit)
        soft = problem.soft and problem.soft * units.cost / unit**2
        with model.leaf(f"leaf{leaf}"):
            states.append(model.state(f"x{i}", problem.x0[i] * unit, soft=soft, **own))
    for i, (leaf, unit) in enumerate(zip(problem.input_leaf, units.inputs, strict=True)):
        own = limits(problem.u_min[i], problem.u_max[i], unit)
        if leaf == HUB:
            inputs.append(model.input(f"u{i}", **own))
        else:
            with model.leaf(f"leaf{leaf}"):
                inputs.append(model.input(f"u{i}", **own))
    x, u = ca.vertcat(*states) / units.states, ca.vertcat(*inputs) / units.inputs
    drift = model.forecast("d", problem.d, size=len(states))
    price = model.forecast("price", problem.price, size=len(inputs))
    following = problem.following(x, u, drift) * units.states
    for i, state in enumerate(states):
        model.next(state, following[i])
    for i, unit in enumerate(units.rows):
        row = problem.mixed(x, u)[i] * unit
        model.bound(row, **limits(problem.low[i], problem.high[i], unit), steps=["first", "middle"])
    model.cost(units.cost * problem.state_cost(x), steps=["middle", "last"])
    model.cost(units.cost * problem.input_cost(u, price), steps=["first", "middle"])
    return model


def plan_of(result, problem, units):
    """The states x(1)..x(N) and the inputs of a result, in the problem's units."""
    named = {name.rpartition(".")[2]: values for name, values in result.signals.items()}
    states = np.column_stack([named[f"x{i}"] for i in range(len(problem.x0))])
    inputs = np.column_stack([named[f"u{i}"] for i in range(len(problem.R))])
    return states[1:] / units.states, inputs / units.inputs
