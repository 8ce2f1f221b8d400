"""An unfinished run on disk: what it is, its trajectory so far, and the state of each rank."""

import hashlib
import json
from collections.abc import Iterator
from functools import cache
from io import BytesIO
from pathlib import Path
from typing import Any, NamedTuple
from zipfile import BadZipFile, ZipFile

import numpy as np

import dmpc
from dmpc.errors import InputError
from dmpc.results.base import FORMAT
from dmpc.results.folder import CHECKPOINT, replacing
from dmpc.results.provenance import fingerprint, provenance
from dmpc.results.trajectory import Block, Trajectory
from dmpc.scenarios.schema import Scenario
from nodes.snapshot import SnapshotError
from plants.zips import ZIP_ERRORS, open_zip

_MANIFEST = "checkpoint.json"
_BLOCK_ERRORS: tuple[type[Exception], ...] = (TypeError, *ZIP_ERRORS)


@cache
def _build() -> str:
    """A snapshot mirrors our classes, so it fits only the very source that made it."""
    digest, root = hashlib.sha256(), Path(dmpc.__file__).parents[1]
    for package in ("dmpc", "nodes", "network", "plants"):
        for file in sorted((root / package).rglob("*.py")):
            digest.update(file.read_bytes())
    return digest.hexdigest()


class Reached(NamedTuple):
    """How far a run had come."""

    steps: int
    notes: list[str]
    words: dict[str, list[str]]
    """Those of its trajectory."""


class Checkpoint:
    def __init__(self, folder: Path, scenario: Scenario) -> None:
        self.path = folder / CHECKPOINT
        self._about = {"format": FORMAT, "fingerprint": fingerprint(scenario), "build": _build()}
        self._about |= provenance(scenario)

    def write(
        self, states: list[bytes], trajectory: Trajectory, steps: int, notes: list[str]
    ) -> None:
        """The trajectory has `steps` steps, and the states are from before the last of them."""
        reached = Reached(steps, notes, trajectory.words)
        with replacing(self.path) as file, ZipFile(file, "w") as archive:
            archive.writestr(_MANIFEST, json.dumps(self._about | reached._asdict(), indent=2))
            for rank, state in enumerate(states):
                archive.writestr(f"state/{rank}", state)
            for number, block in enumerate(trajectory.blocks()):
                arrays = BytesIO()
                np.savez(arrays, allow_pickle=False, **block)
                archive.writestr(f"trajectory/{number}.npz", arrays.getvalue())

    def reached(self) -> Reached:
        """Raises if the checkpoint is another run's, or if its state is of no use here."""
        try:
            about: dict[str, Any] = json.loads(next(self._members(_MANIFEST)))
            stored_format, its_fingerprint = about["format"], about["fingerprint"]
        except (ValueError, KeyError, TypeError, StopIteration):
            raise SnapshotError("it is damaged") from None
        if stored_format != FORMAT:
            raise InputError(
                f"{self.path}: format is {stored_format!r}; this version reads {FORMAT}"
            )
        if its_fingerprint != self._about["fingerprint"]:
            raise InputError(
                f"{self.path}: it is of another run; resume with the same scenario, files and "
                "options, or start afresh with --overwrite in place of --resume"
            )
        if any(about.get(key) != self._about[key] for key in ("build", "versions")):
            raise SnapshotError("another version wrote it")
        try:
            return Reached(int(about["steps"]), list(about["notes"]), dict(about["words"]))
        except (ValueError, KeyError, TypeError):
            raise SnapshotError("it is damaged") from None

    def states(self) -> list[bytes]:
        return list(self._members("state/"))

    def blocks(self) -> Iterator[Block]:
        for content in self._members("trajectory/"):
            try:
                block = dict(np.load(BytesIO(content), allow_pickle=False))
            except _BLOCK_ERRORS:
                raise SnapshotError("it is damaged") from None
            yield block

    def _members(self, prefix: str) -> Iterator[bytes]:
        try:
            with open_zip(self.path) as archive:
                for member in archive.infolist():
                    # We pack nothing, so nothing can unpack without limit.
                    if member.compress_type:
                        raise BadZipFile
                    if member.filename.startswith(prefix):
                        yield archive.read(member)
        except ZIP_ERRORS:
            raise SnapshotError("it is damaged") from None
