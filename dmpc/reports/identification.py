"""The report of an identification."""

from html import escape

from plotly.graph_objects import Figure
from plotly.subplots import make_subplots

from dmpc.reports import fits
from dmpc.reports.page import BLUE, GREY, ORANGE, Section, render, styled
from dmpc.results.identification import Identification
from dmpc.scenarios.writing import to_toml

_MOST_ZONES_SHOWN = 12


def identification_report(result: Identification) -> str:
    shown = f" These are the first {_MOST_ZONES_SHOWN} zones." * (
        len(result.zones) > _MOST_ZONES_SHOWN
    )
    sections = [
        Section(
            "Prediction on the held-out days",
            "Root mean square errors. The model is given the inputs that were measured meanwhile.",
            None,
            *fits.prediction_table(result),
        ),
        Section(
            "Readings and predictions",
            f"Air temperature (°C). Holes are where the logs could not be trusted.{shown}",
            prediction_figure(result),
        ),
        Section(
            "Parameters",
            "With 95% intervals. One in brackets is not determined: it is physically possible and "
            "fits the logs, but other values would too.",
            None,
            *fits.parameter_table(result),
        ),
        Section("What the data cannot determine", points=fits.verdicts(result) or ["Nothing."]),
        Section("What was found in the logs", points=result.findings or ["No faults."]),
    ]
    if result.step_test:
        sections.insert(-1, Section("A step test", points=fits.step_test_lines(result)))
    if result.questions:
        sections.insert(0, Section("Points in doubt", points=result.questions))
    return render("dmpc identify", fits.answer(result), sections, to_toml(result.scenario))


def prediction_figure(result: Identification) -> Figure:
    zones = result.zones[:_MOST_ZONES_SHOWN]
    figure = make_subplots(
        len(zones), shared_xaxes=True, vertical_spacing=0.22 / len(zones),
        subplot_titles=[escape(zone.name) for zone in zones],
    )  # fmt: skip
    for row, zone in enumerate(zones, 1):
        names = ["Measured", *(f"{own.hours_ahead:g} h ahead" for own in zone.predictions)]
        curves = [zone.trace.measured_c, *zone.trace.predicted_c]
        for name, curve, colour in zip(names, curves, (GREY, BLUE, ORANGE), strict=True):
            figure.add_scatter(
                x=zone.trace.times_s / 86_400, y=curve.round(3), name=name, legendgroup=name,
                showlegend=row == 1, mode="lines", row=row, col=1,
                line={"color": colour, "width": 2.2 if colour == GREY else 1.2},
            )  # fmt: skip
    figure.update_xaxes(title=f"Days from {result.first_day or 'the start'}", row=len(zones), col=1)
    return styled(figure, 110 + 150 * len(zones))
