"""What is done with a user's building, whether it is written as an IDF or as epJSON.

Its HVAC is taken out, and each conditioned zone gets a heat source of ours.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from plants.energyplus.additions import Addition
from plants.errors import PlantDataError
from plants.tables.names import listed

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
# EnergyPlus counts these among the loads, but they heat or cool with energy that nobody pays for.
_UNMETERED = ("zonebaseboard", "zonecooltower", "swimmingpool")
_ACTING_ON_ZONES = ("refrigeration", "energymanagementsystem:actuator", "pythonplugin:instance")
_OWN_VENTILATION = ("zoneventilation", "zoneearthtube", "zonethermalchimney")
_NOTED_CLASSES: dict[tuple[str, ...], str] = {
    _UNMETERED: "removed with the HVAC, for they would heat or cool for free",
    _ACTING_ON_ZONES: "removed with the HVAC, though they may act on the zones",
    _OWN_VENTILATION: "kept, so their air comes at no cost, beside plant.outdoor_air_l_per_s_m2",
}
_FLOATING = "with no thermostat, these zones are not controlled and their comfort is not counted"
_MOST_NAMED = 40


class Field(NamedTuple):
    place: int
    """In an IDF's object, whose class is at 0."""
    key: str
    """In epJSON."""


_THERMOSTATS = (
    "zonecontrol:thermostat",
    "zonecontrol:thermostat:stageddualsetpoint",
    "zonecontrol:thermostat:thermalcomfort",
)
_PLENUMS = ("airloophvac:returnplenum", "airloophvac:supplyplenum")

FILE_FIELDS = {
    "schedule:file": Field(3, "file_name"),
    "schedule:file:shading": Field(1, "file_name"),
    "construction:windowdatafile": Field(2, "file_name"),
}
"""Those that name a file beside the user's, which the engine would seek beside our copy."""


class BuildingFile(ABC):
    """Classes are named in lower case."""

    layout: str
    suffix: str
    """By which the engine knows the layout."""

    def __init__(self, path: Path, kinds: Iterable[str]) -> None:
        self.path = path
        self._kinds = {kind.lower(): kind for kind in kinds}
        self._all_zones = {name.lower(): name for name in self._names("zone")}
        if not self._all_zones:
            raise PlantDataError(f"{path}: it has no Zone, so it is no {self.layout} of a building")
        lists = self._zone_lists()
        served = {
            zone.lower() for name in self._served() for zone in lists.get(name.lower(), [name])
        }
        with_thermostat = [name for key, name in self._all_zones.items() if key in served]
        self.zones = with_thermostat or list(self._all_zones.values())
        """Those that are controlled."""

    @property
    def version(self) -> str | None:
        """Of EnergyPlus, such as "9.5", if the file says."""
        stated = self._values("version", Field(1, "version_identifier"))
        return ".".join(stated[0].split(".")[:2]) if stated else None

    @property
    def uncontrolled(self) -> list[str]:
        """The other zones, but for the plenums, which are not rooms."""
        plenums = [name for kind in _PLENUMS for name in self._values(kind, Field(2, "zone_name"))]
        known = {name.lower() for name in (*self.zones, *plenums)}
        return [name for key, name in self._all_zones.items() if key not in known]

    def notes(self) -> list[str]:
        """What a user might not expect of the building as it is run."""
        found = {_FLOATING: listed(self.uncontrolled, _MOST_NAMED)}
        for beginnings, what in _NOTED_CLASSES.items():
            found[what] = ", ".join(self._objects(beginnings))
        return [f"{what}: {names}" for what, names in found.items() if names]

    @abstractmethod
    def rewritten(self, added: list[Addition]) -> str:
        """The text for the engine: what `is_removed` is gone, and these are added."""

    @abstractmethod
    def _names(self, kind: str) -> list[str]:
        """Of each object of a class."""

    @abstractmethod
    def _values(self, kind: str, field: Field) -> list[str]:
        """From each object of a class in which the field is not blank."""

    @abstractmethod
    def _zone_lists(self) -> dict[str, list[str]]:
        """By their names in lower case."""

    def _beside(self, name: str) -> str:
        return str(self.path.parent / name.replace("\\", "/"))

    def _served(self) -> list[str]:
        """The zones and lists of zones that the file gives a thermostat."""
        fields = dict.fromkeys(_THERMOSTATS, Field(2, "zone_or_zonelist_name"))
        templates = (kind for kind in self._kinds if kind.startswith("hvactemplate:zone:"))
        fields |= dict.fromkeys(templates, Field(1, "zone_name"))
        return [name for kind, field in fields.items() for name in self._values(kind, field)]

    def _objects(self, beginnings: tuple[str, ...]) -> list[str]:
        """Each class that begins so, with the names of its objects."""
        return [
            f"{spelled} {listed(names, 5)}"
            for kind, spelled in self._kinds.items()
            if kind.startswith(beginnings) and (names := self._names(kind))
        ]


def is_removed(kind: str) -> bool:
    return kind.lower().startswith((*_SYSTEMS, *_UNMETERED, *_RUN))
