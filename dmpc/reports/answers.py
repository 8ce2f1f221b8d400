"""The answer in plain sentences, worked out from the results."""

from collections.abc import Sequence
from statistics import fmean

from dmpc.reports.grid import grouped, label, varied_conditions
from dmpc.reports.views import view_of
from dmpc.results.run import RunSummary
from dmpc.results.sweep import SweepResult


def of_run(run: RunSummary) -> str:
    delay = f" at {run.delay:g} s a value" if run.delay else ""
    where = f"On the {run.network} network{delay}, {run.algorithm}"
    if run.deadline_misses:
        timing = f"missed {run.deadline_misses} of its {run.steps} deadlines"
    else:
        timing = (
            f"met all {run.steps} deadlines, with at most {run.network_seconds_max:.3g} s of "
            f"{run.deadline_s:g} s on the wire"
        )
    alone = f" In {run.fallback_steps} steps some {view_of(run.plant).leaf} got no command."
    alone *= run.fallback_steps > 0
    return f"{where} {timing}. It {_outcome([run])}.{alone}"


def of_sweep(sweep: SweepResult) -> str:
    runs = sweep.runs
    failed = f" {len(sweep.failures)} of the runs failed." if sweep.failures else ""
    if not runs:
        return "No run finished."
    conditions = varied_conditions(runs, sweep.axes)
    by_algorithm = grouped(runs, lambda run: run.algorithm)
    verdicts: dict[str, list[str]] = {}
    ranked = sorted(by_algorithm, key=lambda a: -fmean(r.keeps_real_time for r in by_algorithm[a]))
    for name in ranked:
        verdicts.setdefault(_verdict(by_algorithm[name], conditions), []).append(name)
    parts = [
        f"{_listed(names)} {'keeps' if len(names) == 1 else 'keep'} real time {verdict}"
        for verdict, names in verdicts.items()
    ]
    return f"{'; '.join(parts)}.{_best(runs, conditions)}{failed}"


def _verdict(runs: Sequence[RunSummary], conditions: list[str]) -> str:
    cases = grouped(runs, lambda run: label(run, conditions))
    kept = [case for case in cases.values() if all(run.keeps_real_time for run in case)]
    if not kept:
        return "in no case tried"
    if conditions == ["delay"]:
        largest = max(case[0].delay for case in kept)
        if all(run.keeps_real_time for run in runs if run.delay <= largest):
            if len(kept) == len(cases):
                return f"at every delay tried, up to {largest:g} s a value"
            return f"up to {largest:g} s a value" if largest else "only with no delay"
    return (
        "in every case tried"
        if len(kept) == len(cases)
        else f"in {len(kept)} of {len(cases)} cases"
    )


def _best(runs: Sequence[RunSummary], conditions: list[str]) -> str:
    """Among those that keep real time in the case that is hardest on the wire."""
    cases = grouped(runs, lambda run: label(run, conditions))
    name = max(cases, key=lambda case: fmean(run.network_seconds_mean for run in cases[case]))
    groups = grouped(cases[name], lambda run: run.algorithm).values()
    kept = [group for group in groups if all(run.keeps_real_time for run in group)]
    if not kept:
        return ""
    view = view_of(runs[0].plant)
    best = min(kept, key=lambda group: fmean(getattr(run.kpi, view.compared[0]) for run in group))
    where = f"In the slowest case ({name})" if name else "Here"
    choice = f" is the {view.best} that keeps real time: it" if len(kept) > 1 else ""
    return f" {where}, {best[0].algorithm}{choice} {_outcome(best)}."


def _outcome(runs: Sequence[RunSummary]) -> str:
    view = view_of(runs[0].plant)
    means = {key: fmean(getattr(run.kpi, key) for run in runs) for key in view.indicators}
    text = {key: view.indicators[key].text(mean) for key, mean in means.items()}
    return view.outcome.format(**means, text=text)


def _listed(names: Sequence[str]) -> str:
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]}"
