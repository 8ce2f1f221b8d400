"""The pictures of a freeway's run."""

from html import escape
from itertools import cycle
from math import ceil

import numpy as np
from plotly import graph_objects as go
from plotly.subplots import make_subplots

from dmpc.reports.page import COLOURS, Section, styled
from dmpc.reports.summaries import Rows
from dmpc.reports.wire import add_wire_panel, clock, pictured
from dmpc.results.run import RunResult
from network.message import Floats

_MOST_RAMPS_SHOWN, _MOST_COLUMNS, _MOST_CELLS_LISTED = len(COLOURS), 1500, 15
_SPEED_SCALE = [[0, "#5c1500"], [0.3, "#d55e00"], [0.65, "#f5cf7a"], [1, "#eaf3f9"]]


def sections(run: RunResult) -> list[Section]:
    sources = len(run.trajectory.names["queue_veh"])
    which = f" Of {sources} sources, those with the longest queues are drawn."
    text = "Traffic moves up the map, so a jam grows downwards from its bottleneck."
    picture = Section(
        "Speeds, queues and metering rates",
        text + which * (sources > _MOST_RAMPS_SHOWN),
        _figure(run),
    )
    return [picture, *_relaxation(run)]


def _figure(run: RunResult) -> go.Figure:
    names, data = run.trajectory.names, pictured(run)[0]
    hours = data["clock_h"]
    figure = make_subplots(
        4, shared_xaxes=True, vertical_spacing=0.03, row_heights=[5, 2.5, 2.5, 2]
    )
    span = ceil(len(hours) / _MOST_COLUMNS)
    speed_map = go.Heatmap(
        x=_thinned(hours, span) + run.scenario.run.step_s / 7200,
        y=list(map(escape, names["speed_km_h"])),
        z=_thinned(data["speed_km_h"], span).T.astype(np.float32),
        colorscale=_SPEED_SCALE, zmin=0, zmax=data["speed_km_h"].max(),
        colorbar={"title": "km/h", "len": 0.38, "y": 1, "yanchor": "top", "thickness": 12},
        hovertemplate="%{y}: %{z:.0f} km/h<extra></extra>",
    )  # fmt: skip
    figure.add_trace(speed_map, 1, 1)
    longest = np.argsort(-data["queue_veh"].max(axis=0), kind="stable")[:_MOST_RAMPS_SHOWN]
    meters = names.get("rate_veh_h", [])
    for source, colour in zip(sorted(longest), cycle(COLOURS), strict=False):
        name = names["queue_veh"][source]
        line = {"x": hours, "mode": "lines", "name": escape(name), "legendgroup": name}
        figure.add_scatter(y=data["queue_veh"][:, source], line_color=colour, **line, row=2, col=1)
        if name in meters:
            rate, style = (
                data["rate_veh_h"][:, meters.index(name)],
                {"color": colour, "shape": "hv", "width": 1.3},
            )
            figure.add_scatter(y=rate, line=style, showlegend=False, **line, row=3, col=1)
    add_wire_panel(figure, run, data, hours, row=4)
    figure.update_xaxes(title="Hour", row=4, col=1)
    figure.update_yaxes(title="Cell", type="category", row=1, col=1)
    figure.update_yaxes(title="Queue (veh)", rangemode="tozero", row=2, col=1)
    figure.update_yaxes(title="Rate (veh/h)", rangemode="tozero", row=3, col=1)
    return styled(figure, 860)


def _thinned(values: Floats, span: int) -> Floats:
    """Means over `span` steps."""
    return values[: len(values) // span * span].reshape(-1, span, *values.shape[1:]).mean(axis=1)


def _relaxation(run: RunResult) -> list[Section]:
    data, heading = run.trajectory, "Where the relaxation was not exact"
    if "held_back_veh" not in data.columns:
        return []
    held = np.nan_to_num(data["held_back_veh"])
    if not held.any():
        return [Section(heading, "Nowhere: every plan was one that the road could follow.")]
    steps = (held > 0).sum(axis=0)
    rows: Rows = [
        (
            data.names["held_back_veh"][cell],
            f"{steps[cell]}",
            clock(3600 * data["clock_h"][np.argmax(held[:, cell] > 0)]),
            f"{held[:, cell].max():.2f}",
        )
        for cell in np.argsort(-steps, kind="stable")[:_MOST_CELLS_LISTED]
        if steps[cell]
    ]
    text = "Here the linear programme planned to slow traffic that no meter controls."
    return [
        Section(heading, text, None, ("Cell", "Steps", "First at", "Most held (veh a step)"), rows)
    ]
