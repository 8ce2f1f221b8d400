"""`dmpc.Model`: what a user declares, checked as it is declared."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, Self

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from dmpc.errors import InputError, unknown
from dmpc.modelling.arguments import (
    block_lengths,
    name_of,
    one_of,
    positive_number,
    true_or_false,
    whole_number,
)
from dmpc.modelling.declarations import Declarations
from dmpc.modelling.parts import Expression, Hold, Series, Source, Steps, column, stacked
from dmpc.modelling.polynomial import Polynomial
from dmpc.modelling.state_space import matrices_of
from dmpc.modelling.tableau import METHODS, Tableau
from network.message import Floats
from nodes.interrupts import interruptible


class Model:
    """A dynamic system with its costs and bounds. Methods return CasADi SX columns.

    A horizon of N has the steps 0 (`first`), 1 to N - 1 (`middle`) and N (`last`). Unless `steps`
    says otherwise, a part that holds an input applies at the first and middle steps, and one of
    states alone at the middle and last. A definition or a relation counts as what it is made of.
    """

    def __init__(self, step_s: float = 1.0, method: str | Tableau = "trapezoidal") -> None:
        """`method` is euler, backward-euler, trapezoidal, rk4, exact, or a tableau."""
        if isinstance(step_s, bool):
            raise InputError(f"step_s: should be a positive number, not {step_s}")
        if not isinstance(method, Tableau):
            one_of("method", method, METHODS, "model")
        self.step_s, self.method = positive_number(step_s, "step_s:"), method
        self.parts = Declarations()

    @classmethod
    def from_state_space(
        cls, system: Any, initial: ArrayLike = 0.0, step_s: float | None = None
    ) -> Self:
        """From a python-control or SciPy system, with the signals `x`, `u` and `y`."""
        (a, b, c, d), own_step_s, is_discrete = matrices_of(system, step_s)
        model = cls(own_step_s, "exact")
        x, u = model.state("x", initial, size=len(a)), model.input("u", size=b.shape[1])
        (model.next if is_discrete else model.derivative)(
            x, ca.sparsify(a) @ x + ca.sparsify(b) @ u
        )
        model.output("y", ca.sparsify(c) @ x + ca.sparsify(d) @ u)
        return model

    def __getitem__(self, name: str) -> ca.SX:
        """A signal or an output. Within a leaf its name is `leaf.name`."""
        if (key := name_of("signal", name)) not in self.parts.named:
            raise InputError(unknown("signal", key, self.parts.named))
        return self.parts.named[key]

    @contextmanager
    def leaf(self, name: str) -> Iterator[None]:
        """What is declared inside belongs to this leaf. What is outside all leaves is the hub's."""
        outer, self.parts.leaf = self.parts.leaf, name_of("leaf", name)
        try:
            yield
        finally:
            self.parts.leaf = outer

    def state(
        self,
        name: str,
        initial: ArrayLike = 0.0,
        *,
        size: int | None = None,
        lower: Expression = None,
        upper: Expression = None,
        soft: float | None = None,
    ) -> ca.SX:
        """Give it dynamics with `derivative` or `next`. The last three are those of `bound`."""
        signals = self.parts.declare(name, "state", initial, size)
        state = stacked([signal.now for signal in signals])
        self._limit(state, lower, upper, soft, None, self.parts.place("state", name))
        return state

    def input(
        self,
        name: str,
        *,
        size: int | None = None,
        lower: Expression = None,
        upper: Expression = None,
        guess: ArrayLike = 0.0,
        hold: Hold = "zero",
        block: int | Sequence[int] = 1,
    ) -> ca.SX:
        """`block` holds it for that many steps at a time, or for each count in turn."""
        place = self.parts.place("input", name)
        ramps, counts = _ramps(hold, place), block_lengths(block, place)
        if ramps and np.max(counts) > 1:
            raise InputError(f"{place}: it can have a first-order hold or blocks, but not both")
        signals = self.parts.declare(name, "input", guess, size)
        for signal in signals:
            signal.ramps, signal.blocks = ramps, counts
        symbols = stacked([signal.now for signal in signals])
        self._limit(symbols, lower, upper, None, "all" if ramps else None, place)
        return symbols

    def forecast(
        self,
        name: str,
        values: Series = 0.0,
        *,
        size: int = 1,
        hold: Hold = "zero",
        actual: Series | None = None,
    ) -> ca.SX:
        """An input that is not ours to choose. The plant gets `actual`, if that differs."""
        place = self.parts.place("forecast", name)
        size = whole_number(size, 1, f"{place}: size")
        ramps = _ramps(hold, place)
        source = Source(
            place, size, values, values if actual is None else actual, ramps, self.step_s
        )
        for truth in (False, True):
            source.at(np.zeros(1), truth)
        signals = self.parts.declare(name, "forecast", 0.0, size)
        for signal in signals:
            signal.ramps = ramps
        self.parts.sources.append(source)
        return stacked([signal.now for signal in signals])

    def derivative(self, state: ca.SX, expression: Expression) -> None:
        """The rate of change of a continuous state, for each second."""
        self.parts.give_dynamics(state, expression, "derivative")

    def next(self, state: ca.SX, expression: Expression) -> None:
        """The value of a discrete state one step later."""
        self.parts.give_dynamics(state, expression, "following")

    def after(self, expression: Expression) -> ca.SX:
        """An expression of states, forecasts and first-order inputs, at the step's end."""
        entries = self.parts.written_out(column(expression, None, "after"), "after")
        used = self.parts.signals_in(entries, "after")
        for signal, is_later in used:
            if is_later or not (signal.kind in ("state", "forecast") or signal.ramps):
                raise InputError(f"after: {signal.label} has no value of its own at the step's end")
        now, later = (stacked([getattr(s, key) for s, _ in used]) for key in ("now", "later"))
        return ca.substitute(entries, now, later)

    def define(self, name: str, expression: Expression) -> ca.SX:
        """A variable equal to the expression. Naming a long sum keeps the derivatives sparse."""
        entries = self.parts.smooth(expression, None, self.parts.place("definition", name))
        signals = self.parts.declare(name, "algebraic", 0.0, entries.numel())
        for signal, entry in zip(signals, ca.vertsplit(entries), strict=True):
            self.parts.define(signal, entry)
        return stacked([signal.now for signal in signals])

    def relation(
        self, name: str, polynomial: Polynomial, arguments: Expression, guess: ArrayLike = 1.0
    ) -> ca.SX:
        """The variables y that make the polynomial of (arguments, y) zero, as in Kelman's (4.2)."""
        place = self.parts.place("relation", name)
        if not isinstance(polynomial, Polynomial):
            raise InputError(
                f"{place}: it needs a dmpc.Polynomial, not {type(polynomial).__name__}"
            )
        outputs, variables = polynomial.K.shape[0], polynomial.P.shape[1]
        if not 0 < outputs <= variables:
            raise InputError(f"{place}: it has {outputs} equations in {variables} variables")
        given = self.parts.smooth(arguments, variables - outputs, place)
        signals = self.parts.declare(name, "algebraic", guess, outputs)
        y = stacked([signal.now for signal in signals])
        self.parts.relate(signals, polynomial(ca.vertcat(given, y)))
        return y

    def output(self, name: str, expression: Expression) -> ca.SX:
        """An expression to record in results. It need not be smooth."""
        place = self.parts.place("output", name)
        entries = column(expression, None, place)
        self.parts.signals_in(entries, place)
        self.parts.name(name, entries)
        self.parts.outputs.append(self.parts.full(name))
        return entries

    def fallback(self, input: ca.SX, expression: Expression) -> None:
        """What an input does without a command, from its own leaf's states and forecasts.

        It need not be smooth, and is clipped to the input's bounds. By default it is the guess.
        """
        self.parts.give_fallback(input, expression)

    def cost(
        self,
        expression: Expression,
        *,
        steps: Steps = None,
        integrate: bool = False,
        name: str | None = None,
    ) -> None:
        """The sum of its entries is paid at each step; or its integral over time, in seconds."""
        place = self.parts.label("cost", name, len(self.parts.costs))
        total = ca.sum1(self.parts.smooth(expression, None, place))
        integrated = true_or_false(integrate, f"{place}: integrate")
        self.parts.costs += self.parts.terms(place, total, steps, integrated=integrated)

    def peak_cost(
        self,
        expression: Expression,
        weight: float = 1.0,
        *,
        at_least: Expression = None,
        steps: Steps = None,
        name: str | None = None,
    ) -> None:
        """Pays for the largest value over the horizon, or for `at_least` if that is larger."""
        place = self.parts.label("peak cost", name, len(self.parts.peaks))
        entry = self.parts.smooth(expression, 1, place)
        weight = positive_number(weight, f"{place}: its weight")
        self.parts.peaks += self.parts.terms(place, entry, steps, at_least, weight=weight)

    def bound(
        self,
        expression: Expression,
        lower: Expression = None,
        upper: Expression = None,
        *,
        soft: float | None = None,
        steps: Steps = None,
        name: str | None = None,
    ) -> None:
        """Limits may depend on forecasts. `soft` is the weight of a squared violation."""
        place = self.parts.label("bound", name, len(self.parts.bounds))
        if lower is None and upper is None:
            raise InputError(f"{place}: it has neither a lower nor an upper limit")
        self._limit(self.parts.smooth(expression, None, place), lower, upper, soft, steps, place)

    def simulate(self, inputs: Mapping[str, Series], steps: int) -> dict[str, Floats]:
        """All signals by name, as the plant would move. Inputs left out keep their guesses."""
        from dmpc.modelling.simulation import simulate

        if not hasattr(inputs, "items"):
            cause = f"inputs should be a dict of series by name, not {type(inputs).__name__}"
            raise InputError(f"simulate: {cause}")
        with interruptible():
            return simulate(self, inputs, whole_number(steps, 0, "simulate: steps"))

    def _outline(self) -> dict[str, object]:
        """What ranks compare, to see that they were given the same model."""
        return {"step_s": self.step_s, "method": self.method, **self.parts.outline()}

    def _limit(
        self, entries: ca.SX, lower: Any, upper: Any, soft: float | None, steps: Steps, place: str
    ) -> None:
        if lower is not None or upper is not None:
            weight = np.inf if soft is None else positive_number(soft, f"{place}: its weight")
            self.parts.bounds += self.parts.terms(place, entries, steps, lower, upper, weight)


def _ramps(hold: str, place: str) -> bool:
    return one_of("hold", hold, ("zero", "first"), place) == "first"
