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
    """A dynamic system of your own, with its costs and bounds, for `solve` and `run`.

    Declare its signals, give each state its dynamics, and add costs and bounds. Signals are CasADi
    SX columns. An "expression" below is a number, a signal, anything made of them by arithmetic and
    CasADi's functions, or a list of those. What is optimised must be smooth in the states and
    inputs, so `fabs`, `fmax` and comparisons of them are refused.

    Parameters
    ----------
    step_s : float, default 1.0
        The time between decisions, in seconds.
    method : str or Tableau, default "trapezoidal"
        How the controller's prediction steps continuous states: "euler", "backward-euler",
        "trapezoidal", "rk4", "exact" (for linear dynamics), or any Runge-Kutta tableau. The
        simulated plant is integrated finely, whatever the method.

    Raises
    ------
    InputError
        If `step_s` is not positive, or `method` is unknown. Each method below raises it too, with
        the name of the part, for an argument of a wrong type or size or a name that is taken.

    Notes
    -----
    A horizon of N has the steps 0 ("first"), 1 to N - 1 ("middle") and N ("last"). Unless `steps`
    says otherwise, a cost or bound that holds an input, an integral or `after` applies at the first
    and middle steps, and one of states alone at the middle and last. A definition or a relation
    counts as what it is made of.

    Examples
    --------
    >>> model = dmpc.Model(step_s=1.0)
    >>> x = model.state("x", initial=1.0)
    >>> u = model.input("u", lower=-0.25, upper=0.25)
    >>> model.next(x, x + u)
    >>> model.cost(x**2)
    >>> dmpc.solve(model, horizon=3).signals["x"].round(3).tolist()
    [1.0, 0.75, 0.5, 0.25]
    """

    def __init__(self, step_s: float = 1.0, method: str | Tableau = "trapezoidal") -> None:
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
        """Make a model of a linear system, to which you then add costs and bounds.

        Parameters
        ----------
        system : state-space system
            One of python-control or SciPy, continuous or discrete.
        initial : array_like, default 0.0
            The state at time zero: one number for all entries, or one for each.
        step_s : float, optional
            The time between decisions, in seconds. A continuous system needs it. A discrete one has
            its own, or else 1 s.

        Returns
        -------
        Model
            It has the state `model["x"]`, the input `model["u"]` and the output `model["y"]`, and
            its method is "exact".

        Raises
        ------
        InputError
            If `system` is no such system, or `step_s` is missing or differs from its own.
        """
        (a, b, c, d), own_step_s, is_discrete = matrices_of(system, step_s)
        model = cls(own_step_s, "exact")
        x, u = model.state("x", initial, size=len(a)), model.input("u", size=b.shape[1])
        (model.next if is_discrete else model.derivative)(
            x, ca.sparsify(a) @ x + ca.sparsify(b) @ u
        )
        model.output("y", ca.sparsify(c) @ x + ca.sparsify(d) @ u)
        return model

    def __getitem__(self, name: str) -> ca.SX:
        """Look up a signal or an output.

        Parameters
        ----------
        name : str
            The name that it was declared with. For one of a leaf, it is `leaf.name`.

        Returns
        -------
        casadi.SX
            The column that its declaration returned.

        Raises
        ------
        InputError
            If the model has nothing of that name.
        """
        if (key := name_of("signal", name)) not in self.parts.named:
            raise InputError(unknown("signal", key, self.parts.named))
        return self.parts.named[key]

    @contextmanager
    def leaf(self, name: str) -> Iterator[None]:
        """Give what is declared in a `with` block to one leaf: a node of the network.

        A leaf has its own sensors and actuators, and reaches the hub over the network. What is
        outside all leaves is the hub's, and costs no traffic. A model without leaves is one leaf.

        Parameters
        ----------
        name : str
            The leaf's name. Its signals are known as `name.signal`.

        Examples
        --------
        >>> model = dmpc.Model()
        >>> with model.leaf("kitchen"):
        ...     air = model.state("air", initial=20.0)
        >>> print(model["kitchen.air"])
        kitchen.air
        """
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
        """Declare a state. Give it dynamics afterwards, with `derivative` or `next`.

        Parameters
        ----------
        name : str
            Its name in results.
        initial : array_like, default 0.0
            Its value at time zero: one number for all entries, or one for each.
        size : int, optional
            Its number of entries. By default it is that of `initial`.
        lower, upper : expression, optional
            Its limits: one for all entries, or one for each. They may depend on forecasts.
        soft : float, optional
            The weight of the squared violation of the limits. By default they are hard.

        Returns
        -------
        casadi.SX, shape (size, 1)
            The state, for use in expressions.
        """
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
        """Declare an input: a value that the controller decides.

        Parameters
        ----------
        name : str
            Its name in results.
        size : int, optional
            Its number of entries. By default it is that of `guess`.
        lower, upper : expression, optional
            Its hard limits: one for all entries, or one for each. They may depend on forecasts.
        guess : array_like, default 0.0
            Where the solver starts. Unless `fallback` is called, it is also the input's value when
            no command has arrived.
        hold : {"zero", "first"}, default "zero"
            Whether it is constant over a step, or ramps from one step's value to the next's.
        block : int or sequence of int, default 1
            Move blocking: a plan holds it for that many steps at a time, or for each count in turn.

        Returns
        -------
        casadi.SX, shape (size, 1)
            The input, for use in expressions.

        Raises
        ------
        InputError
            If it has both a first-order hold and blocks, or its limits are crossed.
        """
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
        """Declare a signal that is known ahead but not ours to choose, such as a load or a price.

        Parameters
        ----------
        name : str
            Its name in results.
        values : array_like or callable, default 0.0
            What the controller expects: a constant, a row for each step (the last one holds from
            then on), or a function of the time in seconds.
        size : int, default 1
            Its number of entries.
        hold : {"zero", "first"}, default "zero"
            Whether it is constant over a step, or ramps from one step's value to the next's.
        actual : array_like or callable, optional
            What the plant really gets, in the same forms. By default the forecast comes true.

        Returns
        -------
        casadi.SX, shape (size, 1)
            The forecast, for use in expressions and limits.
        """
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
        """Give a state continuous dynamics: d(state)/dt = expression.

        Parameters
        ----------
        state : casadi.SX
            A state, or some entries of states, that have no dynamics yet.
        expression : expression
            The rate of change, in the state's unit for each second. It cannot use `after`.
        """
        self.parts.give_dynamics(state, expression, "derivative")

    def next(self, state: ca.SX, expression: Expression) -> None:
        """Give a state discrete dynamics: state(k + 1) = expression(k).

        Parameters
        ----------
        state : casadi.SX
            A state, or some entries of states, that have no dynamics yet.
        expression : expression
            Its value one step later. It cannot use `after`.
        """
        self.parts.give_dynamics(state, expression, "following")

    def after(self, expression: Expression) -> ca.SX:
        """Refer to a value at the step's end, as in `model.after(x) - x` for a state's change.

        Parameters
        ----------
        expression : expression
            It may hold states, forecasts, and inputs with a first-order hold.

        Returns
        -------
        casadi.SX
            The same expression one step later.

        Raises
        ------
        InputError
            If it holds a signal that has no value of its own at the step's end, such as an input
            with a zero-order hold.
        """
        entries = self.parts.written_out(column(expression, None, "after"), "after")
        used = self.parts.signals_in(entries, "after")
        for signal, is_later in used:
            if is_later or not (signal.kind in ("state", "forecast") or signal.ramps):
                raise InputError(f"after: {signal.label} has no value of its own at the step's end")
        now, later = (stacked([getattr(s, key) for s, _ in used]) for key in ("now", "later"))
        return ca.substitute(entries, now, later)

    def define(self, name: str, expression: Expression) -> ca.SX:
        """Declare a variable that equals an expression.

        It means what the expression means. Naming a long sum keeps the derivatives sparse.

        Parameters
        ----------
        name : str
            Its name in results.
        expression : expression
            A smooth scalar or vector.

        Returns
        -------
        casadi.SX
            The variable, to use in place of the expression.
        """
        entries = self.parts.smooth(expression, None, self.parts.place("definition", name))
        signals = self.parts.declare(name, "algebraic", 0.0, entries.numel())
        for signal, entry in zip(signals, ca.vertsplit(entries), strict=True):
            self.parts.define(signal, entry)
        return stacked([signal.now for signal in signals])

    def relation(
        self, name: str, polynomial: Polynomial, arguments: Expression, guess: ArrayLike = 1.0
    ) -> ca.SX:
        """Declare variables y that are given implicitly, by polynomial(arguments, y) = 0.

        Parameters
        ----------
        name : str
            Their name in results.
        polynomial : Polynomial
            It has a row for each entry of y. Its variables are the arguments and then y.
        arguments : expression
            A vector with the values of the polynomial's first variables.
        guess : array_like, default 1.0
            Where the search for y starts. Of several roots, it decides which is found.

        Returns
        -------
        casadi.SX, shape (rows, 1)
            The variables y.

        Raises
        ------
        InputError
            If `polynomial` is no `Polynomial`, or its size does not fit the arguments.
        """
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
        """Record an expression in the results.

        Parameters
        ----------
        name : str
            Its name there.
        expression : expression
            A scalar or a vector. It need not be smooth.

        Returns
        -------
        casadi.SX
            The expression, as a column.
        """
        place = self.parts.place("output", name)
        entries = column(expression, None, place)
        self.parts.signals_in(entries, place)
        self.parts.name(name, entries)
        self.parts.outputs.append(self.parts.full(name))
        return entries

    def fallback(self, input: ca.SX, expression: Expression) -> None:
        """Say what an input does when it has no command from the hub. By default it is its guess.

        Parameters
        ----------
        input : casadi.SX
            An input, or some entries of inputs.
        expression : expression
            A local control law, of the states and forecasts of the input's own leaf. It need not be
            smooth, and is clipped to the input's bounds.

        Raises
        ------
        InputError
            If the law uses a signal that the leaf does not sense.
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
        """Add a cost to what the controller minimises.

        Parameters
        ----------
        expression : expression
            A smooth scalar, or a vector whose entries are summed. It is paid at each step.
        steps : str or list of str, optional
            Where in the horizon it applies: "first", "middle", "last", a list of them, or "all".
            `Model` describes the default.
        integrate : bool, default False
            Whether the expression is a cost for each second, to be integrated over time.
        name : str, optional
            What error messages and notes call it. By default it is numbered.
        """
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
        """Add a cost on the largest value of an expression over the horizon, as a demand charge is.

        Parameters
        ----------
        expression : expression
            A smooth scalar.
        weight : float, default 1.0
            The cost of each unit of the peak. It must be positive.
        at_least : expression, optional
            A level that is paid for even if the peak stays below it. It may depend on forecasts.
        steps : str or list of str, optional
            Where in the horizon it applies: "first", "middle", "last", a list of them, or "all".
            `Model` describes the default.
        name : str, optional
            What error messages and notes call it. By default it is numbered.
        """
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
        """Add the constraint lower <= expression <= upper.

        Parameters
        ----------
        expression : expression
            A smooth scalar or vector.
        lower, upper : expression, optional
            Its limits: one for all entries, or one for each. They may depend on forecasts.
        soft : float, optional
            The weight of the squared violation. By default the constraint is hard.
        steps : str or list of str, optional
            Where in the horizon it applies: "first", "middle", "last", a list of them, or "all".
            `Model` describes the default.
        name : str, optional
            What error messages and notes call it. By default it is numbered.

        Raises
        ------
        InputError
            If there is no limit, the limits are crossed, or a limit holds a state or an input.
        """
        place = self.parts.label("bound", name, len(self.parts.bounds))
        if lower is None and upper is None:
            raise InputError(f"{place}: it has neither a lower nor an upper limit")
        self._limit(self.parts.smooth(expression, None, place), lower, upper, soft, steps, place)

    def simulate(self, inputs: Mapping[str, Series], steps: int) -> dict[str, Floats]:
        """Simulate the plant in open loop, from its initial state and with the actual forecasts.

        Parameters
        ----------
        inputs : dict
            For an input's name: a constant, a row for each step, or a function of the time in
            seconds. Inputs that are left out keep their guesses. All are clipped to their bounds.
        steps : int
            How many steps to simulate.

        Returns
        -------
        dict of ndarray
            Every signal and output by name, with a column for each entry if it is a vector. States,
            forecasts, inputs that ramp and outputs of these have `steps + 1` rows, and the rest
            have `steps`.

        Raises
        ------
        InputError
            If a name is not that of an input, or a state has no dynamics.
        RunError
            If the dynamics cannot be integrated or solved.

        Examples
        --------
        >>> model = dmpc.Model()
        >>> x, u = model.state("x"), model.input("u")
        >>> model.next(x, x + u)
        >>> model.simulate({"u": [1, 2]}, steps=3)["x"].tolist()
        [0.0, 1.0, 3.0, 5.0]
        """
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
