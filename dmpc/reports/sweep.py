"""The report of a sweep."""

from collections.abc import Callable
from html import escape
from itertools import cycle
from operator import attrgetter
from statistics import fmean
from typing import NamedTuple

from plotly import graph_objects as go
from plotly.subplots import make_subplots

from dmpc.reports import answers, summaries
from dmpc.reports.grid import AXIS_TITLES, grouped, label, text_of, value_of, varied_conditions
from dmpc.reports.page import COLOURS, Section, render, styled
from dmpc.reports.views import view_of
from dmpc.reports.wire import convergence_section, timeline_section
from dmpc.results.run import RunSummary
from dmpc.results.sweep import SweepResult
from dmpc.scenarios.writing import to_toml

_DASHES = ("solid", "dash", "dot", "dashdot", "longdash")
_SYMBOLS = ("circle", "square", "diamond", "triangle-up", "x", "cross", "star")


class _Layout(NamedTuple):
    """One condition runs along the plots. Each combination of the others is a series."""

    axis: str
    others: list[str]
    ticks: list[str]
    series: dict[str, dict[str, list[RunSummary]]]
    units: str

    @staticmethod
    def of(sweep: SweepResult) -> "_Layout":
        axis, *others = varied_conditions(sweep.runs, sweep.axes) or ["delay"]
        ordered = sweep.runs
        if all(isinstance(value_of(run, axis), int | float) for run in ordered):
            ordered = sorted(ordered, key=lambda run: value_of(run, axis))
        series = grouped(sweep.runs, lambda run: label(run, ["algorithm", *others]))
        return _Layout(
            axis,
            others,
            list(dict.fromkeys(text_of(run, axis) for run in ordered)),
            {name: grouped(runs, lambda run: text_of(run, axis)) for name, runs in series.items()},
            view_of(sweep.scenario.plant.family).units,
        )

    @property
    def title(self) -> str:
        if self.axis == "size":
            return self.units.capitalize()
        return AXIS_TITLES.get(self.axis, escape(self.axis))


def sweep_report(sweep: SweepResult) -> str:
    sections = _pictures(sweep) if sweep.runs else []
    headings, rows = summaries.sweep_table(sweep)
    sections.append(Section("All runs", "Wire is the mean time a step.", None, headings, rows))
    if sweep.failures:
        sections.append(Section("Failed runs", rows=[(t,) for t in summaries.failure_lines(sweep)]))
    title = f"dmpc sweep: {len(sweep.runs) + len(sweep.failures)} runs"
    return render(title, answers.of_sweep(sweep), sections, to_toml(sweep.scenario))


def _pictures(sweep: SweepResult) -> list[Section]:
    layout, seeds = _Layout.of(sweep), len({run.seed for run in sweep.runs})
    view = view_of(sweep.scenario.plant.family)
    spread = f"Lines are means over {seeds} seeds, and bars run from the least to the most."
    sections = [
        Section(
            f"{view.topic} against {layout.axis}",
            (spread if seeds > 1 else "One seed; sweep --seed to see the spread.")
            + f" {view.caution}",
            outcome_figure(sweep),
        ),
        Section(
            "Where each algorithm keeps real time",
            "A green cell met every deadline for every seed, and shows its longest step as a "
            "share of the deadline. The others show the share of deadlines missed.",
            _real_time_map(layout),
        ),
    ]
    # The quickest case that takes any time shows the most of each algorithm's convergence.
    conditions = [layout.axis, *layout.others]
    cases = grouped(sweep.runs, lambda run: label(run, conditions))
    waits = {name: fmean(run.network_seconds_mean for run in runs) for name, runs in cases.items()}
    case = min(cases, key=lambda name: waits[name] or float("inf"))
    details = {run.algorithm: run.detail for run in reversed(cases[case])}
    colours = _colours(sweep)
    details = {name: details[name] for name in colours if name in details}
    sections += convergence_section(details, colours, f" ({case})")
    example = next((run for run in sweep.runs if run.detail.frames), cases[case][0])
    return sections + timeline_section(example.detail, label(example, ["algorithm", *conditions]))


