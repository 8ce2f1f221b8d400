"""`inexact-ipm`: Newton steps by a Krylov method at the hub, with products made by the leaves.

The iteration is that of `barrier.py`, or of `published.py`. Each leaf holds its own terms of the
cost and the constraints, and the hub never sees the whole Hessian. One Newton step is:

1. The hub sends the point and the multipliers. Each leaf returns its gradient, its Jacobian J and
   the diagonal of its Hessian.
2. The hub factorises the preconditioner J D^-1 J', where D is that diagonal in absolute value plus
   the barrier's.
3. The hub runs MINRES or SYMMLQ on the Newton system. In each Krylov iteration it scatters a
   vector, and gathers the leaves' products with it.
4. It stops once the residual is small beside the mean complementarity (7.15), so early steps are
   rough and cheap.

By default the Krylov method is kept on the linearised constraints, so that the leaves multiply by
the Hessian alone. The "published" preconditioner is the thesis's block diagonal one, (7.33).

References
----------
S. M. Koehler, *Applied Distributed Model Predictive Control for Energy Efficient Buildings and Ramp
Metering*, PhD thesis, University of California, Berkeley.
Sections 7.2 to 7.5.
"""

import numpy as np

from dmpc.linalg.krylov import (
    NotDefiniteError,
    Operator,
    minres,
    negative_curvature,
    random_force,
    symmlq,
)
from dmpc.linalg.pattern import Pattern
from dmpc.linalg.vectors import largest
from dmpc.nonlinear import sharing
from dmpc.nonlinear.newton import Newton
from dmpc.nonlinear.options import NonlinearOptions
from dmpc.nonlinear.program import Program
from dmpc.nonlinear.scaling import Slopes
from dmpc.nonlinear.schur import Schur
from dmpc.nonlinear.sharing import Share
from network.message import Floats
from nodes.link import Link

# A variable that enters only in products has no curvature of its own, yet is far from free.
_LEAST_DIAGONAL = 1e-3
_LEAST_CURVATURE = 1e-9
_LOOSEST = 0.1


class LeafLostError(Exception):
    """A leaf missed an exchange, and the hub cannot evaluate its part."""


