"""`admm`: the alternating direction method of multipliers.

The scaled star problem, with all states and inputs over the horizon in z, is

    minimise z'Hz / 2 + c'z    subject to    Cz = b (the dynamics),    lower <= z <= upper.

The hub keeps a copy y that meets the dynamics, and the leaves a copy z that meets the bounds. The
multipliers mu and the penalty rho draw the two together. Each round goes as follows.

1. Each leaf sends its part of rho z - mu, with its residuals |y - z| and |change of z|.
2. The hub solves (H + rho I) y + C'nu = rho z - mu - c with Cy = b (4.25), and sends out y.
3. Each leaf updates its own part (4.26, 4.24c), with the over-relaxation a:

       t = a y + (1 - a) z + mu / rho,    z = t clipped to its bounds,    mu = rho (t - z)

   A soft bound pulls t only part of the way back. The hub does the same for its own inputs.

The rounds end when y meets the tolerance on the problem itself. Beyond the thesis, the method
over-relaxes, adapts rho to balance the residuals, and tests the change of nu for a proof of
infeasibility.

References
----------
S. M. Koehler, *Applied Distributed Model Predictive Control for Energy Efficient Buildings and Ramp
Metering*, PhD thesis, University of California, Berkeley.
Algorithm 5.
"""

import numpy as np

from dmpc.algorithms.base import StarHub, StarLeaves, carried_on, where_heard
from dmpc.algorithms.options import SolverOptions, Status
from dmpc.linalg.kkt import kkt_solver
from dmpc.linalg.vectors import largest
from dmpc.problems.form import Form
from dmpc.problems.qp import Qp
from network.message import Floats, Message
from network.pieces import Pieces
from nodes.link import Link

_RELAXATION = 1.6
_FIRST_RHO = 1.0
_RHO_RANGE = (1e-5, 1e5)
_REVIEW_EVERY = 20
# One huge price, which a bound takes up, must not set rho for all the other variables.
_MOST_FORCE_PER_SIZE = 30.0
# A review multiplies rho by a factor in this range. Each change costs a factorisation, so rho
# stays as it is unless it would at least double or halve.
_RHO_FACTOR_RANGE = (0.03, 30)
_LEAST_RHO_FACTOR = 2
# Keeps the ratio of the two residuals defined when either is zero.
_TINY_RESIDUAL = 1e-30
_KKT_TOLERANCE = 1e-11


def update_copy(
    qp: Qp, y: Floats, z: Floats, mu: Floats, rho: float, part: slice = slice(None)
) -> tuple[Floats, Floats]:
    """The next z and mu: equations 4.26 and 4.24c, over-relaxed."""
    target = _RELAXATION * y + (1 - _RELAXATION) * z + mu / rho
    z = qp.prox(target, rho, part)
    return z, rho * (target - z)


def _uplink(form: Form) -> Pieces:
    """rho z - mu, and the leaf's primal and dual residuals."""
    one = np.ones(form.leaves, dtype=np.int64)
    return Pieces(form.leaf_variables, one, one)


class AdmmLeaves(StarLeaves):
    def __init__(self, form: Form, options: SolverOptions) -> None:
        super().__init__(form, options)
        self._uplink = _uplink(form)
        self._z, self._mu = np.zeros(form.size), np.zeros(form.size)
        self._residuals = (np.zeros(form.leaves), np.zeros(form.leaves))

    def _start(self, warm: bool) -> None:
        self._z = carried_on(self._z, self.form.next_variable, warm)
        self._mu = carried_on(self._mu, self.form.next_variable, warm)

    def _receive(self, message: Message) -> None:
        if message.topic == "rho":
            # A leaf that missed this is not addressed again until the next step's.
            self._rho = float(message.data[0])
            return
        y, counts = message.data, self.form.leaf_variables
        z, mu = update_copy(self.qp, y, self._z, self._mu, self._rho)
        self._residuals = (self.form.largest_of_each(y - z), self.form.largest_of_each(z - self._z))
        self._z = where_heard(message, counts, z, self._z)
        self._mu = where_heard(message, counts, mu, self._mu)

    def _reply(self, topic: str) -> Message:
        return self._uplink.pack(topic, self._rho * self._z - self._mu, *self._residuals)


