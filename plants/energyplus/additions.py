"""The objects that dmpc puts into a building: what to simulate, its heat and its ventilation."""

from datetime import date
from typing import NamedTuple, get_args

from plants.building.settings import Weekday
from plants.energyplus.settings import EnergyPlusSettings

TIME_STEP_S = 60.0
WARM_UP_DAYS = {"maximum_number_of_warmup_days": 2, "minimum_number_of_warmup_days": 1}
"""The days before the run settle the mass, so the engine's own warm-up need not."""

_ZONE = "zone_or_zonelist_or_space_or_spacelist_name"
_ALWAYS, _OCCUPIED = "dmpc always", "dmpc occupied"


class Period(NamedTuple):
    """The days to simulate, in years that give them the weekdays of the scenario."""

    first: date
    last: date


class Addition(NamedTuple):
    kind: str
    name: str | None
    """None for a class whose objects have no names."""
    fields: dict[str, str | float | list[str] | None]
    """By their keys in epJSON, and in their order in an IDF. None leaves one blank."""


def heater(zone: str) -> str:
    return f"dmpc heat {zone}"


def additions(zones: list[str], settings: EnergyPlusSettings, period: Period) -> list[Addition]:
    added = [*_what_to_simulate(period), *_schedules(settings)]
    for zone in zones:
        heat = Addition(
            "OtherEquipment",
            heater(zone),
            {
                "fuel_type": "None",
                _ZONE: zone,
                "schedule_name": _ALWAYS,
                "design_level_calculation_method": "EquipmentLevel",
                "design_level": 0,
            },
        )
        outdoor_air = Addition(
            "ZoneVentilation:DesignFlowRate",
            f"dmpc air {zone}",
            {
                _ZONE: zone,
                "schedule_name": _OCCUPIED,
                "design_flow_rate_calculation_method": "Flow/Area",
                "design_flow_rate": None,
                "flow_rate_per_floor_area": settings.outdoor_air_l_per_s_m2 / 1000,
            },
        )
        added += [heat, outdoor_air]
    return added


def _what_to_simulate(period: Period) -> list[Addition]:
    first, last = period
    control = Addition(
        "SimulationControl",
        None,
        {
            "do_zone_sizing_calculation": "No",
            "do_system_sizing_calculation": "No",
            "do_plant_sizing_calculation": "No",
            "run_simulation_for_sizing_periods": "No",
            "run_simulation_for_weather_file_run_periods": "Yes",
        },
    )
    days = Addition(
        "RunPeriod",
        "dmpc",
        {
            "begin_month": first.month,
            "begin_day_of_month": first.day,
            "begin_year": first.year,
            "end_month": last.month,
            "end_day_of_month": last.day,
            "end_year": last.year,
            "day_of_week_for_start_day": get_args(Weekday)[first.weekday()].title(),
            "use_weather_file_holidays_and_special_days": "No",
            "use_weather_file_daylight_saving_period": "No",
            "apply_weekend_holiday_rule": "No",
            "use_weather_file_rain_indicators": "Yes",
            "use_weather_file_snow_indicators": "Yes",
        },
    )
    step = Addition("Timestep", None, {"number_of_timesteps_per_hour": round(3600 / TIME_STEP_S)})
    return [control, step, days]


def _schedules(settings: EnergyPlusSettings) -> list[Addition]:
    value_until = {24.0: 0, settings.occupied_until_h: 1, settings.occupied_from_h: 0}
    rules = ["Through: 12/31", "For: Weekdays"]
    for hour, value in sorted(value_until.items()):
        if hour > 0:
            rules += [f"Until: {int(hour):02}:{int(hour % 1 * 60):02}", str(value)]
    rules += ["For: AllOtherDays", "Until: 24:00", "0"]
    no_limits = "schedule_type_limits_name"
    return [
        Addition("Schedule:Constant", _ALWAYS, {no_limits: None, "hourly_value": 1}),
        Addition("Schedule:Compact", _OCCUPIED, {no_limits: None, "data": rules}),
    ]
