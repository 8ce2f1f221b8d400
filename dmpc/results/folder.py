"""The output folder. Earlier results in it are never lost unasked, or to a failed write.

New results are written in full to a hidden folder, whose renaming commits them. Moving them into
place can then be finished by whoever comes next, if a kill interrupts it.
"""

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, Self

from dmpc.errors import InputError, RunError

Files = Mapping[str, str | Iterable[str]]
"""By name: the text, whole or in parts."""

SUMMARY = "summary.json"
POINTS = "points.csv"
JOURNAL = "cells.jsonl"
CHECKPOINT = "checkpoint.zip"
_RESULT_FILES = (
    SUMMARY,
    "trajectory.csv",
    "sweep.csv",
    "capacity.csv",
    "step_test.csv",
    "scenario.toml",
    "report.html",
    "detail.json",
)
_STAGED, _COMMITTED, _TO_REMOVE = ".staged", ".committed", ".remove"


@dataclass(frozen=True)
class ResultFolder:
    path: Path
    overwrite: bool

    @classmethod
    def claim(cls, path: Path, overwrite: bool) -> Self:
        """Check, before any work is done, that results can go here."""
        folder = cls(path, overwrite)
        try:
            nearest = next(p for p in (path, *path.absolute().parents) if p.exists())
            tempfile.TemporaryFile(dir=nearest).close()
        except OSError as error:
            raise InputError(f"{path}: cannot write results here: {error.strerror}") from None
        finish_publishing(path)
        folder._refuse_to_overwrite((*_RESULT_FILES, JOURNAL, CHECKPOINT))
        return folder

    def publish(self, files: Files) -> None:
        """Replace the folder's results with these files: all of them, or none."""
        self._refuse_to_overwrite(_RESULT_FILES)
        stale = {*_RESULT_FILES, CHECKPOINT, *[JOURNAL] * ("sweep.csv" not in files)} - files.keys()
        stale.add(_draft_of(Path(CHECKPOINT)).name)
        staged = self.path / _STAGED
        shutil.rmtree(staged, ignore_errors=True)
        try:
            with _reported(self.path):
                staged.mkdir(parents=True)
                for name, text in files.items():
                    with _on_disk(staged / name) as file:
                        _write(file, text)
                for name in stale:
                    (staged / (name + _TO_REMOVE)).touch()
                staged.rename(self.path / _COMMITTED)
        finally:
            shutil.rmtree(staged, ignore_errors=True)
        finish_publishing(self.path)

    def _refuse_to_overwrite(self, names: tuple[str, ...]) -> None:
        found = [name for name in names if os.path.lexists(self.path / name)]
        if found and not self.overwrite:
            unfinished = "; --resume goes on with them" * (found[0] in (JOURNAL, CHECKPOINT))
            raise InputError(
                f"{self.path}: it already holds results ({found[0]}); "
                f"choose another folder, or pass --overwrite to replace them{unfinished}"
            )


def finish_publishing(folder: Path) -> None:
    """The summary goes first and comes last, so a folder that has one is whole."""
    committed = folder / _COMMITTED
    if not os.path.isdir(committed):
        return
    with _reported(folder):
        if (committed / SUMMARY).exists():
            (folder / SUMMARY).unlink(missing_ok=True)
        for entry in sorted(committed.iterdir(), key=lambda entry: entry.name == SUMMARY):
            if entry.suffix == _TO_REMOVE:
                (folder / entry.stem).unlink(missing_ok=True)
                entry.unlink()
            else:
                entry.replace(folder / entry.name)
        committed.rmdir()


def write_file(path: Path, text: str) -> None:
    with replacing(path) as file:
        _write(file, text)


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes this name only once it is whole."""
    draft = _draft_of(path)
    try:
        with _reported(path.parent):
            path.parent.mkdir(parents=True, exist_ok=True)
            with _on_disk(draft) as file:
                yield file
            draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()


def _draft_of(path: Path) -> Path:
    return path.with_name(f".{path.name}.part")


def _write(file: BinaryIO, text: str | Iterable[str]) -> None:
    file.writelines(part.encode() for part in ([text] if isinstance(text, str) else text))


@contextmanager
def _on_disk(path: Path) -> Iterator[BinaryIO]:
    with path.open("wb") as file:
        yield file
        file.flush()
        os.fsync(file.fileno())


@contextmanager
def _reported(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RunError(f"{folder}: cannot write the results: {error.strerror}") from None
