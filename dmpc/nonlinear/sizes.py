"""The size of each signal, as the data of a problem suggest it before it is solved.

A signal that is zero has no size of its own. It takes one from the first of these to give any:

1. the constants of the equations, such as the first state and the forecasts, passed on from
   signal to signal as the move that would matter to an equation;
2. the move that its cost asks for, or its nearest bound. As 1e9 may stand for no bound at all,
   the least such size wins among signals that share an equation.

Where in doubt a size errs low, since it also tells the check how much error to forgive.
"""

from typing import NamedTuple

import numpy as np

from dmpc.linalg.pattern import Pattern, sum_into
from dmpc.nonlinear.program import Case, Program
from dmpc.nonlinear.scaling import Evaluated, Signals, largest_by, least_by, magnitudes
from network.message import Floats, Mask

# A row's constant is found by subtraction, and is rounding if it is below this share of the terms.
_LEAST_CONSTANT = 1e-9
# Away from the guess, zeros are only nearly zero, and a constant must be this share to count.
_CLEAR_CONSTANT = 1e-3


class Sizes(NamedTuple):
    """In the user's units, with an entry for each signal."""

    driven: Floats
    """What the equations' constants or earlier answers give; zero where they give nothing."""
    guessed: Floats
    """What costs and bounds suggest for the rest."""
    cheapest_move: float
    """The least cost of moving a driven signal by its size, or zero."""


class _Couplings(NamedTuple):
    """Magnitudes at one point, each the largest over the stages."""

    weights: Floats
    """Of a signal in an equation, for each entry of the pattern."""
    constants: Floats
    """For each equation."""
    affordable: Floats
    """For each signal, the move whose curvature alone would cost as much as the whole."""


class Sizer:
    def __init__(self, program: Program, jacobian: Pattern) -> None:
        self.signals, self._jacobian = Signals(program.signal), jacobian
        self._equation = program.equation
        shape = int(program.equation.max(initial=-1)) + 1, self.signals.count
        self._links = Pattern(
            program.equation[jacobian.rows], program.signal[jacobian.columns], shape
        )

    def unknown(self) -> Sizes:
        return Sizes(np.zeros(self.signals.count), np.zeros(self.signals.count), 0.0)

    def survey(self, guess: Evaluated, case: Case, before: Sizes, least_terms: Floats) -> Sizes:
        """From the programme at its first guess, and from the earlier steps of a closed loop.

        Each row's constant counts as at least its entry of `least_terms`.
        """
        couplings = self._couplings(guess, _LEAST_CONSTANT)
        least = largest_by(self._equation, least_terms, len(couplings.constants))
        links = self._links
        resolved = least_by(links.columns, least[links.rows] / couplings.weights, links.shape[1])
        couplings = couplings._replace(
            constants=np.maximum(couplings.constants, least),
            affordable=np.maximum(couplings.affordable, magnitudes(resolved)),
        )
        slope, curvature = (
            self.signals.largest(magnitudes(part))
            for part in (guess.slopes.gradient, guess.slopes.curvature)
        )
        driven = np.maximum(before.driven, self._driven(couplings, case))
        labels, count = self.signals.labels, self.signals.count
        candidates = [
            slope / curvature,
            abs(guess.cost) / slope,
            couplings.affordable,
            *(least_by(labels, np.abs(side), count) for side in (case.lower, case.upper)),
        ]
        sizes = np.where(np.greater(candidates, 0), candidates, np.inf).min(axis=0)
        sizes = self._passed_on(np.where(driven > 0, driven, sizes), driven > 0, couplings.weights)
        # What is left is at rest with nothing to measure it by, so any unit of cost will do.
        by_cost = np.where(np.isinf(sizes), 1 / np.maximum(slope, np.sqrt(curvature)), sizes)
        sizes = self._passed_on(by_cost, np.isfinite(sizes), couplings.weights)
        move_costs = (slope + curvature * driven) * driven
        cheapest = float(move_costs[move_costs > 0].min()) if move_costs.any() else 0.0
        return Sizes(driven, np.where(np.isfinite(sizes), sizes, 1.0), cheapest)

    def at(self, sizes: Sizes, point: Evaluated, case: Case) -> Floats:
        """A positive size for each signal.

        One that came from a bound may be far too large. It gives way to the constants of a
        nonlinear equation, which show only once its variables have moved.
        """
        if sizes.driven.all():
            return sizes.driven
        here = self._driven(self._couplings(point, _CLEAR_CONSTANT), case)
        guessed = np.where(here > 0, np.minimum(here, sizes.guessed), sizes.guessed)
        return np.where(sizes.driven > 0, sizes.driven, guessed)

    def after(self, sizes: Sizes, answer: Floats) -> Sizes:
        """With the sizes that an answer reached, so that a loop that settles keeps its units."""
        reached = self.signals.largest(np.abs(answer))
        has_moved = (sizes.driven > 0) | (reached > _CLEAR_CONSTANT * sizes.guessed)
        return sizes._replace(driven=np.maximum(sizes.driven, reached * has_moved))

    def _driven(self, couplings: _Couplings, case: Case) -> Floats:
        links, (weights, constants, affordable) = self._links, couplings
        (equations, signals), largest = links.shape, self.signals.largest
        most = largest(np.maximum(-case.lower, case.upper))
        sizes = largest(np.abs(np.clip(0.0, case.lower, case.upper)))
        while True:
            terms = largest_by(links.rows, weights * sizes[links.columns], equations)
            moves = np.maximum(terms, constants)[links.rows] / weights
            matters = least_by(links.columns, moves, signals)
            matters = np.where(np.isfinite(matters), np.minimum(matters, affordable), np.inf)
            reached = (sizes == 0) & np.isfinite(matters) & (most > 0)
            if not reached.any():
                return sizes
            sizes = np.where(reached, np.minimum(matters, most), sizes)

    def _passed_on(self, sizes: Floats, kept: Mask, weights: Floats) -> Floats:
        """Shrink each size until it is the least term of one of its equations."""
        links, (equations, signals) = self._links, self._links.shape
        while True:
            terms = least_by(links.rows, weights * sizes[links.columns], equations)
            allowed = largest_by(links.columns, magnitudes(terms[links.rows] / weights), signals)
            smaller = np.where(kept | (allowed == 0), sizes, np.minimum(sizes, allowed))
            if np.array_equal(np.isinf(smaller), np.isinf(sizes)):
                return smaller
            sizes = smaller

    def _couplings(self, at: Evaluated, least_share: float) -> _Couplings:
        pattern, links = self._jacobian, self._links
        terms = at.slopes.jacobian * at.x[pattern.columns]
        rows = pattern.shape[0]
        constants = magnitudes(at.violation - sum_into(pattern.rows, terms, rows))
        constants *= constants > least_share * sum_into(pattern.rows, np.abs(terms), rows)
        curvature = magnitudes(at.slopes.curvature)
        whole = max(abs(at.cost), float((curvature * at.x**2).max(initial=0.0)))
        affordable = np.sqrt(whole / self.signals.largest(curvature))
        return _Couplings(
            largest_by(links.slots, magnitudes(at.slopes.jacobian), len(links)),
            largest_by(self._equation, constants, links.shape[0]),
            np.where(affordable > 0, affordable, np.inf),
        )
