"""One step's quadratic programme, and the tests that any answer to it must pass.

    minimise   z'Hz / 2 + c'z + sum of (violation of a soft bound)^2 / (2 softness)
    subject to Cz = b,  lower <= z <= upper where the softness is 0

The Lagrangian adds nu'(Cz - b).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dmpc.linalg.residuals import relative_residuals
from dmpc.linalg.vectors import largest
from dmpc.problems.form import Form, interleave
from dmpc.problems.star import StarProblem
from network.message import Floats

# An unbounded input is taken to stay within this many times the size of the problem's data.
_REACH = 1e7
# The softness by which iterates that break a hard state bound are ranked.
_RANKING_SOFTNESS = 1e-4


class Iterate(NamedTuple):
    variables: Floats
    multipliers: Floats
    """nu, of the dynamics."""


class Residuals(NamedTuple):
    """Largest errors in the scaled variables, relative to the size of the answer."""

    primal: float
    dual: float


class Terms(NamedTuple):
    """Bounds and prices for each variable, in the user's units. They follow a known schedule."""

    lower: Floats
    upper: Floats
    price: Floats

    @staticmethod
    def of(problem: StarProblem) -> Terms:
        def flat(name: str) -> Floats:
            return interleave(
                [getattr(group, f"u_{name}") for group in problem.groups],
                [getattr(group, f"x_{name}") for group in problem.groups],
                getattr(problem.hub, f"u_{name}"),
            )

        return Terms(flat("min"), flat("max"), flat("price"))


class Outlook(NamedTuple):
    """x(0) and the forecast d, flat and in the user's units. Only the leaves know them."""

    state: Floats
    forecast: Floats

    @staticmethod
    def of(form: Form) -> Outlook:
        return Outlook(
            np.concatenate([group.x0.ravel() for group in form.groups]),
            np.concatenate([group.d.ravel() for group in form.groups]),
        )


@dataclass(frozen=True, eq=False)
class Qp:
    form: Form
    cost: Floats
    rhs: Floats
    lower: Floats
    upper: Floats

    @staticmethod
    def of(form: Form, terms: Terms, outlook: Outlook) -> Qp:
        scale = form.scale
        rhs = form.right_hand_side(*outlook)
        return Qp(form, terms.price * scale, rhs, terms.lower / scale, terms.upper / scale)

    @cached_property
    def magnitude(self) -> float:
        """The size of the data that push the variables away from zero."""
        pushed = max(self.lower.max(initial=0.0), -self.upper.min(initial=0.0))
        return max(largest(self.rhs), largest(self.cost), float(pushed)) or 1.0

    def clip(self, variables: Floats, part: slice = slice(None)) -> Floats:
        return np.minimum(np.maximum(variables, self.lower[part]), self.upper[part])

    def clip_inputs(self, variables: Floats) -> Floats:
        return np.where(self.form.is_state, variables, self.clip(variables))

    def prox(self, point: Floats, rho: float = 1.0, part: slice = slice(None)) -> Floats:
        """The minimiser of the bounds' penalty plus rho |z - point|^2 / 2."""
        inside = self.clip(point, part)
        give = rho * self.form.softness[part]
        return inside + (point - inside) * (give / (1 + give))

    def gradient(self, iterate: Iterate) -> Floats:
        """Of the Lagrangian, leaving out the bounds."""
        variables, multipliers = iterate
        form = self.form
        return form.hessian @ variables + self.cost + form.dynamics_transposed @ multipliers

    def objective(self, variables: Floats, hard_softness: float = np.inf) -> float:
        form = self.form
        softness = np.where(form.softness > 0, form.softness, hard_softness)
        penalty = ((variables - self.clip(variables)) ** 2 / softness).sum() / 2
        return float(variables @ (form.hessian @ variables / 2 + self.cost) + penalty)

    def cost_if_applied(self, variables: Floats) -> float:
        """The objective when the inputs are clipped to their limits and the model runs on them."""
        return self.objective(self.form.simulate(self.clip(variables), self.rhs), _RANKING_SOFTNESS)

    def residuals(self, iterate: Iterate) -> Residuals:
        """Zero exactly at the optimum. The dual one covers stationarity and complementarity."""
        vectors = (self.cost, self.rhs, self.lower, self.upper, self.form.softness, *iterate)
        return Residuals(*relative_residuals(self.form.raw_matrices, *vectors))

    def error(self, iterate: Iterate) -> float:
        """The larger residual, or NaN."""
        return max(self.residuals(iterate))

    @cached_property
    def may_be_infeasible(self) -> bool:
        """Only hard state bounds can leave the inputs without a choice."""
        bounded = np.isfinite(self.lower) | np.isfinite(self.upper)
        return bool((bounded & self.form.is_state & (self.form.softness == 0)).any())

    def proves_infeasible(self, direction: Floats) -> bool:
        """Whether multipliers y give a Farkas certificate: y'Cz > y'b for every z in the box."""
        if not self.may_be_infeasible or not 0 < largest(direction) < np.inf:
            return False
        form, y = self.form, direction / largest(direction)
        hard = form.softness == 0
        lower, upper = np.where(hard, self.lower, -np.inf), np.where(hard, self.upper, np.inf)
        # A state with no bound to lean on must drop out exactly. Its own row can see to that.
        for (rows, states), columns in zip(
            reversed(form.stage_rows), reversed(form.stage_columns), strict=True
        ):
            pull = columns @ y
            y[rows] -= pull * np.isinf(np.where(pull > 0, lower[states], upper[states]))
        pull = form.dynamics_transposed @ y
        corner = np.where(pull > 0, lower, upper)
        corner[form.is_state & np.isinf(corner)] = 0.0
        reach = _REACH * self.magnitude
        corner = np.where(np.isinf(corner), np.sign(corner) * reach, corner)
        terms = np.concatenate([pull * corner, -y * self.rhs])
        return bool(terms.sum() > 1e-9 * np.abs(terms).sum())
