"""The `[plant]` table of a freeway scenario. The defaults are made up, not measured."""

from datetime import date, datetime
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from plants.settings import PlantSettings, Table, distinct_names
from plants.tables.options import FileOptions

UPSTREAM = "upstream"


class Cell(Table):
    name: str = Field(min_length=1)
    """Its name in results. Cells are listed in the direction of travel."""
    length_km: float = Field(0.5, ge=0.01, le=100)
    """Its length."""
    lanes: float = Field(4.0, gt=0, le=50)
    """Its lanes."""
    free_speed_km_h: float = Field(100.0, gt=0, le=300)
    """The speed of light traffic."""
    capacity_veh_h_lane: float = Field(2000.0, gt=0)
    """The most that a lane carries."""
    jam_veh_km_lane: float = Field(120.0, gt=0)
    """The density of standing traffic."""
    initial_veh_km_lane: float = Field(0.0, ge=0)
    """The density at time zero."""
    split: float = Field(0.0, ge=0, le=1)
    """The share of its outflow that takes the off-ramp at its end."""

    @model_validator(mode="after")
    def _is_a_triangle(self) -> Self:
        self._require_order("initial_veh_km_lane", "jam_veh_km_lane")
        critical = self.capacity_veh_h_lane / self.free_speed_km_h
        if self.jam_veh_km_lane <= critical:
            raise ValueError(
                f"jam_veh_km_lane ({self.jam_veh_km_lane:g}) should be above the critical "
                f"density, which is capacity over free speed ({critical:g})"
            )
        return self


class Ramp(Table):
    name: str = Field(min_length=1)
    """Its name in results, and its column in `demands`."""
    cell: str
    """The cell at whose start it joins."""
    metered: bool = True
    """Whether it has a signal."""
    demand_veh_h: float | None = Field(None, ge=0, examples=[600.0])
    """A constant demand. Unset, it comes from `demands`."""
    capacity_veh_h: float = Field(1800.0, gt=0)
    """The most that it lets on."""
    queue_limit_veh: float = Field(80.0, gt=0)
    """The queue that controllers try to stay under. A longer one waits in the streets."""
    initial_queue_veh: float = Field(0.0, ge=0)
    """The queue at time zero."""


class Incident(Table):
    cell: str
    """The cell's name."""
    start_h: float = Field(ge=0)
    """When it begins. Controllers are not told beforehand."""
    duration_h: float = Field(0.25, gt=0)
    """How long it lasts."""
    capacity_share: float = Field(0.5, ge=0, le=1)
    """The share of the cell's capacity that is left."""


class FreewaySettings(PlantSettings):
    kind: Literal["freeway"] = "freeway"
    """The kind of plant."""
    size: int = Field(20, ge=1, le=100_000)
    """The cells of the made-up corridor. Unused if `file` or `cells` describe a road."""
    layout_seed: int = Field(0, ge=0)
    """Seeds the made-up corridor's lengths, capacities and demands."""
    file: str | None = Field(None, examples=["I210W.xml"])
    """An Aurora XML file, or a TOML file with `cells`, `ramps` and their demands."""
    events: bool = True
    """Whether an Aurora file's events happen."""
    meter_connectors: bool = False
    """Whether an Aurora file's connectors from other freeways are metered, as its ramps are."""
    demands: str | None = Field(None, examples=["demands.csv"])
    """A table of demands and splits in time, or a PeMS export. It replaces the road's own."""
    demand_day: str | None = Field(None, pattern=r"^\d{4}-\d\d-\d\d$", examples=["2016-03-04"])
    """For demands with dates: the day whose midnight is time zero. Unset, the first."""
    demand_stations: dict[str, int] = Field({})
    """For a PeMS clearinghouse file: the station of each source, as in {upstream = 717490}."""
    demand_scale: float = Field(1.0, ge=0)
    """Multiplies the table's demands, such as one lane's count for a road of four."""
    upstream_demand_veh_h: float | None = Field(None, ge=0, examples=[4000.0])
    """A constant demand at the road's start, in place of the road's own."""
    start_h: float = Field(0.0, ge=0, le=8784)
    """When the run starts, after running unmetered from time zero. At 0, when demands begin."""
    end_h: float | None = Field(None, gt=0, le=8784, examples=[10.0])
    """When it ends, if `run.steps` is unset. Unset, where the demands end."""
    time_step_s: float | None = Field(None, ge=0.1, examples=[10.0])
    """The model's step. Unset, the file's, or else the longest that the CFL condition allows."""
    blending: float = Field(0.0, ge=0, le=1)
    """The share of a ramp's flow that counts as in its cell within the same step."""
    capacity_drop: float | None = Field(None, ge=0, lt=1, examples=[0.1])
    """The share of its discharge that a congested cell loses. Unset, the file's, or none."""
    demand_noise: float = Field(0.0, ge=0, le=1)
    """The standard deviation of each five minutes' demand about its forecast, as a share."""
    queue_limit_veh: float | None = Field(None, gt=0, examples=[100.0])
    """One queue limit for all ramps, in place of their own."""
    files: FileOptions = FileOptions()
    cells: list[Cell] = Field([], examples=[{"name": "bridge"}])
    """Your own road, in place of the made-up one."""
    ramps: list[Ramp] = Field([], examples=[{"name": "main-street", "cell": "bridge"}])
    """Its on-ramps."""
    incidents: list[Incident] = Field([], examples=[{"cell": "cell-10", "start_h": 0.5}])
    """Losses of capacity, on any road."""

    @property
    def fixed_by(self) -> str | None:
        return "file" if self.file else "cells" if self.cells else None

    @field_validator("demand_day", mode="before")
    @classmethod
    def _spelled(cls, day: object) -> object:
        """Without quotes, TOML gives a date."""
        return day.isoformat() if isinstance(day, date) and not isinstance(day, datetime) else day

    @model_validator(mode="after")
    def _describes_one_road(self) -> Self:
        if self.file and self.cells:
            raise ValueError("file and cells both describe a road; keep one")
        if self.end_h is not None and self.end_h <= self.start_h:
            raise ValueError(f"end_h ({self.end_h:g}) is not after start_h ({self.start_h:g})")
        cells = distinct_names("cells", (cell.name for cell in self.cells))
        distinct_names("sources", [UPSTREAM, *(ramp.name for ramp in self.ramps)])
        for ramp in self.ramps:
            if ramp.cell not in cells:
                raise ValueError(f"ramp {ramp.name!r} joins an unknown cell, {ramp.cell!r}")
        return self
