"""What all results share: a summary as JSON, and a folder to be saved in."""

import json
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, fields, is_dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from dmpc.results.folder import SUMMARY, Files, ResultFolder
from dmpc.results.provenance import provenance

FORMAT = 1
NOT_IN_SUMMARY = {"in_summary": False}


def plain(value: Any) -> Any:
    """A value in JSON's own types. JSON has no infinity or NaN, so those become null."""
    if is_dataclass(value):
        shown = (key.name for key in fields(value) if key.metadata != NOT_IN_SUMMARY)
        return {name: plain(getattr(value, name)) for name in shown}
    if isinstance(value, dict):
        return {key: plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


@dataclass(frozen=True, kw_only=True, eq=False)
class Result(ABC):
    provenance: dict[str, Any] = field(default_factory=dict, repr=False, metadata=NOT_IN_SUMMARY)
    """The versions, settings and input files that made it."""

    def __post_init__(self) -> None:
        if not self.provenance:
            self.provenance.update(provenance(getattr(self, "scenario", None)))

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints and `summary.json` holds."""
        return {"format": FORMAT, **plain(self), **plain(self.provenance)}

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), indent=2, allow_nan=False)

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the output folder. Earlier results in it are an error unless `overwrite`."""
        self.write_to(ResultFolder.claim(Path(folder), overwrite))

    def write_to(self, folder: ResultFolder) -> None:
        folder.publish({**self._files(), SUMMARY: self.to_json() + "\n"})

    @abstractmethod
    def _files(self) -> Files:
        """The folder's files other than the summary, by name."""
