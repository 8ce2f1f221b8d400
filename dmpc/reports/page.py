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


def notes_section(notes: Sequence[str] | None) -> list[Section]:
    """Nothing if there are none. `notes` is None for a stored result that did not record them."""
    if notes is None:
        return [Section("Notes", "The version of dmpc that made this result did not store notes.")]
    return [Section("Notes", points=notes)] if notes else []


def render(
    title: str, answer: str, sections: Sequence[Section], scenario_toml: str, made_by: str = ""
) -> str:
    """`made_by` is the version of dmpc that made the result, if that may be an earlier one."""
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
        version=made_by or version("dmpc"),
    )
