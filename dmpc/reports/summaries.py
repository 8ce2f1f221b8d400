"""Results as rows of text, for the terminal and the report alike."""

from dmpc.algorithms.options import Status
from dmpc.registry import SILENT
from dmpc.reports.grid import label, text_of, varied_conditions
from dmpc.reports.real_time import sends_nothing
from dmpc.reports.views import indicator_of, view_of
from dmpc.reports.wording import counted, listed
from dmpc.results.capacity import CapacityResult, Limit
from dmpc.results.run import RunSummary
from dmpc.results.solve import SolveResult
from dmpc.results.sweep import FailedCell, SweepResult
from network.ledger import Traffic

Rows = list[tuple[str, ...]]

_MOST_INPUTS_SHOWN, _MOST_CELLS_NAMED = 12, 4
_NOT_RECORDED = "not recorded"
_YES_OR_NO = {True: "yes", False: "no", None: _NOT_RECORDED}
_LIMITED_BY = {
    "deadline": "",
    "addresses": " (trunk full)",
    "search": " or more",
    "plant": " (the plant's limit)",
}
_DIAGNOSTICS = {
    "krylov_iterations_median": "Krylov iterations, median",
    "stand_in_steps": "Steps with a stand-in for a silent leaf",
    "inexact_relaxation_steps": "Steps with an inexact relaxation",
}


def run_rows(run: RunSummary) -> Rows:
    view = view_of(run.plant)
    rare = {
        "Steps handed to another method": run.handovers,
        "Retries": run.retries,
        "Late replies discarded": run.late_replies,
    }
    return [
        ("Method", _method(run)),
        ("Distributed", _YES_OR_NO[run.distributed]),
        (view.units.capitalize(), f"{run.size:,}"),
        *(
            (shown.title, f"{shown.text(getattr(run.kpi, key))} {shown.unit}".rstrip())
            for key, shown in view.indicators_for([run]).items()
            if getattr(run.kpi, key, None) is not None
        ),
        ("Keeps real time", _real_time(run)),
        ("Missed deadlines", f"{run.deadline_misses} of {run.steps}"),
        ("Steps with a command missing", f"{run.fallback_steps}"),
        ("Steps not solved", f"{run.unsolved_steps}"),
        ("Iterations a step", f"{run.iterations_mean:,.1f}"),
        *((_DIAGNOSTICS.get(key, key), f"{value:g}") for key, value in run.diagnostics.items()),
        ("On the wire, mean", f"{_seconds(run.network_seconds_mean)} s"),
        ("On the wire, longest", f"{_seconds(run.network_seconds_max)} s"),
        ("Bus utilisation", f"{run.bus_utilisation:.1%}"),
        *_traffic_rows(run.traffic),
        *((name, f"{count:,}") for name, count in rare.items() if count),
    ]


def solve_rows(result: SolveResult) -> Rows:
    rows: Rows = [
        ("Algorithm", result.algorithm),
        ("Method", result.method),
        ("Distributed", _YES_OR_NO[result.distributed]),
        ("Status", str(result.status)),
    ]
    if result.lost_leaves:
        rows.append(("Leaves lost", listed(result.lost_leaves)))
    if result.handover:
        rows.append(("Handed over to", result.handover))
    if result.objective is not None:
        shown = [f"{value:.5g}" for value in result.u0 or ()]
        if len(shown) > _MOST_INPUTS_SHOWN:
            shown[_MOST_INPUTS_SHOWN - 2 : -1] = ["..."]
        unfinished = "" if result.status is Status.SOLVED else ", not optimal"
        rows += [
            ("Objective" + unfinished, f"{result.objective:.10g}"),
            *[("First inputs", ", ".join(shown))] * bool(shown),
            ("Residuals", f"primal {result.primal_residual:.1e}, dual {result.dual_residual:.1e}"),
        ]
    return [
        *rows,
        ("Iterations", f"{result.iterations:,}"),
        ("On the wire", f"{_seconds(result.network_seconds)} s"),
        *_traffic_rows(result.traffic),
        ("Solve time", f"{result.solve_seconds:.3g} s"),
    ]


