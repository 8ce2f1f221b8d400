"""Which controller of a sweep did best, among those that did their job."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import isclose, isfinite
from statistics import fmean

from dmpc.reports.grid import grouped, label
from dmpc.reports.views import View, indicator_of, view_of
from dmpc.reports.wording import counted, listed
from dmpc.results.run import Cell, RunSummary

# Figures this close are equal, since methods that reach one optimum differ by their tolerance.
_TIE_SHARE = 1e-3


@dataclass(frozen=True)
class _Contender:
    """One controller in one case, with a run for each seed."""

    name: str
    runs: list[RunSummary]
    step_s: float | None

    @property
    def view(self) -> View:
        return view_of(self.runs[0].plant)

    @property
    def score(self) -> float:
        return self.mean(self.view.compared[0])

    @property
    def unsolved_steps(self) -> int:
        return sum(run.unsolved_steps for run in self.runs)

    @property
    def meets_requirement(self) -> bool:
        needed = self.view.requirement
        return not needed or all(needed.is_met(run, self.step_s) for run in self.runs)

    def mean(self, indicator: str) -> float:
        return fmean(indicator_of(run, indicator) for run in self.runs)

    def faults(self) -> list[str]:
        """What bars it from the ranking, as phrases that follow its name."""
        faults = []
        if self.unsolved_steps:
            steps = counted(sum(run.steps for run in self.runs), "step")
            faults.append(f"left {self.unsolved_steps:,} of {steps} unsolved")
        if self.view.requirement and not self.meets_requirement:
            faults.append(f"did not keep {self.view.requirement.name}")
        if not isfinite(self.score):
            faults.append("gave a result that is not finite")
        return faults


def of_sweep(cells: Sequence[Cell], conditions: Sequence[str], step_s: float | None) -> str:
    """Rank the controllers in the hardest case in which any keeps real time.

    Parameters
    ----------
    cells
        The sweep's runs and failures.
    conditions
        What differs between them. Keys of `[controller]` make controllers, and the rest cases.
    step_s
        The scenario's time between decisions, in seconds, if it states one.
    """
    tunings = [axis for axis in conditions if axis.startswith("controller.")]
    axes = [axis for axis in conditions if axis not in tunings]
    cases = grouped(cells, lambda cell: label(cell, axes))
    hardest_first = sorted(
        cases, key=lambda name: _hardness(cases[name], "delay" in axes), reverse=True
    )
    for name in hardest_first:
        if contenders := _in_real_time(cases[name], tunings, step_s):
            is_slowest = name == hardest_first[0] and _is_slowest(name, cases, axes)
            where = f"In the slowest case ({name})" if is_slowest else _in_case(name, axes)
            return f"{where}, {_ranked(contenders)}"
    return "With no run in real time, none is ranked."


def _wire_s(cells: Sequence[Cell]) -> float:
    return fmean([run.network_seconds_mean for run in cells if isinstance(run, RunSummary)] or [0])


def _hardness(cells: Sequence[Cell], delay_is_swept: bool) -> tuple[float, ...]:
    """Time on the wire comes last, since the deadline caps it."""
    first = cells[0]
    return first.delay * delay_is_swept, first.loss, first.size, _wire_s(cells)


def _is_slowest(name: str, cases: dict[str, list[Cell]], axes: Sequence[str]) -> bool:
    if list(axes) == ["delay"]:
        return _wire_s(cases[name]) > 0
    others = [_wire_s(cells) for other, cells in cases.items() if other != name]
    return bool({"delay", "network"} & set(axes)) and _wire_s(cases[name]) > max(others)


def _in_case(name: str, axes: Sequence[str]) -> str:
    if not axes:
        return "Here"
    return f"On {name}" if axes[0] == "network" else f"With {name}"


def _in_real_time(
    cells: Sequence[Cell], tunings: Sequence[str], step_s: float | None
) -> list[_Contender]:
    def name_of(cell: Cell) -> str:
        return f"{cell.algorithm} ({label(cell, tunings)})" if tunings else cell.algorithm

    contenders = []
    for name, seeds in grouped(cells, name_of).items():
        runs = [run for run in seeds if isinstance(run, RunSummary) and run.keeps_real_time]
        if len(runs) == len(seeds):
            contenders.append(_Contender(name, runs, runs[0].varied.get("run.step_s", step_s)))
    return contenders


def _ranked(contenders: Sequence[_Contender]) -> str:
    sound = []
    barred: dict[str, list[str]] = {}
    for contender in contenders:
        if faults := contender.faults():
            barred.setdefault(listed(faults), []).append(contender.name)
        else:
            sound.append(contender)
    clauses = [f"{listed(names)} {faults}" for faults, names in barred.items()]
    if not sound:
        return f"no run is ranked: {'; '.join(clauses)}.{_closest(contenders)}"
    return _best(sound) + (f" Not ranked: {'; '.join(clauses)}." if clauses else "")


def _best(sound: Sequence[_Contender]) -> str:
    best = min(sound, key=lambda contender: contender.score)
    if len(sound) == 1:
        return f"{best.name} {_outcome(best)}."
    view = best.view
    kept = "real time" + (f" and {view.requirement.name}" if view.requirement else "")
    tied = _tied_with(best, sound, view.compared[0])
    if len(tied) > 1:
        names = listed([contender.name for contender in tied])
        return (
            f"{names} tie as the {view.best} of those that keep {kept}: "
            f"{best.name} {_outcome(best)}."
        )
    doubt = "" if _wins_every_seed(best, sound) else ", though not with every seed"
    return f"{best.name} is the {view.best} that keeps {kept}{doubt}: it {_outcome(best)}."


def _tied_with(best: _Contender, others: Sequence[_Contender], indicator: str) -> list[_Contender]:
    """Those that are as good as the best, or that a table shows as equal to it."""
    shown, least = best.view.indicators[indicator].text, best.mean(indicator)
    return [
        other
        for other in others
        if isclose(other.mean(indicator), least, rel_tol=_TIE_SHARE)
        or shown(other.mean(indicator)) == shown(least)
    ]


def _wins_every_seed(best: _Contender, contenders: Sequence[_Contender]) -> bool:
    key = best.view.compared[0]
    own = {run.seed: indicator_of(run, key) for run in best.runs}
    runs = (run for other in contenders for run in other.runs)
    return all(own[run.seed] <= indicator_of(run, key) for run in runs if run.seed in own)


def _closest(contenders: Sequence[_Contender]) -> str:
    """When none meets the requirement: who came nearest, of those that solved every step."""
    needed = contenders[0].view.requirement
    solved = [c for c in contenders if not c.unsolved_steps and isfinite(c.score)]
    if not (needed and solved):
        return ""
    nearest = min(solved, key=lambda contender: contender.mean(needed.indicator))
    tied = [contender.name for contender in _tied_with(nearest, solved, needed.indicator)]
    if len(contenders) == 1:
        return f" It {_outcome(nearest)}."
    subject = "it" if len(tied) == 1 else nearest.name
    return f" {listed(tied)} came closest: {subject} {_outcome(nearest)}."


def _outcome(contender: _Contender) -> str:
    seeds = len({run.seed for run in contender.runs})
    return contender.view.outcome_of(contender.runs) + f", as a mean over {seeds} seeds" * (
        seeds > 1
    )
