"""The linear algebra of identical units, split between their leaves and the hub.

A leaf holds its unit's inputs u and rows. The hub holds v: sqrt(m) times the mean of u, and the
shared inputs. With the deviation system's H and K, a unit's rows are K u + G v, and the Hessian is
H in each unit and a small one in v. So a Newton system is block diagonal but for the multiplier
`price` of the mean and the `coupled` rows, on which G is not zero.
"""

import warnings
from collections.abc import Callable

import numpy as np
from scipy import linalg

from dmpc.linalg.sweep import packed_places, swept
from dmpc.linear.answer import Referee
from dmpc.linear.backend import Backend, Rounds, RowState, per_node
from dmpc.linear.condensed import Decomposition, definite
from dmpc.linear.modes import Data
from dmpc.linear.qp import Solution
from dmpc.linear.unit_stages import UnitQp
from network.message import Floats, Ints, Mask

_NEGLIGIBLE = 1e-13


class UnitModel:
    """What every leaf is told at start-up. It does not grow with their number."""

    def __init__(self, parts: Decomposition) -> None:
        self.system, self.hessian, self.rows = (
            parts.deviation,
            parts.hessian.deviations[0],
            parts.rows.deviations[0],
        )
        self.limits, self.next_row, self.weights = (
            parts.stated.limits[0],
            parts.stated.next_rows[0],
            parts.weights[0],
        )
        self.row_scales = parts.row_scales[0]
        count, size = self.rows.shape
        coupling = parts.rows.mean[:count] - np.pad(
            self.rows, ((0, 0), (0, parts.rows.mean.shape[1] - size))
        )
        sizes = np.abs(parts.rows.mean[:count]).max(axis=1, initial=0.0) + np.abs(self.rows).max(
            axis=1, initial=0.0
        )
        self.coupled: Ints = np.flatnonzero(
            np.abs(coupling).max(axis=1, initial=0.0) > _NEGLIGIBLE * sizes
        )
        border = len(self.coupled)
        self.places = packed_places(size + border)
        self._bordered = np.hstack([self.rows, -np.eye(count)[:, self.coupled]])
        self._base = np.pad(definite(self.hessian), (0, border))[np.triu_indices(size + border)]

    def inverses(self, weights: Floats) -> Floats:
        """For each unit, the inverse of H + K'WK, bordered by what it does to the coupled rows."""
        weights = np.ascontiguousarray(weights)
        return swept(self._base, self._bordered, weights, self.places, len(self.hessian))


class LeafBackend(Backend):
    def __init__(self, model: UnitModel) -> None:
        self._model, self.next_row, self.row_scales = model, model.next_row, model.row_scales[None]

    def load(self, data: Data) -> Rounds[None]:
        """The hub finds the data's mean, and the mean system's free response."""
        model, sizes = self._model, [part[0].size for part in data]
        flat = np.hstack([part.reshape(len(part), -1) for part in data[:2]])
        *means, free = np.split((yield flat), np.cumsum(sizes))
        own = Data._make(
            (part - mean.reshape(part.shape[1:]))[None]
            for part, mean in zip(data, means, strict=True)
        )
        self._slopes, self._cost, values = (part[0] for part in model.system.respond(own))
        self.origin = -(values + free)
        self.lower, self.upper = (side + self.origin for side in model.limits)
        self.u, self._values = np.zeros_like(self._slopes), np.zeros_like(values)
        self._price = np.zeros(self.u.shape[1])

    def row_weights(self) -> Floats:
        return self._model.weights[None]

    def factor(self, weights: Floats, rho: float | None = None) -> Rounds[None]:
        model, self._uniform = self._model, rho is not None
        triangles, size = model.inverses(weights), len(model.hessian)
        self._weights, self._inverse = weights, triangles.take(model.places[:size, :size], axis=1)
        if not self._uniform:
            yield triangles

    def change(self, lam: Floats, push: Floats) -> Rounds[tuple[Floats, Floats]]:
        model, coupled, weights = self._model, self._model.coupled, self._weights
        force = lam + push
        alone = -self._solved(
            self.u @ model.hessian + self._slopes + force @ model.rows + self._price
        )
        pulled = force[:, coupled] + weights[:, coupled] * (alone @ model.rows[coupled].T)
        answer = yield np.hstack([self.u + alone, pulled])
        self._dprice, shift = answer[: alone.shape[1]], answer[alone.shape[1] :]
        self._du = alone - self._solved(
            self._dprice + (weights[:, coupled] * shift) @ model.rows[coupled]
        )
        self._dvalues = self._du @ model.rows.T
        self._dvalues[:, coupled] += shift
        return self._dvalues, weights * self._dvalues + push

    def move(self, length: float) -> Floats:
        if length:
            self.u, self._values = self.u + length * self._du, self._values + length * self._dvalues
            self._price = self._price + length * self._dprice
        return self._values

    def objectives(self) -> Floats:
        return (
            np.einsum("ij,ij->i", self.u, self.u @ self._model.hessian / 2 + self._slopes)
            + self._cost
        )

    def reduce(self, sums: list[Floats], maxima: list[Floats]) -> Rounds[Floats]:
        return (yield per_node(sums, maxima))

    def accepts(self, state: RowState) -> Rounds[bool]:
        """The hub checks the answer, and says whether it passed."""
        return bool((yield np.hstack([self.u, state.lam]))[0])

    def _solved(self, forces: Floats) -> Floats:
        return (
            forces @ self._inverse[0]
            if self._uniform
            else (self._inverse @ forces[..., None])[..., 0]
        )


