"""The zones' temperature sensors, with their noise and their faults."""

from dataclasses import dataclass

import numpy as np

from plants.building.settings import BuildingSettings, SensorFault
from plants.errors import PlantDataError
from plants.weather import Floats

_NOISE_STREAM, _FAULT_STREAM = 0, 2
_DAY_S = 86_400.0


@dataclass
class _Spell:
    zone: int
    start_s: float
    end_s: float
    reading: float | None
    """What the sensor shows meanwhile. None until a stuck one has stuck."""


class Sensors:
    def __init__(self, settings: BuildingSettings, names: list[str], seed: int) -> None:
        self._noise_k = 0.0 if settings.perfect_model else settings.uncertainty.sensor_noise_k
        self._random = np.random.default_rng([seed, _NOISE_STREAM])
        self._spells = [
            _resolve(fault, index, names, seed)
            for index, fault in enumerate(settings.sensor_faults)
        ]
        self._read_at_s = -1.0

    def read(self, time_s: float, air_c: Floats) -> Floats:
        """Asking again at the same time gives the same readings. A missing one is NaN."""
        if time_s != self._read_at_s:
            readings = air_c + self._noise_k * self._random.standard_normal(len(air_c))
            for spell in self._spells:
                if spell.start_s <= time_s < spell.end_s:
                    if spell.reading is None:
                        spell.reading = readings[spell.zone]
                    readings[spell.zone] = spell.reading
            self._read_at_s, self._readings = time_s, readings
        return self._readings


def _resolve(fault: SensorFault, index: int, names: list[str], seed: int) -> _Spell:
    draw = np.random.default_rng([seed, _FAULT_STREAM, index])
    start_s, zone = draw.uniform(0, _DAY_S), int(draw.integers(len(names)))
    if fault.zone is not None:
        if fault.zone not in names:
            raise PlantDataError(
                f"plant.sensor_faults[{index}].zone: no zone is named {fault.zone!r}; "
                f"the first is {names[0]!r}"
            )
        zone = names.index(fault.zone)
    if fault.start_s is not None:
        start_s = fault.start_s
    reading = np.nan if fault.kind == "missing" else None
    return _Spell(zone, start_s, start_s + fault.duration_s, reading)
