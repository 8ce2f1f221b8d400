"""A symmetric problem in its inputs alone, mode by mode.

Danielson's transform (7) takes m units to their mean and m - 1 deviations that share one system.
Going there and back around that system only takes the mean off, so that is all that is done here.
In a ring the FFT takes its place, with a system for each frequency.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from dmpc.linear.problem import MATRICES, SIGNALS
from dmpc.linear.qp import Matrices, Qp, Scales
from dmpc.linear.sparse_backend import weights_of
from dmpc.linear.symmetric import SymmetricProblem
from network.message import Floats, Ints, Mask


class Data(NamedTuple):
    """For a batch of problems: x0 is (modes, batch, size), and the rest (modes, batch, N, size)."""

    x0: Any
    d: Any
    x_ref: Any
    u_ref: Any
    x_price: Any
    u_price: Any


class System:
    """One or more small systems, real or complex. Inputs and rows run step by step."""

    def __init__(self, matrices: dict[str, Any], horizon: int, bounded: Mask) -> None:
        """`bounded` picks the rows among a step's (u, next x, y)."""
        self._m, self._horizon, self.bounded = matrices, horizon, bounded
        modes, states, inputs = matrices["B"].shape
        size = horizon * inputs
        x, u = np.zeros((modes, size, horizon, states)), np.zeros((modes, size, horizon, inputs))
        slopes, _, values = self.respond(
            Data(x[:, :, 0], x, x, u, x, u), u + np.eye(size).reshape(u.shape[1:])
        )
        self.hessian, self.rows = slopes.mT, values.mT

    def states(self, data: Data, u: Any) -> Any:
        """x(0)..x(N)."""
        driven, x = self._times("B", u) + data.d, [data.x0]
        for step in range(self._horizon):
            x.append(x[-1] @ self._m["A"].mT + driven[:, :, step])
        return np.stack(x, axis=2)

    def respond(self, data: Data, u: Any = None) -> tuple[Any, Floats, Any]:
        """The cost's gradient in u, the cost, and the rows; under these inputs, or none."""
        u = np.zeros_like(data.u_ref) if u is None else u
        x, times = self.states(data, u), self._times
        x_error, u_error = x[:, :, 1:] - data.x_ref, u - data.u_ref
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
        costate = 2 * x_pull + data.x_price
        costate[:, :, :-1] += 2 * times("S", u[:, :, 1:])
        for step in range(self._horizon - 2, -1, -1):
            costate[:, :, step] += costate[:, :, step + 1] @ self._m["A"].conj()
        gradient = 2 * (u_pull + crossed) + data.u_price + times("B", costate, back=True)
        rows = np.concatenate([u, x[:, :, 1:], times("C", x[:, :, :-1]) + times("D", u)], axis=3)
        return _flat(gradient), cost, _flat(rows[..., self.bounded])

    def _times(self, key: str, vectors: Any, back: bool = False) -> Any:
        matrix = self._m[key].conj() if back else self._m[key].mT
        modes, batch, steps, size = vectors.shape
        product = vectors.reshape(modes, batch * steps, size) @ matrix
        return product.reshape(modes, batch, steps, matrix.shape[2])


def _flat(array: Any) -> Any:
    return array.reshape(*array.shape[:2], array.shape[2] * array.shape[3])


class Transform(NamedTuple):
    """Between the units with their shared part, and the modes. It keeps lengths."""

    units: int
    is_ring: bool

    def forward(self, each: Floats) -> tuple[Any, Floats]:
        """From (units, ...) to the deviations, (modes, batch, ...), and the mean's mode."""
        mean = each.mean(axis=0)
        deviations = (
            np.fft.rfft(each, axis=0, norm="ortho")[1:, None]
            if self.is_ring
            else (each - mean)[None]
        )
        return deviations, np.sqrt(self.units) * mean

    def back(self, deviations: Any, mean: Floats) -> Floats:
        if not self.is_ring:
            return deviations[0] + mean / np.sqrt(self.units)
        return np.fft.irfft(
            np.concatenate([mean[None], deviations[:, 0]]), self.units, axis=0, norm="ortho"
        )

    def total(self, values: Floats) -> Floats:
        """Sums over all m - 1 deviations what has an entry for each mode that is kept."""
        if not self.is_ring:
            return (self.units - 1) * values[0]
        return 2 * values.sum(axis=0) - values[-1] * (self.units % 2 == 0)


