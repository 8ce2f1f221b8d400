"""The building in time, with EnergyPlus in place of our equations."""

from typing import NamedTuple

import numpy as np

from plants.building.loads import LoadModel
from plants.building.series import Window
from plants.building.settings import BuildingSettings
from plants.building.simulator import Building
from plants.energyplus.engine import Engine
from plants.energyplus.excitation import STEP_S
from plants.profile import Floats


class Week(NamedTuple):
    """What a zone can expect in each step of the excitation's length, from the run's start."""

    to_air_kw: Floats
    to_mass_kw: Floats
    ventilation_kw_per_k: Floats
    """For each zone, while it is occupied."""


class _ExpectedLoads(LoadModel):
    week: Week

    def _gains_kw(self, times_s: Floats, outdoor_c: Floats) -> tuple[Floats, Floats]:
        week, comfort = self.week, self._settings.comfort
        steps = (times_s // STEP_S).astype(np.int64) % len(week.to_air_kw)
        lift_k = outdoor_c[:, None] - (comfort.lower_c + comfort.upper_c) / 2
        aired_kw = self._schedule.occupied(times_s) * week.ventilation_kw_per_k * lift_k
        return week.to_air_kw[steps] + week.to_mass_kw[steps] + aired_kw, week.to_mass_kw[steps]


class EnergyPlusBuilding(Building):
    """Its `zones` and `loads` are the fitted ones: what the controllers believe, and no more."""

    def __init__(
        self,
        settings: BuildingSettings,
        step_s: float,
        span_s: float,
        seed: int,
        run_s: float,
        *,
        engine: Engine,
        week: Week,
    ) -> None:
        self.engine, self._week = engine, week
        super().__init__(settings, step_s, span_s, seed, run_s)
        self._show_air()

    def _load_model(self, window: Window, seed: int) -> LoadModel:
        loads = _ExpectedLoads(
            self.settings, self.zones, self.schedule, window.span_s, seed, run_s=window.run_s
        )
        loads.week = self._week
        return loads

    def _move(self, heat_kw: Floats) -> None:
        self.engine.advance(heat_kw)
        self._show_air()

    def _show_air(self) -> None:
        self._state = np.append(self.engine.air_c, np.full(len(self.zones), np.nan))
