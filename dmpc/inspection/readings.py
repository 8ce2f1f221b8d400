"""The result of `dmpc inspect`."""

import json
from dataclasses import dataclass, field
from typing import Any

from dmpc.results.base import FORMAT, NOT_IN_SUMMARY, plain
from plants.tables.options import FileEntry


@dataclass(frozen=True, kw_only=True)
class TimeReading:
    columns: list[str]
    zone: str
    """In words: where the wall clock comes from."""
    first: str
    last: str
    step_s: float | None
    """None if the rows have no usual step."""
    marks_end: bool
    """Whether the file gives the end of each period. `first` and `last` are starts."""


@dataclass(frozen=True, kw_only=True)
class ColumnReading:
    """A column, or a point of a long table."""

    name: str
    use: str
    """What it is taken for; `unused`; or `?` if only the user can say."""
    zone: str | None = None
    unit: str | None = None
    least: float | None = None
    most: float | None = None
    """In `unit`, as is `least`."""
    gaps: int | None = None
    longest_gap_s: float | None = None
    reason: str | None = None
    """Why it is left out or in doubt, or what is odd about it."""


@dataclass(frozen=True, kw_only=True)
class FileReading:
    name: str
    """Its path within the folder."""
    layout: str
    taken_by: str | None
    """The command or the scenario's key that reads such a file. None if nothing does."""
    rows: int | None = None
    time: TimeReading | None = None
    columns: list[ColumnReading] = field(default_factory=list)
    facts: dict[str, str] = field(default_factory=dict)
    """Whatever else is worth knowing of it, such as a currency or a weather station's site."""
    notes: list[str] = field(default_factory=list)
    questions: list[str] = field(default_factory=list)
    """What stops it from being read, or leaves a point in doubt."""
    entry: FileEntry | None = field(default=None, repr=False, metadata=NOT_IN_SUMMARY)
    """Its part of the mapping file, if it has one."""
    unanswered: tuple[str, ...] = field(default=(), repr=False, metadata=NOT_IN_SUMMARY)
    """The keys of that part which await an answer."""


@dataclass(frozen=True, kw_only=True)
class Inspection:
    """What `inspect` returns: how a file or a folder is read, and what remains in doubt."""

    path: str
    """The file or folder that was inspected."""
    files: list[FileReading]
    """For each file: its layout, its times, and what each of its columns is taken for."""
    zones: list[str]
    """The names of the zones that `identify` would fit."""
    needs: list[str]
    """What `identify` would lack in these logs as a whole."""
    mapping: str | None = None
    """The path of the mapping file that was written, or None if none was."""

    @property
    def questions(self) -> list[str]:
        """All that only the user can settle: each file's questions, and then `needs`."""
        return [
            f"{file.name}: {text}" for file in self.files for text in file.questions
        ] + self.needs

    def to_dict(self) -> dict[str, Any]:
        """Give what `--json` prints.

        Returns
        -------
        dict
            The fields and `questions`, in JSON's own types.
        """
        return {"format": FORMAT, **plain(self), "questions": self.questions}

    def to_json(self) -> str:
        """Give the same as text.

        Returns
        -------
        str
            The JSON of `to_dict`, indented.
        """
        return json.dumps(self.to_dict(), indent=2, allow_nan=False)
