"""The pictures of a building's run."""

from html import escape
from math import ceil

import numpy as np
from plotly import graph_objects as go
from plotly.subplots import make_subplots

from dmpc.reports.page import BLUE, GREY, ORANGE, Section, styled
from dmpc.reports.wire import add_wire_panel, pictured
from dmpc.results.run import RunResult
from dmpc.results.trajectory import Block
from network.message import Floats

_MOST_ZONES_SHOWN, _ZONES_ACROSS = 15, 5
_BAND_FILL = "rgba(0, 158, 115, 0.14)"


def sections(run: RunResult) -> list[Section]:
    data, thinning = pictured(run)
    shown = {
        zone: escape(run.trajectory.names["temperature_c"][zone]) for zone in _zones_shown(data)
    }
    which = f" These are the {len(shown)} least comfortable of {run.size:,}."
    which *= len(shown) < run.size
    return [
        Section(
            "Temperatures, inputs and time on the wire",
            f"Where the zones' bands differ, the widest is drawn.{which}{thinning}",
            _day_figure(run, data, shown),
        ),
        Section(
            "Each zone against its band",
            f"Air temperature (°C) against hours from the start.{which}",
            _zones_figure(data, shown),
        ),
    ]


def _day_figure(run: RunResult, data: Block, zones: dict[int, str]) -> go.Figure:
    hours = data["time_s"] / 3600
    figure = make_subplots(3, shared_xaxes=True, vertical_spacing=0.04, row_heights=[4, 3, 3])
    band = _band(hours, data["lower_c"].min(axis=1), data["upper_c"].max(axis=1), in_legend=True)
    figure.add_traces(band, 1, 1)
    for order, zone in enumerate(zones):
        line = _zone_line(data, zone, zones[zone]).update(
            name="Zones", legendgroup="zones", showlegend=not order
        )
        figure.add_trace(line.update(opacity=0.55), 1, 1)
    outdoors = {"color": GREY, "dash": "dot", "width": 1.5}
    figure.add_scatter(x=hours, y=data["outdoor_c"], name="Outdoors", line=outdoors, row=1, col=1)

    for name, values, colour in (
        ("Cooling", data["cooling_kw"], BLUE),
        ("Reheat, all zones", data["reheat_kw"].sum(axis=1), ORANGE),
        ("Electricity", data["power_kw"], GREY),
    ):
        line = {"color": colour, "shape": "hv"}
        figure.add_scatter(x=hours, y=values, name=name, mode="lines", line=line, row=2, col=1)

    add_wire_panel(figure, run, data, hours, row=3)
    figure.update_xaxes(title="Hours from the start", row=3, col=1)
    figure.update_yaxes(title="Temperature (°C)", row=1, col=1)
    figure.update_yaxes(title="Power (kW)", rangemode="tozero", row=2, col=1)
    return styled(figure, 680)


def _zones_shown(data: Block) -> list[int]:
    temperature = data["temperature_c"]
    excess = np.maximum(temperature - data["upper_c"], data["lower_c"] - temperature)
    worst_first = np.lexsort((-excess.max(axis=0), -np.maximum(excess, 0).sum(axis=0)))
    return sorted(worst_first[:_MOST_ZONES_SHOWN].tolist())


def _zones_figure(data: Block, zones: dict[int, str]) -> go.Figure:
    across = min(len(zones), _ZONES_ACROSS)
    down = ceil(len(zones) / across)
    figure = make_subplots(
        down, across, shared_xaxes="all", shared_yaxes="all",
        horizontal_spacing=0.015, vertical_spacing=0.3 / down,
        subplot_titles=list(zones.values()),
    )  # fmt: skip
    for order, zone in enumerate(zones):
        band = _band(data["time_s"] / 3600, data["lower_c"][:, zone], data["upper_c"][:, zone])
        figure.add_traces(
            [*band, _zone_line(data, zone, zones[zone])], order // across + 1, order % across + 1
        )
    return styled(figure, 80 + 130 * down).update_layout(margin_t=32)


def _zone_line(data: Block, zone: int, name: str) -> go.Scatter:
    return go.Scatter(
        x=data["time_s"] / 3600,
        y=data["temperature_c"][:, zone],
        mode="lines",
        line={"color": BLUE, "width": 1.3},
        showlegend=False,
        meta=[name],
        hovertemplate="%{meta[0]}: %{y:.2f} °C<extra></extra>",
    )


def _band(hours: Floats, lower: Floats, upper: Floats, in_legend: bool = False) -> list[go.Scatter]:
    edge = {"x": hours, "mode": "lines", "line": {"width": 0, "shape": "hv"}, "hoverinfo": "skip"}
    fill = {"fill": "tonexty", "fillcolor": _BAND_FILL, "name": "Comfort band"}
    return [
        go.Scatter(y=lower, showlegend=False, **edge),
        go.Scatter(y=upper, showlegend=in_legend, **edge, **fill),
    ]
