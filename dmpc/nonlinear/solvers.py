"""The three ways to solve a programme at each step of a closed loop."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from dmpc.algorithms.options import Status
from dmpc.linalg.krylov import random_force
from dmpc.nonlinear.barrier import Barrier
from dmpc.nonlinear.direct import DirectNewton, load_kernels
from dmpc.nonlinear.inexact import KrylovNewton, LeafLostError
from dmpc.nonlinear.ipopt import Ipopt
from dmpc.nonlinear.judge import UNCHECKED, Answer, Judge
from dmpc.nonlinear.newton import Newton
from dmpc.nonlinear.options import NonlinearOptions
from dmpc.nonlinear.probing import ProbingBarrier
from dmpc.nonlinear.program import Case, Point, Program, Start
from dmpc.nonlinear.published import PublishedMethod
from dmpc.nonlinear.restoration import is_irreducible, simulated_within_bounds
from dmpc.nonlinear.saddles import point_below
from dmpc.nonlinear.sharing import ElementLeaves, Share
from dmpc.nonlinear.sizes import Sizer
from dmpc.problems.check import accepted_error
from nodes.errors import DeadlineError
from nodes.link import Link
from nodes.protocols import Leaf

# A start that another may follow gets a share of the iterations that are left, but at least these.
_FAIR_TRY = 100
# The share of its size by which each variable is moved at random, for a second opinion.
_SHAKE = 0.1
# A violation below this share of its row's terms proves nothing infeasible.
_FEASIBLE = 1e-8
_CAUSES = {
    Status.NUMERICAL_ERROR: "found no point that passed the check",
    Status.ITERATION_LIMIT: "had not converged in its share of the iterations",
}


class NonlinearSolver(ABC):
    name: ClassVar[str]
    newton: Newton
    not_saved = ("_built",)

    def __init__(self, program: Program, options: NonlinearOptions, leaves: int) -> None:
        self.program, self.options, self.leaf_count = program, options, leaves
        load_kernels()
        self._set_up()
        self._sizer = Sizer(program, self.newton.pattern)
        self._warm: Point | None = None
        self._seen = self._sizes = self._sizer.unknown()
        """The sizes up to the last step of a closed loop, and those of the latest solve."""

    @abstractmethod
    def _set_up(self) -> None:
        """Build all that does not depend on the case, `newton` included."""

    @abstractmethod
    def _descend(self, link: Link, judge: Judge, warm: Start | None, most: int) -> Answer:
        """Look for a point that passes the check, in at most so many iterations."""

    @abstractmethod
    def _successors(self) -> "tuple[type[NonlinearSolver], ...]":
        """The methods that take over at the hub, in turn, if this one gives up."""

    def _begin(self, link: Link, case: Case) -> None:
        assert isinstance(self.newton, DirectNewton)
        self.newton.parameters = case.parameters

    def leaves(self, run: range) -> Leaf | None:
        """The leaf half, for a method that has one."""
        return None

    def diagnostics(self) -> dict[str, float]:
        return {}

    def solve(
        self, link: Link, case: Case, warm: Point | None, most_iterations: int | None = None
    ) -> Answer:
        """Solve by this method alone, from one start.

        Parameters
        ----------
        link
            To the leaves, for a method that has a leaf half.
        case
            The parameters, bounds and first guess.
        warm
            The point to start from, or None for the guess.
        most_iterations
            By default, `max_iterations` of the options.

        Returns
        -------
        Answer
            `solved` only if it passed the check, and no way down from it was found.
        """
        most = self.options.max_iterations if most_iterations is None else most_iterations
        no_rows, no_bounds = np.zeros(self.program.rows), np.zeros(self.program.variables)
        guess = np.clip(case.guess, case.lower, case.upper)
        self._reached = Answer(
            Status.DEADLINE, Point(guess, no_rows, no_bounds, no_bounds), np.nan, 0, UNCHECKED
        )
        try:
            with np.errstate(all="ignore"):
                self._begin(link, case)
                answer, judge = self._minimum(link, case, warm, most)
                if answer.status is not Status.INFEASIBLE:
                    return answer
                self._reached = answer
                x = simulated_within_bounds(judge, answer.point.x, self.program.defined)
                if x is None:
                    return answer
                spent = answer.iterations
                answer = self._minimum(link, case._replace(guess=x), None, most - spent)[0]
                return _known_feasible(replace(answer, iterations=spent + answer.iterations))
        except (DeadlineError, LeafLostError):
            return replace(self._reached, status=Status.DEADLINE)

    def best_answer(self, link: Link, case: Case, warm: Point | None = None) -> Answer:
        """Solve, and try other starts and then another method for as long as that fails.

        All the tries together take no more than `max_iterations`.
        """
        most, spent = self.options.max_iterations, 0

        def attempt(solver: NonlinearSolver, case: Case, warm: Point | None, last: bool) -> Answer:
            nonlocal spent
            left = most - spent
            share = left if last else _fair_share(left, bool(warm))
            answer = solver.solve(link, case, warm, share)
            spent += answer.iterations
            return answer

        successors = self._successors()
        answer = attempt(self, case, warm, last=not (warm or successors))
        if warm and answer.status not in (Status.SOLVED, Status.DEADLINE) and spent < most:
            answer = attempt(self, case, None, last=not successors)
        if answer.status is Status.INFEASIBLE and not self.program.has_linear_rows and spent < most:
            # The violation may be at a saddle or a maximum, as that of x^2 >= 1 is at zero.
            shake = _SHAKE * self.newton.scales.variables * random_force(len(case.guess))
            second = attempt(self, case._replace(guess=case.guess + shake), None, last=False)
            answer = second if second.status in (Status.SOLVED, Status.DEADLINE) else answer
        for kind in successors if answer.status in _CAUSES else ():
            if spent >= most:
                break
            second = attempt(self._successor(kind), case, None, last=kind is successors[-1])
            if second.status in (Status.SOLVED, Status.INFEASIBLE):
                why = f"{kind.name}, because {self.name} {_CAUSES[answer.status]}"
                answer = replace(second, handover=why)
                self._sizes = self._successor(kind)._sizes
                break
        return replace(answer, iterations=spent)

    def next_answer(self, link: Link, case: Case, stages: int) -> Answer:
        """Solve a problem `stages` later than the last, from that one's answer moved on in time."""
        answer = self.best_answer(link, case, self._warm)
        if answer.status is Status.SOLVED:
            self._seen = self._sizer.after(self._sizes, answer.point.x)
        keep = answer.status in (Status.SOLVED, Status.DEADLINE, Status.ITERATION_LIMIT)
        keep &= self.options.warm_start and bool(np.isfinite(answer.cost))
        self._warm = self.program.shifted(answer.point, stages) if keep else None
        return answer

    def is_usable(self, answer: Answer) -> bool:
        """Whether it is a plan. An unfinished one must still be weighed against the fallback."""
        if answer.status is Status.DEADLINE:
            return self.options.on_deadline == "iterate" and answer.iterations > 1
        return answer.status in (Status.SOLVED, Status.ITERATION_LIMIT)

    @cached_property
    def _built(self) -> "dict[type[NonlinearSolver], NonlinearSolver]":
        return {}

    def _successor(self, kind: "type[NonlinearSolver]") -> "NonlinearSolver":
        """It is built when first needed, and knows the sizes that this one has seen."""
        if kind not in self._built:
            self._built[kind] = kind(self.program, self.options, self.leaf_count)
        self._built[kind]._seen = self._seen
        return self._built[kind]

    def _minimum(
        self, link: Link, case: Case, warm: Point | None, most: int
    ) -> tuple[Answer, Judge]:
        judge = Judge(self.newton, self._sizer, case, warm, self._seen)
        self._sizes = judge.sizes
        # A plant at rest is solved where it starts, and a barrier would only push it away.
        if judge.passes_at_start(self.options.tolerance):
            answer = judge.answer(Status.SOLVED, judge.start, 0)
        else:
            answer = self._descend(link, judge, warm and Start(warm), most)
        if answer.residuals.primal <= _FEASIBLE:
            answer = _known_feasible(answer)
        return self._off_saddles(link, judge, answer, most), judge

    def _off_saddles(self, link: Link, judge: Judge, answer: Answer, most: int) -> Answer:
        """Descend again from beside the answer, for as long as it is a saddle or a maximum."""
        accepted = accepted_error(self.options.tolerance)
        while answer.status is Status.SOLVED:
            self._reached = answer
            if (below := point_below(judge, answer.point)) is None:
                break
            if answer.iterations >= most:
                return replace(answer, status=Status.ITERATION_LIMIT)
            if not self._leaves_saddles():
                return replace(answer, status=Status.NUMERICAL_ERROR)
            margin = accepted * max(abs(answer.cost), self.newton.scales.cost)
            lower = self._descend(link, judge, below, most - answer.iterations)
            spent = answer.iterations + max(lower.iterations, 1)
            if lower.status is Status.SOLVED and lower.cost > answer.cost - margin:
                # Where constraints are dependent, curvature can show at a true minimum.
                return replace(answer, iterations=spent)
            answer = _known_feasible(replace(lower, iterations=spent))
        return answer

    def _leaves_saddles(self) -> bool:
        return True


