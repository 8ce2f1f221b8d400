"""A scenario from a folder of trend logs."""

from collections.abc import Mapping
from datetime import date, timedelta
from pathlib import Path
from statistics import fmean
from typing import Any, get_args

import numpy as np

from dmpc.errors import InputError
from dmpc.identification import zones as fitted
from dmpc.identification.fitting import Estimate, Fit, fit_zone
from dmpc.identification.logs import Logs
from dmpc.identification.records import NO_SCALE, Records, ZoneRecord
from dmpc.identification.response import Response
from dmpc.identification.step_test import propose_step_test
from dmpc.results.identification import Identification, Prediction, Trace, ZoneFit
from dmpc.results.provenance import provenance
from dmpc.scenarios.reading import Document, load_scenario
from dmpc.scenarios.schema import BuildingScenario, Scenario
from dmpc.studies.closed_loop import Progress
from network.message import Mask
from plants.building.settings import BuildingSettings, Weekday
from plants.building.zones import made_up_zones
from plants.tables.dates import DAY_S, day_at
from plants.tables.names import listed
from plants.tables.series import duration

_HELD_OUT_SHARE = 0.25
_LEAST_DAYS = 3
_SHOWN_DAYS = 7
_SATURDAY = 5
# In a zone that moves less, the sensor's noise biases these well beyond their intervals.
_LEAST_MOVEMENT_K = 0.25
_SHOWN_BY_MOVEMENT = ("air_kj_per_m2_k", "mass_kj_per_m2_k", "mass_w_per_m2_k")


