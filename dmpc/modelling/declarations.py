"""The parts of a model, and the checks that each passes on its way in."""

from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from dmpc.errors import InputError
from dmpc.modelling.arguments import name_of, step_names, whole_number
from dmpc.modelling.parts import (
    Basis,
    Expression,
    Signal,
    Source,
    Steps,
    Term,
    column,
    stacked,
)
from dmpc.modelling.smoothness import holds_nan, rough_operation


class Declarations:
    def __init__(self) -> None:
        self.leaf: str | None = None
        self.signals: list[Signal] = []
        self.algebraic_groups: list[list[Signal]] = []
        """Each is one definition, or the variables of one relation. It uses only earlier ones."""
        self.sources: list[Source] = []
        self.costs: list[Term] = []
        self.peaks: list[Term] = []
        self.bounds: list[Term] = []
        self.named: dict[str, ca.SX] = {}
        self.outputs: list[str] = []
        self._by_symbol: dict[int, tuple[Signal, bool]] = {}

    def of_kind(self, kind: str) -> list[Signal]:
        return [signal for signal in self.signals if signal.kind == kind]

    def full(self, name: str) -> str:
        return str(name) if self.leaf is None else f"{self.leaf}.{name}"

    def place(self, what: str, name: str) -> str:
        """How messages speak of a part with this name."""
        return f"{what} {self.full(name_of(what, name))!r}"

    def label(self, what: str, name: str | None, earlier: int) -> str:
        if name is not None and str(name):
            return self.place(what, name)
        return f"{what} {earlier + 1}" + (f" (in leaf {self.leaf!r})" if self.leaf else "")

    def name(self, name: str, entries: ca.SX) -> None:
        if self.full(name) in self.named:
            raise InputError(f"two signals are named {self.full(name)!r}")
        self.named[self.full(name)] = entries

    def declare(self, name: str, kind: Any, values: ArrayLike, size: int | None) -> list[Signal]:
        full, place = self.full(name), self.place(kind.replace("algebraic", "variable"), name)
        if size is not None:
            size = whole_number(size, 1, f"{place}: size")
        given = column(values, size, f"{place}, its first value")
        if not (given.numel() and given.is_constant() and np.isfinite(ca.DM(given).full()).all()):
            raise InputError(f"{place}: its first value should be finite numbers, not {given}")
        numbers = ca.DM(given).full().ravel().tolist()
        signals = [
            Signal(entry, kind, self.leaf, number)
            for entry, number in zip(entry_names(full, len(numbers)), numbers, strict=True)
        ]
        self.name(name, stacked([signal.now for signal in signals]))
        for signal in signals:
            self.register(signal)
        self.signals += signals
        return signals

    def define(self, signal: Signal, entry: ca.SX) -> None:
        signal.definition, signal.residual = entry, signal.now - entry
        signal.written_out = self.written_out(entry, signal.label)
        signal.rests_on = self.basis_of(entry, signal.label)
        self.algebraic_groups.append([signal])

    def relate(self, signals: list[Signal], residuals: ca.SX) -> None:
        rests_on = self.basis_of(residuals, signals[0].label) | {"algebraic"}
        for signal, residual in zip(signals, ca.vertsplit(residuals), strict=True):
            signal.residual, signal.rests_on = residual, rests_on  # type: ignore[assignment]
        self.algebraic_groups.append(signals)

    def basis_of(self, entries: ca.SX, place: str) -> frozenset[Basis]:
        """The kinds of signal that decide these, seen through definitions and relations."""
        found: set[Basis] = set()
        for signal, is_later in self.signals_in(entries, place):
            found |= signal.rests_on if signal.kind == "algebraic" else {signal.kind}
            if is_later:
                found.add("after")
        return frozenset(found)

    def written_out(
        self, entries: ca.SX, place: str, which: Callable[[Signal], bool] = lambda signal: True
    ) -> ca.SX:
        """With the definitions, or some of them, replaced by what they stand for."""
        used = (signal for signal, _ in self.signals_in(entries, place))
        chosen = [signal for signal in used if signal.written_out is not None and which(signal)]
        if not chosen:
            return entries
        names, meanings = zip(*((signal.now, signal.written_out) for signal in chosen), strict=True)
        return ca.substitute(entries, stacked(names), stacked(meanings))

    def algebraics_behind(self, entries: ca.SX) -> list[Signal]:
        """The definitions and relations that these use, directly or not, in declared order."""
        needed = {signal for signal, _ in self.signals_in(entries, "model")}
        for group in reversed(self.algebraic_groups):
            if needed.intersection(group):
                residuals = stacked([signal.residual for signal in group])
                needed.update(group, (used for used, _ in self.signals_in(residuals, "model")))
        return [signal for signal in self.of_kind("algebraic") if signal in needed]

    def register(self, signal: Signal) -> None:
        self._by_symbol[signal.now.element_hash()] = signal, False
        self._by_symbol[signal.later.element_hash()] = signal, True

    def signals_in(self, entries: ca.SX, place: str) -> list[tuple[Signal, bool]]:
        """Each with whether it is its value at the step's end that is used."""
        found = []
        for symbol in ca.symvar(entries):
            if symbol.element_hash() not in self._by_symbol:
                raise InputError(f"{place}: {symbol.name()!r} is no signal of this model")
            found.append(self._by_symbol[symbol.element_hash()])
        return found

    def smooth(self, expression: Expression, size: int | None, place: str) -> ca.SX:
        # A definition of forecasts alone is as well known as they are.
        entries = self.written_out(
            _without_nan(column(expression, size, place), place),
            place,
            lambda signal: signal.rests_on <= {"forecast"},
        )
        symbols: tuple[list[ca.SX], list[ca.SX]] = [], []
        for signal, is_later in self.signals_in(entries, place):
            symbols[signal.kind == "forecast"].append(signal.later if is_later else signal.now)
        if operation := rough_operation(entries, *symbols):
            raise InputError(
                f"{place}: it is not smooth, for it has {operation} of a state or an input; use "
                "a bound, a peak cost or a smooth form such as sqrt(x**2 + width**2)"
            )
        return entries

    def give_dynamics(self, state: ca.SX, expression: Expression, key: str) -> None:
        states = self._themselves(state, "state", "dynamics")
        place = f"the dynamics of {states[0].label}"
        entries = self.smooth(expression, len(states), place)
        if any(is_later for _, is_later in self.signals_in(entries, place)):
            raise InputError(f"{place}: they cannot use after()")
        for signal, entry in zip(states, ca.vertsplit(entries), strict=True):
            if signal.derivative is not None or signal.following is not None:
                raise InputError(f"{signal.label}: it has been given dynamics twice")
            setattr(signal, key, entry)

    def give_fallback(self, symbols: ca.SX, expression: Expression) -> None:
        inputs = self._themselves(symbols, "input", "a fallback")
        place = f"the fallback of {inputs[0].label}"
        entries = self.written_out(
            _without_nan(column(expression, len(inputs), place), place), place
        )
        for signal, entry in zip(inputs, ca.vertsplit(entries), strict=True):
            place = f"the fallback of {signal.label}"
            for used, is_later in self.signals_in(entry, place):
                if is_later or used.leaf != signal.leaf or used.kind not in ("state", "forecast"):
                    raise InputError(f"{place}: {used.label} is not something that its leaf senses")
            signal.fallback = entry

    def terms(
        self,
        place: str,
        entries: ca.SX,
        steps: Steps,
        lower: Expression = None,
        upper: Expression = None,
        weight: float = np.inf,
        integrated: bool = False,
    ) -> list[Term]:
        sides = []
        for word, side, endless in (("lower", lower, -np.inf), ("upper", upper, np.inf)):
            own = f"{place}, {word} limit"
            limit = column(endless if side is None else side, entries.numel(), own)
            limit = self.written_out(_without_nan(limit, own), place)
            if any(e.is_constant() and float(e) == -endless for e in ca.vertsplit(limit)):
                raise InputError(f"{own}: no value can keep a limit of {-endless}")
            for signal, is_later in self.signals_in(limit, place):
                if is_later or signal.kind != "forecast":
                    cause = f"its {word} limit holds {signal.label}; move that into the expression"
                    raise InputError(f"{place}: {cause}")
            sides.append(ca.vertsplit(limit))
        terms = []
        for entry, low, high in zip(ca.vertsplit(entries), *sides, strict=True):
            if low.is_constant() and high.is_constant() and not float(low) <= float(high):
                raise InputError(f"{place}: the limits {low} and {high} are crossed")
            when = self._steps(entry, steps, integrated, place)
            terms.append(Term(place, self.leaf, entry, when, low, high, weight, integrated))
        return terms

    def outline(self) -> dict[str, object]:
        """Names, and all expressions at one arbitrary point: enough to tell two models apart."""
        terms = [*self.costs, *self.peaks, *self.bounds]
        expressions = [e for term in terms for e in (term.expression, term.lower, term.upper)]
        for signal in self.signals:
            given = signal.derivative, signal.following, signal.residual, signal.fallback
            expressions += [expression for expression in given if expression is not None]
        symbols = stacked([symbol for s in self.signals for symbol in (s.now, s.later)])
        point = np.random.default_rng(0).random(symbols.numel())
        return {
            "signals": [(s.name, s.kind, s.value, s.ramps, s.blocks) for s in self.signals],
            "terms": [(t.label, sorted(t.steps), t.weight, t.integrated) for t in terms],
            "forecasts": [(source.predicted, source.actual) for source in self.sources],
            "values": ca.Function("all", [symbols], [stacked(expressions)])(point).nonzeros(),
        }

    def check_whole(self) -> None:
        for signal in self.of_kind("state"):
            if signal.derivative is None and signal.following is None:
                raise InputError(f"{signal.label}: it has no dynamics; call derivative or next")
        if not self.of_kind("state"):
            raise InputError("the model has no state")

    def _steps(self, entry: ca.SX, steps: Steps, integrated: bool, place: str) -> frozenset[str]:
        basis = self.basis_of(entry, place)
        of_a_step = integrated or "after" in basis
        if integrated and any(is_later for _, is_later in self.signals_in(entry, place)):
            raise InputError(f"{place}: what is integrated cannot use after()")
        if steps is None:
            early = of_a_step or "input" in basis
            return frozenset(("first", "middle") if early else ("middle", "last"))
        names = step_names(steps, place)
        if "last" in names and of_a_step:
            cause = "an integral and after() need a step that follows"
            raise InputError(f"{place}: it cannot apply at the last step: {cause}")
        return names

    def _themselves(self, symbols: ca.SX, kind: str, what: str) -> list[Signal]:
        entries = column(symbols, None, f"the {kind} that is given {what}")
        found = self.signals_in(entries, what) if entries.is_valid_input() else []
        if not found or any(is_later or signal.kind != kind for signal, is_later in found):
            raise InputError(f"only a model's {kind} can have {what}, and {symbols} is none")
        return [signal for signal, _ in found]


def _without_nan(entries: ca.SX, place: str) -> ca.SX:
    if holds_nan(entries):
        raise InputError(
            f"{place}: it holds NaN. If no number in it is NaN or divides by zero, look for "
            "math.exp, float or the like on a symbol, and use CasADi's own, such as casadi.exp"
        )
    return entries


def entry_names(name: str, size: int) -> list[str]:
    return [name] if size == 1 else [f"{name}[{index}]" for index in range(size)]
