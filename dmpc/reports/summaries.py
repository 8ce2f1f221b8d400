"""Results as rows of text, for the terminal and the report alike."""

from dmpc.reports.grid import label, text_of, varied_conditions
from dmpc.reports.views import view_of
from dmpc.results.capacity import CapacityResult
from dmpc.results.run import RunSummary
from dmpc.results.solve import SolveResult
from dmpc.results.sweep import SweepResult
from network.ledger import Traffic

Rows = list[tuple[str, ...]]

_MOST_INPUTS_SHOWN = 12
_DIAGNOSTICS = {
    "krylov_iterations_median": "Krylov iterations, median",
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
        (view.units.capitalize(), f"{run.size:,}"),
        *(
            (shown.title, f"{shown.text(getattr(run.kpi, key))} {shown.unit}".rstrip())
            for key, shown in view.indicators.items()
        ),
        ("Missed deadlines", f"{run.deadline_misses} of {run.steps}"),
        ("Steps with a fallback", f"{run.fallback_steps}"),
        ("Steps not solved", f"{run.unsolved_steps}"),
        ("Iterations a step", f"{run.iterations_mean:,.1f}"),
        *((_DIAGNOSTICS.get(key, key), f"{value:g}") for key, value in run.diagnostics.items()),
        ("On the wire, mean", f"{run.network_seconds_mean:,.1f} s"),
        ("On the wire, longest", f"{run.network_seconds_max:,.1f} s"),
        ("Bus utilisation", f"{run.bus_utilisation:.1%}"),
        *_traffic_rows(run.traffic),
        *((name, f"{count:,}") for name, count in rare.items() if count),
    ]


def solve_rows(result: SolveResult) -> Rows:
    rows: Rows = [("Algorithm", result.algorithm), ("Status", str(result.status))]
    if result.handover:
        rows.append(("Handed over to", result.handover))
    if result.objective is not None:
        shown = [f"{value:.5g}" for value in result.u0 or ()]
        if len(shown) > _MOST_INPUTS_SHOWN:
            shown[_MOST_INPUTS_SHOWN - 2 : -1] = ["..."]
        rows += [
            ("Objective", f"{result.objective:.10g}"),
            *[("First inputs", ", ".join(shown))] * bool(shown),
            ("Residuals", f"primal {result.primal_residual:.1e}, dual {result.dual_residual:.1e}"),
        ]
    return [
        *rows,
        ("Iterations", f"{result.iterations:,}"),
        ("On the wire", f"{result.network_seconds:,.2f} s"),
        *_traffic_rows(result.traffic),
        ("Solve time", f"{result.solve_seconds:.3g} s"),
    ]


def sweep_table(sweep: SweepResult) -> tuple[list[str], Rows]:
    axes = ["algorithm", *varied_conditions(sweep.runs, sweep.axes)]
    axes += ["seed"] * (len({run.seed for run in sweep.runs}) > 1)
    headings = [axis.rpartition(".")[2].capitalize() for axis in axes]
    indicators = view_of(sweep.scenario.plant.family).indicators
    shown = {key: indicator for key, indicator in indicators.items() if indicator.heading}
    headings += [indicator.heading for indicator in shown.values()]
    headings += ["Missed", "Fallback", "Iterations", "Wire (s)"]
    return headings, [
        (
            *(text_of(run, axis) for axis in axes),
            *(indicator.text(getattr(run.kpi, key)) for key, indicator in shown.items()),
            f"{run.deadline_misses}",
            f"{run.fallback_steps}",
            f"{run.iterations_mean:,.1f}",
            f"{run.network_seconds_mean:,.1f}",
        )
        for run in sweep.runs
    ]


def failure_lines(sweep: SweepResult) -> list[str]:
    axes = ["algorithm", *varied_conditions([*sweep.runs, *sweep.failures], sweep.axes), "seed"]
    return [f"{label(cell, axes)}: {cell.error}" for cell in sweep.failures]


def capacity_table(result: CapacityResult) -> tuple[list[str], Rows]:
    notes = {"deadline": "", "addresses": " (trunk full)", "search": " or more"}
    notes["plant"] = " (the plant's limit)"
    units = view_of(result.scenario.plant.family).units
    headings = [
        f"On {result.network}",
        f"Largest delay (s a value) with {result.size} {units}",
        f"Most {units} at {result.delay:g} s a value",
    ]
    return headings, [
        (
            found.algorithm,
            f"{found.largest_delay:g}{notes[found.delay_limited_by]}"
            if found.largest_delay
            else "none",
            f"{found.most_zones:,}{notes[found.zones_limited_by]}" if found.most_zones else "none",
        )
        for found in result.capacities
    ]


def _traffic_rows(traffic: Traffic) -> Rows:
    return [
        ("Messages", f"{traffic.messages:,}"),
        ("Payload", f"{traffic.payload_bytes:,} bytes"),
        ("With overhead", f"{traffic.wire_bytes:,} bytes"),
    ]
