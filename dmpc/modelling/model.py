"""`dmpc.Model`: what a user declares, checked as it is declared."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, Self

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from dmpc.errors import InputError, unknown
from dmpc.modelling.declarations import Declarations
from dmpc.modelling.parts import Expression, Hold, Series, Source, Steps, column, stacked
from dmpc.modelling.polynomial import Polynomial
from dmpc.modelling.state_space import matrices_of
from dmpc.modelling.tableau import METHODS, Tableau
from network.message import Floats


class Model:
    """A dynamic system with its costs and bounds. Methods return CasADi SX columns.

    A horizon of N has the steps 0 (`first`), 1 to N - 1 (`middle`) and N (`last`). Unless `steps`
    says otherwise, a part that holds an input applies at the first and middle steps, and one of
    states alone at the middle and last.
    """

    def __init__(self, step_s: float = 1.0, method: str | Tableau = "trapezoidal") -> None:
        """`method` is euler, backward-euler, trapezoidal, rk4, exact, or a tableau."""
        if isinstance(step_s, bool) or not (np.isreal(step_s) and 0 < step_s < np.inf):
            raise InputError(f"step_s: should be a positive number, not {step_s!r}")
        if not isinstance(method, Tableau) and method not in METHODS:
            raise InputError(f"method: {unknown('method', str(method), METHODS)}")
        self.step_s, self.method = float(step_s), method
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
        if name not in self.parts.named:
            raise InputError(unknown("signal", name, self.parts.named))
        return self.parts.named[name]

    @contextmanager
    def leaf(self, name: str) -> Iterator[None]:
        """What is declared inside belongs to this leaf. What is outside all leaves is the hub's."""
        outer, self.parts.leaf = self.parts.leaf, str(name)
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
        self._limit(state, lower, upper, soft, None, f"state {self.parts.full(name)!r}")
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
        place = f"input {self.parts.full(name)!r}"
        ramps, counts = _ramps(hold, place), np.atleast_1d(block)
        if counts.dtype.kind != "i" or counts.ndim > 1 or counts.min() < 1:
            raise InputError(f"{place}: block should be whole numbers of 1 or more, not {block!r}")
        if ramps and counts.max() > 1:
            raise InputError(f"{place}: it can have a first-order hold or blocks, but not both")
        signals = self.parts.declare(name, "input", guess, size)
        for signal in signals:
            signal.ramps, signal.blocks = ramps, block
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
        place = f"forecast {self.parts.full(name)!r}"
        ramps, signals = _ramps(hold, place), self.parts.declare(name, "forecast", 0.0, size)
        source = Source(
            place, size, values, values if actual is None else actual, ramps, self.step_s
        )
        for truth in (False, True):
            source.at(np.zeros(1), truth)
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
        entries = column(expression, None, "after")
        used = self.parts.signals_in(entries, "after")
        for signal, is_later in used:
            if is_later or not (signal.kind in ("state", "forecast") or signal.ramps):
                raise InputError(f"after: {signal.label} has no value of its own at the step's end")
        now, later = (stacked([getattr(s, key) for s, _ in used]) for key in ("now", "later"))
        return ca.substitute(entries, now, later)

    def define(self, name: str, expression: Expression) -> ca.SX:
        """A variable equal to the expression. Naming a long sum keeps the derivatives sparse."""
        entries = self.parts.smooth(expression, None, f"definition {self.parts.full(name)!r}")
        signals = self.parts.declare(name, "algebraic", 0.0, entries.numel())
        for signal, entry in zip(signals, ca.vertsplit(entries), strict=True):
            signal.definition, signal.residual = entry, signal.now - entry
        return stacked([signal.now for signal in signals])

    def relation(
        self, name: str, polynomial: Polynomial, arguments: Expression, guess: ArrayLike = 1.0
    ) -> ca.SX:
        """The variables y that make the polynomial of (arguments, y) zero, as in Kelman's (4.2)."""
        place, (outputs, _) = f"relation {self.parts.full(name)!r}", polynomial.K.shape
        given = self.parts.smooth(arguments, polynomial.P.shape[1] - outputs, place)
        signals = self.parts.declare(name, "algebraic", guess, outputs)
        y = stacked([signal.now for signal in signals])
        for signal, row in zip(
            signals, ca.vertsplit(polynomial(ca.vertcat(given, y))), strict=True
        ):
            signal.residual = row
        return y

    def output(self, name: str, expression: Expression) -> ca.SX:
        """An expression to record in results. It need not be smooth."""
        place = f"output {self.parts.full(name)!r}"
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
        self.parts.costs += self.parts.terms(place, total, steps, integrated=integrate)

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
        entry, weight = self.parts.smooth(expression, 1, place), _weight(weight, place)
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

        return simulate(self, inputs, steps)

    def _limit(
        self, entries: ca.SX, lower: Any, upper: Any, soft: float | None, steps: Steps, place: str
    ) -> None:
        if lower is not None or upper is not None:
            weight = np.inf if soft is None else _weight(soft, place)
            self.parts.bounds += self.parts.terms(place, entries, steps, lower, upper, weight)


def _ramps(hold: str, place: str) -> bool:
    if hold not in ("zero", "first"):
        raise InputError(f"{place}: {unknown('hold', str(hold), ('zero', 'first'))}")
    return hold == "first"


def _weight(weight: Any, place: str) -> float:
    if not (isinstance(weight, int | float | np.number) and 0 < weight < np.inf):
        raise InputError(f"{place}: its weight should be a positive number, not {weight!r}")
    return float(weight)
