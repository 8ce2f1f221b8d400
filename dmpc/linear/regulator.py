"""`P="lqr"` and `T="invariant"`: what the best unconstrained control does after the horizon.

It goes on for ever with the last step's matrices, references, prices and forecast. Where the
input's change costs something or is limited, the last input counts as a state too.
"""

from collections.abc import Mapping

import numpy as np
from scipy import linalg

from dmpc.linear.scaling import signal_sizes
from dmpc.problems.terminal import NoTerminalError, Polytope, maximal_invariant_set, riccati
from network.message import Floats

# A drift under these shares of its own terms, or of the largest scaled reference, is rounding.
_DRIFT_OF_TERMS, _DRIFT_OF_LARGEST = 1e-5, 1e-8
_ROUNDING = 1e-12


class EndlessRegulator:
    """The LQR of the errors from the last references. It is designed in scaled units."""

    def __init__(self, last: Mapping[str, Floats]) -> None:
        """`last` has the last step's value of each of a `LinearProblem`'s matrices and signals."""
        self._last, (states, inputs) = last, last["B"].shape
        a, b, q, r, s, rate = (last[key] for key in (*"ABQRS", "R_rate"))
        x, u, sizes = last["x_ref"], last["u_ref"], signal_sizes(last)
        self._target, self._size, input_size = x, sizes["x"], sizes["u"]
        self._drift = a @ x + b @ u + last["d"] - x
        self._drift_terms = np.abs(a) @ np.abs(x) + np.abs(b) @ np.abs(u) + np.abs(last["d"])
        self._state_slope = last["x_price"] + 2 * s @ u
        self._input_slope = last["u_price"] + 2 * s.T @ x
        if rate.any() or np.isfinite([last["rate_min"], last["rate_max"]]).any():
            a, b = np.pad(a, (0, inputs)), np.vstack([b, np.eye(inputs)])
            q, r, s = linalg.block_diag(q, rate), r + rate, np.vstack([s, -rate])
            self._target, self._size = np.append(x, u), np.append(self._size, input_size)
        self._states, size = states, self._size
        a, b = a * size / size[:, None], b * input_size / size[:, None]
        weights = (
            weight * np.outer(down, across)
            for weight, down, across in (
                (q, size, size),
                (r, input_size, input_size),
                (s, size, input_size),
            )
        )
        self._cost, gain = riccati(a, b, *weights)
        self._closed, self._gain = a + b @ gain, input_size[:, None] * gain
        """Both act on the scaled errors."""

    def terminal_cost(self) -> dict[str, Floats]:
        """P, and the last step's `x_ref` and prices that make it the whole cost to go.

        A reference that is no equilibrium, a price, or a cross weight adds a slope to that cost.
        The slope goes into the reference as far as it can, so that a sum of squares stays one.
        """
        last, size, states = self._last, self._size, self._states
        added = len(size) - states
        drift = self._drift * (np.abs(self._drift) > _ROUNDING * self._drift_terms)
        each_step = (
            size * np.pad(self._state_slope, (0, added))
            + self._gain.T @ self._input_slope
            + 2 * self._closed.T @ self._cost @ (np.pad(drift, (0, added)) / size)
        )
        slope = np.linalg.solve(np.eye(len(size)) - self._closed.T, each_step)
        shift = np.linalg.lstsq(self._cost[:states, :states], -slope[:states] / 2, _ROUNDING)[0]
        left = slope + 2 * self._cost[:, :states] @ shift
        left = left / size * (np.abs(left) > _ROUNDING * np.abs(slope).max())
        return {
            "P": self._cost / np.outer(size, size),
            "x_ref": last["x_ref"] + size[:states] * shift,
            "x_price": left[:states],
            "u_price": last["u_price"] + (left[states:] if added else 0.0),
        }

    def terminal_set(self) -> dict[str, Floats]:
        """T, t_min and t_max of the largest set from which it keeps all limits for ever."""
        last, size, states = self._last, self._size, self._states
        largest = np.abs(self._target / size).max() * size[:states]
        room = _DRIFT_OF_TERMS * self._drift_terms + _DRIFT_OF_LARGEST * largest
        if (np.abs(self._drift) > room).any():
            raise NoTerminalError("the last references are not an equilibrium")
        (state, previous), gain = np.vsplit(np.diag(size), [states]), self._gain
        limited = {
            "x": (state, last["x_ref"]),
            "u": (gain, last["u_ref"]),
            "y": (
                last["C"] @ state + last["D"] @ gain,
                last["C"] @ last["x_ref"] + last["D"] @ last["u_ref"],
            ),
        }
        if len(previous):
            limited["rate"] = gain - previous, np.zeros(len(gain))
        normals = np.vstack([sign * rows for rows, _ in limited.values() for sign in (1, -1)])
        offsets = np.concatenate(
            [
                distance
                for name, (_, middle) in limited.items()
                for distance in (last[f"{name}_max"] - middle, middle - last[f"{name}_min"])
            ]
        )
        lengths = np.linalg.norm(normals, axis=1)
        lengths, kept = np.where(lengths > 0, lengths, np.inf), np.isfinite(offsets)
        if (offsets < 0)[np.isinf(lengths)].any():
            raise NoTerminalError("the invariant set is empty: the target breaks a constraint")
        normals, offsets = (normals / lengths[:, None])[kept], offsets[kept] / lengths[kept]
        nearest = np.abs(offsets[offsets != 0]).min() if offsets.any() else 1.0
        found = maximal_invariant_set([self._closed], Polytope(normals, offsets / nearest))
        rows = found.normals / size / nearest
        limit = found.offsets + rows @ self._target
        return {"T": rows, "t_min": np.full(len(rows), -np.inf), "t_max": limit}
