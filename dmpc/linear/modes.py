"""The small systems that a symmetric problem falls into, each condensed to its inputs.

The free response of an unstable plant grows without bound, and its terms in the cost would cancel
to leave no digit. Such a plant is stabilised by a feedback first, which changes the variables and
not the problem.
"""

from typing import Any, NamedTuple

import numpy as np

from network.message import Floats, Mask

# A plant is stabilised first if its free response grows this many times over the horizon.
_MOST_GROWTH = 100.0
_MOST_RICCATI_STEPS = 50
# The feedback is designed with this weight added to each scaled signal, so that it sees them all.
_ADDED_WEIGHT = 1e-2


class Data(NamedTuple):
    """For a batch of problems: x0 is (modes, batch, size), and the rest (modes, batch, N, size)."""

    x0: Any
    d: Any
    x_ref: Any
    u_ref: Any
    x_price: Any
    u_price: Any


class Feedback(NamedTuple):
    """The inputs are u = gain x + scale * v, and the methods solve for v."""

    scale: Floats
    gain: Any = None
    """(modes, inputs, states), or None for a plant that needs no stabilising."""


class Motion(NamedTuple):
    """Each is (modes, batch, N, size). The states and costates are of the steps 1 to N."""

    inputs: Any
    states: Any
    costates: Any


class System:
    """One or more small systems, real or complex. Inputs and rows run step by step."""

    def __init__(
        self, matrices: dict[str, Any], horizon: int, bounded: Mask, feedback: Feedback
    ) -> None:
        """`bounded` picks the rows among a step's (u, next x, y)."""
        self._m, self._horizon, self.bounded = dict(matrices), horizon, bounded
        self._scale = feedback.scale
        if feedback.gain is not None:
            self._m |= {"K": feedback.gain, "A": matrices["A"] + matrices["B"] @ feedback.gain}
        modes, states, inputs = matrices["B"].shape
        size = horizon * inputs
        x, u = np.zeros((modes, size, horizon, states)), np.zeros((modes, size, horizon, inputs))
        slopes, _, values = self.respond(
            Data(x[:, :, 0], x, x, u, x, u), u + np.eye(size).reshape(u.shape[1:])
        )
        self.hessian, self.rows = slopes.mT, values.mT

    def respond(self, data: Data, v: Any = None) -> tuple[Any, Floats, Any]:
        """The cost's gradient in v, the cost, and the rows; under this v, or under zero."""
        u, x = self._simulate(data, np.zeros_like(data.u_ref) if v is None else v)
        cost, on_inputs, on_states = self._cost(data, u, x)
        costates, times = self._costates(on_inputs, on_states), self._times
        gradient = self._scale * (on_inputs + times("B", costates, back=True))
        rows = np.concatenate([u, x[:, :, 1:], times("C", x[:, :, :-1]) + times("D", u)], axis=3)
        return _flat(gradient), cost, _flat(rows[..., self.bounded])

    def motion(self, data: Data, v: Any, multipliers: Any) -> Motion:
        """What v and the rows' multipliers, both flat, come to in the problem as stated."""
        u, x = self._simulate(data, v.reshape(data.u_ref.shape))
        _, on_inputs, on_states = self._cost(data, u, x)
        forces = np.zeros((*u.shape[:3], len(self.bounded)), multipliers.dtype)
        forces[..., self.bounded] = multipliers.reshape(*u.shape[:3], self.bounded.sum())
        of_u, of_x, of_y = np.split(forces, np.cumsum([u.shape[3], x.shape[3]]), axis=3)
        on_inputs, on_states = (
            on_inputs + of_u + self._times("D", of_y, back=True),
            on_states + of_x,
        )
        on_states[:, :, :-1] += self._times("C", of_y[:, :, 1:], back=True)
        return Motion(u, x[:, :, 1:], self._costates(on_inputs, on_states))

    def _simulate(self, data: Data, v: Any) -> tuple[Any, Any]:
        """The inputs, and x(0)..x(N)."""
        u = self._scale * v
        driven, steps = self._times("B", u) + data.d, [data.x0]
        for step in range(self._horizon):
            steps.append(steps[-1] @ self._m["A"].mT + driven[:, :, step])
        x = np.stack(steps, axis=2)
        return u + self._times("K", x[:, :, :-1]) if "K" in self._m else u, x

    def _cost(self, data: Data, u: Any, x: Any) -> tuple[Floats, Any, Any]:
        """The cost, and its partial derivatives in the inputs and in x(1)..x(N)."""
        times, x_error, u_error = self._times, x[:, :, 1:] - data.x_ref, u - data.u_ref
        x_pull = np.concatenate(
            [times("Q", x_error[:, :, :-1]), times("P", x_error[:, :, -1:])], axis=2
        )
        u_pull, crossed = times("R", u_error), times("S", x[:, :, :-1], back=True)
        paid = (
            (x_error, x_pull),
            (x[:, :, 1:], data.x_price),
            (u_error, u_pull),
            (u, 2 * crossed + data.u_price),
        )
        cost = np.sum([(a.conj() * b).real.sum(axis=(2, 3)) for a, b in paid], axis=0)
        on_states = 2 * x_pull + data.x_price
        on_states[:, :, :-1] += 2 * times("S", u[:, :, 1:])
        return cost, 2 * (u_pull + crossed) + data.u_price, on_states

    def _costates(self, on_inputs: Any, on_states: Any) -> Any:
        """The total derivatives in x(1)..x(N). They run back through the stabilised plant."""
        costates = on_states.copy()
        if "K" in self._m:
            costates[:, :, :-1] += self._times("K", on_inputs[:, :, 1:], back=True)
        for step in range(self._horizon - 2, -1, -1):
            costates[:, :, step] += costates[:, :, step + 1] @ self._m["A"].conj()
        return costates

    def _times(self, key: str, vectors: Any, back: bool = False) -> Any:
        matrix = self._m[key].conj() if back else self._m[key].mT
        modes, batch, steps, size = vectors.shape
        product = vectors.reshape(modes, batch * steps, size) @ matrix
        return product.reshape(modes, batch, steps, matrix.shape[2])


