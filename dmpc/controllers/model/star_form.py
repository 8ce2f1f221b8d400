"""A linear-quadratic model as a star problem, if it has that shape."""

from itertools import groupby

import casadi as ca
import numpy as np
from scipy.sparse.linalg import splu

from dmpc.controllers.model.base import Wiring
from dmpc.modelling.parts import STEPS, Term, stacked
from dmpc.modelling.stepping import stages_of
from dmpc.problems.qp import Outlook, Terms
from dmpc.problems.star import HubModel, LeafGroup, StarProblem, array_shapes
from network.message import Floats, Ints

# A sum that comes to less than this share of its terms is zero but for rounding.
_CANCELLED = 1e-13


class NotAStarError(Exception):
    """The text names the part of the model that is at fault."""


class StarForm:
    """Matrices here have a column for each signal. `columns` and `stages` locate the variables."""

    def __init__(self, wiring: Wiring) -> None:
        self._wiring, self._stepper = wiring, wiring.stepper
        self._horizon, self._leaves = wiring.settings.horizon, len(wiring.leaves)
        self._free = stacked(
            [s.now for s in self._stepper.signals[: self._stepper.columns.forecasts.start]]
        )
        nodes = [range(node, node + 1) for node in range(self._leaves + 1)]
        self._states, self._inputs = (
            [wiring.columns(kind, n) for n in nodes] for kind in ("states", "inputs")
        )
        self._check_signals()
        self._moves = self._linearise()
        self._weights = self._differentiate_costs()
        self._soft = self._check_bounds()
        each = [
            np.tile(np.append(u, x), (self._horizon, 1))
            for u, x in zip(self._inputs, self._states, strict=True)
        ]
        self.columns: Ints = np.concatenate([table.ravel() for table in each])
        steps = np.concatenate([np.repeat(np.arange(self._horizon), t.shape[1]) for t in each])
        self.stages: Ints = steps + (self.columns < self._stepper.columns.states.stop)

    def problem(self) -> StarProblem:
        """The matrices and weights. States, forecasts, bounds and prices come with each step.

        It has the first step's bounds and prices, which give a size to what has no weight.
        """
        shared, leaves, first = self._inputs[-1], [], self._first_terms()
        for leaf, (x, u) in enumerate(zip(self._states[:-1], self._inputs, strict=False)):
            arrays = {
                k: np.zeros(s)
                for k, s in array_shapes(self._horizon, len(x), len(u), len(shared)).items()
            }
            moves = self._moves[x]
            arrays |= {"A": moves[:, x], "B": moves[:, u], "B_hub": moves[:, shared]}
            arrays |= {f"x_{key}": table[1:, x] for key, table in first.items()}
            arrays |= {f"u_{key}": table[:-1, u] for key, table in first.items()}
            for key, step, own in (("Q", "middle", x), ("P", "last", x), ("R", "first", u)):
                arrays[key] = self._weights[step][np.ix_(own, own)]
            leaves.append((self._wiring.leaves[leaf], arrays | {"soft_weight": self._soft[leaf]}))
        groups = []
        for _, alike in groupby(leaves, key=lambda leaf: leaf[1]["B"].shape):
            names, members = zip(*alike, strict=True)
            groups.append(
                LeafGroup(names, **{key: np.stack([m[key] for m in members]) for key in members[0]})
            )
        of_hub = {f"u_{key}": table[:-1, shared] for key, table in first.items()}
        return StarProblem(
            self._horizon,
            HubModel(self._weights["first"][np.ix_(shared, shared)], **of_hub),
            groups,
        )

    def _first_terms(self) -> dict[str, Floats]:
        """The limits and the price of each signal at each step. Faulty ones are left at zero."""
        rows = self._stepper.first_rows(self._horizon)
        lower, upper, price = terms = self.data(rows)[0]
        is_sound = (lower <= upper) & (lower < np.inf) & (upper > -np.inf) & np.isfinite(price)
        tables = np.zeros((len(terms), *rows.shape))
        tables[:, self.stages, self.columns] = np.where(is_sound, np.array(terms), 0.0)
        return dict(zip(("min", "max", "price"), tables, strict=True))

    def data(self, rows: Floats) -> tuple[Terms, Outlook]:
        stepper, blank = self._stepper, rows.copy()
        blank[:, : stepper.columns.forecasts.start] = 0.0
        lower, upper = np.full((2, *rows.shape), [[[-np.inf]], [[np.inf]]])
        low, high = stepper.limits(blank)
        for bound, (term, at) in enumerate(
            zip(stepper.step.parts.bounds, self._bounded, strict=True)
        ):
            stages = stages_of(term.steps, self._horizon)
            lower[stages, at] = np.maximum(lower[stages, at], low[stages, bound])
            upper[stages, at] = np.minimum(upper[stages, at], high[stages, bound])
        later = np.vstack([blank[1:], blank[-1:]])
        kind = np.minimum(self.stages, 1) + (self.stages == self._horizon)
        price = self._slopes(blank, later).reshape(len(rows), 3, -1)[
            self.stages, kind, self.columns
        ]
        drift = -self._solver.solve(self._residuals(blank[:-1], blank[1:]).T).T
        own = self.stages, self.columns
        outlook = (
            rows[0, np.concatenate(self._states)],
            np.concatenate([drift[:, x].ravel() for x in self._states]),
        )
        return Terms(lower[own], upper[own], price), Outlook(*outlook)

    def _refuse(self, label: str, cause: str) -> NotAStarError:
        algorithm = self._wiring.settings.algorithm
        return NotAStarError(
            f"{label}: the distributed {algorithm} needs a star problem, but {cause}"
        )

    def _check_signals(self) -> None:
        step = self._stepper.step
        for signal in step.inputs:
            if signal.ramps or np.max(signal.blocks) > 1:
                raise self._refuse(signal.label, "it has blocks or a first-order hold")
        for term in step.parts.peaks:
            raise self._refuse(term.label, "a peak is not quadratic")
        for at in self._states[-1]:
            raise self._refuse(self._stepper.signals[at].label, "it belongs to no leaf")
        for name, states in zip(self._wiring.leaves, self._states, strict=False):
            if not len(states):
                raise self._refuse(f"leaf {name!r}", "it has no state")

    def _linearise(self) -> Floats:
        stepper, step, owner = self._stepper, self._stepper.step, self._wiring.owner
        later = stacked([state.later for state in step.states])
        residuals = stacked([residual for _, residual in step.equations])
        slopes = ca.jacobian(residuals, ca.vertcat(self._free, later))
        for row, (signal, _) in enumerate(step.equations):
            if not slopes[row, :].is_constant():
                raise self._refuse(
                    signal.label, "its equation is not linear with fixed coefficients"
                )
        slopes, width = ca.DM(slopes).sparse(), self._free.numel()
        unknown = [*range(width, slopes.shape[1]), *range(width)[stepper.columns.algebraics]]
        self._solver, self._residuals = splu(slopes[:, unknown]), stepper.batch([residuals])
        moves = -self._solver.solve(slopes[:, :width].toarray())[stepper.columns.states]
        moves[:, stepper.columns.algebraics] = 0.0
        foreign = (owner[: len(moves), None] != owner[:width]) & (owner[:width] < self._leaves)
        for row, at in np.argwhere(foreign & (moves != 0)):
            # Judged on its own terms: in other units, a true coupling can be as small as any.
            paths = self._solver.solve(np.eye(1, len(unknown), row)[0], "T")
            if abs(moves[row, at]) > _CANCELLED * (abs(slopes[:, at]).T @ np.abs(paths))[0]:
                cause = f"another leaf's {stepper.signals[at].label} moves it"
                raise self._refuse(stepper.signals[row].label, cause)
        return moves

    def _differentiate_costs(self) -> dict[str, Floats]:
        stepper, width = self._stepper, self._free.numel()
        is_state = np.arange(width) < stepper.columns.states.stop
        block = 2 * self._wiring.owner[:width] + is_state
        weights = {step: np.zeros((width, width)) for step in STEPS}
        for cost in stepper.step.costs:
            used = self._signals_of(cost)
            hessian = ca.hessian(cost.expression, self._free[used])[0]
            if not hessian.is_constant():
                raise self._refuse(cost.label, "it is not quadratic with fixed weights")
            hessian = ca.DM(hessian).full()
            if hessian[block[used, None] != block[used]].any():
                raise self._refuse(
                    cost.label, "it multiplies a state by an input, or one leaf by another"
                )
            if not is_state[used].all() and cost.steps != {"first", "middle"}:
                raise self._refuse(cost.label, "it weighs an input at some steps only")
            for step in cost.steps:
                weights[step][np.ix_(used, used)] += hessian / 2
        totals = [
            ca.SX(sum(c.expression for c in stepper.step.costs if step in c.steps))
            for step in STEPS
        ]
        self._slopes = stepper.batch([ca.gradient(total, self._free) for total in totals])
        return weights

    def _check_bounds(self) -> Floats:
        """Each leaf's soft weight."""
        weights: dict[int, float] = {}
        self._bounded: list[int] = []
        for term in self._stepper.step.parts.bounds:
            used = self._signals_of(term)
            if not (term.expression.is_symbolic() and used):
                raise self._refuse(term.label, "it bounds an expression, not a state or an input")
            at, is_soft = used[0], term.weight < np.inf
            if at >= self._stepper.columns.states.stop:
                if is_soft or "last" in term.steps:
                    raise self._refuse(term.label, "it is a soft bound, or a last one, on an input")
            elif "first" in term.steps or (is_soft and at in self._bounded):
                raise self._refuse(
                    term.label, "it bounds a state at the first step, or softly twice"
                )
            elif weights.setdefault(self._wiring.owner[at], term.weight) != term.weight:
                raise self._refuse(term.label, "the state bounds of its leaf differ in softness")
            self._bounded.append(at)
        return np.array([weights.get(leaf, np.inf) for leaf in range(self._leaves)])

    def _signals_of(self, term: Term) -> list[int]:
        used = self._stepper.step.parts.signals_in(term.expression, term.label)
        chosen = [(signal, is_later) for signal, is_later in used if signal.kind != "forecast"]
        if any(is_later or signal.kind == "algebraic" for signal, is_later in chosen):
            raise self._refuse(term.label, "it uses after(), an integral or a definition")
        return [self._stepper.column[signal] for signal, _ in chosen]
