"""The parts of a model, and the checks that each passes on its way in."""

from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from dmpc.errors import InputError
from dmpc.modelling.parts import (
    Expression,
    Signal,
    Source,
    Steps,
    Term,
    column,
    stacked,
    step_names,
)
from dmpc.modelling.smoothness import rough_operation


class Declarations:
    def __init__(self) -> None:
        self.leaf: str | None = None
        self.signals: list[Signal] = []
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

    def label(self, what: str, name: str | None, earlier: int) -> str:
        if name:
            return f"{what} {self.full(name)!r}"
        return f"{what} {earlier + 1}" + (f" (in leaf {self.leaf!r})" if self.leaf else "")

    def name(self, name: str, entries: ca.SX) -> None:
        if self.full(name) in self.named:
            raise InputError(f"two signals are named {self.full(name)!r}")
        self.named[self.full(name)] = entries

    def declare(self, name: str, kind: Any, values: ArrayLike, size: int | None) -> list[Signal]:
        full = self.full(name)
        place = f"{kind} {full!r}"
        if size is not None and not (isinstance(size, int | np.integer) and size > 0):
            raise InputError(f"{place}: size should be a whole number of 1 or more, not {size!r}")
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
        entries = column(expression, size, place)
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
        entries = column(expression, len(inputs), f"the fallback of {inputs[0].label}")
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
            limit = column(
                endless if side is None else side, entries.numel(), f"{place}, {word} limit"
            )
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

    def check_whole(self) -> None:
        for signal in self.of_kind("state"):
            if signal.derivative is None and signal.following is None:
                raise InputError(f"{signal.label}: it has no dynamics; call derivative or next")
        if not self.of_kind("state"):
            raise InputError("the model has no state")

    def _steps(self, entry: ca.SX, steps: Steps, integrated: bool, place: str) -> frozenset[str]:
        used = self.signals_in(entry, place)
        looks_ahead = any(is_later for _, is_later in used)
        of_a_step = integrated or looks_ahead or any(s.kind == "algebraic" for s, _ in used)
        if integrated and looks_ahead:
            raise InputError(f"{place}: what is integrated cannot use after()")
        if steps is None:
            early = of_a_step or any(signal.kind == "input" for signal, _ in used)
            return frozenset(("first", "middle") if early else ("middle", "last"))
        names = step_names(steps, place)
        if "last" in names and of_a_step:
            cause = "an integral, after() and definitions need a step that follows"
            raise InputError(f"{place}: it cannot apply at the last step: {cause}")
        return names

    def _themselves(self, symbols: ca.SX, kind: str, what: str) -> list[Signal]:
        entries = column(symbols, None, what)
        found = self.signals_in(entries, what) if entries.is_valid_input() else []
        if not found or any(is_later or signal.kind != kind for signal, is_later in found):
            raise InputError(f"only a model's {kind} can have {what}, and {symbols} is none")
        return [signal for signal, _ in found]


def entry_names(name: str, size: int) -> list[str]:
    return [name] if size == 1 else [f"{name}[{index}]" for index in range(size)]
