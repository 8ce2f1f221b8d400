"""A user's IDF with its HVAC taken out, and a heat source of ours in each conditioned zone."""

import re
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import NamedTuple

from plants.energyplus.settings import EnergyPlusSettings
from plants.errors import PlantDataError
from plants.text import read_text

TIME_STEP_S = 60.0

# Classes that begin so make up the HVAC, the water and power systems, or act on them.
_SYSTEMS = (
    "airconditioner", "airloophvac", "airterminal", "availabilitymanager", "boiler", "branch",
    "centralheatpump", "chiller", "coil", "condenser", "connector", "controller", "coolingtower",
    "dehumidifier", "demandmanager", "district", "duct", "electricloadcenter",
    "energymanagementsystem", "evaporative", "externalinterface", "fan", "faultmodel",
    "fluidcooler", "generator", "groundheatexchanger", "headeredpumps", "heatexchanger", "heatpump",
    "humidifier", "hvactemplate", "loadprofile", "nodelist", "outdoorair", "photovoltaic", "pipe",
    "plant", "pump", "pythonplugin", "refrigeration", "setpointmanager", "sizing", "solarcollector",
    "spacehvac", "temperingvalve", "thermalstorage", "thermostatsetpoint", "unitarysystem",
    "waterheater", "wateruse", "zonecontrol", "zonehvac", "zoneterminalunitlist",
)  # fmt: skip
# These say what to simulate and to report, which is ours to say.
_RUN = (
    "componentcost", "environmentalimpact", "fuelfactors", "lifecyclecost", "meter", "output",
    "performanceprecisiontradeoffs", "runperiod", "simulationcontrol", "timestep", "utilitycost",
)  # fmt: skip
# The days before the run settle the mass, so the engine's own warm-up need not.
_WARM_UP_FIELD, _WARM_UP_DAYS = 7, ("2", "1")
# Fields that name a file beside the IDF, which the engine would seek beside our copy.
_FILE_FIELDS = {"schedule:file": 3, "schedule:file:shading": 1, "construction:windowdatafile": 2}


class _Object(NamedTuple):
    fields: list[str]
    """The class comes first."""
    text: str

    @property
    def kind(self) -> str:
        return self.fields[0].lower()


@dataclass(frozen=True)
class Period:
    first: date
    last: date
    first_weekday: str


class Idf:
    def __init__(self, path: Path) -> None:
        self.path = path
        *texts, self._tail = re.sub("!.*", "", read_text(path)).split(";")
        self._objects = [_Object([f.strip() for f in text.split(",")], text) for text in texts]
        zones = {o.fields[1].lower(): o.fields[1] for o in self._of("zone")}
        if not zones:
            raise PlantDataError(f"{path}: it has no Zone, so it is no IDF of a building")
        if self._tail.strip():
            line = "".join(texts).count("\n") + self._tail.rstrip().count("\n") + 1
            raise PlantDataError(f"{path}: line {line}: the last object has no semicolon")
        lists = {o.fields[1].lower(): o.fields[2:] for o in self._of("zonelist")}
        served = [name for o in self._of("zonecontrol:thermostat") for name in o.fields[2:3]]
        served += [o.fields[1] for o in self._objects if o.kind.startswith("hvactemplate:zone:")]
        named = {zone.lower() for name in served for zone in lists.get(name.lower(), [name])}
        self.zones = [name for key, name in zones.items() if key in named or not named]
        """Those with a thermostat; or all, if none has one."""

    def rewritten(self, settings: EnergyPlusSettings, period: Period) -> str:
        """What is kept stays on its line, so that the engine's messages fit the user's file."""
        kept = "".join(map(self._kept, self._objects))
        first, last = period.first, period.last
        hours = [
            f"Until: {int(hour):02}:{int(hour % 1 * 60):02}, {value}"
            for hour, value in {
                24.0: 0,
                settings.occupied_until_h: 1,
                settings.occupied_from_h: 0,
            }.items()
            if hour > 0
        ]
        added = [
            "SimulationControl, No, No, No, No, Yes",
            f"Timestep, {3600 / TIME_STEP_S:.0f}",
            f"RunPeriod, dmpc, {first.month}, {first.day}, , {last.month}, {last.day}, , "
            f"{period.first_weekday}, No, No, No, Yes, Yes",
            "Schedule:Constant, dmpc always, , 1",
            "Schedule:Compact, dmpc occupied, , Through: 12/31, For: Weekdays, "
            f"{', '.join(sorted(hours))}, For: AllOtherDays, Until: 24:00, 0",
        ]
        for zone in self.zones:
            added += [
                f"OtherEquipment, {heater(zone)}, None, {zone}, dmpc always, EquipmentLevel, 0",
                f"ZoneVentilation:DesignFlowRate, dmpc air {zone}, {zone}, dmpc occupied, "
                f"Flow/Area, , {settings.outdoor_air_l_per_s_m2 / 1000}",
            ]
        return kept + "\n" + "".join(f"{text};\n" for text in added)

    def _of(self, kind: str) -> list[_Object]:
        return [o for o in self._objects if o.kind == kind and len(o.fields) > 1]

    def _kept(self, entry: _Object) -> str:
        newlines = "\n" * entry.text.count("\n")
        if entry.kind.startswith((*_SYSTEMS, *_RUN)):
            return newlines
        if entry.kind == "building":
            fields = (entry.fields + [""] * _WARM_UP_FIELD)[:_WARM_UP_FIELD]
            return f"{newlines}{','.join((*fields, *_WARM_UP_DAYS))};"
        if (place := _FILE_FIELDS.get(entry.kind, len(entry.fields))) < len(entry.fields):
            fields = list(entry.fields)
            fields[place] = str(self.path.parent / fields[place].replace("\\", "/"))
            return f"{newlines}{','.join(fields)};"
        return f"{entry.text};"


def heater(zone: str) -> str:
    return f"dmpc heat {zone}"
