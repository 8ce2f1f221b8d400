"""The answer in plain sentences, worked out from the results."""

from collections.abc import Sequence

from dmpc.registry import WITH_ROUNDS
from dmpc.reports import ranking, real_time
from dmpc.reports.grid import grouped, varied_conditions
from dmpc.reports.views import view_of
from dmpc.reports.wording import counted, listed
from dmpc.results.run import Cell, RunResult, RunSummary
from dmpc.results.sweep import SweepResult


def of_run(run: RunResult) -> str:
    """Whether it kept real time, what really ran, and how the plant fared."""
    return _of_one(run, run.scenario.run.step_s)


def of_sweep(sweep: SweepResult) -> str:
    """Where each algorithm keeps real time, which did best, what really ran, and what failed."""
    cells: list[Cell] = [*sweep.runs, *sweep.failures]
    step_s = sweep.scenario.run.step_s
    if not sweep.runs:
        return "No run finished."
    if len(cells) == 1:
        return _of_one(sweep.runs[0], step_s)
    conditions = varied_conditions(cells, sweep.axes)
    if all(cell.network == real_time.IDEAL for cell in cells):  # It ignores the delay.
        conditions = [axis for axis in conditions if axis != "delay"]
    sentences = [
        real_time.of_sweep(cells, conditions),
        *_unsolved_in_time(sweep.runs),
        ranking.of_sweep(cells, conditions, step_s),
        *_what_ran(sweep.runs),
    ]
    if sweep.failures:
        names = listed(list(dict.fromkeys(cell.algorithm for cell in sweep.failures)))
        sentences.append(f"{len(sweep.failures):,} of the {len(cells):,} runs failed, of {names}.")
    return " ".join(sentences)


def _unsolved_in_time(runs: Sequence[RunSummary]) -> list[str]:
    """A sentence on runs that lack commands for want of a plan, lest the network get the blame."""
    names = [
        run.algorithm
        for run in runs
        if run.fallback_steps and run.unsolved_steps and not (run.deadline_misses or run.loss)
    ]
    if not names:
        return []
    who = listed(list(dict.fromkeys(names)))
    return [f"With no deadline missed, {who} left steps unsolved and without commands."]


def _ran_at_hub(run: RunSummary) -> bool:
    """Whether a distributed method ran without its leaves, though it could reach them."""
    iterated = run.iterations_mean > 0 and run.fallback_steps < run.steps and not run.handovers
    return run.distributed is False and run.algorithm in WITH_ROUNDS and iterated


def _of_one(run: RunSummary, step_s: float | None) -> str:
    view, sentences = view_of(run.plant), [real_time.of_run(run), *_what_ran([run])]
    if run.unsolved_steps:
        steps = counted(run.steps, "step")
        sentences.append(f"It left {run.unsolved_steps:,} of {steps} unsolved.")
    # What the fallbacks achieved in its place is not the algorithm's doing.
    subject = "With fallbacks standing in, the plant" if run.fallback_steps else "It"
    sentences.append(f"{subject} {view.outcome_of([run])}.")
    needed = view.requirement
    if needed and needed.shortfall and not needed.is_met(run, step_s):
        sentences.append(needed.shortfall)
    return " ".join(sentences)


def _what_ran(runs: Sequence[RunSummary]) -> list[str]:
    """Sentences on the algorithms that did not run as their names suggest."""
    sentences, at_hub = [], []
    for name, own in grouped(runs, lambda run: run.algorithm).items():
        if handed := sum(run.handovers for run in own):
            others = {method for run in own for method in run.method_steps or ()} - {name}
            steps = counted(sum(run.steps for run in own), "step")
            takers = listed(sorted(others) or ["another method"])
            sentences.append(f"{name} handed {handed:,} of {steps} over to {takers}.")
        if count := sum(map(_ran_at_hub, own)):
            at_hub.append(name + f" (in {count} of {len(own)} runs)" * (count < len(own)))
    if at_hub:
        sentences.append(f"{listed(at_hub)} ran at the hub, with no rounds over the network.")
    return sentences
