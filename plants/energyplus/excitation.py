"""The days before a run: each zone is stirred on its own, and then brought back to rest."""

from typing import NamedTuple

import numpy as np

from plants.energyplus.additions import TIME_STEP_S
from plants.energyplus.engine import Engine
from plants.energyplus.settings import EnergyPlusSettings
from plants.profile import Floats

STEP_S = 900.0
STEPS_A_DAY = 96
RESTING_DAYS = 1

# A slow loop, since it acts only once a step. The seed is fixed: all runs get the same models.
_GAIN_W_PER_M2_K, _RESET_W_PER_M2_K = 4.0, 2.0
_JOLT_W_PER_M2, _SETPOINT_STEPS, _BEYOND_BAND_K = 8.0, 16, 2.0


class History(NamedTuple):
    """(steps, zones): temperatures at each step's start, and powers over it."""

    air_c: Floats
    heat_kw: Floats
    gains_kw: Floats


def excite(engine: Engine, settings: EnergyPlusSettings) -> History:
    """Of the days of excitation. The engine is left at the run's start."""
    comfort, zones = settings.comfort, len(engine.names)
    steps, draw = settings.excitation_days * STEPS_A_DAY, np.random.default_rng(0)
    integral, rows = np.zeros(zones), []
    for step in range(steps + RESTING_DAYS * STEPS_A_DAY):
        air_c, stirring = engine.air_c, step < steps
        if not stirring:
            setpoint = np.full(zones, (comfort.lower_c + comfort.upper_c) / 2)
        elif step % _SETPOINT_STEPS == 0:
            span = comfort.lower_c - _BEYOND_BAND_K, comfort.upper_c + _BEYOND_BAND_K
            setpoint = draw.uniform(*span, zones)
        integral += _RESET_W_PER_M2_K * (setpoint - air_c)
        jolt = stirring * _JOLT_W_PER_M2 * draw.uniform(-1, 1, zones)
        heat_kw = (_GAIN_W_PER_M2_K * (setpoint - air_c) + integral + jolt) * engine.area_m2 / 1000
        gains_kw = []
        for _ in range(round(STEP_S / TIME_STEP_S)):
            engine.advance(heat_kw)
            gains_kw.append(engine.gains_kw)
        rows.append((air_c, heat_kw, np.mean(gains_kw, axis=0)))
    return History(*np.array(rows[:steps]).transpose(1, 0, 2))