def sweep_table(sweep: SweepResult) -> tuple[list[str], Rows]:
    axes = ["algorithm", *varied_conditions(sweep.runs, sweep.axes)]
    axes += ["seed"] * (len({run.seed for run in sweep.runs}) > 1)
    headings = [axis.rpartition(".")[2].capitalize() for axis in axes]
    indicators = view_of(sweep.scenario.plant.family).indicators_for(sweep.runs)
    shown = {key: indicator for key, indicator in indicators.items() if indicator.heading}
    headings += ["Method", "Distributed", *(indicator.heading for indicator in shown.values())]
    headings += ["Real time", "Missed", "Fallback", "Unsolved", "Iterations", "Wire (s)"]
    return headings, [
        (
            *(text_of(run, axis) for axis in axes),
            run.method or _NOT_RECORDED,
            _YES_OR_NO[run.distributed],
            *(indicator.text(indicator_of(run, key)) for key, indicator in shown.items()),
            _real_time(run),
            f"{run.deadline_misses}",
            f"{run.fallback_steps}",
            f"{run.unsolved_steps}",
            f"{run.iterations_mean:,.1f}",
            _seconds(run.network_seconds_mean),
        )
        for run in sweep.runs
    ]


def failure_lines(sweep: SweepResult) -> list[str]:
    axes = ["algorithm", *varied_conditions([*sweep.runs, *sweep.failures], sweep.axes), "seed"]
    return [f"{label(cell, axes)}: {cell.error}" for cell in sweep.failures]


def note_lines(sweep: SweepResult) -> list[str] | None:
    """The sweep's notes. One that holds for only some of its runs names them."""
    if sweep.notes is None:
        return None
    cells: list[RunSummary | FailedCell] = [*sweep.runs, *sweep.failures]
    axes = ["algorithm", *varied_conditions(cells, sweep.axes)]
    lines = []
    for note in sweep.notes:
        own = [cell for cell in cells if note in (cell.notes or ())]
        if 0 < len(own) < len(cells):
            names = list(dict.fromkeys(label(cell, axes) for cell in own))
            more = "; ..." * (len(names) > _MOST_CELLS_NAMED)
            note += (
                f" (in {counted(len(own), 'run')}: {'; '.join(names[:_MOST_CELLS_NAMED])}{more})"
            )
        lines.append(note)
    return lines


def capacity_table(result: CapacityResult) -> tuple[list[str], Rows]:
    units = view_of(result.scenario.plant.family).units
    headings = [
        f"On {result.network}",
        "Method",
        "Distributed",
        f"Largest delay (s a value) with {result.size} {units}",
        f"Most {units} at {result.delay:g} s a value",
    ]
    return headings, [
        (
            found.algorithm,
            found.method or "",
            _YES_OR_NO[found.distributed] if found.method else "",
            _limit(found.algorithm, found.largest_delay, found.delay_limited_by),
            _limit(found.algorithm, found.most_zones, found.zones_limited_by),
        )
        for found in result.capacities
    ]


def _limit(algorithm: str, value: float | None, limited_by: Limit) -> str:
    if value is None:
        return "size is fixed" if limited_by == "plant" else "none"
    if algorithm in SILENT and limited_by == "search":
        return "any: it sends nothing"
    return f"{value:,g}{_LIMITED_BY[limited_by]}"


def _method(run: RunSummary) -> str:
    if run.method_steps and len(run.method_steps) > 1:
        return ", ".join(f"{name} in {counted(n, 'step')}" for name, n in run.method_steps.items())
    return run.method or _NOT_RECORDED


def _real_time(run: RunSummary) -> str:
    return "silent" if sends_nothing(run) else _YES_OR_NO[run.keeps_real_time]


def _seconds(seconds: float) -> str:
    """A short time keeps two figures, so that only no time at all reads as zero."""
    return f"{seconds:.2g}" if seconds < 1 else f"{seconds:,.1f}"


def _traffic_rows(traffic: Traffic) -> Rows:
    return [
        ("Messages", f"{traffic.messages:,}"),
        ("Payload", f"{traffic.payload_bytes:,} bytes"),
        ("With overhead", f"{traffic.wire_bytes:,} bytes"),
    ]