@dataclass(frozen=True, eq=False)
class Modal:
    """A matrix that the transform makes block diagonal. Vectors run unit by unit, then shared."""

    transform: Transform
    deviations: Any
    mean: Floats
    """Its rows and columns have the unit's part first."""

    @property
    def shape(self) -> tuple[int, ...]:
        others = self.transform.units - 1
        return tuple(
            others * own + both
            for own, both in zip(self.deviations.shape[1:], self.mean.shape, strict=True)
        )

    @cached_property
    def T(self) -> Modal:
        return Modal(self.transform, self.deviations.conj().mT, self.mean.T)

    def __matmul__(self, vector: Floats) -> Floats:
        units, (_, rows, columns) = self.transform.units, self.deviations.shape
        deviations, mean = self.transform.forward(vector[: units * columns].reshape(units, columns))
        mean = self.mean @ np.append(mean, vector[units * columns :])
        return np.append(
            self.transform.back(deviations @ self.deviations.mT, mean[:rows]), mean[rows:]
        )

    def own_block(self) -> Floats:
        """The block from a unit to itself."""
        _, rows, columns = self.deviations.shape
        return (
            self.transform.total(self.deviations.real) + self.mean[:rows, :columns]
        ) / self.transform.units

    def diagonal(self) -> Floats:
        own = np.diag(self.own_block())
        return np.append(np.tile(own, self.transform.units), np.diag(self.mean)[len(own) :])


