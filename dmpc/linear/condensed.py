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

from dmpc.linear.modes import Data, Feedback, System, grows, stabilising_gain
from dmpc.linear.problem import MATRICES, SIGNALS
from dmpc.linear.qp import GENERAL, Matrices, Qp, Solution
from dmpc.linear.sparse_backend import weights_of
from dmpc.linear.symmetric import SymmetricProblem
from dmpc.linear.unit_stages import UnitQp, UnitStageForm
from network.message import Floats, Ints, Mask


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
    """It holds what the problem's matrices and bounds give; `qp` adds a step's data.

    Its variables are the inputs in scaled units, less any stabilising feedback.
    """

    def __init__(self, problem: SymmetricProblem) -> None:
        self.horizon, self.sizes = horizon, sizes = problem.horizon, problem.sizes
        self.transform = Transform(problem.units, problem.is_ring)
        self.stated = stated = UnitStageForm(problem)
        bounded, is_own = stated.bounded, stated.is_own
        self.row_scales = np.split(stated.unit_scales.rows, [len(stated.limits[0][0])])
        """A unit's, and the shared part's."""
        deviation = {key: problem.deviation_matrices(key) for key in MATRICES}
        mean = {key: problem.mean_matrix(key)[None] for key in MATRICES}
        scales = stated.signal_sizes()
        is_unstable = grows(mean, horizon, scales["x"]) or grows(
            deviation, horizon, scales["x"][: sizes["x"][0]]
        )

        def system(matrices: dict[str, Any], rows: Mask) -> System:
            u, x = scales["u"][: matrices["R"].shape[1]], scales["x"][: matrices["Q"].shape[1]]
            gain = stabilising_gain(matrices, horizon, u, x) if is_unstable else None
            return System(matrices, horizon, rows, Feedback(u, gain))

        self.deviation, self.mean = system(deviation, bounded[is_own]), system(mean, bounded)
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
        compliance = np.append(own, np.diag(parts[1])[len(own) :])
        weights = weights_of(compliance, self.stated.unit_scales.rows)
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
        (rows, size), next_row = self.rows.shape, self.stated.matrices.next_row
        labels = np.full(rows, GENERAL), np.arange(size)
        operators: tuple[Any, ...] = self.hessian, sparse.csr_array((0, size)), self.rows
        return Matrices(operators[0], operators[1], operators[2], next_row, *labels)

    def split(self, x0: Floats, d: Floats) -> tuple[Data, Data]:
        """The units' data, (units, ...), and the shared part's."""
        problem, units, parts = self.stated.problem, self.transform.units, []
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

    def qp(self, x0: Floats, d: Floats) -> Qp:
        deviations, mean = self.modes(*self.split(x0, d))
        (slopes, costs, values), (mean_slopes, cost, mean_values) = (
            self.deviation.respond(deviations),
            self.mean_response(mean),
        )
        gradient, free = (
            np.append(self.transform.back(own, both[: own.shape[2]]), both[own.shape[2] :])
            for own, both in ((slopes, mean_slopes), (values, mean_values))
        )
        cost += float(self.transform.total(costs[:, 0]) if self.transform.is_ring else costs.sum())
        limits = zip(*self.stated.limits, strict=True)
        lower, upper = (self.stated.of_all(*side) - free for side in limits)
        return Qp(self.matrices, gradient, cost, np.empty(0), lower, upper, origin=-free)

    def stated_solution(self, qp: UnitQp, v: Floats, lam: Floats) -> Solution:
        """The inputs, states and costates that go with variables and multipliers of this form."""
        deviations, mean = self.modes(*self.split(qp.x0, qp.d))
        apart, together = zip(
            self._to_modes(v, self.hessian.deviations.shape[1], self.input_order),
            self._to_modes(lam, self.rows.deviations.shape[1], self.row_order),
            strict=True,
        )
        motions = self.deviation.motion(deviations, *apart), self.mean.motion(mean, *together)
        each, shared = [], []
        for of_deviations, of_mean in zip(*motions, strict=True):
            own, rest = np.hsplit(of_mean[0, 0], [of_deviations.shape[3]])
            each.append(self.transform.back(of_deviations, own))
            shared.append(rest)
        z = np.append(np.concatenate(each[:2], axis=2), np.hstack(shared[:2]))
        return Solution(z, -np.append(each[2], shared[2]), lam)

    def _to_modes(self, vector: Floats, own: int, order: Ints) -> tuple[Any, Floats]:
        """A vector's deviations, and the mean system's part in that system's own `order`."""
        units = self.transform.units
        deviations, mean = self.transform.forward(vector[: units * own].reshape(units, own))
        return deviations, np.append(mean, vector[units * own :])[np.argsort(order)]


def definite(matrices: Any) -> Any:
    """With a trace of the identity, for a cost that leaves some input free."""
    diagonal = np.einsum("...ii->...i", matrices).real
    return (
        matrices
        + np.eye(diagonal.shape[-1]) * (1e-14 * diagonal + 1e-12 * (diagonal <= 0))[..., None]
    )
