"""The report of a sweep."""

from collections.abc import Callable
from functools import partial
from html import escape
from itertools import cycle
from math import isfinite
from statistics import fmean
from typing import NamedTuple

from plotly import graph_objects as go
from plotly.subplots import make_subplots

from dmpc.reports import answers, summaries
from dmpc.reports.grid import AXIS_TITLES, grouped, label, text_of, value_of, varied_conditions
from dmpc.reports.page import COLOURS, Section, notes_section, render, styled
from dmpc.reports.real_time import IDEAL, on_computing_time, sends_nothing, share_not_kept
from dmpc.reports.views import indicator_of, view_of
from dmpc.reports.wire import convergence_section, timeline_section
from dmpc.reports.wording import counted
from dmpc.results.run import Cell, RunSummary
from dmpc.results.sweep import SweepResult
from dmpc.scenarios.writing import to_toml

_DASHES = ("solid", "dash", "dot", "dashdot", "longdash")
_SYMBOLS = ("circle", "square", "diamond", "triangle-up", "x", "cross", "star")
# An axis spans at least this share of its values, so that rounding does not look like a finding.
_LEAST_SPAN = 0.01
_TABLE_KEY = (
    "Method is what really ran, and Distributed whether the leaves took part in its rounds. "
    "Missed, Fallback and Unsolved count the steps that missed the deadline, left some actuator "
    "without a command, or were not solved. Iterations and Wire are means for a step."
)


class _Layout(NamedTuple):
    """One condition runs along the plots. Each combination of the others is a series."""

    axis: str
    others: list[str]
    ticks: list[str]
    series: dict[str, dict[str, list[Cell]]]
    units: str

    @staticmethod
    def of(sweep: SweepResult, usual_axis: str = "network") -> "_Layout":
        """`usual_axis` runs along the plots of a sweep in which no condition varies."""
        ordered = cells = list[Cell]([*sweep.runs, *sweep.failures])
        axis, *others = varied_conditions(cells, sweep.axes) or [usual_axis]
        if all(isinstance(value_of(run, axis), int | float) for run in ordered):
            ordered = sorted(ordered, key=lambda run: value_of(run, axis))
        series = grouped(cells, lambda run: label(run, ["algorithm", *others]))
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
    sections = notes_section(summaries.note_lines(sweep))
    sections += _pictures(sweep) if sweep.runs else []
    headings, rows = summaries.sweep_table(sweep)
    sections.append(Section("All runs", _TABLE_KEY, None, headings, rows))
    if sweep.failures:
        sections.append(Section("Failed runs", rows=[(t,) for t in summaries.failure_lines(sweep)]))
    title = f"dmpc sweep: {counted(len(sweep.runs) + len(sweep.failures), 'run')}"
    scenario = "# The first run of the sweep.\n" + to_toml(sweep.scenario)
    made_by = sweep.provenance.get("dmpc_version", "")
    return render(title, answers.of_sweep(sweep), sections, scenario, made_by)