class KrylovNewton(Newton):
    def __init__(self, program: Program, options: NonlinearOptions, leaves: int) -> None:
        self._options, self._sizes = options, (program.variables, program.rows)
        self._share = share = Share.of(program, leaves, options.split, range(leaves))
        local = share.evaluator().jacobian
        self._layouts = share.layouts(local)
        at = share.rows.originals[local.rows], share.variables.originals[local.columns]
        super().__init__(Pattern(*at, shape=(program.rows, program.variables)))
        self._step_schur = self._whole_schur = Schur(self.pattern, None)
        if options.preconditioner == "published":
            self._step_schur = Schur(self.pattern, program.defined)
        self._method = {"minres": minres, "symmlq": symmlq}[options.krylov]
        self.counts: list[int] = []
        """The Krylov iterations of each Newton step, those of its retries included."""

    def begin(self, link: Link, parameters: Floats) -> None:
        self._link, third = link, np.array([1 / 3])
        self.has_full_precision = np.array_equal(link.wire.as_received(third), third)
        self._sent: Floats | None = None
        self._scatter(sharing.PARAMETERS, parameters[self._share.parameters.originals])

    def evaluate(self, x: Floats) -> tuple[float, Floats]:
        self._send_point(x)
        costs, residuals = self._gather(sharing.VALUES)
        return float(costs.sum()), self._share.rows.added_up(residuals, self._sizes[1])

    def differentiate(self, x: Floats, multipliers: Floats) -> None:
        self._send_point(x)
        self._scatter(sharing.MULTIPLIERS, multipliers[self._share.rows.originals])
        gradient, jacobian, diagonal = self._gather(sharing.DERIVATIVES)
        copies = self._share.variables
        self.slopes = Slopes(
            copies.added_up(gradient, len(x)),
            self.pattern.summed(jacobian),
            copies.added_up(diagonal, len(x)),
        )

    def way_down(self, diagonal: Floats) -> Floats | None:
        """Conjugate gradients from a random force, which no symmetry of the problem can share."""
        self._precondition(diagonal, 0.0, self._whole_schur)
        force = random_force(len(diagonal)) / np.sqrt(self._inverse)
        return negative_curvature(
            lambda v: self._projected(self._curvature_times(v)),
            lambda u: self._inverse * self._projected(u),
            self._projected(force),
            self._options.max_krylov_iterations,
        )

    def step(self, diagonal: Floats, right: Floats, accuracy: float) -> Floats:
        self.counts.append(0)
        return super().step(diagonal, right, accuracy)

    def solve(self, right: Floats, accuracy: float) -> Floats:
        return self._solve(right, accuracy, False)[0]

    def _precondition(self, diagonal: Floats, softness: float, schur: Schur) -> None:
        self._diagonal, self._softness, self._schur = diagonal, softness, schur
        own = np.abs(self.slopes.curvature) * self.scales.variables**2 / self.scales.cost
        self._inverse = 1 / np.maximum(own * (not softness) + diagonal, _LEAST_DIAGONAL)
        schur.update(self.jacobian.data, self._inverse, softness)

    def _try(
        self, diagonal: Floats, softness: float, right: Floats, accuracy: float
    ) -> Floats | None:
        self._precondition(diagonal, softness, self._step_schur)
        try:
            step, is_descent = self._solve(right, accuracy, self._options.safeguards)
        except NotDefiniteError as found:
            self.counts[-1] += found.iterations
            return None
        return step if is_descent or not self._options.safeguards else None

    def _solve(self, right: Floats, accuracy: float, definite: bool) -> tuple[Floats, bool]:
        """The step, and whether it is accurate and has positive curvature along itself."""
        top, bottom = np.split(right, [len(self._diagonal)])
        size = largest(right)
        accuracy = min(accuracy, _LOOSEST * size)
        if self._softness:  # The feasibility problem has no Hessian, so D is exact.
            dy = self._schur.solve(self.jacobian @ (self._inverse * top) - bottom)
            return np.concatenate([self._inverse * (top - self.transposed @ dy), dy]), True
        if self._options.preconditioner == "published":
            step = self._iterate(self._kkt_times, self._block_diagonal, right, accuracy)
            dx, dy = np.split(step, [len(top)])
            curved = self._curvature_times(dx)
        else:
            dx = self._least_move(bottom)
            # The first projection cancels large terms, and the second removes its rounding.
            left = self._projected(self._projected(top - self._curvature_times(dx)))
            dx += self._iterate(
                lambda v: self._projected(self._curvature_times(v)),
                lambda u: self._inverse * self._projected(u), left, accuracy, definite,
            )  # fmt: skip
            dx += self._least_move(bottom - self.jacobian @ dx)
            curved = self._curvature_times(dx)
            dy = self._balancing(top - curved)
            dy += self._balancing(top - curved - self.transposed @ dy)
        accurate = largest(top - curved - self.transposed @ dy) <= max(accuracy, _LOOSEST * size)
        return np.concatenate([dx, dy]), accurate and bool(
            dx @ curved >= _LEAST_CURVATURE * (dx @ dx)
        )

    def _iterate(
        self,
        times: Operator,
        precondition: Operator,
        right: Floats,
        accuracy: float,
        definite: bool = False,
    ) -> Floats:
        most = self._options.max_krylov_iterations
        answer = self._method(times, precondition, right, accuracy, most, definite)
        self.counts[-1] += answer.iterations
        return answer.x

    def _projected(self, force: Floats) -> Floats:
        """Less the part that the constraints' multipliers can balance."""
        return force - self.transposed @ self._balancing(force)

    def _balancing(self, force: Floats) -> Floats:
        return self._schur.solve(self.jacobian @ (self._inverse * force))

    def _least_move(self, change: Floats) -> Floats:
        """The shortest dx, as D measures it, with J dx = change."""
        return self._inverse * (self.transposed @ self._schur.solve(change))

    def _block_diagonal(self, vector: Floats) -> Floats:
        x, y = np.split(vector, [len(self._inverse)])
        return np.concatenate([self._inverse * x, self._schur.solve(y)])

    def _curvature_times(self, x: Floats) -> Floats:
        copies, (sizes, _, cost) = self._share.variables, self.scales
        self._scatter(sharing.DIRECTION, (sizes * x)[copies.originals])
        product = copies.added_up(self._gather(sharing.CURVATURE)[0], len(x))
        return product * sizes / cost + self._diagonal * x

    def _kkt_times(self, vector: Floats) -> Floats:
        x, y = np.split(vector, [len(self._inverse)])
        variables, rows = self._share.variables, self._share.rows
        sizes, row_sizes, cost = self.scales
        stated = (sizes * x)[variables.originals], (cost / row_sizes * y)[rows.originals]
        self._scatter(sharing.VECTOR, *stated)
        top, bottom = self._gather(sharing.PRODUCT)
        top = variables.added_up(top, len(x)) * sizes / cost + self._diagonal * x
        return np.concatenate([top, rows.added_up(bottom, len(y)) / row_sizes])

    def _send_point(self, x: Floats) -> None:
        if self._sent is None or not np.array_equal(x, self._sent):
            self._scatter(sharing.POINT, x[self._share.variables.originals])
            self._sent = x

    def _scatter(self, topic: str, *vectors: Floats) -> None:
        self._link.scatter(self._layouts[topic].pack(topic, *vectors))
        self._require_all()

    def _gather(self, topic: str) -> list[Floats]:
        message = self._link.gather(topic)
        self._require_all()
        return self._layouts[topic].unpack(message)

    def _require_all(self) -> None:
        if not self._link.present.all():
            raise LeafLostError
