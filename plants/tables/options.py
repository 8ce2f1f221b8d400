"""The `[plant.files]` table: what a file leaves open."""

from typing import Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import Field, field_validator

from plants.settings import Table

DateOrder = Literal["day-first", "month-first"]


class FileOptions(Table):
    date_order: DateOrder | None = Field(None, examples=["day-first"])
    """`day-first` or `month-first`, for a file whose dates could be either."""
    decimal_mark: Literal[".", ","] | None = Field(None, examples=[","])
    """For a file in which 1,500 or 1.500 could be either of two numbers."""
    time_unit: Literal["s", "min", "h", "d", "unix", "excel"] | None = Field(None, examples=["s"])
    """`s`, `min`, `h`, `d`, `unix` or `excel`, for times that are numbers without a unit."""
    time_zone: str | None = Field(None, examples=["America/Chicago"])
    """The site's, for times in UTC and for clock changes that a file does not show."""
    sheet: str | None = Field(None, examples=["Sheet2"])
    """For a workbook with tables on several sheets."""
    units: dict[str, str] = Field({})
    """For columns without one, by name, as in {"oat" = "degF"}. A * stands for any text."""
    columns: dict[str, str] = Field({})
    """What columns or logs are to be called, by their own names. An empty name leaves one out."""
    longest_gap_s: float = Field(7200.0, ge=0)
    """A gap up to this long holds the last value, with a note. A longer one is an error."""
    past_end: Literal["refuse", "hold", "repeat"] = "refuse"
    """If a building's run outlasts a file: `refuse`, `hold` its last row, or `repeat` its days."""

    @field_validator("time_zone")
    @classmethod
    def _is_a_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError(f'{name!r} is not a time zone such as "America/Chicago"') from None
        return name
