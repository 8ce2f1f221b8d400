"""The `[plant.files]` table, and the mapping file that it may name: what a file leaves open."""

import tomllib
from difflib import get_close_matches
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import Field, ValidationError, field_validator

from plants.errors import PlantDataError
from plants.settings import Table
from plants.tables.names import plain_name, wildcard
from plants.text import read_nested_text

DateOrder = Literal["day-first", "month-first"]

UNANSWERED = "?"
"""In a mapping file, stands for an answer that the user has yet to give."""
UNUSED = "unused"


class Spelling(Table):
    """What may differ from file to file."""

    date_order: DateOrder | None = Field(None, examples=["day-first"])
    """`day-first` or `month-first`, for a file whose dates could be either."""
    decimal_mark: Literal[".", ","] | None = Field(None, examples=[","])
    """For a file in which 1,500 or 1.500 could be either of two numbers."""
    time_unit: Literal["s", "min", "h", "d", "unix", "excel"] | None = Field(None, examples=["s"])
    """`s`, `min`, `h`, `d`, `unix` or `excel`, for times that are numbers without a unit."""
    time_zone: str | None = Field(None, examples=["America/Chicago"])
    """The site's, for times in UTC and for clock changes that a file does not show."""
    time_marks: Literal["start", "end"] | None = Field(None, examples=["end"])
    """Whether a row's time is the `start` or the `end` of its period, if its title does not say."""
    sheet: str | None = Field(None, examples=["Sheet2"])
    """For a workbook with tables on several sheets."""
    select: list[str] = Field([])
    """For a file with several prices: the node, area, currency or column, as in ["DK1", "EUR"]."""

    @field_validator("time_zone")
    @classmethod
    def _is_a_zone(cls, name: str | None) -> str | None:
        try:
            if name is not None:
                ZoneInfo(name)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError(f'{name!r} is not a time zone such as "America/Chicago"') from None
        return name

    @field_validator("select", mode="before")
    @classmethod
    def _one_or_several(cls, given: object) -> object:
        """Nodes often have numbers for names."""
        words = given if isinstance(given, list) else [given]
        return [str(word) if type(word) is int else word for word in words]


class ColumnEntry(Table):
    """The user's word on one column, or on one point of a long table."""

    use: str = ""
    """What it is taken for. Empty leaves that to its name."""
    zone: str | None = None
    unit: str | None = None


class FileEntry(Spelling):
    unused: bool = False
    """Leaves the file out of a folder of logs."""
    columns: dict[str, ColumnEntry] = {}  # noqa: RUF012 - pydantic copies it.


class _MappingFile(Spelling):
    file: dict[str, FileEntry] = {}  # noqa: RUF012


class FileOptions(Spelling):
    mapping: str | None = Field(None, examples=["mapping.toml"])
    """A file that says what each column of each table is. `dmpc inspect` writes one."""
    units: dict[str, str] = Field({})
    """For columns without one, by name, as in {"oat" = "degF"}. A * stands for any text."""
    columns: dict[str, str] = Field({})
    """What columns or logs are to be called, by their own names. An empty name leaves one out."""
    longest_gap_s: float = Field(7200.0, ge=0)
    """A gap up to this long holds the last value, with a note. A longer one is an error."""
    past_end: Literal["refuse", "hold", "repeat"] = "refuse"
    """If a building's run outlasts a file: `refuse`, `hold` its last row, or `repeat` its days."""

    def for_file(self, path: Path) -> "TableOptions":
        """With what the mapping says of this file. Keys of `[plant.files]` come before that."""
        if isinstance(self, TableOptions):
            return self
        keys: dict[str, object] = {}
        entries: dict[str, ColumnEntry] = {}
        if self.mapping:
            mapping = _read_mapping(Path(self.mapping))
            keys = _stated(mapping)
            for name in sorted(mapping.file, key=lambda name: "*" not in name):
                if _names_file(name, path):
                    keys |= _stated(mapping.file[name]) | {"unused": mapping.file[name].unused}
                    entries |= mapping.file[name].columns
        return TableOptions.model_validate(
            self.model_dump() | keys | _stated(self) | {"entries": entries}
        )


class TableOptions(FileOptions):
    """The options for one file."""

    unused: bool = False
    entries: dict[str, ColumnEntry] = {}  # noqa: RUF012

    def entry(self, title: str) -> ColumnEntry | None:
        found = self.entries.get(title) or self._plain_entries.get(plain_name(title))
        patterns = (key for key in self._patterns if wildcard(key).fullmatch(plain_name(title)))
        return found or next((self.entries[key] for key in patterns), None)

    @cached_property
    def _plain_entries(self) -> dict[str, ColumnEntry]:
        return {plain_name(title): entry for title, entry in self.entries.items()}

    @cached_property
    def _patterns(self) -> list[str]:
        return [title for title in self.entries if "*" in title]


def _names_file(name: str, path: Path) -> bool:
    tail = "/".join(path.absolute().parts[-1 - name.count("/") :])
    if "*" in name:
        return bool(wildcard(name).fullmatch(plain_name(tail)))
    return name.casefold() == tail.casefold()


def _stated(keys: Spelling) -> dict[str, object]:
    return {key: value for key in Spelling.model_fields if (value := getattr(keys, key))}


def _read_mapping(path: Path) -> _MappingFile:
    return _parsed_mapping(path, read_nested_text(path))


@lru_cache(maxsize=4)
def _parsed_mapping(path: Path, text: str) -> _MappingFile:
    try:
        return _MappingFile.model_validate(_answered(tomllib.loads(text)))
    except tomllib.TOMLDecodeError as error:
        raise PlantDataError(f"{path}: not valid TOML: {error}") from None
    except ValidationError as failure:
        causes = []
        for fault in failure.errors():
            cause = fault["msg"].removeprefix("Input ").removeprefix("Value error, ")
            if fault["type"] == "extra_forbidden":
                known = [*FileEntry.model_fields, *ColumnEntry.model_fields, "file"]
                nearest = get_close_matches(str(fault["loc"][-1]), known, n=1)
                cause = "no such key here" + "".join(f"; did you mean {n!r}?" for n in nearest)
            causes.append(f"{'.'.join(map(str, fault['loc']))}: {cause}")
        raise PlantDataError(f"{path}: {'; '.join(causes)}") from None


def _answered(table: dict[str, object]) -> dict[str, object]:
    """Without the keys that still hold a question mark."""
    kept: dict[str, object] = {}
    for key, value in table.items():
        if isinstance(value, dict):
            kept[key] = _answered(value)
        elif isinstance(value, list):
            kept[key] = [word for word in value if word != UNANSWERED]
        elif value != UNANSWERED:
            kept[key] = value
    return kept
