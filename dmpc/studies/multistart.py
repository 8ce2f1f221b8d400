"""The distinct local optima of a model's problem, from seeded random starts."""

import logging
from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from dmpc.algorithms.options import Status
from dmpc.modelling.diagnosis import Diagnosis
from dmpc.modelling.discretise import Discretised
from dmpc.modelling.first_guess import first_case
from dmpc.modelling.model import Model
from dmpc.modelling.stepping import Stepper
from dmpc.modelling.transcription import Transcription
from dmpc.nonlinear.barrier import Barrier
from dmpc.nonlinear.direct import DirectNewton
from dmpc.nonlinear.interior import Interior
from dmpc.nonlinear.judge import Answer, Judge
from dmpc.nonlinear.newton import NoStepError
from dmpc.nonlinear.options import NonlinearOptions
from dmpc.nonlinear.program import Case, Program
from dmpc.nonlinear.restoration import approach_feasibility
from dmpc.nonlinear.saddles import point_below
from dmpc.nonlinear.sizes import Sizer
from dmpc.results.optima import Optima, Optimum
from network.message import Floats
from nodes.cluster import Cluster
from nodes.tasks import run_tasks

logger = logging.getLogger("dmpc")

_STARTS_A_TASK, _FEASIBILITY_STEPS = 10, 20
_TOLERANCE = 1e-9
# A large barrier draws every start to the middle of the bounds, and so to the same optimum.
_OPTIONS = NonlinearOptions(tolerance=_TOLERANCE, initial_barrier=1e-8)
_SAME_COST, _SAME_STATE = 1e-5, 1e-2
# The units decide which optimum a start leads to. The model's own are kept as far as they are
# usable, since they know that one kelvin matters where the automatic ones see 1 part in 20.
_OWN_UNITS_WITHIN = 200.0


class _Descent(Barrier):
    """It keeps those units too."""

    stale_units = 50 * _OWN_UNITS_WITHIN


class _Found(NamedTuple):
    cost: float
    x: Floats


class _Batch(NamedTuple):
    found: list[_Found]
    failed_starts: list[Floats]


def search_optima(
    model: Model, horizon: int, starts: int, seed: int, cluster: Cluster, jobs: int
) -> Optima:
    stepper = Stepper(Discretised(model))
    written = Transcription(stepper, horizon, [])
    case = first_case(written, stepper.first_rows(horizon))
    batches = [
        range(first, min(first + _STARTS_A_TASK, starts))
        for first in range(0, starts, _STARTS_A_TASK)
    ]
    tasks = [partial(_descend, written.program, case, seed, batch) for batch in batches]
    done = dict(run_tasks(tasks, cluster, jobs))
    in_order = [done[batch] for batch in sorted(done)]
    found = sorted((point for batch in in_order for point in batch.found), key=lambda p: p.cost)
    _note_a_fault(stepper, (written.rows(x, case) for b in in_order for x in b.failed_starts))

    # Points with one cost and the same states are one optimum, though spare inputs may differ.
    states = written.index[1:, stepper.columns.states]
    span = (case.upper - case.lower)[states]
    families: list[list[_Found]] = []
    for point in found:
        scale = np.where(np.isfinite(span), span, 1 + np.abs(point.x[states]))
        for family in families:
            alike = (
                np.abs(point.x - family[0].x)[states] <= _SAME_STATE * scale + _TOLERANCE
            ).all()
            if (
                alike
                and point.cost - family[0].cost <= _SAME_COST * abs(point.cost) + 100 * _TOLERANCE
            ):
                family.append(point)
                break
        else:
            families.append([point])
    optima = [
        Optimum(best.cost, 1 + len(rest), stepper.by_name(written.rows(best.x, case)))
        for best, *rest in families
    ]
    return Optima(starts=starts, seed=seed, unsolved=starts - len(found), optima=optima)


def _note_a_fault(stepper: Stepper, failed_starts: Iterable[Floats]) -> None:
    """Name the first part that is NaN or infinite at a start that led to no optimum."""
    diagnosis = Diagnosis(stepper)
    for rows in failed_starts:
        if fault := diagnosis.in_plan(rows, derivatives=2):
            return logger.warning(
                "%s: %s%s, at step %d of a random start that was not solved; "
                "keep it defined with bounds on its signals",
                fault.part, fault.finding, fault.where, fault.step,
            )  # fmt: skip


def _descend(program: Program, case: Case, seed: int, numbers: range) -> _Batch:
    """A variable starts anywhere between its bounds; without both, near its simulated value."""
    newton, batch = DirectNewton(program), _Batch([], [])
    newton.parameters = case.parameters
    sizer = Sizer(program, newton.pattern)
    with np.errstate(all="ignore"):
        judge = Judge(newton, sizer, case, None, sizer.unknown())
    scales = newton.scales.nearest_to_one(_OWN_UNITS_WITHIN)
    reach = scales.variables + np.abs(case.guess)
    boxed = np.isfinite(case.lower) & np.isfinite(case.upper)
    low = np.where(boxed, case.lower, np.maximum(case.lower, case.guess - reach / 2))
    high = np.where(boxed, case.upper, np.minimum(case.upper, case.guess + reach / 2))
    for number in numbers:
        drawn = low + np.random.default_rng([seed, number]).random(len(low)) * (high - low)
        # From an infeasible start the first steps are long, and small basins are passed over.
        newton.rescale(scales)
        newton.forget()
        at = Interior(newton, case)
        with np.errstate(all="ignore"):
            with suppress(NoStepError):
                at.start(drawn, 1e-2)
                approach_feasibility(at, _FEASIBILITY_STEPS)
            judge.case = case._replace(guess=at.point().x)
            answer = _Descent(judge, _OPTIONS, _OPTIONS.max_iterations).solve(None)
            if answer.status is Status.SOLVED and not _is_saddle(judge, answer):
                batch.found.append(_Found(answer.cost, answer.point.x))
            else:
                batch.failed_starts.append(drawn)
    return batch


def _is_saddle(judge: Judge, answer: Answer) -> bool:
    """Whether the cost curves down from it, and a descent that way ends at a lower one."""
    if (below := point_below(judge, answer.point)) is None:
        return False
    lower = _Descent(judge, _OPTIONS, _OPTIONS.max_iterations).solve(below)
    margin = _SAME_COST * abs(answer.cost)
    return lower.status is Status.SOLVED and lower.cost < answer.cost - margin
