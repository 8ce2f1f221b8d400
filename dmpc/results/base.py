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
    """What it takes to repeat it: the versions, the scenario, and hashes of the input files."""

    def __post_init__(self) -> None:
        if not self.provenance:
            self.provenance.update(provenance(getattr(self, "scenario", None)))

    def to_dict(self) -> dict[str, Any]:
        """Give the summary that `--json` prints and `summary.json` holds.

        Returns
        -------
        dict
            The fields and the provenance, in JSON's own types and without trajectories. A number
            that is infinite or NaN becomes None.
        """
        return {"format": FORMAT, **plain(self), **plain(self.provenance)}

    def to_json(self) -> str:
        """Give the summary as text.

        Returns
        -------
        str
            The JSON of `to_dict`, indented.
        """
        return json.dumps(self.to_dict(), indent=2, allow_nan=False)

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the output folder, as `out` would have: all of its files, or none.

        Parameters
        ----------
        folder : str or path
            It is made if it does not exist.
        overwrite : bool, default False
            Whether to replace results that are already there.

        Raises
        ------
        InputError
            If the folder cannot be written to, or holds results and `overwrite` is not set.
        RunError
            If writing fails, as on a full disk.
        """
        self.write_to(ResultFolder.claim(Path(folder), overwrite))

    def write_to(self, folder: ResultFolder) -> None:
        """Write the files into a folder that was checked before the work began. See `save`.

        Parameters
        ----------
        folder : ResultFolder
            The folder, from `ResultFolder.claim`.
        """
        folder.publish({**self._files(), SUMMARY: self.to_json() + "\n"})

    @abstractmethod
    def _files(self) -> Files:
        """The folder's files other than the summary, by name."""
