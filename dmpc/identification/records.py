"""From a building's logs to each zone's record: what heated it, and when to believe it."""

from dataclasses import dataclass

import numpy as np

from dmpc.identification.logs import Logs, Signal
from dmpc.identification.response import Record, Source, over_steps
from dmpc.identification.zones import AIR_J_PER_M3_K, GAIN, occupants, significant, sunshine
from network.message import Floats, Mask
from plants.building.loads import Outdoors
from plants.building.schedule import HOUR_S, working_day
from plants.building.settings import BuildingSettings, Zone
from plants.tables.names import plain_name

NO_SCALE = "no log gives its heat or airflow, so its parameters have no scale"

_ASSUMED_SUPPLY_C = 13.0
_DESIGN_FLOW_M3_S_PER_M2 = 0.005
_LEAST_GUESSED_AREA_M2 = 10.0
# After a hole the observer needs time to find the mass's temperature again.
_SETTLING_S = 3 * HOUR_S
_MOST_NEIGHBOURS = 14
_MOSTLY = 0.8


@dataclass(frozen=True, eq=False)
class ZoneRecord:
    zone: Zone
    """What is known of it without a fit."""
    record: Record
    remarks: list[str]


class Records:
    def __init__(self, logs: Logs, plant: BuildingSettings, sun_is_known: bool) -> None:
        """`plant` starts on the logs' first day, and may list zones with their areas and hours."""
        self._logs, self._listed = logs, {plain_name(zone.name): zone for zone in plant.zones}
        self._middles_s = logs.times_s + logs.step_s / 2
        self._working = working_day(self._middles_s, plant.first_weekday)
        weather = Outdoors(plant, 0.0, float(self._middles_s[-1]))
        sun = weather.at(self._middles_s)[1]
        self._sun = sunshine(sun if sun_is_known else self._typical(sun))
        outdoor = logs.signal("outdoor")
        always = np.ones(len(logs.times_s), dtype=np.bool_)
        self._outdoor = outdoor or Signal("the weather", weather.at(logs.times_s)[0], always)

    def of(self, name: str) -> ZoneRecord | None:
        """None for a zone whose sensor never worked."""
        temperature = self._logs.signal("temperature", name)
        if temperature is None:
            return None
        remarks: list[str] = []
        zone, occupied = self._zone(name, remarks)
        inputs = [temperature, self._outdoor]
        known_w = self._known_w(name, temperature, inputs, remarks)
        sources = {GAIN: occupants(occupied), **self._sun, **self._equipment(zone, inputs)}
        real = np.logical_and.reduce([signal.real for signal in inputs])
        record = Record(
            self._logs.step_s, temperature.values, self._settled(real), self._outdoor.values,
            known_w / zone.area_m2, sources, self._neighbours(name, temperature),
        )  # fmt: skip
        return ZoneRecord(zone, record, remarks)

    def _typical(self, sun: Floats) -> Floats:
        """Another site's clouds would mislead, so each day gets the mean of all."""
        moment = np.arange(len(sun)) % round(24 * HOUR_S / self._logs.step_s)
        means = [np.bincount(moment, facade) / np.bincount(moment) for facade in sun.T]
        return np.column_stack(means)[moment]

    def _zone(self, name: str, remarks: list[str]) -> tuple[Zone, Floats]:
        listed = self._listed.get(plain_name(name), Zone(name=name))
        keys = {key: getattr(listed, key) for key in ("occupied_from_h", "occupied_until_h")}
        keys["area_m2"], flow = listed.area_m2, self._logs.signal("airflow", name)
        if "area_m2" not in listed.model_fields_set:
            if flow:
                served_m2 = np.percentile(flow.values, 99) / _DESIGN_FLOW_M3_S_PER_M2
                keys["area_m2"] = significant(max(served_m2, _LEAST_GUESSED_AREA_M2))
            remarks.append(f"its area is a guess{', from its airflow' * bool(flow)}")
        hour = self._middles_s / HOUR_S % 24
        logged = self._logs.signal("occupied", name) or self._logs.signal("occupied")
        if logged and (times := hour[self._working & logged.real & (logged.values > 0.5)]).size:
            moments, days = np.unique(times.round(6), return_counts=True)
            usual, half_h = moments[days > days.max() / 2], self._logs.step_s / HOUR_S / 2
            keys["occupied_from_h"] = max(round(float(usual[0] - half_h), 2), 0.0)
            keys["occupied_until_h"] = min(round(float(usual[-1] + half_h), 2), 24.0)
        elif "occupied_from_h" not in listed.model_fields_set:
            remarks.append("its hours are a guess")
        zone = Zone(name=name, **keys)
        scheduled = self._working & (hour >= zone.occupied_from_h) & (hour < zone.occupied_until_h)
        return zone, np.where(
            logged.real, logged.values, scheduled
        ) if logged else scheduled.astype(np.float64)

    def _known_w(
        self, name: str, temperature: Signal, inputs: list[Signal], remarks: list[str]
    ) -> Floats:
        known_w = np.zeros(len(temperature.values))
        if heat := self._logs.signal("heat", name):
            known_w += 1000 * heat.values
            inputs.append(heat)
        if flow := self._logs.signal("airflow", name):
            supply = self._own_supply(name) or self._logs.signal("supply")
            inputs += [flow, supply] if supply else [flow]
            if supply is None:
                remarks.append(f"its supply air is taken to be {_ASSUMED_SUPPLY_C:g} °C")
            lift_k = (supply.values if supply else _ASSUMED_SUPPLY_C) - temperature.values
            known_w += AIR_J_PER_M3_K * np.maximum(flow.values, 0) * over_steps(lift_k)
        if not (heat or flow):
            remarks.append(NO_SCALE)
        return known_w

    def _own_supply(self, name: str) -> Signal | None:
        own, shared = self._logs.signal("supply", name), self._logs.signal("supply")
        return own if own and (not shared or own.real.sum() > _MOSTLY * shared.real.sum()) else None

    def _equipment(self, zone: Zone, inputs: list[Signal]) -> dict[str, Source]:
        """Coils and radiators of unknown size, and the zone's share of a common cooling."""
        signals = {kind: self._logs.signal(kind, zone.name) for kind in ("valve", "radiator")}
        if self._own_supply(zone.name):  # It is measured after the coil.
            signals["valve"] = None
        sources = {}
        for kind, signal in signals.items():
            if signal and signal.values.any():
                sources[kind] = Source(signal.values, usual=30.0, most=500.0)
                inputs.append(signal)
        cooling = self._logs.signal("cooling", zone.name) or self._logs.signal("cooling")
        if cooling and cooling.values.any() and not self._logs.signal("airflow", zone.name):
            usual = (
                1.0 if cooling is not self._logs.signal("cooling") else 1 / len(self._logs.zones)
            )
            per_m2 = -1000 * cooling.values / zone.area_m2
            sources["cooling"] = Source(per_m2, usual, most=1.1, expected=True)
            inputs.append(cooling)
        return sources

    def _neighbours(self, name: str, own: Signal) -> dict[str, Floats]:
        """The zones that move most like this one."""
        others = {
            other: signal.values
            for other in self._logs.zones.values()
            if other != name
            and (signal := self._logs.signal("temperature", other))
            and signal.real[own.real].sum() > _MOSTLY * own.real.sum()
        }
        nearest = sorted(others, key=lambda other: np.std(others[other] - own.values))
        return {other: others[other] for other in nearest[:_MOST_NEIGHBOURS]}

    def _settled(self, real: Mask) -> Mask:
        """A hole costs as long again as it lasted, up to the time that the observer needs."""
        trusted, most = real.copy(), round(_SETTLING_S / self._logs.step_s)
        edges = np.flatnonzero(np.diff(np.concatenate([[True], real, [True]])))
        for start, stop in zip(edges[::2], edges[1::2], strict=True):
            trusted[stop : stop + min(stop - start, most)] = False
        trusted[:most] = False
        return trusted
