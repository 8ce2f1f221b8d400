"""The report's page: one HTML file that needs no network."""

from collections.abc import Sequence
from importlib.metadata import version
from typing import NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined
from plotly.graph_objects import Figure
from plotly.offline import get_plotlyjs

from dmpc.reports.summaries import Rows
from dmpc.results.base import FORMAT

# Okabe and Ito's colours, which people with colour blindness can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555", "#b8a800")
BLUE, RED, GREEN, PURPLE, ORANGE, SKY, GREY, _ = COLOURS

_WIDTH_PX = 960


class Section(NamedTuple):
    heading: str
    text: str = ""
    figure: Figure | None = None
    headings: Sequence[str] = ()
    rows: Rows | None = None
    points: Sequence[str] = ()


def styled(figure: Figure, height_px: int) -> Figure:
    """A fixed width, because a figure that follows the window is cut off in print."""
    figure.update_layout(
        template="plotly_white",
        width=_WIDTH_PX,
        height=height_px,
        margin={"l": 64, "r": 16, "t": 52, "b": 48},
        font={"family": "system-ui, sans-serif", "size": 13},
        legend={"orientation": "h", "x": 0, "y": 1, "yref": "container", "yanchor": "top"},
    )
    return figure.update_annotations(font_size=13)


def render(title: str, answer: str, sections: Sequence[Section], scenario_toml: str) -> str:
    environment = Environment(
        loader=PackageLoader("dmpc.reports", "."), autoescape=True, undefined=StrictUndefined
    )
    # The toolbar would cover the legends. Dragging still zooms, and a double click resets.
    config = {"displayModeBar": False, "responsive": False}
    plots = [
        section.figure
        and section.figure.to_html(
            config, include_plotlyjs=False, full_html=False, div_id=f"figure-{index}"
        )
        for index, section in enumerate(sections)
    ]
    return environment.get_template("report.html").render(
        title=title,
        answer=answer,
        sections=zip(sections, plots, strict=True),
        scenario_toml=scenario_toml,
        plotly_js=get_plotlyjs(),
        format=FORMAT,
        version=version("dmpc"),
    )
