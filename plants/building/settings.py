"""The `[plant]` table of a building scenario. The defaults are made up, not measured."""

import re
from datetime import date
from typing import Annotated, Literal, Self, get_args

from pydantic import Field, field_validator, model_validator

from plants.limits import MOST_ZONES
from plants.settings import PlantSettings, Table, distinct_names
from plants.tables.options import FileOptions

Facade = Literal["north", "east", "south", "west", "core"]
Weekday = Literal["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]
FittedKey = Literal[
    "air_kj_per_m2_k", "mass_kj_per_m2_k", "outdoors_w_per_m2_k", "mass_w_per_m2_k",
    "gain_w_per_m2", "aperture_m2",
]  # fmt: skip
Hour = Annotated[float, Field(ge=0, le=24)]
Celsius = Annotated[float, Field(ge=-20, le=50)]


class Comfort(Table):
    lower_c: Celsius = 21.0
    """The band's lower edge while a zone is occupied."""
    upper_c: Celsius = 24.0
    """Its upper edge."""
    setback_lower_c: Celsius = 17.0
    """The lower edge at night and at weekends."""
    setback_upper_c: Celsius = 28.0
    """The upper edge then."""

    @model_validator(mode="after")
    def _nested(self) -> Self:
        self._require_order("setback_lower_c", "lower_c", "upper_c", "setback_upper_c")
        return self


class Tariff(Table):
    off_peak_per_kwh: float = Field(0.10, ge=0)
    """The price of electricity outside the peak."""
    peak_per_kwh: float = Field(0.25, ge=0)
    """Its price in the peak, on working days."""
    peak_start_h: Hour = 12.0
    """The hour at which the peak begins."""
    peak_end_h: Hour = 18.0
    """The hour at which it ends."""
    peak_charge_per_kw: float = Field(0.0, ge=0)
    """Charged once, on the run's highest power. Only the nonlinear MPC plans for it."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        self._require_order("peak_start_h", "peak_end_h")
        return self


class Equipment(Table):
    cooling_cop: float = Field(3.5, gt=0)
    """Cooling delivered for each unit of electricity."""
    reheat_efficiency: float = Field(1.0, gt=0)
    """Heat delivered for each unit of electricity: 1 for a resistance coil."""
    fan_w_per_m2: float = Field(2.5, ge=0)
    """The supply fan, which runs while any zone is occupied, and else cycles with the coils."""
    cooling_oversize: float = Field(1.4, gt=0)
    """The air handler's capacity over the sum of the zones' design loads."""
    reheat_w_per_m2: float = Field(110.0, ge=0)
    """The capacity of each zone's coil."""


class Uncertainty(Table):
    sensor_noise_k: float = Field(0.05, ge=0)
    """The standard deviation of a temperature reading."""
    outdoor_error_k: float = Field(1.0, ge=0)
    """That of the outdoor temperature's forecast."""
    sun_error: float = Field(0.15, ge=0)
    """That of the sun's forecast, as a share."""
    gain_error: float = Field(0.15, ge=0)
    """That of each zone's forecast of people and equipment, as a share."""


class Zone(Table):
    name: str = Field(min_length=1)
    """Its name in results."""
    area_m2: float = Field(100.0, ge=0.1, le=1e6)
    """Floor area."""
    facade: Facade = "core"
    """Where its windows face; `core` has none."""
    window_share: float = Field(0.35, ge=0, le=1)
    """The glazed share of its outside wall."""
    gain_w_per_m2: float = Field(20.0, ge=0)
    """People, lights and equipment while occupied."""
    air_kj_per_m2_k: float = Field(45.0, ge=3)
    """The heat capacity of its air and furniture."""
    mass_kj_per_m2_k: float = Field(200.0, ge=10)
    """That of its floor and walls."""
    occupied_from_h: Hour = 8.0
    """When people arrive on working days."""
    occupied_until_h: Hour = 18.0
    """When they leave."""
    neighbours: list[str] = Field([])
    """The zones that it shares a wall with. Naming a pair once is enough."""
    walls_w_per_k: dict[str, Annotated[float, Field(ge=0, le=1e6)]] = Field({})
    """The conductance to other zones, by name, where it is known."""
    outdoors_w_per_m2_k: float | None = Field(None, gt=0, le=100, examples=[1.2])
    """The conductance to outdoors, fresh air included. Unset, it follows from the facade."""
    mass_w_per_m2_k: float = Field(9.0, gt=0, le=100)
    """The conductance between its air and its mass."""
    aperture_m2: float | None = Field(None, ge=0, examples=[6.0])
    """Its windows' area times their transmittance. Unset, it follows from the facade."""
    undetermined: list[FittedKey] = Field([])
    """The keys that `dmpc identify` could not determine from the logs. A run names them."""

    @field_validator("facade", mode="before")
    @classmethod
    def _in_any_case(cls, given: object) -> object:
        return given.strip().lower() if isinstance(given, str) else given

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        self._require_order("occupied_from_h", "occupied_until_h")
        return self


class SensorFault(Table):
    kind: Literal["stuck", "missing"]
    """A `stuck` sensor repeats its last reading; a `missing` one gives none."""
    zone: str | None = Field(None, examples=["west-1"])
    """The zone's name. Unset, the seed picks one."""
    start_s: float | None = Field(None, ge=0, examples=[36000.0])
    """From the start of the run. Unset, the seed picks a time in the first day."""
    duration_s: float = Field(3600.0, gt=0)
    """How long it lasts."""


class BuildingSettings(PlantSettings):
    kind: str = "building"
    """The kind of plant."""
    size: int = Field(15, ge=1, le=MOST_ZONES)
    """How many unlike zones to make up, five to a floor. Unused if `zones` lists any."""
    layout_seed: int = Field(0, ge=0)
    """Seeds the made-up zones. The run's seed changes only noise and faults."""
    weather: str | None = Field(None, examples=["site.epw"])
    """An EPW, TMY3 or NSRDB file. Unset, the Greensboro year that pvlib ships."""
    prices: str | None = Field(None, examples=["prices.csv"])
    """A table of electricity prices in time, in place of the tariff's two."""
    loads: str | None = Field(None, examples=["loads.csv"])
    """A table of zones' internal gains in time, in place of their schedules."""
    start_day: str = "07-15"
    """Month and day. The run starts at midnight, local standard time."""
    start_weekday: Weekday = "tuesday"
    """Offices are empty on Saturdays and Sundays."""
    initial_c: Celsius = 23.0
    """The temperature of all air and mass at the start."""
    perfect_model: bool = False
    """Makes the plant the controller's model: no mass, neighbours, noise or forecast error."""
    comfort: Comfort = Comfort()
    tariff: Tariff = Tariff()
    equipment: Equipment = Equipment()
    uncertainty: Uncertainty = Uncertainty()
    files: FileOptions = FileOptions()
    zones: list[Zone] = Field(
        [], max_length=MOST_ZONES, examples=[{"name": "lobby", "facade": "south"}]
    )
    """Your own zones, in place of made-up ones. Or name their table: `zones = "zones.csv"`."""
    sensor_faults: list[SensorFault] = Field([], examples=[{"kind": "stuck"}])
    """Faults of the zones' temperature sensors."""

    @property
    def fixed_by(self) -> str | None:
        return "zones" if self.zones else None

    @property
    def first_weekday(self) -> int:
        """From 0 for Monday."""
        return get_args(Weekday).index(self.start_weekday)

    @field_validator("start_weekday", mode="before")
    @classmethod
    def _in_any_case(cls, given: object) -> object:
        """`Monday`, `MONDAY` and `Mon` are all `monday`."""
        word = given.strip().lower() if isinstance(given, str) else ""
        return next((day for day in get_args(Weekday) if word in (day, day[:3])), given)

    @field_validator("start_day")
    @classmethod
    def _is_a_day(cls, text: str) -> str:
        try:
            if not re.fullmatch(r"\d\d-\d\d", text):
                raise ValueError
            date.fromisoformat(f"2004-{text}")
        except ValueError:
            raise ValueError(f'{text!r} is not a month and a day, such as "07-15"') from None
        return text

    @field_validator("zones")
    @classmethod
    def _names_match(cls, zones: list[Zone]) -> list[Zone]:
        names = distinct_names("zones", (zone.name for zone in zones))
        for zone in zones:
            for name in (*zone.neighbours, *zone.walls_w_per_k):
                if name not in names or name == zone.name:
                    raise ValueError(f"{zone.name!r} names an unknown neighbour, {name!r}")
        return zones


class Air(Table):
    configuration: Literal["vav", "dual-duct"] = "vav"
    """`vav` boxes with reheat, or a `dual-duct` system that mixes hot and cold air at each zone."""
    coldest_c: Celsius = 12.0
    """The coldest air that the cooling coil makes."""
    hottest_c: Celsius = 35.0
    """The hottest that a heating coil makes."""
    least_flow_share: float = Field(0.2, gt=0, le=1)
    """`vav`: the least flow to an occupied zone, as a share of its design flow."""
    idle_flow_share: float = Field(0.01, gt=0, le=1)
    """The least flow at other times."""
    least_outdoor_share: float = Field(0.15, ge=0, le=1)
    """The least share of the supply that is outdoor air."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        self._require_order("coldest_c", "hottest_c")
        self._require_order("idle_flow_share", "least_flow_share")
        return self


class AirBuildingSettings(BuildingSettings):
    kind: str = "air-system"
    """The kind of plant."""
    air: Air = Air()
