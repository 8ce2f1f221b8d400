"""The three ways to solve a programme at each step of a closed loop."""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from dmpc.algorithms.options import Status
from dmpc.nonlinear.barrier import Answer, Barrier
from dmpc.nonlinear.direct import DirectNewton
from dmpc.nonlinear.inexact import KrylovNewton, LeafLostError
from dmpc.nonlinear.ipopt import Ipopt
from dmpc.nonlinear.options import NonlinearOptions
from dmpc.nonlinear.probing import ProbingBarrier
from dmpc.nonlinear.program import Case, Point, Program
from dmpc.nonlinear.published import PublishedMethod
from dmpc.nonlinear.sharing import ElementLeaves, Share
from nodes.errors import DeadlineError
from nodes.link import Link
from nodes.protocols import Leaf


class NonlinearSolver(ABC):
    def __init__(self, program: Program, options: NonlinearOptions, leaves: int) -> None:
        self.program, self.options, self.leaf_count = program, options, leaves
        self._warm: Point | None = None
        self._set_up()

    @abstractmethod
    def _set_up(self) -> None: ...

    @abstractmethod
    def solve(self, link: Link, case: Case, warm: Point | None) -> Answer: ...

    def leaves(self, run: range) -> Leaf | None:
        """The leaf half, for a method that has one."""
        return None

    def diagnostics(self) -> dict[str, float]:
        return {}

    def next_answer(self, link: Link, case: Case, stages: int) -> Answer:
        """Solve a problem `stages` later than the last; from cold, if a warm start fails."""
        answer = self.solve(link, case, self._warm)
        if self._warm and answer.status not in (Status.SOLVED, Status.DEADLINE):
            spent, answer = answer.iterations, self.solve(link, case, None)
            answer = replace(answer, iterations=answer.iterations + spent)
        keep = self.options.warm_start and answer.status in (Status.SOLVED, Status.DEADLINE)
        point = answer.point if keep and np.isfinite(answer.cost) else None
        self._warm = point and self.program.shifted(point, stages)
        return answer

    def is_usable(self, answer: Answer) -> bool:
        """Whether its inputs should be applied, rather than the fallback's."""
        if answer.status is Status.DEADLINE:
            return self.options.on_deadline == "iterate" and answer.iterations > 1
        return answer.status in (Status.SOLVED, Status.ITERATION_LIMIT)


class IpmSolver(NonlinearSolver):
    def _set_up(self) -> None:
        self._newton = DirectNewton(self.program)

    def solve(self, link: Link, case: Case, warm: Point | None) -> Answer:
        self._newton.parameters = case.parameters
        return ProbingBarrier(self._newton, case, self.options).solve(warm, lambda error: None)


class IpoptSolver(NonlinearSolver):
    def _set_up(self) -> None:
        self.ipopt = Ipopt(self.program, self.options)

    def solve(self, link: Link, case: Case, warm: Point | None) -> Answer:
        return self.ipopt.solve(case, warm)


class InexactIpmSolver(NonlinearSolver):
    def _set_up(self) -> None:
        self.newton = KrylovNewton(self.program, self.options, self.leaf_count)

    def leaves(self, run: range) -> Leaf:
        return ElementLeaves(Share.of(self.program, self.leaf_count, self.options.split, run))

    def diagnostics(self) -> dict[str, float]:
        counts = self.newton.counts
        return {"krylov_iterations_median": float(np.median(counts))} if counts else {}

    def solve(self, link: Link, case: Case, warm: Point | None) -> Answer:
        method = (Barrier if self.options.safeguards else PublishedMethod)(
            self.newton, case, self.options
        )
        try:
            self.newton.begin(link, case.parameters)
            return method.solve(warm, lambda error: link.note_progress(lambda: error))
        except (DeadlineError, LeafLostError):
            return method.answer(Status.DEADLINE)
