"""One step's quadratic programme, and the tests that any answer to it must pass.

    minimise   z'Hz / 2 + c'z + constant + sum of (violation of a soft bound)^2 / (2 softness)
    subject to Cz = b,  lower <= z <= upper where the softness is 0

The Lagrangian adds nu'(Cz - b).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dmpc.linalg.residuals import passes_on_own_terms, rough_error
from dmpc.linalg.vectors import largest
from dmpc.problems.check import Candidate, Residuals, check_answer
from dmpc.problems.form import Form, interleave
from dmpc.problems.star import StarProblem
from network.message import Floats, Ints

# A variable with no bound, or with one still wider, is taken to stay within this many times the
# value at which it would match the largest state or forecast.
_REACH = 1e7
# A leaf at rest is judged on this share of the data of the most gently driven one.
_SHARE_AT_REST = 1e-6
# The softness by which iterates that break a hard state bound are ranked.
_RANKING_SOFTNESS = 1e-4


class Iterate(NamedTuple):
    variables: Floats
    multipliers: Floats
    """nu, of the dynamics."""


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

    def inputs_at(self, form: Form, variables: Floats, places: Ints | slice) -> Floats:
        """Some inputs in the user's units, none past its limits even by rounding."""
        values = variables[places] * form.scale[places]
        return np.minimum(np.maximum(values, self.lower[places]), self.upper[places])

    def unscaled(self, form: Form, variables: Floats) -> Floats:
        """All variables in the user's units."""
        inputs = self.inputs_at(form, variables, slice(None))
        return np.where(form.is_state, variables * form.scale, inputs)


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
    constant: float = 0.0

    @staticmethod
    def of(form: Form, terms: Terms, outlook: Outlook, constant: float = 0.0) -> Qp:
        scale, rhs = form.scale, form.right_hand_side(*outlook)
        bounds = terms.lower / scale, terms.upper / scale
        return Qp(form, terms.price * scale, rhs, *bounds, constant)

    @cached_property
    def magnitude(self) -> float:
        """The size of the data that push the variables away from zero."""
        pushed = max(self.lower.max(initial=0.0), -self.upper.min(initial=0.0))
        return max(largest(self.rhs), largest(self.cost), float(pushed)) or 1.0

    def clip(self, variables: Floats, part: slice = slice(None)) -> Floats:
        return np.minimum(np.maximum(variables, self.lower[part]), self.upper[part])

    def clip_inputs(self, variables: Floats) -> Floats:
        return np.where(self.form.is_state, variables, self.clip(variables))

    def as_applied(self, variables: Floats, multipliers: Floats) -> Iterate:
        """An iterate with its inputs within their limits, which is how it must be judged."""
        return Iterate(self.clip_inputs(variables), multipliers)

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
        return float(
            variables @ (form.hessian @ variables / 2 + self.cost) + penalty + self.constant
        )

    def cost_if_applied(self, variables: Floats) -> float:
        """The objective when the inputs are clipped to their limits and the model runs on them."""
        return self.ranking_cost(self.form.simulate(self.clip(variables), self.rhs))

    def ranking_cost(self, variables: Floats) -> float:
        """The objective, with a steep penalty on breaking a hard bound."""
        return self.objective(variables, _RANKING_SOFTNESS)

    def residuals(self, iterate: Iterate) -> Residuals:
        """By the one check of an answer, to which the scaling of the variables means nothing."""
        form, (variables, multipliers) = self.form, iterate
        candidate = Candidate(
            variables=variables,
            lower=self.lower,
            upper=self.upper,
            softness=form.softness,
            objective=self.objective(variables),
            least_objective=-np.inf if self.cost.any() else self.constant,
            gradient=form.hessian @ variables + self.cost,
            curvature=form.curvature,
            row_values=form.dynamics @ variables,
            row_lower=self.rhs,
            row_upper=self.rhs,
            jacobian=form.dynamics,
            jacobian_magnitudes=form.dynamics_magnitudes,
            multipliers=multipliers,
            signal=form.signal,
            least_size=self._least_size,
        )
        return check_answer(candidate)

    def error(self, iterate: Iterate) -> float:
        """The larger residual."""
        return max(self.residuals(iterate))

    def passes(self, iterate: Iterate, accepted: float) -> bool:
        """Whether `error` is at most `accepted`, found more quickly."""
        return (
            passes_on_own_terms(*self._arrays, *iterate, self.constant, accepted)
            or self.error(iterate) <= accepted
        )

    def rough_error(self, iterate: Iterate) -> float:
        """A quick measure of progress, or NaN. A small one does not make an answer right."""
        return rough_error(*self._arrays, *iterate)

    @property
    def _arrays(self) -> tuple[object, ...]:
        form = self.form
        return form.raw_matrices, self.cost, self.rhs, self.lower, self.upper, form.softness

    @cached_property
    def _least_size(self) -> Floats:
        """Something that nothing drives has no size of its own, so it borrows a small one."""
        form = self.form
        drives = np.abs(self.cost) + np.abs(self.clip(np.zeros(form.size)))
        drives[form.is_state] += np.abs(self.rhs)
        of_owner = form.largest_of_owner(drives)
        gentlest = of_owner[of_owner > 0].min() if of_owner.any() else self.magnitude
        return _SHARE_AT_REST * np.where(of_owner > 0, 0.0, gentlest)

    @cached_property
    def may_be_infeasible(self) -> bool:
        """Only hard state bounds can leave the inputs without a choice."""
        bounded = np.isfinite(self.lower) | np.isfinite(self.upper)
        return bool((bounded & self.form.is_state & (self.form.softness == 0)).any())

    @cached_property
    def _reach(self) -> Floats:
        form = self.form
        data = max(largest(self.rhs), largest(self.clip(np.zeros(form.size)))) or 1.0
        effect = form.dynamics_magnitudes.sum(axis=0)
        return _REACH * data / np.where(effect > 0, np.minimum(effect, 1.0), 1.0)

    def proves_infeasible(self, direction: Floats) -> bool:
        """Whether multipliers y give a Farkas certificate: y'Cz > y'b for every z in the box."""
        if not self.may_be_infeasible or not 0 < largest(direction) < np.inf:
            return False
        form, y = self.form, direction / largest(direction)
        hard, reach = form.softness == 0, self._reach
        lower = np.where(hard & (self.lower > -reach), self.lower, -np.inf)
        upper = np.where(hard & (self.upper < reach), self.upper, np.inf)
        # A state with no bound to lean on must drop out exactly. Its own row can see to that.
        for (rows, states), columns in zip(
            reversed(form.stage_rows), reversed(form.stage_columns), strict=True
        ):
            pull = columns @ y
            y[rows] -= pull * np.isinf(np.where(pull > 0, lower[states], upper[states]))
        pull = form.dynamics_transposed @ y
        corner = np.where(pull > 0, lower, upper)
        corner[form.is_state & np.isinf(corner)] = 0.0
        corner = np.where(np.isinf(corner), np.sign(corner) * reach, corner)
        terms = np.concatenate([pull * corner, -y * self.rhs])
        return bool(terms.sum() > 1e-9 * np.abs(terms).sum())
