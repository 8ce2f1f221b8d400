"""`dual-decomposition`: projected gradient ascent on the dual problem.

The scaled star problem, with all states and inputs over the horizon in z, is

    minimise z'Hz / 2 + c'z    subject to    Cz = b (the dynamics),    lower <= z <= upper.

The dynamics have the multipliers nu. For the bounds, lambda is the upper one's multiplier less the
lower one's; the two travel apart, as published. Each round goes as follows.

1. Each leaf sends its nu and lambda to the hub.
2. The hub minimises the Lagrangian, z = -H^-1 (c + C'nu + lambda) (4.29). It broadcasts its own
   inputs, and sends each leaf its part of z.
3. Each leaf moves its multipliers along its own constraints' errors (4.30), with the steps a:

       nu = nu + a (Cz - b)
       lambda = a (t - t clipped to the bounds),    where t = z + lambda / a

The rounds end when z meets the tolerance on the problem itself. Beyond the thesis, each multiplier
has a safe step of its own, steps 2 and 3 start from multipliers that Nesterov's momentum has pushed
on, and variables with little curvature get a proximal term.

References
----------
S. M. Koehler, *Applied Distributed Model Predictive Control for Energy Efficient Buildings and Ramp
Metering*, PhD thesis, University of California, Berkeley.
Algorithm 6.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from dmpc.algorithms.base import StarHub, StarLeaves, carried_on, where_heard
from dmpc.algorithms.options import SolverOptions, Status
from dmpc.linalg.kernels import invert_blocks
from dmpc.linalg.vectors import largest
from dmpc.problems.form import Form
from dmpc.problems.qp import Iterate, Qp
from network.message import Floats, Message
from network.pieces import Pieces
from nodes.link import Link

# The method needs curvature, and crawls with little. A scaled variable with less than this gets a
# proximal term, whose centre follows the iterates.
_LEAST_CURVATURE = 0.1
_PROXIMAL_WEIGHT = 0.5
_REVIEW_EVERY = 50
# Every so many rounds the centre moves, if the error is under this share of the proximal force.
_RECENTRE_EVERY = 10
_RECENTRE_ERROR_SHARE = 0.3
# Nesterov's momentum is k / (k + this), k rounds after a restart.
_MOMENTUM_LAG = 3
# Lets a Hessian with weights of zero be inverted, to find which variables lack curvature.
_TINY_CURVATURE = 1e-12


class Duals(NamedTuple):
    dynamics: Floats
    bounds: Floats

    @staticmethod
    def zero(form: Form) -> "Duals":
        return Duals(np.zeros(form.rows), np.zeros(form.size))

    def carried_on(self, form: Form, warm: bool) -> "Duals":
        return Duals(
            carried_on(self.dynamics, form.next_row, warm),
            carried_on(self.bounds, form.next_variable, warm),
        )

    def pushed_on(self, previous: "Duals", momentum: float) -> "Duals":
        return Duals(*(a + momentum * (a - b) for a, b in zip(self, previous, strict=True)))


def ascend(qp: Qp, duals: Duals, steps: Duals, z: Floats) -> Duals:
    """Equation 4.30, with a soft bound's multiplier giving way. `z` includes the hub's inputs."""
    form = qp.form
    target = duals.bounds / steps.bounds + z[: form.size]
    return Duals(
        duals.dynamics + steps.dynamics * (form.dynamics @ z - qp.rhs),
        (target - qp.clip(target)) / (1 / steps.bounds + form.softness),
    )


def safe_steps(form: Form, inverse: sparse.csr_array) -> Duals:
    """A step for each multiplier, whose reciprocals dominate the dual's Hessian M = K H^-1 K'.

    By Gershgorin's theorem p / (|M| p) does so for any positive p. We take p = diag(M)^-1/2.
    """
    rows = abs(sparse.vstack([form.dynamics, sparse.eye_array(form.size)], format="csr"))
    weight = (rows.power(2) @ inverse.diagonal()) ** -0.5
    steps = weight / (rows @ (abs(inverse) @ (rows.T @ weight)))
    return Duals(steps[: form.rows], steps[form.rows :])


def _uplink(form: Form) -> Pieces:
    return Pieces(form.leaf_rows, form.leaf_variables, form.leaf_variables)


class DualLeaves(StarLeaves):
    def __init__(self, form: Form, options: SolverOptions, steps: Duals) -> None:
        super().__init__(form, options)
        self._steps = steps
        self._uplink = _uplink(form)
        self._duals = Duals.zero(form)

    def _start(self, warm: bool) -> None:
        self._duals = self._previous = self._duals.carried_on(self.form, warm)

    def _receive(self, message: Message) -> None:
        if message.topic == "hub":
            self._momentum, self._hub_inputs = float(message.data[0]), message.data[1:]
            return
        form, old = self.form, self._duals
        z = np.concatenate([message.data, self._hub_inputs])
        new = ascend(self.qp, old.pushed_on(self._previous, self._momentum), self._steps, z)
        self._previous = old
        self._duals = Duals(
            where_heard(message, form.leaf_rows, new.dynamics, old.dynamics),
            where_heard(message, form.leaf_variables, new.bounds, old.bounds),
        )

    def _reply(self, topic: str) -> Message:
        nu, bounds = self._duals
        return self._uplink.pack(topic, nu, np.maximum(bounds, 0), np.maximum(-bounds, 0))


class DualHub(StarHub):
    def __init__(self, form: Form, options: SolverOptions) -> None:
        super().__init__(form, options)
        self._uplink = _uplink(form)
        self._inverse = form.hessian.copy()
        self._invert(np.full(form.size, _TINY_CURVATURE))
        self._proximal = _PROXIMAL_WEIGHT * (self._inverse.diagonal() > 1 / _LEAST_CURVATURE)
        self._invert(self._proximal)
        self._steps = safe_steps(form, self._inverse)
        self._duals = Duals.zero(form)
        self._centre = np.zeros(form.size)

    def _invert(self, extra: Floats) -> None:
        form = self.form
        invert_blocks(
            form.hessian.data, form.block_sizes, extra, _TINY_CURVATURE, self._inverse.data
        )

    def leaves(self, run: range) -> StarLeaves:
        form, (rows, bounds) = self.form, self._steps
        steps = Duals(rows[form.rows_of(run)], bounds[form.variables_of(run)])
        return DualLeaves(form.for_leaves(run), self.options, steps)

    def _start(self, warm: bool) -> None:
        self._duals = self._duals.carried_on(self.form, warm)
        self._centre = carried_on(self._centre, self.form.next_variable, warm)

    def _iterate(self, link: Link, qp: Qp) -> Status:
        form = self.form
        previous = trial = reviewed = self._duals
        run_length = 0
        while self.iterations < self.options.max_iterations:
            duals = self._gather_duals(link)
            if not self.options.accelerate or self._overshot(previous, trial, duals):
                run_length = 0
            momentum = float(np.float32(run_length / (run_length + _MOMENTUM_LAG)))
            previous, trial = duals, duals.pushed_on(previous, momentum)
            run_length += 1
            force = qp.cost + form.dynamics_transposed @ trial.dynamics + trial.bounds
            z = self._inverse @ (self._proximal * self._centre - force)
            self.best = Iterate(z, trial.dynamics)
            self.iterations += 1
            link.broadcast("hub", np.concatenate([[momentum], z[form.hub_start :]]))
            link.scatter(Message("minimiser", z[: form.hub_start], form.leaf_variables))
            self._duals = ascend(qp, trial, self._steps, z)

            if self._converged(link, qp):
                return Status.SOLVED
            if self.iterations % _REVIEW_EVERY == 0:
                if not np.isfinite(largest(z)):
                    return Status.NUMERICAL_ERROR
                if qp.proves_infeasible(duals.dynamics - reviewed.dynamics):
                    return Status.INFEASIBLE
                reviewed = duals
            if self.iterations % _RECENTRE_EVERY == 0 and self._recentre(qp, z, trial):
                run_length = 0
        return Status.ITERATION_LIMIT

    def _gather_duals(self, link: Link) -> Duals:
        form, (nu, bounds) = self.form, self._duals
        message = link.gather("duals")
        rows, upper, lower = self._uplink.unpack(message)
        of_leaves = where_heard(message, form.leaf_variables, upper - lower, bounds[: len(upper)])
        return Duals(
            where_heard(message, form.leaf_rows, rows, nu),
            np.concatenate([of_leaves, bounds[len(upper) :]]),
        )

    def _overshot(self, previous: Duals, trial: Duals, duals: Duals) -> bool:
        """O'Donoghue and Candes's restart test: the last step ran against the momentum."""
        parts = zip(previous, trial, duals, self._steps, strict=True)
        against = sum(((tried - new) / step) @ (new - old) for old, tried, new, step in parts)
        return self.iterations == 0 or bool(against > 0)

    def _recentre(self, qp: Qp, z: Floats, trial: Duals) -> bool:
        """Move the proximal term's centre once its own problem is solved well enough."""
        parts = zip(self._duals, trial, self._steps, strict=True)
        error = max(largest((new - old) / step) for new, old, step in parts)
        if error >= _RECENTRE_ERROR_SHARE * largest(self._proximal * (z - self._centre)):
            return False
        self._centre = z
        return True
