"""What ADMM and the interior-point method ask of the linear algebra.

Both are written once, as generators over the rows of K, with a row of arrays for each node. Where
the problem is split, hub and leaves all run the same generator, and meet inside these methods.
"""

from abc import ABC, abstractmethod
from collections.abc import Generator
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar

import numpy as np

from dmpc.algorithms.options import SolverOptions
from dmpc.linear.answer import Referee
from dmpc.linear.qp import Qp, Solution
from dmpc.problems.check import accepted_error
from network.message import Floats, Ints

Value = TypeVar("Value")
Rounds: TypeAlias = Generator[Floats, Floats, Value]
"""A leaf yields what it sends the hub, and is sent the hub's broadcast."""


@dataclass
class RowState:
    """Kz as the method sees it, and its multipliers. It starts the next solve too."""

    values: Floats
    lam: Floats
    origin: Floats
    rho: float = 1.0
    iterations: int = 0
    error: float = np.inf
    is_warm: bool = False


class Backend(ABC):
    """It holds z and nu. Both start at zero, or where the last solve left them."""

    lower: Floats
    upper: Floats
    origin: Floats
    """Kz where the outputs are zero. Starting there makes the iterates the same in any form."""
    next_row: Ints
    row_scales: Floats
    """Factors that put each row in units of the root of a cost."""
    inexactness = 0.0
    """The relative residual that the latest `change` began from, if its solves are not exact."""

    @abstractmethod
    def row_weights(self) -> Floats:
        """About one over the compliance of each row: ADMM's penalty, but for a common factor."""

    @abstractmethod
    def factor(self, weights: Floats, rho: float | None = None) -> Rounds[None]:
        """Prepare for H + K' diag(weights) K. Give `rho` if they are that times `row_weights`."""

    @abstractmethod
    def change(self, lam: Floats, push: Floats) -> Rounds[tuple[Floats, Floats]]:
        """K dz and dlam of the Newton step in which dlam = weights * K dz + push."""

    @abstractmethod
    def move(self, length: float) -> Floats:
        """Take so much of the latest step, and return Kz."""

    @abstractmethod
    def objectives(self) -> Floats:
        """Each node's share of the objective."""

    @abstractmethod
    def reduce(self, sums: list[Floats], maxima: list[Floats]) -> Rounds[Floats]:
        """Each array's sum or maximum over all nodes. No maximum is under zero."""

    @abstractmethod
    def accepts(self, state: RowState) -> Rounds[bool]:
        """Whether the iterate passes the check of an answer, on the problem as it was stated."""

    def attract(self, weights: Floats, target: Floats, lam: Floats) -> Rounds[Floats]:
        """Move to the minimum with lam'Kz and a pull of Kz to the target added. Returns Kz."""
        yield from self.change(lam, weights * (self.move(0.0) - target))
        return self.move(1.0)

    def begin(self, last: RowState | None) -> RowState:
        if last is None or not np.isfinite(last.values + last.lam).all():
            return RowState(
                np.clip(self.origin, self.lower, self.upper), 0 * self.origin, self.origin
            )
        outputs, lam = (part[:, self.next_row] for part in (last.values - last.origin, last.lam))
        values = np.clip(outputs + self.origin, self.lower, self.upper)
        lam = lam * np.isfinite(np.where(lam > 0, self.upper, self.lower))
        return RowState(values, lam, self.origin, last.rho, is_warm=True)


def own_tolerance(options: SolverOptions, room: float) -> float:
    """A method's own test is on the rows alone, so it leaves room for the check of the whole."""
    return min(options.tolerance, accepted_error(options.tolerance) / room)


def per_node(sums: list[Floats], maxima: list[Floats]) -> Floats:
    flat = [[a.reshape(len(a), a.size // len(a)) for a in arrays] for arrays in (sums, maxima)]
    return np.column_stack(
        [*(a.sum(axis=1) for a in flat[0]), *(a.max(axis=1, initial=0.0) for a in flat[1])]
    )


class WholeBackend(Backend):
    """All of the problem is on one node, so nothing is ever sent."""

    def load(self, referee: Referee, warm: bool) -> None:
        self._referee, qp = referee, self._working_form(referee.qp)
        self.row_scales = referee.qp.scales.rows[None]
        self.qp, self.lower, self.upper = qp, qp.lower[None], qp.upper[None]
        self.origin = np.zeros_like(self.lower) if qp.origin is None else qp.origin[None]
        self.next_row = qp.matrices.next_row
        if not (warm and np.isfinite(self.z).all()):
            self.z: Floats = np.zeros(len(qp.cost))
            self.nu = np.zeros(len(qp.right))
        self._dz, self._dnu = np.zeros_like(self.z), np.zeros_like(self.nu)
        self._values = (qp.matrices.rows @ self.z)[None]

    @abstractmethod
    def prepare(self, weights: Floats, uniform: bool) -> None: ...

    @abstractmethod
    def solve(self, force: Floats, errors: Floats, push: Floats) -> tuple[Floats, Floats, Floats]:
        """dz, dnu and dlam, with H dz + E'dnu + K'dlam = force and E dz = errors."""

    def factor(self, weights: Floats, rho: float | None = None) -> Rounds[None]:
        yield from ()
        self.prepare(weights[0], uniform=rho is not None)

    def change(self, lam: Floats, push: Floats) -> Rounds[tuple[Floats, Floats]]:
        yield from ()
        qp, m = self.qp, self.qp.matrices
        force = -(m.hessian @ self.z + qp.cost + m.equations.T @ self.nu + m.rows.T @ lam[0])
        self._dz, self._dnu, dlam = self.solve(force, qp.right - m.equations @ self.z, push[0])
        return (m.rows @ self._dz)[None], dlam[None]

    def move(self, length: float) -> Floats:
        if length:
            self.z, self.nu = self.z + length * self._dz, self.nu + length * self._dnu
            self._values = (self.qp.matrices.rows @ self.z)[None]
        return self._values

    def objectives(self) -> Floats:
        return np.array([self.qp.objective(self.z)])

    def reduce(self, sums: list[Floats], maxima: list[Floats]) -> Rounds[Floats]:
        yield from ()
        return per_node(sums, maxima)[0]

    def accepts(self, state: RowState) -> Rounds[bool]:
        yield from ()
        return self._referee.accepts(self._stated_solution(state))

    def _working_form(self, stated: Qp) -> Qp:
        return stated

    def _stated_solution(self, state: RowState) -> Solution:
        return Solution(self.z, self.nu, state.lam[0])


def finished(rounds: Rounds[Value]) -> Value:
    """The result of rounds that need not wait for anyone."""
    try:
        next(rounds)
    except StopIteration as end:
        result: Any = end.value
        return result
    raise RuntimeError("only a leaf waits for the hub")
