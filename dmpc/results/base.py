"""What all results share: a summary as JSON, and a folder to be saved in."""

import json
import math
from abc import ABC, abstractmethod
from dataclasses import fields, is_dataclass
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any

from dmpc.results.folder import SUMMARY, ResultFolder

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


class Result(ABC):
    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints and `summary.json` holds."""
        return {"format": FORMAT, "dmpc_version": version("dmpc"), **plain(self)}

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), indent=2, allow_nan=False)

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the output folder. Earlier results in it are an error unless `overwrite`."""
        self.write_to(ResultFolder.claim(Path(folder), overwrite))

    def write_to(self, folder: ResultFolder) -> None:
        folder.publish(self._files() | {SUMMARY: self.to_json() + "\n"})

    @abstractmethod
    def _files(self) -> dict[str, str]:
        """The folder's files other than the summary, by name."""
