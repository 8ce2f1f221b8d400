"""Pictures of time on the wire."""

from collections.abc import Mapping, Sequence
from html import escape
from itertools import cycle
from math import ceil

from plotly import graph_objects as go
from plotly.subplots import make_subplots

from dmpc.reports.page import BLUE, COLOURS, GREEN, GREY, ORANGE, PURPLE, RED, SKY, Section, styled
from dmpc.results.detail import StepDetail
from dmpc.results.run import RunResult
from dmpc.results.trajectory import Block, Trajectory
from network.message import Floats

_FRAME_COLOURS = {
    "request": BLUE,
    "reply": GREEN,
    "retry": RED,
    "postponed": ORANGE,
    "segment ack": SKY,
    "broadcast": PURPLE,
    "late reply": "#000000",
    "other traffic": "#bbbbbb",
}
_ERROR_FLOOR = 1e-12
_MOST_POINTS = 3000


def pictured(run: RunResult) -> tuple[Block, str]:
    """The trajectory for a picture, and a sentence on how it was thinned, if it was."""
    span = ceil(run.steps / _MOST_POINTS)
    said = f" Each point is the mean of {span} steps, or their longest time on the wire."
    return run.trajectory.thinned(_MOST_POINTS), said * (span > 1)


def clock(time_s: float) -> str:
    day, minutes = divmod(round(time_s / 60), 24 * 60)
    return f"{minutes // 60:02}:{minutes % 60:02}" + (f" on day {day + 1}" if day else "")


def _into_the_run(time_s: float) -> str:
    """Not a time of day, since a run need not start at midnight, and a step may be very short."""
    unit, unit_s = ("h", 3600) if time_s >= 3600 else ("s", 1)
    return f"{time_s / unit_s:.6g} {unit} into the run"


def add_wire_panel(
    figure: go.Figure,
    run: RunResult,
    data: Trajectory | Block,
    times: Floats,
    row: int,
    unit_s: float = 3600.0,
) -> None:
    """Each step's time on the wire, against the deadline."""
    missed = data["deadline_missed"] > 0
    uncommanded = data["fallback"] > 0
    width = ceil(run.steps / len(times)) * run.scenario.run.step_s / unit_s
    for name, steps, colour in (("In time", ~missed, BLUE), ("Deadline missed", missed, RED)):
        if steps.any():
            bars = go.Bar(x=times[steps], y=data["network_s"][steps], offset=0, width=width)
            figure.add_trace(
                bars.update(name=name, marker_color=colour, marker_line_width=0), row, 1
            )
    if uncommanded.any():  # Such a step may take no time on the wire, and so have no bar.
        figure.add_scatter(
            x=times[uncommanded] + width / 2, y=data["network_s"][uncommanded], row=row, col=1,
            name="A command is missing", mode="markers", marker={"symbol": "x", "color": "#000000"},
            cliponaxis=False,
        )  # fmt: skip
    figure.add_hline(
        run.deadline_s, row=row, col=1, line={"color": RED, "dash": "dash", "width": 1.5},
        annotation={"text": "Deadline", "yanchor": "bottom"},
    )  # fmt: skip
    figure.update_layout(barmode="overlay")
    figure.update_yaxes(title="On the wire (s)", range=[0, 1.15 * run.deadline_s], row=row, col=1)


def convergence_section(
    details: Mapping[str, StepDetail], colours: Mapping[str, str], case: str = ""
) -> list[Section]:
    """Nothing, if no algorithm iterated or the network took no time."""
    details = {name: d for name, d in details.items() if d.errors and d.errors[-1][0] > 0}
    if not details:
        return []
    figure = go.Figure()
    for name, detail in details.items():
        seconds, errors = zip(*detail.errors, strict=True)
        figure.add_scatter(
            x=seconds,
            y=[max(error, _ERROR_FLOOR) for error in errors],
            name=escape(name),
            mode="lines+markers",
            line_color=colours[name],
            showlegend=True,
        )
    figure.update_xaxes(title="Seconds on the wire", rangemode="tozero")
    figure.update_yaxes(title="Relative residual", type="log", exponentformat="power")
    text = (
        f"The step {_into_the_run(detail.time_s)}{case}. Each point is an iterate, which need not "
        f"have been applied. Residuals under {_ERROR_FLOOR:g} are drawn there."
    )
    return [Section("Convergence against time on the wire", text, styled(figure, 360))]


def timeline_section(detail: StepDetail, subject: str) -> list[Section]:
    if not detail.exchanges or detail.exchanges[-1].end_s <= 0:
        return []
    titles = ["Exchanges"] + [f"The first {len(detail.frames)} frames"] * bool(detail.frames)
    figure = make_subplots(
        len(titles),
        subplot_titles=titles,
        row_heights=[0.4, 0.6][: len(titles)],
        vertical_spacing=0.18,
    )
    exchanges = [(f"{seen.pattern} {seen.topic}", seen) for seen in detail.exchanges]
    for name, colour in zip(dict(exchanges), cycle(COLOURS), strict=False):
        spans = [(escape(name), e.start_s, e.end_s) for key, e in exchanges if key == name]
        figure.add_trace(_bars(spans, name, GREY if detail.frames else colour, False), 1, 1)
    for kind, colour in _FRAME_COLOURS.items():
        if frames := [(f.leaf, f.start_s, f.end_s) for f in detail.frames if f.kind == kind]:
            figure.add_trace(_bars(frames, kind, colour, True), 2, 1)
    figure.update_layout(barmode="overlay")
    figure.update_xaxes(title="Seconds into the step", rangemode="tozero", showgrid=True)
    figure.update_yaxes(autorange="reversed")
    if detail.frames:
        figure.update_yaxes(title="Leaf (-1: all, or others)", row=2, col=1)
    shown = len(detail.exchanges)
    part = f" The first {shown} of {detail.exchange_count:,} exchanges are shown."
    text = f"{subject}, {_into_the_run(detail.time_s)}.{part * (shown < detail.exchange_count)}"
    return [Section("One step on the bus", text, styled(figure, 620 if detail.frames else 300))]


def _bars(
    spans: Sequence[tuple[str | int, float, float]], name: str, colour: str, in_legend: bool
) -> go.Bar:
    rows, starts, ends = zip(*spans, strict=True)
    return go.Bar(
        y=rows,
        base=starts,
        x=[end - start for start, end in zip(starts, ends, strict=True)],
        orientation="h",
        width=0.7,
        name=escape(name),
        showlegend=in_legend,
        # The outline keeps a very short frame visible.
        marker={"color": colour, "line": {"color": colour, "width": 0.6}},
    )