def identify_building(
    folder: Path, changes: Mapping[str, Any], progress: Progress | None
) -> Identification:
    """The folder of a run brings its own weather, calendar, areas and hours."""
    of_a_run = (folder / "scenario.toml").is_file() and (folder / "trajectory.csv").is_file()
    base = Document.read(folder / "scenario.toml") if of_a_run else Document("identify", {})
    given = base.checked(Scenario, changes)
    if not isinstance(given, BuildingScenario) or given.plant.kind != "building":
        raise InputError(f"{folder}: only a building can be identified, not {given.plant.kind!r}")
    sun_is_known = of_a_run or given.plant.weather is not None
    source, known = folder / "trajectory.csv" if of_a_run else folder, given.plant.zones
    logs = Logs(source, given.plant.files, [zone.name for zone in known], sun_is_known)
    plant = _on_the_logs_calendar(given.plant, logs, of_a_run)
    days = int(logs.times_s[-1] // DAY_S) + 1
    held_out = logs.times_s >= (days - max(round(_HELD_OUT_SHARE * days), 1)) * DAY_S
    records = Records(logs, plant, sun_is_known)
    fits: list[tuple[ZoneRecord, Fit]] = []
    left_out = {}
    for done, name in enumerate(logs.zones.values(), 1):
        own = records.of(name)
        sound_days = (own.record.trusted & ~held_out).sum() * logs.step_s / DAY_S if own else 0
        if own and sound_days >= _LEAST_DAYS - 1:
            fits.append((own, fit_zone(own.record, ~held_out, fitted.SUNLIT)))
        else:
            left_out[name] = f"only {sound_days:.1f} days of its logs are sound enough to fit"
        if progress:
            progress(done, len(logs.zones))
    if not fits:
        raise InputError(
            f"{folder}: no zone has the {_LEAST_DAYS} days of sound logs that a fit and its test "
            f"need. The logs of {listed(logs.zones.values())} span "
            f"{duration(logs.times_s[-1])}. {'; '.join(logs.findings[:5])}".strip()
        )
    zones = [_zone_fit(own, fit, held_out, sun_is_known) for own, fit in fits]
    scenario = _scenario(given, _from_a_working_day(plant), fits, zones)
    return Identification(
        logs=str(folder),
        first_day=logs.describe(logs.origin_s).partition(" ")[0] if logs.dated else None,
        days=days,
        held_out_days=days - int(logs.times_s[held_out][0] // DAY_S),
        step_s=logs.step_s,
        zones=zones,
        left_out=left_out,
        findings=logs.findings,
        questions=logs.doubts,
        step_test=propose_step_test(zones, logs, sun_is_known),
        scenario=scenario,
        provenance=provenance(scenario, logs.files),
    )


def _on_the_logs_calendar(plant: BuildingSettings, logs: Logs, of_a_run: bool) -> BuildingSettings:
    if of_a_run and not plant.zones:
        return plant.model_copy(update={"zones": made_up_zones(plant.size, plant.layout_seed)})
    if not logs.dated:
        return plant
    first = day_at(logs.origin_s)
    start_day = f"{first:%m-%d}".replace("02-29", "02-28")
    weekday = get_args(Weekday)[first.weekday()]
    return plant.model_copy(update={"start_day": start_day, "start_weekday": weekday})


def _from_a_working_day(plant: BuildingSettings) -> BuildingSettings:
    """A run is a day long unless it is told otherwise, and at a weekend there is nothing to do."""
    if plant.first_weekday < _SATURDAY:
        return plant
    monday = date.fromisoformat(f"2001-{plant.start_day.replace('02-29', '02-28')}")
    monday += timedelta(days=7 - plant.first_weekday)
    return plant.model_copy(update={"start_day": f"{monday:%m-%d}", "start_weekday": "monday"})


def _scenario(
    given: Scenario,
    plant: BuildingSettings,
    fits: list[tuple[ZoneRecord, Fit]],
    results: list[ZoneFit],
) -> Scenario:
    """A wall that both its zones see gets the mean of their two estimates."""
    seen: dict[tuple[str, ...], list[float]] = {}
    names = {own.zone.name for own, _ in fits}
    for own, fit in fits:
        for other in names & fit.walls.keys():
            pair = tuple(sorted((own.zone.name, other)))
            seen.setdefault(pair, []).append(fit.walls[other].value * own.zone.area_m2)
    zones = [
        own.zone.model_dump(exclude_unset=True)
        | fitted.zone_keys(fit, own.zone.area_m2)
        | {
            "gain_w_per_m2": fitted.significant(fit.sources[fitted.GAIN].value),
            "undetermined": result.undetermined,
            "walls_w_per_k": {
                other: fitted.significant(fmean(walls))
                for (first, other), walls in sorted(seen.items())
                if first == own.zone.name
            },
        }
        for (own, fit), result in zip(fits, results, strict=True)
    ]
    tables = given.model_dump(exclude_none=True)
    tables["plant"] = plant.model_dump(exclude_none=True) | {"zones": zones}
    if not (plant.prices or plant.loads):  # The logs' mapping is then of no more use.
        tables["plant"]["files"].pop("mapping", None)
    tables["run"].pop("steps", None)
    return load_scenario(tables)


def _zone_fit(own: ZoneRecord, fit: Fit, held_out: Mask, sun_is_known: bool) -> ZoneFit:
    record, area_m2, facade = own.record, own.zone.area_m2, fitted.facade_of(fit)
    sun, physical = fit.sources[facade], fit.physical
    estimates = {
        "air_kj_per_m2_k": physical["air"],
        "mass_kj_per_m2_k": physical["mass"],
        "outdoors_w_per_m2_k": physical["outdoors"],
        "mass_w_per_m2_k": physical["to_mass"],
        "gain_w_per_m2": fit.sources[fitted.GAIN],
        "aperture_m2": Estimate(
            sun.value * area_m2, sun.margin * area_m2, sun.determined and sun_is_known
        ),
    }
    errors = {h: fitted.prediction_errors_k(record, fit, held_out, h) for h in fitted.HOURS_AHEAD}
    shown = np.flatnonzero(held_out)[: round(_SHOWN_DAYS * DAY_S / record.step_s)]
    response = Response(record, fit.parameters)
    curves = [response.predicted_c(fitted.steps_in(hours, record)) for hours in fitted.HOURS_AHEAD]
    measured, *predicted = (
        np.where(record.trusted, curve, np.nan)[shown] for curve in (record.temperature_c, *curves)
    )
    return ZoneFit(
        name=own.zone.name,
        area_m2=area_m2,
        facade=fitted.zone_keys(fit, area_m2)["facade"],
        parameters={key: estimate.value for key, estimate in estimates.items()},
        margins={key: estimate.margin for key, estimate in estimates.items()},
        undetermined=_undetermined(estimates, own, fit),
        predictions=[Prediction(hours, *pair) for hours, pair in errors.items()],
        remarks=own.remarks,
        trace=Trace(shown * np.float64(record.step_s), measured, predicted),
    )


def _undetermined(estimates: Mapping[str, Estimate], own: ZoneRecord, fit: Fit) -> list[str]:
    """A narrow interval is not enough where the logs cannot show a parameter at all."""
    if NO_SCALE in own.remarks and "cooling" not in fit.sources:
        return list(estimates)
    is_steady = own.record.temperature_c[own.record.trusted].std() < _LEAST_MOVEMENT_K
    return [
        key
        for key, estimate in estimates.items()
        if not estimate.determined or (is_steady and key in _SHOWN_BY_MOVEMENT)
    ]
