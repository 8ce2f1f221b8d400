"""The EnergyPlus engine, a time step at a time.

The engine runs a whole simulation and calls back, so it gets a thread. Only one of that thread
and the caller's runs at any moment.
"""

import re
import threading
import weakref
from collections.abc import Iterator
from datetime import date, timedelta
from importlib.util import find_spec
from math import ceil
from pathlib import Path
from queue import SimpleQueue
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple, get_args

import numpy as np

from plants.building.settings import Weekday
from plants.energyplus.idf import Idf, Period, heater
from plants.energyplus.settings import EnergyPlusSettings
from plants.errors import PlantDataError
from plants.profile import Floats
from plants.text import read_text

_OFFICE = "model/RefBldgMediumOfficeNew2004_Chicago.idf"
_CHICAGO = "weather/USA_IL_Chicago-OHare.Intl.AP.725300_TMY3.epw"
_AIR = "Zone Mean Air Temperature"
_GAINS = ("Zone Total Internal Total Heating Rate", "Zone Total Internal Latent Gain Rate")
_MOST_DAYS = 364
_MOST_ERROR_LINES = 6
# While the engine warms up, a plain thermostat keeps the zones habitable.
_WARM_UP_C, _WARM_UP_W_PER_M2_K = 22.5, 10.0


def bundled(name: str) -> Path:
    spec = find_spec("pyenergyplus")
    assert spec is not None
    return Path(spec.origin or "").with_name("data") / name


def weather_file(settings: EnergyPlusSettings) -> Path:
    return Path(settings.weather) if settings.weather else bundled(_CHICAGO)


class _Reading(NamedTuple):
    air_c: Floats
    gains_w: Floats
    """Sensible, without ours, in the time step that has just ended."""


class Engine:
    """Zones with a multiplier count as one zone of that many times the area."""

    is_fixed = False  # Its state cannot be saved, so a resumed run starts again.

    def __init__(self, settings: EnergyPlusSettings, days_before: int, run_s: float) -> None:
        idf = Idf(Path(settings.idf) if settings.idf else bundled(_OFFICE))
        self.names = idf.zones
        self._session = _Session(idf, settings, _period(settings, days_before, run_s))
        self.close = weakref.finalize(self, self._session.close)
        self._reading = self._session.next_reading()
        self._copies, floor_m2 = self._session.copies, self._session.floor_m2
        self.area_m2 = floor_m2 * self._copies
        for zone in np.flatnonzero(floor_m2 <= 0):
            raise PlantDataError(f"{idf.path}: zone {self.names[zone]!r} has no floor area")

    @property
    def air_c(self) -> Floats:
        return self._reading.air_c

    @property
    def gains_kw(self) -> Floats:
        """From people, lights and equipment."""
        return self._reading.gains_w * self._copies / 1000

    def advance(self, heat_kw: Floats) -> None:
        """One time step, with this heat put into each zone's air. Negative heat cools."""
        self._session.orders.put(1000 * heat_kw / self._copies)
        self._reading = self._session.next_reading()


def _period(settings: EnergyPlusSettings, days_before: int, run_s: float) -> Period:
    days = ceil(run_s / 86_400) + 1
    if days_before + days > _MOST_DAYS:
        raise PlantDataError(
            f"run.steps: with the {days_before} days before it, the run would take "
            f"{days_before + days} days; the limit with EnergyPlus is {_MOST_DAYS}"
        )
    if settings.start_day == "02-29":
        raise PlantDataError("plant.start_day: EnergyPlus runs a year without 02-29")
    start = date.fromisoformat(f"2002-{settings.start_day}")
    weekday = get_args(Weekday)[(settings.first_weekday - days_before) % 7]
    return Period(start - timedelta(days_before), start + timedelta(days - 1), weekday)


