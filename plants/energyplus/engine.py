"""The EnergyPlus engine, a time step at a time.

The engine runs a whole simulation and calls back, so it gets a thread. Only one of that thread
and the caller's runs at any moment.
"""

import logging
import re
import threading
import weakref
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from queue import SimpleQueue
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np

from plants.energyplus.additions import additions, heater
from plants.energyplus.building_file import BuildingFile
from plants.energyplus.files import read_building
from plants.energyplus.settings import EnergyPlusSettings
from plants.energyplus.weather import engine_epw, period_of, read_engine_weather
from plants.errors import PlantDataError
from plants.profile import Floats

logger = logging.getLogger("dmpc")

_OFFICE = "model/RefBldgMediumOfficeNew2004_Chicago.idf"
_CHICAGO = "weather/USA_IL_Chicago-OHare.Intl.AP.725300_TMY3.epw"
_AIR = "Zone Mean Air Temperature"
_OUTDOORS = ("Site Outdoor Air Drybulb Temperature", "Environment")
_GAINS = ("Zone Total Internal Total Heating Rate", "Zone Total Internal Latent Gain Rate")
_MOST_ERROR_LINES = 6
# While the engine warms up, a plain thermostat keeps the zones habitable.
_WARM_UP_C, _WARM_UP_W_PER_M2_K = 22.5, 10.0


def bundled(name: str) -> Path:
    spec = find_spec("pyenergyplus")
    assert spec is not None
    return Path(spec.origin or "").with_name("data") / name


def weather_file(settings: EnergyPlusSettings) -> Path:
    return Path(settings.weather) if settings.weather else bundled(_CHICAGO)


def _versions(building: BuildingFile) -> tuple[tuple[int, int], tuple[int, int]]:
    """The file's and the engine's. A file that states none is taken to suit."""
    from pyenergyplus.func import EnergyPlusVersion

    engine = EnergyPlusVersion()
    ours = engine.ep_version_major, engine.ep_version_minor
    stated = re.fullmatch(r"(\d+)(?:\.(\d+))?", building.version or "")
    return (int(stated[1]), int(stated[2] or 0)) if stated else ours, ours


def _version_advice(building: BuildingFile) -> str | None:
    theirs, ours = _versions(building)
    differs = "it is written for EnergyPlus {}.{}, and the engine is {}.{}".format(*theirs, *ours)
    if theirs >= ours:
        return f"{differs}, which knows nothing that was added since" if theirs > ours else None
    update = "update it with IDFVersionUpdater, from the PreProcess folder of an EnergyPlus install"
    if building.layout != "IDF":
        update = f"turn it into an IDF with ConvertInputFormat of that version, and {update}"
    return f"{differs}; {update}"


def _failure(building: BuildingFile, said: str) -> PlantDataError:
    """Fields move between versions, so an old file's version is the likely cause."""
    theirs, ours = _versions(building)
    cause = f"EnergyPlus stopped: {said}"
    if theirs < ours:
        cause = f"{_version_advice(building)}. As it is, {cause}"
    elif theirs > ours:
        cause = f"{cause} Also, {_version_advice(building)}."
    return PlantDataError(f"{building.path}: {cause}")


class _Reading(NamedTuple):
    outdoor_c: float
    air_c: Floats
    gains_w: Floats
    """Sensible, without ours, in the time step that has just ended."""


class Engine:
    """Zones with a multiplier count as one zone of that many times the area."""

    is_fixed = False  # Its state cannot be saved, so a resumed run starts again.

    def __init__(self, settings: EnergyPlusSettings, days_before: int, run_s: float) -> None:
        building = read_building(Path(settings.idf) if settings.idf else bundled(_OFFICE))
        self.names = building.zones
        weather = read_engine_weather(weather_file(settings))
        period = period_of(settings, weather.weather, days_before, run_s)
        rewritten = building.rewritten(additions(building.zones, settings, period))
        epw = engine_epw(weather, period)
        self._session = _Session(building, rewritten, weather_file(settings), epw)
        self.close = weakref.finalize(self, self._session.close)
        self._reading = self._session.next_reading()
        self._copies, floor_m2 = self._session.copies, self._session.floor_m2
        self.area_m2 = floor_m2 * self._copies
        for zone in np.flatnonzero(floor_m2 <= 0):
            raise PlantDataError(f"{building.path}: zone {self.names[zone]!r} has no floor area")
        for note in filter(None, [_version_advice(building), *building.notes()]):
            logger.warning("%s: %s", building.path, note)

    @property
    def outdoor_c(self) -> float:
        """As the engine has it, which should be as the forecasts have it."""
        return self._reading.outdoor_c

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


class _Session:
    """The engine's side."""

    def __init__(self, building: BuildingFile, rewritten: str, weather: Path, epw: str) -> None:
        from pyenergyplus.api import EnergyPlusAPI

        self._building, self._weather = building, weather
        self._api = EnergyPlusAPI()
        self._folder = TemporaryDirectory(prefix="dmpc-energyplus-")
        self._files = folder = Path(self._folder.name)
        self._input = folder / f"in{building.suffix}"
        self._input.write_text(rewritten, encoding="utf-8")
        (folder / "in.epw").write_text(epw, "ascii", "replace")
        self.orders: SimpleQueue[Floats | None] = SimpleQueue()
        self._readings: SimpleQueue[_Reading | Exception] = SimpleQueue()
        self._heaters: list[int] = []
        self._heat_w = np.zeros(len(building.zones))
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
        for zone in self._building.zones:
            for variable in (_AIR, *_GAINS):
                api.exchange.request_variable(state, variable, zone)
        api.exchange.request_variable(state, *_OUTDOORS)
        api.runtime.callback_begin_zone_timestep_before_init_heat_balance(state, self._on_step)
        files = ["-d", folder, "-w", folder / "in.epw", self._input]
        api.runtime.run_energyplus(state, list(map(str, files)))
        api.state_manager.delete_state(state)
        said = " ".join(self._complaints()) or "it ended early, and gave no reason"
        said = said.replace(str(folder / "in.epw"), str(self._weather))
        self._readings.put(_failure(self._building, said))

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
            outdoor_c = exchange.get_variable_value(state, self._outdoors)
            self._readings.put(_Reading(outdoor_c, air_c, total_w - latent_w - self._heat_w))
            if (order := self.orders.get()) is None:
                self._stopping = True
                return
            heat_w = order
        self._heat_w = heat_w
        for handle, watts in zip(self._heaters, heat_w.tolist(), strict=True):
            exchange.set_actuator_value(state, handle, watts)

    def _find_handles(self, state: Any) -> None:
        exchange, zones = self._api.exchange, self._building.zones

        def fact(name: str) -> Floats:
            handles = [exchange.get_internal_variable_handle(state, name, zone) for zone in zones]
            return np.array([exchange.get_internal_variable_value(state, h) for h in handles])

        self._outdoors = exchange.get_variable_handle(state, *_OUTDOORS)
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
                f"{self._building.path}: EnergyPlus offers no way to heat zone {zones[zone]!r} "
                "as a whole; a zone made of several Spaces is not supported"
            )
        self.floor_m2 = fact("Zone Floor Area")
        self.copies = fact("Zone Multiplier") * fact("Zone List Multiplier")
