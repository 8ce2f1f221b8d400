"""A whole problem in BLOM's form (Kelman, 3.7)."""

import logging
from dataclasses import dataclass
from os import PathLike, fspath
from pathlib import Path
from typing import Any, Self

import casadi as ca
import numpy as np
from scipy import sparse

from dmpc.errors import InputError
from dmpc.modelling.diagnosis import QUANTITIES, Diagnosis
from dmpc.modelling.discretise import Discretised
from dmpc.modelling.first_guess import first_case
from dmpc.modelling.model import Model
from dmpc.modelling.parts import stacked
from dmpc.modelling.polynomial import Polynomial
from dmpc.modelling.stepping import Stepper
from dmpc.modelling.transcription import Transcription
from dmpc.nonlinear.ipopt import expressions
from dmpc.nonlinear.program import Case, Program, ProgramBuilder
from dmpc.problems.archive import Archive
from dmpc.results.folder import replacing
from network.message import Floats

logger = logging.getLogger("dmpc")

FORMAT = 1
_VECTORS = ("c", "lower", "upper", "guess")


@dataclass(frozen=True, eq=False)
class PolynomialProblem:
    """A whole nonlinear programme in the form of `Polynomial`, for `solve` or to keep in a file.

    With the terms t_k = product over j of x_j ** P[k, j], it is (Kelman's thesis, 3.7)

        minimise c't    subject to    K t = 0,    lower <= x <= upper

    The result of `solve` has the answer in `signals["x"]`.

    Parameters
    ----------
    P : array_like or sparse matrix, shape (terms, variables)
        The exponent of each variable in each term, or one of `Polynomial.CODES`.
    K : array_like or sparse matrix, shape (equations, terms)
        The coefficient of each term in each equation.
    c : array_like, shape (terms,)
        The coefficient of each term in the cost.
    lower, upper : array_like, shape (variables,)
        The bounds on x, which may be infinite.
    guess : array_like, shape (variables,)
        Where the solver starts.

    Raises
    ------
    InputError
        If the shapes do not fit, a number is NaN, or the bounds are crossed.

    Examples
    --------
    The least x^2 + y^2 with x y - 4 = 0:

    >>> problem = dmpc.PolynomialProblem(
    ...     P=[[2, 0], [0, 2], [1, 1], [0, 0]], K=[[0, 0, 1, -4]], c=[1, 1, 0, 0],
    ...     lower=[0, 0], upper=[10, 10], guess=[1, 3],
    ... )
    >>> dmpc.solve(problem).signals["x"].round(4).tolist()
    [2.0, 2.0]
    """

    P: Any
    K: Any
    c: Floats
    lower: Floats
    upper: Floats
    guess: Floats

    def __post_init__(self) -> None:
        terms, variables = Polynomial(self.P, self.K).P.shape
        for key, size in zip(_VECTORS, (terms, variables, variables, variables), strict=True):
            vector = np.asarray(getattr(self, key), dtype=np.float64)
            if vector.shape != (size,) or np.isnan(vector).any():
                raise InputError(f"{key}: should be {size} numbers, not {vector.shape} or NaN")
            object.__setattr__(self, key, vector)
        if (crossed := self.lower > self.upper).any():
            raise InputError(f"lower[{crossed.argmax()}] is above upper: the bounds are crossed")

    @classmethod
    def of(cls, model: Model, horizon: int) -> Self:
        """Write a model's problem of time zero in this form.

        Parameters
        ----------
        model : Model
            It may use powers, and the functions in `Polynomial.CODES`.
        horizon : int
            The number of steps to plan.

        Returns
        -------
        PolynomialProblem
            Its variables are the plan's, and then those that `Polynomial.of` had to add.

        Raises
        ------
        InputError
            If the model is incomplete, uses another function, or is NaN at its first guess.
        """
        stepper = Stepper(Discretised(model))
        written = Transcription(stepper, horizon, [])
        case = first_case(written, stepper.first_rows(horizon))
        parts = expressions(written.program)
        rows = ca.substitute(ca.vertcat(parts["f"], parts["g"]), parts["p"], ca.SX(case.parameters))
        form, added = Polynomial.of(rows, parts["x"])
        guess = ca.Function("added", [parts["x"]], [added])(case.guess).full().ravel()
        if np.isnan(guess).any() or np.isnan(case.guess).any():
            planned = written.rows(case.guess, case)
            if fault := Diagnosis(stepper).in_plan(planned, derivatives=0):
                raise InputError(
                    f"{fault.part}: {fault.finding} at the first guess{fault.where}, at step "
                    f"{fault.step}; give another guess or initial state"
                )
        endless = np.full(len(guess), np.inf)
        limits = np.append(case.lower, -endless), np.append(case.upper, endless)
        return cls(
            form.P, form.K[1:], form.K[[0]].toarray()[0], *limits, np.append(case.guess, guess)
        )

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read a problem that `save` wrote.

        Parameters
        ----------
        path : str or path
            The `.npz` file.

        Returns
        -------
        PolynomialProblem
            Its P and K are sparse.

        Raises
        ------
        InputError
            If the file cannot be read, lacks an array, or is of another format.
        """
        with Archive(Path(path)) as file:
            file.require_format(FORMAT)
            powers, weights = (
                sparse.csr_array(
                    tuple(file.need(f"{key}_{part}") for part in ("data", "indices", "indptr")),
                    shape=tuple(file.need(f"{key}_shape")),
                )
                for key in "PK"
            )
            powers.check_format()
            weights.check_format()
            return cls(powers, weights, *map(file.need, _VECTORS))

    def save(self, path: str | PathLike[str]) -> None:
        """Write the problem to an `.npz` file, with P and K in compressed rows.

        Parameters
        ----------
        path : str or path
            The suffix `.npz` is added if it is missing. A file of that name is replaced.
        """
        arrays = {key: getattr(self, key) for key in _VECTORS}
        for key in "PK":
            matrix = sparse.csr_array(getattr(self, key), dtype=np.float64)
            arrays |= {
                f"{key}_{part}": getattr(matrix, part)
                for part in ("data", "indices", "indptr", "shape")
            }
        with replacing(Path(fspath(path).removesuffix(".npz") + ".npz")) as file:
            np.savez_compressed(file, format=FORMAT, kind="polynomial", **arrays)

    def _fault_at(self, point: Floats, derivatives: int) -> str | None:
        """Names the first term that is NaN or infinite there, up to that order of derivative."""
        x, powers = ca.SX.sym("x", len(point)), sparse.csr_array(self.P)
        entries = Polynomial(powers, sparse.eye_array(powers.shape[0]))(x)
        terms = np.arange(powers.shape[0])
        for order, quantity in enumerate(QUANTITIES[: derivatives + 1]):
            if order:
                slopes = ca.jacobian(entries, x)
                entries, terms = stacked(slopes.nonzeros()), terms[slopes.row()]
            values = ca.Function("entries", [x], [entries])(point).full().ravel()
            for at in np.flatnonzero(~np.isfinite(values)):
                used = ", ".join(f"x[{j}] = {point[j]:.6g}" for j in powers[[terms[at]]].indices)
                what = "NaN" if np.isnan(values[at]) else "infinite"
                return f"the term in row {terms[at]} of P ({used}): {quantity} is {what}"
        return None

    def explain_failure(self, stopped_at: Floats, derivatives: int) -> None:
        """Log a note about a term that is NaN or infinite at the guess, or where a solver stopped.

        Parameters
        ----------
        stopped_at : ndarray, shape (variables,)
            The solver's last value of x.
        derivatives : int
            The highest order of derivative to look at: 0, 1 or 2.
        """
        guess = np.clip(self.guess, self.lower, self.upper)
        for words, point in (("at the guess", guess), ("where the solver stopped", stopped_at)):
            if np.isfinite(point).all() and (fault := self._fault_at(point, derivatives)):
                return logger.warning("%s %s; give another guess, or a bound", fault, words)

    def program(self) -> tuple[Program, Case]:
        """Give the problem in the form that the nonlinear solvers work on.

        Returns
        -------
        program : Program
            The cost and the equations.
        case : Case
            The bounds and the guess.

        Raises
        ------
        InputError
            If there are more equations than variables.
        """
        builder, x = ProgramBuilder(), ca.SX.sym("x", len(self.guess))
        rows = Polynomial(self.P, sparse.vstack([sparse.csr_array(m) for m in ([self.c], self.K)]))(
            x
        )
        if rows.numel() - 1 > len(self.guess):
            raise InputError(f"K has {rows.numel() - 1} equations for {len(self.guess)} variables")
        variables = builder.variables(1, len(self.guess))
        residuals = ca.vertsplit(rows, [0, 1, rows.numel()])
        function = ca.Function("polynomial", [x, ca.SX.sym("p", 0)], residuals)
        own_rows = builder.rows_for(variables[:, : rows.numel() - 1])
        builder.add("polynomial", function, list(variables.T), [], list(own_rows.T), 0, 0)
        return builder.build(), Case(np.empty(0), self.lower, self.upper, self.guess)