class _Session:
    """The engine's side."""

    def __init__(self, idf: Idf, settings: EnergyPlusSettings, period: Period) -> None:
        from pyenergyplus.api import EnergyPlusAPI

        self._idf, self._weather = idf, weather_file(settings)
        self._api = EnergyPlusAPI()
        self._folder = TemporaryDirectory(prefix="dmpc-energyplus-")
        self._files = folder = Path(self._folder.name)
        (folder / "in.idf").write_text(idf.rewritten(settings, period), encoding="utf-8")
        (folder / "in.epw").write_text(read_text(self._weather, False), "ascii", "replace")
        self.orders: SimpleQueue[Floats | None] = SimpleQueue()
        self._readings: SimpleQueue[_Reading | Exception] = SimpleQueue()
        self._heaters: list[int] = []
        self._heat_w = np.zeros(len(idf.zones))
        self._stopping = False
        self._thread = threading.Thread(target=self._simulate, daemon=True)
        self._thread.start()

    def next_reading(self) -> _Reading:
        reading = self._readings.get()
        if isinstance(reading, Exception):
            self._readings.put(reading)
            raise reading
        return reading

    def close(self) -> None:
        self.orders.put(None)
        self._stopping = True
        self._thread.join()
        self._folder.cleanup()

    def _simulate(self) -> None:
        api, folder = self._api, self._files
        state = api.state_manager.new_state()
        api.runtime.set_console_output_status(state, False)
        for zone in self._idf.zones:
            for variable in (_AIR, *_GAINS):
                api.exchange.request_variable(state, variable, zone)
        api.runtime.callback_begin_zone_timestep_before_init_heat_balance(state, self._on_step)
        files = ["-d", folder, "-w", folder / "in.epw", folder / "in.idf"]
        api.runtime.run_energyplus(state, list(map(str, files)))
        api.state_manager.delete_state(state)
        said = " ".join(self._complaints()) or "it ended early, and gave no reason"
        said = said.replace(str(folder / "in.epw"), str(self._weather))
        self._readings.put(PlantDataError(f"{self._idf.path}: EnergyPlus stopped: {said}"))

    def _complaints(self) -> Iterator[str]:
        log = self._files / "eplusout.err"
        text = log.read_text(errors="replace") if log.exists() else ""
        entries = re.findall(r"\*\* +(?:Severe|Fatal) +\*\* (.*(?:\n +\*\* +~~~ +\*\*.*)*)", text)
        entries = [entry for entry in entries if "CheckWarmupConvergence" not in entry]
        for entry in entries[:_MOST_ERROR_LINES]:
            yield " ".join(re.sub(r"\*\* +~~~ +\*\*", "", entry).split()).rstrip(".") + "."

    def _on_step(self, state: Any) -> None:
        """An exception cannot pass through the engine, so it is handed over."""
        try:
            if not self._stopping and self._api.exchange.api_data_fully_ready(state):
                self._exchange(state)
        except Exception as error:
            self._readings.put(error)
            self._stopping = True
        if self._stopping:
            self._api.runtime.stop_simulation(state)

    def _exchange(self, state: Any) -> None:
        exchange = self._api.exchange
        if not self._heaters:
            self._find_handles(state)
        air_c, total_w, latent_w = np.array(
            [[exchange.get_variable_value(state, h) for h in row] for row in self._variables]
        )
        if exchange.warmup_flag(state):
            heat_w = _WARM_UP_W_PER_M2_K * self.floor_m2 * (_WARM_UP_C - air_c)
        else:
            self._readings.put(_Reading(air_c, total_w - latent_w - self._heat_w))
            if (order := self.orders.get()) is None:
                self._stopping = True
                return
            heat_w = order
        self._heat_w = heat_w
        for handle, watts in zip(self._heaters, heat_w.tolist(), strict=True):
            exchange.set_actuator_value(state, handle, watts)

    def _find_handles(self, state: Any) -> None:
        exchange, zones = self._api.exchange, self._idf.zones

        def fact(name: str) -> Floats:
            handles = [exchange.get_internal_variable_handle(state, name, zone) for zone in zones]
            return np.array([exchange.get_internal_variable_value(state, h) for h in handles])

        self._variables = [
            [exchange.get_variable_handle(state, variable, zone) for zone in zones]
            for variable in (_AIR, *_GAINS)
        ]
        self._heaters = [
            exchange.get_actuator_handle(state, "OtherEquipment", "Power Level", heater(zone))
            for zone in zones
        ]
        for zone in np.flatnonzero(np.min([*self._variables, self._heaters], axis=0) < 0):
            raise PlantDataError(
                f"{self._idf.path}: EnergyPlus offers no way to heat zone {zones[zone]!r} as a "
                "whole; a zone made of several Spaces is not supported"
            )
        self.floor_m2 = fact("Zone Floor Area")
        self.copies = fact("Zone Multiplier") * fact("Zone List Multiplier")
