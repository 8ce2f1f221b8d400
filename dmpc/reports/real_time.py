"""Whether runs kept real time, in sentences."""

from collections.abc import Sequence

from dmpc.reports.grid import grouped, label, value_of
from dmpc.reports.views import view_of
from dmpc.reports.wording import agreeing, counted, listed
from dmpc.results.run import Cell, RunSummary
from dmpc.scenarios.schema import Scenario

IDEAL = "ideal"

_NEVER = "in no case tried"
_MOST_CASES_NAMED = 6


def sends_nothing(run: RunSummary) -> bool:
    """Whether it is silent by design, and not because its network is dead."""
    return run.keeps_real_time and not (run.traffic.messages or run.traffic.wire_bytes)


def share_not_kept(run: RunSummary) -> float:
    """Of its steps. For a stored run that did not count them, the least that it can be."""
    least = max(run.deadline_misses, run.fallback_steps)
    return (least if run.steps_not_kept is None else run.steps_not_kept) / run.steps


def of_run(run: RunSummary) -> str:
    if sends_nothing(run):
        return f"{run.algorithm} sends nothing, so the network plays no part."
    subject, steps = f"{_on_its_network(run)}, {run.algorithm}", counted(run.steps, "step")
    if not run.keeps_real_time:
        leaf, replies = view_of(run.plant).leaf, counted(run.late_replies, "reply", "replies")
        causes = (
            (run.deadline_misses, f"it missed the deadline in {run.deadline_misses:,} of {steps}"),
            (
                run.fallback_steps,
                f"some {leaf} got no command in {run.fallback_steps:,} of {steps}",
            ),
            (run.late_replies, f"{replies} came too late"),
        )
        return f"{subject} did not keep real time: {listed([t for n, t in causes if n])}."
    if run.network == IDEAL:
        return f"{subject} ran {steps} and left no {view_of(run.plant).leaf} without a command."
    deadlines = "its one deadline" if run.steps == 1 else f"all {run.steps:,} deadlines"
    return (
        f"{subject} met {deadlines}, with at most {run.network_seconds_max:.3g} s of "
        f"{run.deadline_s:g} s on the wire."
    )


def of_sweep(cells: Sequence[Cell], conditions: Sequence[str]) -> str:
    """A case counts as kept only if every seed ran to its end and kept real time."""
    verdicts: dict[str, list[str]] = {}
    silent, by_algorithm = [], grouped(cells, lambda cell: cell.algorithm)
    for name, own in sorted(by_algorithm.items(), key=lambda entry: -_share_kept(entry[1])):
        runs = [cell for cell in own if isinstance(cell, RunSummary)]
        if runs and all(map(sends_nothing, runs)):
            silent.append(name)
        elif runs:
            verdicts.setdefault(_verdict(own, conditions), []).append(name)
    clauses = [_clause(names, verdict, bool(conditions)) for verdict, names in verdicts.items()]
    if silent:
        clauses.append(agreeing(silent, "sends nothing", "send nothing"))
    sentence = "; ".join(clauses) + "."
    if verdicts and not conditions:
        return f"{_on_its_network(cells[0])}, {sentence}"
    if verdicts and all(cell.network == IDEAL for cell in cells):
        return f"{sentence} The network is ideal: messages take no time, unlike on a real one."
    return sentence


def _on_its_network(cell: Cell) -> str:
    faults = [f"{100 * cell.loss:.3g}% of frames lost"] if cell.loss else []
    if cell.network == IDEAL:
        return f"On the ideal network ({', '.join(['no delay', *faults])})"
    delay = f" at {cell.delay:g} s a value" if cell.delay else ""
    return f"On the {cell.network} network{delay}" + "".join(f" ({fault})" for fault in faults)


def _is_kept(cell: Cell) -> bool:
    return isinstance(cell, RunSummary) and cell.keeps_real_time


def _share_kept(cells: Sequence[Cell]) -> float:
    return sum(map(_is_kept, cells)) / len(cells)


def _clause(names: Sequence[str], verdict: str, has_cases: bool) -> str:
    if has_cases:
        return f"{agreeing(names, 'keeps', 'keep')} real time {verdict}"
    verbs = ("does not keep", "do not keep") if verdict == _NEVER else ("keeps", "keep")
    return f"{agreeing(names, *verbs)} real time"


def _verdict(cells: Sequence[Cell], conditions: Sequence[str]) -> str:
    cases = grouped(cells, lambda cell: label(cell, conditions))
    kept = [name for name, case in cases.items() if all(map(_is_kept, case))]
    lost = [name for name in cases if name not in kept]
    if not kept:
        return _NEVER
    if len(conditions) == 1 and conditions[0] in ("delay", "loss", "size"):
        values = {name: value_of(case[0], conditions[0]) for name, case in cases.items()}
        largest = max(values[name] for name in kept)
        if all(values[name] > largest for name in lost):
            too_much = min((values[name] for name in lost), default=None)
            return _up_to(conditions[0], largest, too_much, cases[kept[0]][0])
    if not lost:
        return "in every case tried"
    if len(conditions) == 1 and len(cases) <= _MOST_CASES_NAMED:
        word = "on" if conditions[0] == "network" else "with"
        return f"{word} {listed(kept)}, but not {word} {listed(lost, 'or')}"
    return f"in {len(kept)} of {len(cases)} cases"


def _up_to(axis: str, largest: float, too_much: float | None, example: Cell) -> str:
    """The true limit lies somewhere between the largest value kept and the next one tried."""
    assert isinstance(example, RunSummary)

    def amount(value: float) -> str:
        return f"{100 * value:.3g}%" if axis == "loss" else f"{value:,g}"

    unit = {"delay": "s a value", "loss": "of frames lost", "size": view_of(example.plant).units}
    limit = "a size of 1" if (axis, largest) == ("size", 1) else f"{amount(largest)} {unit[axis]}"
    if too_much is None:
        return f"at every {axis} tried, up to {limit}"
    if not largest:
        return f"only with no {axis} (not at {amount(too_much)} {unit[axis]})"
    return f"up to {limit} (not at {amount(too_much)})"


def on_computing_time(scenario: Scenario) -> str:
    """Whether the verdicts on real time include the time spent computing."""
    if scenario.run.hub_slowdown or scenario.run.leaf_slowdown:
        return "Computing time is charged as run.hub_slowdown and run.leaf_slowdown say."
    return "Real time counts the network alone: computing time is not charged."