class AdmmHub(StarHub):
    def __init__(self, form: Form, options: SolverOptions) -> None:
        super().__init__(form, options)
        self._kkt = kkt_solver(form)
        self._uplink = _uplink(form)
        self._z, self._mu = np.zeros(form.size), np.zeros(form.size)

    def leaves(self, run: range) -> StarLeaves:
        return AdmmLeaves(self.form.for_leaves(run), self.options)

    def _start(self, warm: bool) -> None:
        self._z = carried_on(self._z, self.form.next_variable, warm)
        self._mu = carried_on(self._mu, self.form.next_variable, warm)
        if not warm:
            self._rho = self.options.rho or _FIRST_RHO

    def _iterate(self, link: Link, qp: Qp) -> Status:
        form, leaves = self.form, slice(self.form.hub_start)
        self._announce_rho(link, self._rho)
        next_review, patience = _REVIEW_EVERY, _REVIEW_EVERY
        while self.iterations < self.options.max_iterations:
            message = link.gather("copy")
            pull, gaps, moves = self._uplink.unpack(message)
            top = self._rho * self._z - self._mu
            top[leaves] = where_heard(message, form.leaf_variables, pull, top[leaves])
            previous, self.best = self.best, self._kkt.solve(top - qp.cost, qp.rhs, _KKT_TOLERANCE)
            self.iterations += 1
            y = self.best.variables
            link.scatter(Message("minimiser", y[leaves], form.leaf_variables))
            own = self._own_variables(link)
            z, self._mu[own] = update_copy(qp, y[own], self._z[own], self._mu[own], self._rho, own)
            own_gap, own_move = largest(y[own] - z), largest(z - self._z[own])
            self._z[own] = z

            if self._converged(link, qp):
                return Status.SOLVED
            if not np.isfinite(own_gap + largest(y)):
                return Status.NUMERICAL_ERROR
            if self.iterations % _REVIEW_EVERY or previous is None:
                continue
            if qp.proves_infeasible(self.best.multipliers - previous.multipliers):
                return Status.INFEASIBLE
            if self.options.rho is None and self.iterations >= next_review:
                gap = np.nanmax(gaps, initial=own_gap)
                if self._balance(link, qp, gap, np.nanmax(moves, initial=own_move)):
                    # Ever rarer changes keep the guarantee of convergence that a fixed rho has.
                    patience *= 2
                    next_review = self.iterations + patience
        return Status.ITERATION_LIMIT

    def _balance(self, link: Link, qp: Qp, gap: float, move: float) -> bool:
        """Change rho if one relative residual (4.27, 4.28) is far ahead of the other."""
        assert self.best is not None
        y, nu = self.best
        force = max(largest(self.form.hessian @ y), largest(nu), largest(qp.cost))
        force = min(force, _MOST_FORCE_PER_SIZE * largest(y))
        primal, dual = gap / largest(y), self._rho * move / force
        imbalance = (primal + _TINY_RESIDUAL) / (dual + _TINY_RESIDUAL)
        factor = float(np.clip(np.sqrt(imbalance), *_RHO_FACTOR_RANGE))
        if not (factor > _LEAST_RHO_FACTOR or factor < 1 / _LEAST_RHO_FACTOR):
            return False
        self._announce_rho(link, float(np.clip(self._rho * factor, *_RHO_RANGE)))
        return True

    def _announce_rho(self, link: Link, rho: float) -> None:
        rho = float(np.float32(rho))  # So that both sides agree on any wire.
        link.broadcast("rho", np.array([rho]))
        self._rho = rho
        self._kkt.factor(np.full(self.form.size, rho))
