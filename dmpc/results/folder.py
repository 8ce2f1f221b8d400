"""The output folder. Earlier results in it are never lost unasked, or to a failed write."""

import os
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from dmpc.errors import InputError, RunError

SUMMARY = "summary.json"
POINTS = "points.csv"
JOURNAL = "cells.jsonl"
_RESULT_FILES = (
    SUMMARY,
    "trajectory.csv",
    "sweep.csv",
    "capacity.csv",
    "scenario.toml",
    "report.html",
    "detail.json",
)


@dataclass(frozen=True)
class ResultFolder:
    path: Path
    overwrite: bool

    @classmethod
    def claim(cls, path: Path, overwrite: bool) -> Self:
        """Check, before any work is done, that results can go here."""
        folder = cls(path, overwrite)
        folder._refuse_to_overwrite((*_RESULT_FILES, JOURNAL))
        try:
            nearest = next(p for p in (path, *path.absolute().parents) if p.exists())
            tempfile.TemporaryFile(dir=nearest).close()
        except OSError as error:
            raise InputError(f"{path}: cannot write results here: {error.strerror}") from None
        return folder

    def publish(self, files: Mapping[str, str]) -> None:
        """Replace the folder's results with these files."""
        self._refuse_to_overwrite(_RESULT_FILES)
        write_files(self.path, files)
        stale = set(_RESULT_FILES) - files.keys()
        for name in stale if "sweep.csv" in files else stale | {JOURNAL}:
            (self.path / name).unlink(missing_ok=True)

    def _refuse_to_overwrite(self, names: tuple[str, ...]) -> None:
        found = [name for name in names if os.path.lexists(self.path / name)]
        if found and not self.overwrite:
            raise InputError(
                f"{self.path}: it already holds results ({found[0]}); "
                "choose another folder, or pass --overwrite to replace them"
            )


def write_files(folder: Path, files: Mapping[str, str]) -> None:
    """Write all in full under other names first, so that a full disk spoils nothing."""
    drafts = {name: folder / f".{name}.{os.getpid()}.part" for name in files}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, draft in drafts.items():
            draft.write_text(files[name], encoding="utf-8", newline="")
        for name, draft in drafts.items():
            draft.replace(folder / name)
    except OSError as error:
        raise RunError(f"{folder}: cannot write the results: {error.strerror}") from None
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()
