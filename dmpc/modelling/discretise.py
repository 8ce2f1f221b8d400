"""One step of a model, as equations in its signals now and at the step's end."""

import logging
from dataclasses import replace
from typing import NamedTuple

import casadi as ca
import numpy as np

from dmpc.modelling.exact import exact_flow
from dmpc.modelling.model import Model
from dmpc.modelling.parts import Signal, Term, stacked
from dmpc.modelling.tableau import TABLEAUS, Tableau
from network.message import Floats

logger = logging.getLogger("dmpc")

_SIMPSON = ((0.0, 1 / 6), (0.5, 4 / 6), (1.0, 1 / 6))


class Instant(NamedTuple):
    """A moment within a step."""

    share: float | ca.SX
    """Of the step."""
    states: ca.SX
    """The continuous ones."""
    relations: ca.SX | None = None
    """The values of `Discretised.relations`. None holds them."""


class Discretised:
    """Discrete states, zero-order holds and whatever uses after() keep their value over a step."""

    def __init__(self, model: Model) -> None:
        self.parts = parts = model.parts
        parts.check_whole()
        self.step_s = model.step_s
        self.states, self.inputs, self.forecasts, self.algebraics = (
            parts.of_kind(kind) for kind in ("state", "input", "forecast", "algebraic")
        )
        self.flowing = [state for state in self.states if state.derivative is not None]
        self.ramping = [signal for signal in parts.signals if signal.ramps]
        self._x = stacked([state.now for state in self.flowing])
        self.moving = {*self.flowing, *self.ramping}
        """The signals that change within a step."""
        self._inlined = self._follow_the_motion()
        self.rates = self.within_step(stacked([state.derivative for state in self.flowing]))
        """dx/dt of the continuous states."""
        self._integrands = self.within_step(
            stacked([cost.expression for cost in parts.costs if cost.integrated])
        )
        self.relations = self.moving_relations(ca.vertcat(self.rates, self._integrands))
        """Those that have to be solved within a step."""
        self.stages: list[Signal] = []
        """The states within a step, for an implicit method, and the relations there."""
        self._quadrature: list[tuple[float, Instant]] = []
        method = model.method if isinstance(model.method, Tableau) else TABLEAUS.get(model.method)
        ends = self._by_tableau(method) if method else self._exactly()
        following = dict(zip(self.flowing, ca.vertsplit(ends) if self.flowing else (), strict=True))
        self.equations: list[tuple[Signal, ca.SX]] = [
            *((s, s.later - following.get(s, s.following)) for s in self.states),
            *((signal, signal.residual) for signal in (*self.algebraics, *self.stages)),
        ]
        self.costs = self._with_quadrature(parts.costs)
        terms = (*parts.costs, *parts.peaks, *parts.bounds)
        last = stacked([term.expression for term in terms if "last" in term.steps])
        self.needed_last = set(parts.algebraics_behind(last))
        """The algebraic variables that have a value at a horizon's last step too."""

    def within_step(self, expression: ca.SX) -> ca.SX:
        """With the definitions written out that change as the continuous states do."""
        return ca.substitute(expression, *self._inlined)

    def moving_relations(self, expression: ca.SX) -> list[Signal]:
        """The relations that it needs and that change within a step."""
        needed = self.parts.algebraics_behind(expression)
        return [signal for signal in needed if signal.definition is None and signal in self.moving]

    def at(self, expression: ca.SX, instant: Instant) -> ca.SX:
        """The value within a step of an expression that has been through `within_step`."""
        symbols = [self._x, *(signal.now for signal in self.ramping)]
        values = [
            instant.states,
            *(s.now + instant.share * (s.later - s.now) for s in self.ramping),
        ]
        if instant.relations is not None:
            symbols += [signal.now for signal in self.relations]
            values.append(instant.relations)
        return ca.substitute(expression, stacked(symbols), stacked(values))

    def _follow_the_motion(self) -> tuple[ca.SX, ca.SX]:
        """Add algebraic variables to `moving`. Returns the defined ones, and their meanings."""
        written: dict[Signal, ca.SX] = {}
        for group in self.parts.algebraic_groups:
            used = self.parts.signals_in(stacked([s.residual for s in group]), group[0].label)
            # One that uses after() describes the whole step.
            if any(s in self.moving for s, _ in used) and not any(is_later for _, is_later in used):
                self.moving.update(group)
                if (signal := group[0]).definition is not None:
                    inner = [s for s, _ in used if s in written]
                    pairs = stacked([s.now for s in inner]), stacked([written[s] for s in inner])
                    written[signal] = ca.substitute(signal.definition, *pairs)
        return stacked([signal.now for signal in written]), stacked(list(written.values()))

    def _by_tableau(self, tableau: Tableau) -> ca.SX:
        slopes: list[ca.SX] = []

        def advanced(weights: Floats) -> ca.SX:
            pairs = zip(weights, slopes, strict=False)
            return self._x + self.step_s * sum(weight * slope for weight, slope in pairs if weight)

        unknown: dict[int, list[Signal]] = {}
        for stage, (row, share, weight) in enumerate(
            zip(tableau.a, tableau.c, tableau.b, strict=True)
        ):
            if not row[stage:].any():
                point = advanced(row)
            elif np.array_equal(row, tableau.b):
                point = stacked([state.later for state in self.flowing])
            else:
                unknown[stage] = [self._stage_of(state, stage) for state in self.flowing]
                point = stacked([signal.now for signal in unknown[stage]])
            instant = Instant(share, point)
            if self.relations and (share or row.any()):
                instant = self._with_relations(instant, stage)
            slopes.append(self.at(self.rates, instant))
            self._quadrature.append((weight, instant))
        for stage, signals in unknown.items():
            values = advanced(tableau.a[stage])
            for index, signal in enumerate(signals):
                signal.residual = signal.now - values[index]
        return advanced(tableau.b)

    def _with_relations(self, instant: Instant, stage: int) -> Instant:
        """With variables of its own for the relations, which hold there as they do at a step."""
        copies = [self._stage_of(signal, stage) for signal in self.relations]
        instant = instant._replace(relations=stacked([signal.now for signal in copies]))
        residuals = self.within_step(stacked([signal.residual for signal in self.relations]))
        for signal, residual in zip(copies, ca.vertsplit(self.at(residuals, instant)), strict=True):
            signal.residual = residual
        return instant

    def _stage_of(self, original: Signal, stage: int) -> Signal:
        name = f"{original.name}, stage {stage + 1}"
        signal = Signal(name, "algebraic", original.leaf, original.value)
        self.parts.register(signal)
        self.stages.append(signal)
        return signal

    def _exactly(self) -> ca.SX:
        solved = self._solved_relations()
        rates = self.at(self.rates, Instant(0.0, self._x, solved))
        flow = exact_flow(self.flowing, self.ramping, rates, self.step_s)
        for share, weight in _SIMPSON:
            instant = Instant(share, flow(share))
            relations = None if solved is None else self.at(solved, instant)
            self._quadrature.append((weight, instant._replace(relations=relations)))
        return self._quadrature[-1][1].states

    def _solved_relations(self) -> ca.SX | None:
        """In closed form, if they are linear."""
        if not self.relations:
            return None
        variables = stacked([signal.now for signal in self.relations])
        residuals = self.within_step(stacked([signal.residual for signal in self.relations]))
        matrix = ca.jacobian(residuals, variables)
        is_linear = ca.is_linear(residuals, stacked([signal.now for signal in self.moving]))
        if is_linear and matrix.is_constant() and np.linalg.det(ca.DM(matrix).full()):
            at_zero = ca.substitute(residuals, variables, ca.SX.zeros(variables.numel()))
            return -ca.sparsify(np.linalg.inv(ca.DM(matrix).full())) @ at_zero
        logger.warning(
            "%s: the method exact cannot solve it within a step, so the controller predicts with "
            "its value held; any other method follows it",
            self.relations[0].label,
        )
        return None

    def _with_quadrature(self, costs: list[Term]) -> list[Term]:
        means = sum(
            weight * self.at(self._integrands, instant) for weight, instant in self._quadrature
        )
        integrals = iter(ca.vertsplit(self.step_s * means))
        return [replace(c, expression=next(integrals)) if c.integrated else c for c in costs]