def _outcomes(sweep: SweepResult) -> dict[str, Callable[[RunSummary], float]]:
    view, outcomes = view_of(sweep.scenario.plant.family), {}
    for key in view.compared:
        title, unit, *_ = view.indicators[key]
        outcomes[f"{title} ({unit})" if unit else title] = attrgetter(f"kpi.{key}")
    return {**outcomes, "Missed deadlines (%)": lambda run: 100 * run.deadline_misses / run.steps}


def outcome_figure(sweep: SweepResult) -> go.Figure:
    layout, colours = _Layout.of(sweep), _colours(sweep)
    symbols = dict(zip(colours, cycle(_SYMBOLS), strict=False))
    variants = dict.fromkeys(label(run, layout.others) for run in sweep.runs)
    dashes = dict(zip(variants, cycle(_DASHES), strict=False))
    figure = make_subplots(2, 2, horizontal_spacing=0.09, vertical_spacing=0.08, shared_xaxes=True)
    for panel, (title, outcome) in enumerate(_outcomes(sweep).items()):
        place = {"row": panel // 2 + 1, "col": panel % 2 + 1}
        for name, cells in layout.series.items():
            ticks = [tick for tick in layout.ticks if tick in cells]
            samples = [[outcome(run) for run in cells[tick]] for tick in ticks]
            means, first = [fmean(values) for values in samples], cells[ticks[0]][0]
            dash = dashes[label(first, layout.others)]
            spread = {
                "array": [max(values) - mean for values, mean in zip(samples, means, strict=True)],
                "arrayminus": [
                    mean - min(values) for values, mean in zip(samples, means, strict=True)
                ],
                "visible": any(len(values) > 1 for values in samples),
                "thickness": 1,
            }
            figure.add_scatter(
                x=list(map(escape, ticks)), y=means, error_y=spread, mode="lines+markers",
                name=escape(name), legendgroup=name, showlegend=panel == 0,
                line={"color": colours[first.algorithm], "dash": dash},
                marker={"symbol": symbols[first.algorithm], "size": 8}, **place,
            )  # fmt: skip
        figure.update_yaxes(title=title, **place)
    figure.update_yaxes(rangemode="tozero", col=2)
    figure.update_xaxes(type="category", categoryarray=list(map(escape, layout.ticks)))
    figure.update_xaxes(title=layout.title, row=2)
    legend_px = 22 * (len(layout.series) // 4) * bool(layout.others)
    return styled(figure, 560 + legend_px).update_layout(margin_t=48 + legend_px)


def _real_time_map(layout: _Layout) -> go.Figure:
    cells = [[_real_time(row.get(tick)) for tick in layout.ticks] for row in layout.series.values()]
    scale = [[0, "#bfe6d8"], [0.001, "#fde7c2"], [1, "#ee9468"]]
    heatmap = go.Heatmap(
        z=[[share for share, _ in row] for row in cells],
        text=[[text for _, text in row] for row in cells],
        x=list(map(escape, layout.ticks)), y=list(map(escape, layout.series)),
        texttemplate="%{text}", textfont={"size": 13, "color": "#1c2733"}, hoverinfo="skip",
        colorscale=scale, zmin=0, zmax=1, showscale=False, xgap=3, ygap=3,
    )  # fmt: skip
    figure = go.Figure(heatmap).update_xaxes(type="category", title=layout.title, showgrid=False)
    figure.update_yaxes(type="category", autorange="reversed", showgrid=False)
    return styled(figure, 80 + 34 * len(cells)).update_layout(margin_t=8)


def _real_time(runs: list[RunSummary] | None) -> tuple[float | None, str]:
    if not runs:
        return None, ""
    if all(run.keeps_real_time for run in runs):
        return 0.0, f"✓ {max(run.network_seconds_max / run.deadline_s for run in runs):.0%}"
    missed = fmean(run.deadline_misses / run.steps for run in runs)
    return max(missed, 0.01), f"{max(missed, 0.01):.0%} missed" if missed else "replies too late"


def _colours(sweep: SweepResult) -> dict[str, str]:
    algorithms = dict.fromkeys(run.algorithm for run in sweep.runs)
    return dict(zip(algorithms, cycle(COLOURS), strict=False))