class Decomposition:
    """It holds what the problem's matrices and bounds give; `qp` adds a step's data."""

    def __init__(self, problem: SymmetricProblem) -> None:
        self.horizon, self.sizes = horizon, sizes = problem.horizon, problem.sizes
        self.transform = Transform(problem.units, problem.is_ring)
        limits = [
            np.hstack([getattr(problem, f"{s}_{side}") for s in "uxy"]) for side in ("min", "max")
        ]
        bounded = np.asarray(np.isfinite(limits).any(axis=(0, 1)))
        is_own = np.concatenate([np.arange(sum(sizes[s])) < sizes[s][0] for s in "uxy"])
        self.limits = [
            [side[:, bounded & part].ravel() for side in limits] for part in (is_own, ~is_own)
        ]
        """A unit's lower and upper limits, and the shared part's."""
        self.next_rows = [_one_step_on(len(part[0]), horizon) for part in self.limits]
        self.deviation = System(
            {k: problem.deviation_matrices(k) for k in MATRICES}, horizon, bounded[is_own]
        )
        self.mean = System({k: problem.mean_matrix(k)[None] for k in MATRICES}, horizon, bounded)
        self.input_order, self.row_order = (
            np.argsort(~np.tile(own, horizon), kind="stable")
            for own in (is_own[: sum(sizes["u"])], is_own[bounded])
        )
        self.hessian = Modal(
            self.transform,
            self.deviation.hessian,
            self.mean.hessian[0][np.ix_(self.input_order, self.input_order)],
        )
        self.rows = Modal(
            self.transform,
            self.deviation.rows,
            self.mean.rows[0][np.ix_(self.row_order, self.input_order)],
        )
        del self.mean.hessian, self.mean.rows

    @property
    def stored_bytes(self) -> int:
        return sum(m.deviations.nbytes + m.mean.nbytes for m in (self.hessian, self.rows))

    @cached_property
    def weights(self) -> tuple[Floats, Floats]:
        """ADMM's, for a unit's rows and for the shared ones."""
        h, k = self.hessian, self.rows
        parts = [
            b @ np.linalg.solve(definite(a), b.conj().mT)
            for a, b in ((h.deviations, k.deviations), (h.mean, k.mean))
        ]
        own = np.diag(Modal(self.transform, *parts).own_block())
        weights = weights_of(np.append(own, np.diag(parts[1])[len(own) :]))
        return weights[: len(own)], weights[len(own) :]

    def inverse(self, own: Floats, shared: Floats) -> Modal:
        """Of H + K' diag(weights) K, with the same weights in every unit."""
        h, k = self.hessian, self.rows
        pairs = (h.deviations, k.deviations, own), (h.mean, k.mean, np.append(own, shared))
        return Modal(
            self.transform,
            *(np.linalg.inv(definite(a + (b.conj().mT * w) @ b)) for a, b, w in pairs),
        )

    @cached_property
    def matrices(self) -> Matrices:
        units, (own, shared) = self.transform.units, self.next_rows
        next_row = np.append(own + len(own) * np.arange(units)[:, None], shared + units * len(own))
        curvature = self.hessian.diagonal()
        curvature = np.maximum(curvature, 1e-9 * curvature.max(initial=0.0) or 1.0)
        scales = Scales(curvature**-0.5, np.empty(0), np.sqrt(self.of_all(*self.weights)))
        return Matrices(
            self.hessian, sparse.csr_array((0, len(curvature))), self.rows, next_row, scales
        )

    def of_all(self, own: Floats, shared: Floats) -> Floats:
        return np.append(np.tile(own, self.transform.units), shared)

    def split(self, problem: SymmetricProblem, x0: Floats, d: Floats) -> tuple[Data, Data]:
        """The units' data, (units, ...), and the shared part's."""
        units, parts = self.transform.units, []
        for key, value in zip(
            ("x0", *SIGNALS), (x0, d, *(getattr(problem, k) for k in SIGNALS[1:])), strict=True
        ):
            own = self.sizes["u" if key[0] == "u" else "x"][0]
            each = value[..., : units * own].reshape(*value.shape[:-1], units, own)
            parts.append((np.moveaxis(each, -2, 0), value[..., units * own :]))
        each, shared = map(Data._make, zip(*parts, strict=True))
        return each, shared

    def modes(self, each: Data, shared: Data) -> tuple[Data, Data]:
        deviations, means = zip(*map(self.transform.forward, each), strict=True)
        return Data._make(deviations), self.mean_data(Data._make(means), shared)

    @staticmethod
    def mean_data(means: Data, shared: Data) -> Data:
        return Data._make(
            np.concatenate(pair, axis=-1)[None, None] for pair in zip(means, shared, strict=True)
        )

    def mean_response(self, data: Data) -> tuple[Floats, float, Floats]:
        gradient, cost, rows = self.mean.respond(data)
        return gradient[0, 0, self.input_order], float(cost[0, 0]), rows[0, 0, self.row_order]

    def qp(self, each: Data, shared: Data) -> Qp:
        deviations, mean = self.modes(each, shared)
        (slopes, costs, values), (mean_slopes, cost, mean_values) = (
            self.deviation.respond(deviations),
            self.mean_response(mean),
        )
        gradient, free = (
            np.append(self.transform.back(own, both[: own.shape[2]]), both[own.shape[2] :])
            for own, both in ((slopes, mean_slopes), (values, mean_values))
        )
        cost += float(self.transform.total(costs[:, 0]) if self.transform.is_ring else costs.sum())
        lower, upper = (self.of_all(*side) - free for side in zip(*self.limits, strict=True))
        return Qp(self.matrices, gradient, cost, np.empty(0), lower, upper, origin=-free)

    def inputs(self, z: Floats) -> Floats:
        """(N, all inputs)."""
        units, (own, shared) = self.transform.units, self.sizes["u"]
        each = z[: units * self.horizon * own].reshape(units, self.horizon, own)
        return np.hstack(
            [
                each.swapaxes(0, 1).reshape(self.horizon, -1),
                z[each.size :].reshape(self.horizon, shared),
            ]
        )


def definite(matrices: Any) -> Any:
    """With a trace of the identity, for a cost that leaves some input free."""
    diagonal = np.einsum("...ii->...i", matrices).real
    return (
        matrices
        + np.eye(diagonal.shape[-1]) * (1e-14 * diagonal + 1e-12 * (diagonal <= 0))[..., None]
    )


def _one_step_on(size: int, horizon: int) -> Ints:
    rows = np.arange(size)
    return np.where(rows < size - size // horizon, rows + size // horizon, rows)
