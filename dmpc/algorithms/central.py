"""`central`: ordinary centralised MPC, against which the distributed methods are measured.

1. Each leaf sends the hub its state and its forecast, once.
2. The hub solves the whole problem alone. It runs the rounds that `compact.py` describes, playing
   the leaves' parts itself: it solves each leaf's problem for trial inputs v of its own, takes a
   Newton step in v, and repeats.
3. The hub sends each leaf its inputs.

If the answer of step 2 fails the check, or the hub has too many variables for Newton's method, the
method of `interior_point.py` solves the problem instead. That one also proves infeasibility.
"""

from functools import partial

from dmpc.algorithms.base import StarHub, StarLeaves
from dmpc.algorithms.hub_newton import GOING, HubNewton, Verdict, next_start
from dmpc.algorithms.interior_point import solve_interior_point
from dmpc.algorithms.options import SolverOptions, Status
from dmpc.linalg.kkt import kkt_solver
from dmpc.linalg.leaf_solver import LeafSolver, compile_leaf_kernels
from dmpc.problems.check import ACCEPTED_ERROR
from dmpc.problems.form import Form
from dmpc.problems.qp import Iterate, Qp
from network.message import Floats, Message
from nodes.link import Link

_MOST_NEWTON_VARIABLES = 300
# From cold, a sample of many leaves finds nearly the right hub inputs at a fraction of the cost.
_LEAST_LEAVES_TO_SAMPLE, _SAMPLE_ONE_IN = 2000, 16


class CentralLeaves(StarLeaves):
    """They report and obey, and have no rounds."""

    def _start(self, warm: bool) -> None:
        pass

    def _receive(self, message: Message) -> None:
        raise KeyError(message.topic)

    def _reply(self, topic: str) -> Message:
        raise KeyError(topic)


class CentralHub(StarHub):
    def __init__(self, form: Form, options: SolverOptions) -> None:
        super().__init__(form, options)
        suits_newton = form.size - form.hub_start <= _MOST_NEWTON_VARIABLES
        self._leaves = LeafSolver(form) if suits_newton else None
        if suits_newton:
            compile_leaf_kernels(form)
        self._solved_inputs: Floats | None = None

    def leaves(self, run: range) -> StarLeaves:
        return CentralLeaves(self.form.for_leaves(run), self.options)

    def _start(self, warm: bool) -> None:
        self._last_inputs, self._solved_inputs = self._solved_inputs if warm else None, None

    def _iterate(self, link: Link, qp: Qp) -> Status:
        self.iterations = 1
        self.best = self._by_newton(qp, self._leaves) if self._leaves else None
        if self.best and qp.passes(self.best, ACCEPTED_ERROR):
            self.verified = True
            self._solved_inputs = self.best.variables[self.form.hub_start :]
            return Status.SOLVED
        status, self.best = solve_interior_point(qp, kkt_solver(self.form))
        return status

    def _by_newton(self, qp: Qp, leaves: LeafSolver) -> Iterate | None:
        form, own = self.form, slice(self.form.hub_start, None)
        leaves.load(qp, warm=self._last_inputs is not None)
        start = next_start(form, self._last_inputs)
        begin = partial(HubNewton, form, qp.cost[own], qp.lower[own], qp.upper[own])
        if self._last_inputs is None and form.leaves >= _LEAST_LEAVES_TO_SAMPLE:
            rough = begin(start)
            while (
                rough.update(leaves.evaluate(rough.trial, one_in=_SAMPLE_ONE_IN)) is Verdict.GO_ON
            ):
                pass
            start = rough.incumbent
        newton = begin(start)
        while (verdict := newton.update(leaves.evaluate(newton.trial, newton.frozen))) in GOING:
            if verdict is Verdict.HARDEN:
                leaves.harden(newton.level)
        if verdict is Verdict.FAILED:
            return None
        variables, multipliers = leaves.iterate()
        variables[own] = newton.incumbent
        return qp.as_applied(variables, multipliers)
