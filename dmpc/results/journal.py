"""A sweep's finished cells, on disk as soon as each is done, so that a kill loses none."""

import json
import os
from pathlib import Path

from dmpc.errors import RunError
from dmpc.results.base import FORMAT, plain
from dmpc.results.folder import JOURNAL
from dmpc.results.provenance import provenance
from dmpc.results.run import RunSummary
from dmpc.scenarios.schema import Scenario


class Journal:
    def __init__(self, folder: Path) -> None:
        self.path = folder / JOURNAL

    def read(self) -> dict[str, RunSummary]:
        """By fingerprint. A line that a kill cut short is passed over."""
        cells = {}
        for line in self.path.read_bytes().splitlines() if self.path.exists() else ():
            try:
                entry = json.loads(line)
                fields = RunSummary.fields_from(entry["summary"], entry["detail"])
            except (ValueError, KeyError, TypeError):
                continue
            cells[entry["fingerprint"]] = RunSummary(**fields)
        return cells

    def append(self, key: str, run: RunSummary, scenario: Scenario) -> None:
        entry = {"format": FORMAT, "fingerprint": key, "summary": plain(run)}
        line = json.dumps(entry | {"detail": plain(run.detail)} | plain(provenance(scenario)))
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with self.path.open("a+b") as file:
                file.seek(max(file.tell() - 1, 0))
                torn = file.read(1) not in (b"", b"\n")
                file.write(b"\n" * torn + line.encode() + b"\n")
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise RunError(f"{self.path}: cannot be written: {error.strerror}") from None