def _pictures(sweep: SweepResult) -> list[Section]:
    layout, seeds = _Layout.of(sweep), len({run.seed for run in sweep.runs})
    view = view_of(sweep.scenario.plant.family)
    spread = f"Lines are means over {seeds} seeds, and bars run from the least to the most."
    sections = [
        Section(
            f"{view.topic} against {_Layout.of(sweep, 'algorithm').axis}",
            (spread if seeds > 1 else "One seed; sweep --seed to see the spread.")
            + " The values tried are evenly spaced along the axis. An open marker did not keep "
            f"real time or left steps unsolved. {view.caution}",
            outcome_figure(sweep),
        ),
        Section(
            "Where each algorithm keeps real time",
            "In a green cell every step of every seed met its deadline with a command for all, "
            "and the figure is the longest step as a share of the deadline. The others show the "
            "share of steps that missed the deadline or left some actuator without a command. "
            + on_computing_time(sweep.scenario),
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
        title, unit, *_ = view.indicators_for(sweep.runs)[key]
        outcomes[f"{title} ({unit})" if unit else title] = partial(indicator_of, name=key)
    return {**outcomes, "Steps not in real time (%)": lambda run: 100 * share_not_kept(run)}


def outcome_figure(sweep: SweepResult) -> go.Figure:
    layout, colours = _Layout.of(sweep, "algorithm"), _colours(sweep)
    symbols = dict(zip(colours, cycle(_SYMBOLS), strict=False))
    variants = dict.fromkeys(label(run, layout.others) for run in sweep.runs)
    dashes = dict(zip(variants, cycle(_DASHES), strict=False))
    figure = make_subplots(2, 2, horizontal_spacing=0.09, vertical_spacing=0.08, shared_xaxes=True)
    for panel, (title, outcome) in enumerate(_outcomes(sweep).items()):
        place = {"row": panel // 2 + 1, "col": panel % 2 + 1}
        for name, tried in layout.series.items():
            cells = {tick: _finished(tried.get(tick, [])) for tick in layout.ticks}
            if not (ticks := [tick for tick in layout.ticks if cells[tick]]):
                continue
            samples = [[outcome(run) for run in cells[tick]] for tick in ticks]
            means, first = [fmean(values) for values in samples], cells[ticks[0]][0]
            dash = dashes[label(first, layout.others)]
            shapes = [
                symbols[first.algorithm] + ("" if all(map(_is_sound, cells[tick])) else "-open")
                for tick in ticks
            ]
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
                marker={"symbol": shapes, "size": 9}, **place,
            )  # fmt: skip
        values = [value for value in map(outcome, sweep.runs) if isfinite(value)]
        span = _axis_range(values, from_zero=panel % 2 == 1 or min(values, default=0) == 0)
        figure.update_yaxes(title=title.replace(", ", ",<br>"), range=span, **place)
    figure.update_yaxes(range=[-5, 105], row=2, col=2)
    figure.update_xaxes(type="category", categoryarray=list(map(escape, layout.ticks)))
    figure.update_xaxes(title=layout.title, row=2)
    legend_px = 22 * (len(layout.series) // 4) * bool(layout.others)
    return styled(figure, 560 + legend_px).update_layout(margin_t=48 + legend_px)


def _finished(cells: list[Cell]) -> list[RunSummary]:
    return [cell for cell in cells if isinstance(cell, RunSummary)]


def _is_sound(run: RunSummary) -> bool:
    return run.keeps_real_time and not run.unsolved_steps


def _axis_range(values: list[float], from_zero: bool) -> list[float]:
    low, high = min(values + [0.0] * from_zero, default=0.0), max(values, default=0.0)
    span = max(high - low, _LEAST_SPAN * abs(high)) or 1.0
    if from_zero:
        return [low - 0.05 * span, low + 1.05 * span]
    return [(low + high) / 2 - 0.55 * span, (low + high) / 2 + 0.55 * span]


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


def _real_time(cells: list[Cell] | None) -> tuple[float | None, str]:
    """A cell of the map: how bad it is, from 0 to 1, and its text."""
    if not cells:
        return None, ""
    if len(runs := _finished(cells)) < len(cells):
        return 1.0, "failed"
    if all(map(sends_nothing, runs)):
        return 0.0, "sends nothing"
    if all(run.keeps_real_time for run in runs):
        longest = max(run.network_seconds_max / run.deadline_s for run in runs)
        unsolved = ", not all solved" * any(run.unsolved_steps for run in runs)
        return 0.0, f"✓ {'no delay' if runs[0].network == IDEAL else _percent(longest)}{unsolved}"
    share = fmean(map(share_not_kept, runs))
    if not share:
        return 0.01, "replies too late"
    all_late = all(share_not_kept(run) == run.deadline_misses / run.steps for run in runs)
    return max(share, 0.01), f"{_percent(share)} {'missed' if all_late else 'not kept'}"


def _percent(share: float) -> str:
    return "<1%" if 0 < share < 0.01 else f"{share:.0%}"


def _colours(sweep: SweepResult) -> dict[str, str]:
    algorithms = dict.fromkeys(run.algorithm for run in sweep.runs)
    return dict(zip(algorithms, cycle(COLOURS), strict=False))
