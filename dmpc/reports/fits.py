"""An identification in words and tables."""

from math import isfinite

from dmpc.reports.summaries import Rows
from dmpc.results.identification import Identification, ZoneFit
from plants.tables.series import counted

_HEADINGS = {
    "air_kj_per_m2_k": "Air (kJ/m²K)",
    "mass_kj_per_m2_k": "Mass (kJ/m²K)",
    "outdoors_w_per_m2_k": "Outdoors (W/m²K)",
    "mass_w_per_m2_k": "To mass (W/m²K)",
    "gain_w_per_m2": "Gain (W/m²)",
    "aperture_m2": "Aperture (m²)",
}


def answer(result: Identification) -> str:
    zones = result.zones
    unknown, total = (
        sum(len(getattr(z, k)) for z in zones) for k in ("undetermined", "parameters")
    )
    return (
        f"On {counted(result.held_out_days, 'held-out day')} of {result.days}, "
        f"{sum(zone.beats_no_change for zone in zones)} of {counted(len(zones), 'zone model')} "
        "beat the guess that nothing changes, both 1 and 6 hours ahead. "
        f"The data determine {total - unknown} of their {total} parameters."
        + f" {counted(len(result.left_out), 'zone')} could not be fitted." * bool(result.left_out)
        + f" {counted(len(result.questions), 'point')} in doubt got no model."
        * bool(result.questions)
    )


def prediction_table(result: Identification) -> tuple[list[str], Rows]:
    hours = [own.hours_ahead for own in result.zones[0].predictions]
    headings = [f"{who}, {h:g} h (K)" for h in hours for who in ("Model", "No change")]
    rows = [
        [zone.name]
        + [
            f"{error:.2f}" if isfinite(error) else "no data"
            for own in zone.predictions
            for error in (own.model_k, own.no_change_k)
        ]
        for zone in result.zones
    ]
    return ["Zone", *headings], list(map(tuple, rows))


def parameter_table(result: Identification) -> tuple[list[str], Rows]:
    rows = [
        (zone.name, zone.facade, *(_cell(zone, key) for key in _HEADINGS)) for zone in result.zones
    ]
    return ["Zone", "Facade", *_HEADINGS.values()], rows


def verdicts(result: Identification) -> list[str]:
    lines = [f"{name}: not fitted: {cause}" for name, cause in result.left_out.items()]
    for zone in result.zones:
        parts = list(zone.remarks)
        if not zone.beats_no_change:
            parts.insert(0, "its model is no better than the guess that nothing changes")
        if len(zone.undetermined) == len(zone.parameters):
            parts.insert(0, "the data determine none of its parameters")
        elif zone.undetermined:
            parts.insert(0, f"the data cannot determine {', '.join(zone.undetermined)}")
        lines += [f"{zone.name}: {'; '.join(parts)}"] * bool(parts)
    return lines


def closing_lines(result: Identification) -> list[str]:
    """All that a terminal shows below the tables."""
    return [*verdicts(result), *result.findings, *result.questions, *step_test_lines(result)]


def step_test_lines(result: Identification) -> list[str]:
    """The proposed test in words. Empty if none is needed."""
    test = result.step_test
    if test is None:
        return []
    holds = ", ".join(map(str, test.holds_h[:-1])) + f" or {test.holds_h[-1]}"
    lines = [
        f"To determine the rest, run a step test for {test.days} days, with the air handler on day "
        f"and night: move each of these zones' heating and cooling setpoints together, "
        f"{test.step_k:g} K above and below its usual temperature, and hold each level for "
        f"{holds} hours. step_test.csv has the times."
    ]
    lines += [
        f"{zone.name}: between {zone.low_c:g} and {zone.high_c:g} °C"
        + f" ({', '.join(zone.setpoints)})" * bool(zone.setpoints)
        for zone in test.zones
    ]
    return lines + [f"Also {need}." for need in test.needs]


def _cell(zone: ZoneFit, key: str) -> str:
    value, margin = zone.parameters[key], zone.margins[key]
    digits = 0 if value >= 100 else 1 if value >= 10 else 2
    if key in zone.undetermined:
        return f"({value:,.{digits}f})"
    return f"{value:,.{digits}f} ± {margin:.{digits}f}"
