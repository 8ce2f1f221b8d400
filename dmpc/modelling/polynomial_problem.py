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
    """Minimise c't with K t = 0 and x in its bounds, where t are the terms that P makes of x."""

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
        """The model's problem at time zero."""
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
        """As .npz, with P and K in compressed rows."""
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
        """Note a term that is NaN or infinite at the guess, or where a solver stopped.

        Parameters
        ----------
        stopped_at
            The solver's last value of x.
        derivatives
            The highest order of derivative to look at: 0, 1 or 2.
        """
        guess = np.clip(self.guess, self.lower, self.upper)
        for words, point in (("at the guess", guess), ("where the solver stopped", stopped_at)):
            if np.isfinite(point).all() and (fault := self._fault_at(point, derivatives)):
                return logger.warning("%s %s; give another guess, or a bound", fault, words)

    def program(self) -> tuple[Program, Case]:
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