class HubBackend(Backend):
    """`gather` gives a row for each leaf. `broadcast` returns the values as the leaves get them."""

    gather: Callable[[], Floats]
    broadcast: Callable[[Floats], Floats]

    def __init__(self, parts: Decomposition, model: UnitModel) -> None:
        self._parts, self._model, self.next_row = parts, model, parts.stated.next_rows[1]
        self.row_scales = parts.row_scales[1][None]
        self._units, self._root = parts.transform.units, np.sqrt(parts.transform.units)
        count, self._size = model.rows.shape
        self._hessian, self._rows = parts.hessian.mean.copy(), parts.rows.mean[count:]
        self._hessian[: self._size, : self._size] -= model.hessian
        self._coupling = parts.rows.mean[model.coupled] / self._root
        self._coupling[:, : self._size] -= model.rows[model.coupled] / self._root

    def load(self, referee: Referee) -> None:
        """The referee's problem has the states and forecasts as the hub heard them."""
        assert isinstance(referee.qp, UnitQp)
        self._referee, self._stated = referee, referee.qp
        each, shared = self._parts.split(referee.qp.x0, referee.qp.d)
        means = Data._make(part.mean(axis=0) for part in each)
        data = self._parts.mean_data(Data._make(self._root * mean for mean in means), shared)
        self._slopes, self._cost, free = self._parts.mean_response(data)
        own, free = np.split(free, [len(self._model.rows)])
        self.broadcast(np.concatenate([*(mean.ravel() for mean in means), own / self._root]))
        self.origin = -free[None]
        self.lower, self.upper = (side + self.origin for side in self._parts.stated.limits[1])
        self.v, self._price = np.zeros(len(self._slopes)), np.zeros(self._size)

    def row_weights(self) -> Floats:
        return self._parts.weights[1][None]

    def factor(self, weights: Floats, rho: float | None = None) -> Rounds[None]:
        yield from ()
        model, size = self._model, self._size
        if rho is not None:
            total = self._units * model.inverses(rho * model.weights[None])[0, model.places]
        else:
            total = self.gather().sum(axis=0)[model.places]
            self.broadcast(np.empty(0))
        g, self._weights = self._coupling, weights
        curvature = (
            self._hessian + (self._rows.T * weights[0]) @ self._rows - g.T @ total[size:, size:] @ g
        )
        link = total[:size, size:] @ g + self._root * np.eye(size, len(curvature))
        matrix = np.block([[definite(curvature), -link.T], [-link, -total[:size, :size]]])
        self._scale = np.abs(matrix).max(axis=1) ** -0.5
        # A singular matrix gives a step that is not finite, which ends the method.
        with warnings.catch_warnings(action="ignore", category=linalg.LinAlgWarning):
            self._factors = linalg.lu_factor(
                self._scale[:, None] * matrix * self._scale, check_finite=False
            )

    def change(self, lam: Floats, push: Floats) -> Rounds[tuple[Floats, Floats]]:
        yield from ()
        size = self._size
        total = self.gather().sum(axis=0)
        summed, pulled = total[:size], total[size:]
        force = -(
            self._hessian @ self.v
            + self._slopes
            + (lam + push)[0] @ self._rows
            + pulled @ self._coupling
        )
        force[:size] += self._root * self._price
        right = self._scale * np.append(force, self._root * self.v[:size] - summed)
        step = self._scale * linalg.lapack.dgetrs(*self._factors, right)[0]
        self._dv, self._dprice = step[: len(force)], step[len(force) :]
        self._dprice = self.broadcast(np.append(self._dprice, self._coupling @ self._dv))[:size]
        moved = (self._rows @ self._dv)[None]
        return moved, self._weights * moved + push

    def move(self, length: float) -> Floats:
        if length:
            self.v, self._price = self.v + length * self._dv, self._price + length * self._dprice
        return (self._rows @ self.v)[None]

    def objectives(self) -> Floats:
        return np.array([self.v @ (self._hessian @ self.v / 2 + self._slopes) + self._cost])

    def reduce(self, sums: list[Floats], maxima: list[Floats]) -> Rounds[Floats]:
        yield from ()
        table = np.vstack([self.gather(), per_node(sums, maxima)])
        return self.broadcast(
            np.append(table[:, : len(sums)].sum(axis=0), table[:, len(sums) :].max(axis=0))
        )

    def accepts(self, state: RowState) -> Rounds[bool]:
        yield from ()
        each, lam = np.hsplit(self.gather(), [self._size])
        is_right = self._referee.accepts(self._solution(each, np.append(lam, state.lam)))
        self.broadcast(np.array([float(is_right)]))
        return is_right

    def unfinished(self, each: Floats, heard: Mask) -> Solution:
        """The iterate, without multipliers, from the variables of the units that were heard."""
        if not heard.all():  # The others share what is left of the sum.
            left = self._root * self.v[: self._size] - each[heard].sum(axis=0)
            each = np.where(heard[:, None], each, left / np.count_nonzero(~heard))
        return self._solution(each, np.zeros_like(self._stated.lower))

    def _solution(self, each: Floats, lam: Floats) -> Solution:
        return self._parts.stated_solution(self._stated, np.append(each, self.v[self._size :]), lam)
