"""The `[plant]` table of an EnergyPlus scenario."""

from typing import Self

from pydantic import Field, model_validator

from plants.building.settings import BuildingSettings, Hour, Zone

_FROM_THE_IDF = ("size", "layout_seed", "loads", "initial_c", "perfect_model", "zones")


class EnergyPlusSettings(BuildingSettings):
    kind: str = "energyplus"
    """The kind of plant."""
    idf: str | None = Field(None, examples=["my-building.idf"])
    """An IDF or epJSON file. Unset, the reference medium office that comes with the engine."""
    weather: str | None = Field(None, examples=["site.epw"])
    """An EPW file. Unset, the Chicago year that comes with the engine."""
    occupied_from_h: Hour = 8.0
    """When the comfort band and the ventilation begin on working days."""
    occupied_until_h: Hour = 18.0
    """When they end. The IDF's people, lights and equipment keep their own schedules."""
    outdoor_air_l_per_s_m2: float = Field(0.54, ge=0, le=50)
    """Ventilation in those hours. The default is the medium office's 10 L/s a person."""
    excitation_days: int = Field(14, ge=7, le=120)
    """The days before the run on which the zones are stirred, to fit their models."""
    size: int = Field(15, exclude=True)
    layout_seed: int = Field(0, exclude=True)
    loads: str | None = Field(None, exclude=True)
    initial_c: float = Field(23.0, exclude=True)
    perfect_model: bool = Field(False, exclude=True)
    zones: list[Zone] = Field([], exclude=True)

    @model_validator(mode="after")
    def _leaves_the_building_to_the_idf(self) -> Self:
        self._require_order("occupied_from_h", "occupied_until_h")
        for key in self.model_fields_set.intersection(_FROM_THE_IDF):
            raise ValueError(f"{key} cannot be set: the IDF describes the building")
        return self