def _fair_share(iterations_left: int, is_warm: bool = False) -> int:
    """A warm start that takes long has lost its advantage, so it gets a quarter and not half."""
    return min(iterations_left, max(iterations_left // (4 if is_warm else 2), _FAIR_TRY))


def _known_feasible(answer: Answer) -> Answer:
    """Once a feasible point is known, a verdict of `infeasible` is the method's own failure."""
    is_false = answer.status is Status.INFEASIBLE
    return replace(answer, status=Status.NUMERICAL_ERROR) if is_false else answer


class IpmSolver(NonlinearSolver):
    name = "ipm"

    def _set_up(self) -> None:
        self.newton = DirectNewton(self.program)

    def _descend(self, link: Link, judge: Judge, warm: Start | None, most: int) -> Answer:
        return ProbingBarrier(judge, self.options, most).solve(warm)

    def _successors(self) -> tuple[type[NonlinearSolver], ...]:
        return (IpoptSolver,)


class IpoptSolver(NonlinearSolver):
    name = "ipopt"

    def _set_up(self) -> None:
        self.newton, self.ipopt = DirectNewton(self.program), Ipopt(self.program, self.options)
        self.ipopt.prepare(False, _fair_share(self.options.max_iterations))

    def _descend(self, link: Link, judge: Judge, warm: Start | None, most: int) -> Answer:
        answer = self.ipopt.solve(judge, warm, most)
        if answer.status is Status.INFEASIBLE and not is_irreducible(judge, answer.point.x):
            return replace(answer, status=Status.NUMERICAL_ERROR)
        return answer

    def _successors(self) -> tuple[type[NonlinearSolver], ...]:
        return (IpmSolver,)


class InexactIpmSolver(NonlinearSolver):
    name = "inexact-ipm"
    newton: KrylovNewton

    def _set_up(self) -> None:
        self.newton = KrylovNewton(self.program, self.options, self.leaf_count)

    def leaves(self, run: range) -> Leaf:
        return ElementLeaves(Share.of(self.program, self.leaf_count, self.options.split, run))

    def diagnostics(self) -> dict[str, float]:
        counts = self.newton.counts
        return {"krylov_iterations_median": float(np.median(counts))} if counts else {}

    def _begin(self, link: Link, case: Case) -> None:
        self.newton.begin(link, case.parameters)

    def _descend(self, link: Link, judge: Judge, warm: Start | None, most: int) -> Answer:
        kind = Barrier if self.options.safeguards else PublishedMethod
        method = kind(judge, self.options, most)
        try:
            return method.solve(warm, lambda error: link.note_progress(lambda: error))
        except (DeadlineError, LeafLostError):
            return method.answer(Status.DEADLINE)

    def _successors(self) -> tuple[type[NonlinearSolver], ...]:
        """The published variants are there to be studied, so their failures stand."""
        is_published = not self.options.safeguards or self.options.preconditioner == "published"
        return () if is_published else (IpmSolver, IpoptSolver)

    def _leaves_saddles(self) -> bool:
        return self.options.safeguards
