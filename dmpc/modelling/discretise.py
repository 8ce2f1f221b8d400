"""One step of a model, as equations in its signals now and at the step's end."""

from dataclasses import replace

import casadi as ca
import numpy as np

from dmpc.modelling.exact import exact_flow
from dmpc.modelling.model import Model
from dmpc.modelling.parts import Signal, Term, stacked
from dmpc.modelling.tableau import TABLEAUS, Tableau
from network.message import Floats

_SIMPSON = ((0.0, 1 / 6), (0.5, 4 / 6), (1.0, 1 / 6))


class Discretised:
    """Discrete states, relations and zero-order holds keep their value over a step."""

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
        self._inlined = self._moving_definitions()
        self.rates = self.within_step(stacked([state.derivative for state in self.flowing]))
        """dx/dt of the continuous states."""
        self.stages: list[Signal] = []
        """The states within a step, for an implicit method."""
        self._points: list[tuple[float, float, ca.SX]] = []
        """The quadrature: shares of the step, weights and states."""
        method = model.method if isinstance(model.method, Tableau) else TABLEAUS.get(model.method)
        ends = self._by_tableau(method) if method else self._exactly()
        following = dict(zip(self.flowing, ca.vertsplit(ends) if self.flowing else (), strict=True))
        self.equations: list[tuple[Signal, ca.SX]] = [
            *((s, s.later - following.get(s, s.following)) for s in self.states),
            *((signal, signal.residual) for signal in (*self.algebraics, *self.stages)),
        ]
        self.costs = self._with_quadrature(parts.costs)

    def within_step(self, expression: ca.SX) -> ca.SX:
        """With the definitions written out that change as the continuous states do."""
        return ca.substitute(expression, *self._inlined)

    def at(self, expression: ca.SX, share: float | ca.SX, states: ca.SX) -> ca.SX:
        """Its value a share of the way through the step, with the continuous states as given."""
        ramps = [s.now + share * (s.later - s.now) for s in self.ramping]
        moving = stacked([self._x, *(signal.now for signal in self.ramping)])
        return ca.substitute(expression, moving, stacked([states, *ramps]))

    def _moving_definitions(self) -> tuple[ca.SX, ca.SX]:
        moving = {*self.flowing, *self.ramping}
        written: dict[Signal, ca.SX] = {}
        for signal in self.algebraics:
            if signal.definition is None:
                continue
            used = self.parts.signals_in(signal.definition, signal.label)
            # One that uses after() describes the whole step.
            if any(s in moving for s, _ in used) and not any(is_later for _, is_later in used):
                inner = [s for s, _ in used if s in written]
                pairs = stacked([s.now for s in inner]), stacked([written[s] for s in inner])
                written[signal] = ca.substitute(signal.definition, *pairs)
                moving.add(signal)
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
            slopes.append(self.at(self.rates, share, point))
            self._points.append((share, weight, point))
        for stage, signals in unknown.items():
            values = advanced(tableau.a[stage])
            for index, signal in enumerate(signals):
                signal.residual = signal.now - values[index]
        return advanced(tableau.b)

    def _stage_of(self, state: Signal, stage: int) -> Signal:
        signal = Signal(f"{state.name}, stage {stage + 1}", "algebraic", state.leaf, state.value)
        self.parts.register(signal)
        self.stages.append(signal)
        return signal

    def _exactly(self) -> ca.SX:
        flow = exact_flow(self.flowing, self.ramping, self.rates, self.step_s)
        self._points = [(share, weight, flow(share)) for share, weight in _SIMPSON]
        return self._points[-1][2]

    def _with_quadrature(self, costs: list[Term]) -> list[Term]:
        integrands = self.within_step(
            stacked([cost.expression for cost in costs if cost.integrated])
        )
        means = sum(weight * self.at(integrands, share, x) for share, weight, x in self._points)
        integrals = iter(ca.vertsplit(self.step_s * means))
        return [replace(c, expression=next(integrals)) if c.integrated else c for c in costs]