def _flat(array: Any) -> Any:
    return array.reshape(*array.shape[:2], array.shape[2] * array.shape[3])


def grows(matrices: dict[str, Any], horizon: int, state_scale: Floats) -> bool:
    """Whether the free response of any of these systems is too large to condense as it is."""
    a = matrices["A"] * state_scale / state_scale[:, None]
    if np.abs(np.linalg.eigvals(a)).max() > _MOST_GROWTH ** (1 / horizon):
        return True
    # A chain of integrators grows too, with no pole outside the unit circle.
    last = np.abs(np.linalg.matrix_power(a, horizon)).max()
    return bool(last > _MOST_GROWTH * max(np.abs(a).max(), 1.0))


def stabilising_gain(
    matrices: dict[str, Any], horizon: int, input_scale: Floats, state_scale: Floats
) -> Any:
    """Each system's LQR gain, by Riccati's recursion, which needs no mode to be controllable."""
    a, b = (
        matrices[key] * columns / state_scale[:, None]
        for key, columns in (("A", state_scale), ("B", input_scale))
    )
    q, r = (
        matrices[key] * np.outer(scale, scale) + _ADDED_WEIGHT * np.eye(len(scale))
        for key, scale in (("Q", state_scale), ("R", input_scale))
    )
    to_go = q
    for _ in range(min(horizon, _MOST_RICCATI_STEPS)):
        weighted = b.conj().mT @ to_go
        gain = -np.linalg.pinv(r + weighted @ b, hermitian=True) @ weighted @ a
        closed = a + b @ gain
        to_go = q + gain.conj().mT @ r @ gain + closed.conj().mT @ to_go @ closed
    return input_scale[:, None] * gain / state_scale
