"""The pictures of a run of a user's own model."""

from html import escape
from itertools import cycle

from plotly import graph_objects as go
from plotly.subplots import make_subplots

from dmpc.reports.page import COLOURS, Section, styled
from dmpc.reports.wire import add_wire_panel, pictured
from dmpc.results.run import RunResult

_MOST_PANELS, _MOST_LINES = 8, 24
_TIME_UNITS = (("Hours", 3600.0), ("Minutes", 60.0), ("Seconds", 1.0))


def sections(run: RunResult) -> list[Section]:
    """Signals of one name, in whichever leaf, share a panel."""
    names, (data, thinning) = run.trajectory.names, pictured(run)
    panels: dict[tuple[str, str], list[int]] = {}
    for kind in ("state", "input", "output", "forecast"):
        for index, name in enumerate(names.get(kind, ())):
            panels.setdefault((kind, name.rpartition(".")[2].partition("[")[0]), []).append(index)
    shown = list(panels.items())[:_MOST_PANELS]
    span_s = run.steps * run.scenario.run.step_s
    unit, unit_s = next((unit for unit in _TIME_UNITS if span_s >= 3 * unit[1]), _TIME_UNITS[-1])
    times = data["time_s"] / unit_s
    figure = make_subplots(len(shown) + 1, shared_xaxes=True, vertical_spacing=0.12 / len(shown))
    for row, ((kind, title), indices) in enumerate(shown, 1):
        for index, colour in zip(indices[:_MOST_LINES], cycle(COLOURS), strict=False):
            style = {"color": colour, "width": 1.5, "shape": "hv" if kind == "input" else "linear"}
            line = go.Scatter(
                x=times, y=data[kind][:, index], mode="lines", line=style, showlegend=False
            )
            figure.add_trace(line.update(name=escape(names[kind][index])), row, 1)
        figure.update_yaxes(title=escape(title), row=row, col=1)
    add_wire_panel(figure, run, data, times, len(shown) + 1, unit_s)
    figure.update_xaxes(title=f"{unit} from the start", row=len(shown) + 1, col=1)
    cut = len(panels) > len(shown) or any(len(indices) > _MOST_LINES for _, indices in shown)
    text = "Point at a line for its name." + " trajectory.csv has the signals left out here." * cut
    text += thinning
    return [
        Section("States, inputs and time on the wire", text, styled(figure, 240 + 140 * len(shown)))
    ]
