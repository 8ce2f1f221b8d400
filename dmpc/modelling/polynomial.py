"""The P and K form of BLOM (Kelman, 4.2): f_i(x) = sum over k of K[i, k] prod_j v(x_j, P[k, j]).

v(x, p) is x^p, unless p is one of the `CODES`, which stand for functions.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import reduce
from operator import mul
from typing import Any, ClassVar, Self

import casadi as ca
import numpy as np
from scipy import sparse

from dmpc.errors import InputError
from dmpc.modelling.parts import Expression, column, stacked

_FUNCTIONS = ("exp", "log", "sin", "cos", "tanh", "atan", "erf")
# A longer product of sums gets a variable for each factor.
_MOST_TERMS = 200

_Monomial = tuple[tuple[int, float], ...]
_Sum = dict[_Monomial, float]


class Polynomial:
    """A vector function written as two matrices, of exponents P and coefficients K.

    This is the form of the BLOM modelling tool (Kelman's thesis, equation 4.2):

        f_i(x) = sum over terms k of K[i, k] * (product over j of x_j ** P[k, j])

    Exponents need not be whole or positive, and those in `CODES` stand for functions.

    Parameters
    ----------
    P : array_like or sparse matrix, shape (terms, variables)
        The exponent of each variable in each term.
    K : array_like or sparse matrix, shape (rows, terms)
        The coefficient of each term in each row.

    Raises
    ------
    InputError
        If the shapes do not fit, a number is not finite, or a huge exponent is no function's code.

    Examples
    --------
    >>> f = dmpc.Polynomial(P=[[2, 0], [1, 1]], K=[[3, -1]])  # 3 x^2 - x y
    >>> float(f([2, 5]))
    2.0
    """

    CODES: ClassVar = {name: 1e20 * (place + 1) for place, name in enumerate(_FUNCTIONS)}
    """The exponents that stand for exp, log, sin, cos, tanh, atan and erf, by those names."""

    def __init__(self, P: Any, K: Any) -> None:
        try:
            self.P, self.K = (sparse.csr_array(matrix, dtype=np.float64) for matrix in (P, K))
        except (TypeError, ValueError) as error:
            raise InputError(
                f"polynomial: P and K should be matrices of numbers: {error}"
            ) from None
        if self.P.ndim != 2 or self.K.shape[1:] != self.P.shape[:1]:
            shapes = f"P is {self.P.shape} and K is {self.K.shape}"
            raise InputError(f"polynomial: K needs a column for each row of P, but {shapes}")
        for name, matrix in (("P", self.P), ("K", self.K)):
            if not np.isfinite(matrix.data).all():
                raise InputError(f"polynomial: {name} holds a number that is not finite")
        if strange := {p for p in self.P.data.tolist() if abs(p) >= 1e19} - {*self.CODES.values()}:
            raise InputError(f"polynomial: P holds {strange.pop():g}, which is no function's code")

    def __call__(self, x: Expression) -> ca.SX:
        """Evaluate the function.

        Parameters
        ----------
        x : expression
            An entry for each variable: numbers or CasADi symbols.

        Returns
        -------
        casadi.SX, shape (rows, 1)
            The value of each row.
        """
        entries = ca.vertsplit(column(x, self.P.shape[1], "the polynomial's argument"))
        functions = {code: getattr(ca, name) for name, code in self.CODES.items()}
        terms = []
        for first, last in zip(self.P.indptr, self.P.indptr[1:], strict=False):
            powers = zip(self.P.indices[first:last], self.P.data[first:last].tolist(), strict=True)
            factors = (
                functions[p](entries[j]) if p in functions else entries[j] ** p for j, p in powers
            )
            terms.append(reduce(mul, factors, ca.SX(1)))
        return ca.densify(ca.DM(sparse.csc_matrix(self.K)) @ stacked(terms))

    @classmethod
    def of(cls, expressions: Expression, variables: ca.SX) -> tuple[Self, ca.SX]:
        """Write CasADi expressions in this form.

        A part that is no product of powers, such as a function or a division by a sum, gets an
        added variable, and an added row that is zero when that variable has its right value.

        Parameters
        ----------
        expressions : expression
            A vector of expressions of `variables`.
        variables : casadi.SX
            A column of symbols.

        Returns
        -------
        polynomial : Polynomial
            Its rows are the expressions and then the added rows. Its variables are the given ones
            and then the added ones.
        added : casadi.SX
            The added variables, as expressions of the given ones.

        Raises
        ------
        InputError
            If an expression uses a function that is not in `CODES`.
        """
        writer = _Writer(variables)
        rows = writer.convert(column(expressions, None, "polynomial")) + writer.rows
        terms = {
            monomial: k for k, monomial in enumerate(dict.fromkeys(m for r in rows for m in r))
        }
        powers = [(p, k, j) for monomial, k in terms.items() for j, p in monomial]
        weights = [
            (c, i, terms[monomial]) for i, row in enumerate(rows) for monomial, c in row.items()
        ]
        matrices = (
            _matrix(powers, (len(terms), len(writer.values))),
            _matrix(weights, (len(rows), len(terms))),
        )
        return cls(*matrices), stacked(writer.values[variables.numel() :])


def _matrix(entries: Sequence[tuple[float, int, int]], shape: tuple[int, int]) -> sparse.csr_array:
    values, rows, columns = np.array(entries).reshape(-1, 3).T
    return sparse.csr_array((values, (rows.astype(int), columns.astype(int))), shape=shape)


class _Writer:
    """Runs an expression's instructions on sums of monomials."""

    def __init__(self, variables: ca.SX) -> None:
        self._variables = variables
        self.values: list[ca.SX] = ca.vertsplit(variables)
        self.rows: list[_Sum] = []

    def convert(self, expressions: ca.SX) -> list[_Sum]:
        function = ca.Function("sums", [self._variables], [expressions])
        held: dict[int, _Sum] = {}
        results: list[_Sum] = [{} for _ in range(expressions.numel())]
        for step in range(function.n_instructions()):
            code, operands = function.instruction_id(step), function.instruction_input(step)
            target = function.instruction_output(step)[-1]
            if code == ca.OP_OUTPUT:
                results[target] = held[operands[0]]
            elif code == ca.OP_INPUT:
                held[target] = {((operands[1], 1.0),): 1.0}
            elif code == ca.OP_CONST:
                held[target] = {(): function.instruction_constant(step)}
            else:
                held[target] = self._apply(code, *(held[at] for at in operands))
        return results

    def _apply(self, code: int, a: _Sum, b: _Sum | None = None) -> _Sum:
        b = a if b is None else b
        if code in (ca.OP_ADD, ca.OP_TWICE, ca.OP_SUB):
            return _combined(
                [*a.items(), *((m, -c if code == ca.OP_SUB else c) for m, c in b.items())]
            )
        if code == ca.OP_NEG:
            return {monomial: -c for monomial, c in a.items()}
        if code in (ca.OP_MUL, ca.OP_SQ):
            return self._product(a, b)
        if code == ca.OP_DIV:
            return self._product(a, self._power(b, -1.0))
        if code in (ca.OP_INV, ca.OP_SQRT):
            return self._power(a, -1.0 if code == ca.OP_INV else 0.5)
        if code in (ca.OP_POW, ca.OP_CONSTPOW):
            if set(b) <= {()}:
                return self._power(a, b.get((), 0.0))
            return self._function("exp", self._product(b, self._function("log", a)))
        for name in _FUNCTIONS:
            if code == getattr(ca, f"OP_{name.upper()}"):
                return self._function(name, a)
        name = next(key for key in dir(ca) if key.startswith("OP_") and getattr(ca, key) == code)
        raise InputError(
            f"P and K have no {name[3:].lower()}, only powers and {', '.join(_FUNCTIONS)}"
        )

    def _product(self, a: _Sum, b: _Sum) -> _Sum:
        if len(a) * len(b) > _MOST_TERMS and min(len(a), len(b)) > 1:
            a, b = self._as_variable(a), self._as_variable(b)
        return _combined(
            [
                (tuple(sorted(_combined([*first, *second]).items())), c * d)
                for first, c in a.items()
                for second, d in b.items()
            ]
        )

    def _power(self, a: _Sum, exponent: float) -> _Sum:
        if len(a) == 1 and exponent.is_integer():
            ((monomial, c),) = a.items()
            return {tuple((j, p * exponent) for j, p in monomial if exponent): c**exponent}
        return {((self._variable(a), exponent),): 1.0}

    def _function(self, name: str, a: _Sum) -> _Sum:
        """Its value gets a variable, for a term has one entry for each variable, power or code."""
        argument = self._variable(a)
        coded: _Sum = {((argument, Polynomial.CODES[name]),): 1.0}
        return {((self._added(coded, getattr(ca, name)(self.values[argument])), 1.0),): 1.0}

    def _as_variable(self, a: _Sum) -> _Sum:
        return {((self._variable(a), 1.0),): 1.0}

    def _variable(self, a: _Sum) -> int:
        match list(a.items()):
            case [(((index, 1.0),), 1.0)]:
                return int(index)
        terms = (reduce(mul, (self.values[j] ** p for j, p in m), ca.SX(c)) for m, c in a.items())
        return self._added(a, ca.SX(sum(terms)))

    def _added(self, a: _Sum, value: ca.SX) -> int:
        self.rows.append(a | {((len(self.values), 1.0),): -1.0})
        self.values.append(value)
        return len(self.values) - 1


def _combined(pairs: Sequence[tuple[Any, float]]) -> dict[Any, float]:
    totals: dict[Any, float] = defaultdict(float)
    for key, amount in pairs:
        totals[key] += amount
    return {key: total for key, total in totals.items() if total}
