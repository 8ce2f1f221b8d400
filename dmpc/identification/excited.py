"""The controllers' models of an EnergyPlus building, from its days of excitation."""

from typing import NamedTuple

import numpy as np

from dmpc.identification import zones as fitted
from dmpc.identification.fitting import fit_zone
from dmpc.identification.response import Record, Source, over_steps
from network.message import Floats
from plants.building.loads import Outdoors
from plants.building.schedule import HOUR_S, working_day
from plants.building.settings import Zone
from plants.energyplus.engine import Engine
from plants.energyplus.excitation import RESTING_DAYS, STEP_S, STEPS_A_DAY, History
from plants.energyplus.settings import EnergyPlusSettings
from plants.energyplus.simulator import Week

_WEEK_STEPS = 7 * STEPS_A_DAY
_SETTLING_STEPS = 24
# The gains are recorded, but not how they divide between the air and the mass.
_PARTS = {"to air": 0.0, "to mass": 1.0}


class Models(NamedTuple):
    zones: list[Zone]
    week: Week
    """The forecast of gains for any moment is what the last week of excitation had then."""
    errors_k: Floats
    """An hour ahead on those days, as a mean over the zones: the models', and no change's."""


def fit_models(
    history: History, engine: Engine, settings: EnergyPlusSettings, outdoors: Outdoors
) -> Models:
    steps = np.arange(len(history.air_c))
    middles_s = (steps + 0.5 - len(steps) - RESTING_DAYS * STEPS_A_DAY) * STEP_S
    outdoor_c, sun = (
        outdoors.at(middles_s - STEP_S / 2)[0],
        fitted.sunshine(outdoors.at(middles_s)[1]),
    )
    hours = {key: getattr(settings, key) for key in ("occupied_from_h", "occupied_until_h")}
    hour = middles_s / HOUR_S % 24
    occupied = (hour >= settings.occupied_from_h) & (hour < settings.occupied_until_h)
    occupied &= working_day(middles_s, settings.first_weekday)
    ventilation = fitted.AIR_J_PER_M3_K * settings.outdoor_air_l_per_s_m2 / 1000
    zones, parts, errors_k = [], [], []
    for zone, (name, area_m2) in enumerate(zip(engine.names, engine.area_m2.tolist(), strict=True)):
        air_c = history.air_c[:, zone]
        heat, gains = (1000 * power_kw[:, zone] / area_m2 for power_kw in history[1:])
        heat += ventilation * occupied * over_steps(outdoor_c - air_c)
        sources = {part: Source(gains, 0.5, 1.5, share, True) for part, share in _PARTS.items()}
        record = Record(STEP_S, air_c, steps >= _SETTLING_STEPS, outdoor_c, heat, sources | sun)
        fit = fit_zone(record, record.trusted, fitted.SUNLIT)
        parts.append([fit.sources[part].value for part in _PARTS])
        errors_k.append(fitted.prediction_errors_k(record, fit, record.trusted, 1))
        most_gain = max(float(gains.max()), 0.0) * sum(parts[-1])
        zones.append(
            Zone(name=name, gain_w_per_m2=most_gain, **hours, **fitted.zone_keys(fit, area_m2))
        )
    week_kw = np.roll(history.gains_kw[-_WEEK_STEPS:], -RESTING_DAYS * STEPS_A_DAY, axis=0)
    to_air_kw, to_mass_kw = (week_kw * shares for shares in np.transpose(parts))
    week = Week(to_air_kw, to_mass_kw, ventilation * engine.area_m2 / 1000)
    return Models(zones, week, np.mean(errors_k, axis=0))
