"""A model over a horizon, with each soft bound's violation a variable of its own."""

import numpy as np

from dmpc.modelling.parts import Term
from dmpc.modelling.stepping import Stepper
from dmpc.modelling.transcription import Transcription
from dmpc.nonlinear.program import Case
from network.message import Floats, Ints


class SoftRowTranscription(Transcription):
    """A soft bound is the row: slack + violation = expression, with the slack within the limits.

    Its weight then stands alone on the Hessian's diagonal. Added to the expression's own weights,
    a stiff one would leave them no digits.
    """

    def __init__(self, stepper: Stepper, horizon: int, leaves: list[str]) -> None:
        self._soft: list[tuple[Ints, Ints]] = []
        """Each soft bound's slacks, and its violations."""
        super().__init__(stepper, horizon, leaves)

    def simulated_point(self, z: Floats, case: Case) -> Floats:
        """The variables that the inputs in `z` lead to, once they are within their limits."""
        values = self.case(self.simulated(self.rows(z, case))).guess
        point = np.clip(values, case.lower, case.upper)
        for slacks, violations in self._soft:
            point[violations] = values[slacks] - point[slacks]
        return point

    def _add_bound(self, term: Term) -> Ints:
        if term.weight == np.inf:
            return super()._add_bound(term)
        (slack, slacks), (violation, violations) = self._add_slack(term), self._add_slack(term)
        self._elements[term.leaf, term.steps].costs.append(term.weight * violation**2)
        self._add_row(term.leaf, term.steps, slack + violation - term.expression, slacks)
        self._soft.append((slacks, violations))
        return slacks
