"""A sweep's finished cells, on disk as soon as each is done, so that a kill loses none."""

import hashlib
import json
import os
from pathlib import Path

from dmpc.errors import RunError
from dmpc.plugins import plugin_file
from dmpc.results.base import FORMAT, plain
from dmpc.results.folder import JOURNAL
from dmpc.results.run import RunSummary
from dmpc.scenarios.reading import PATH_KEYS, PLUGIN_KEYS
from dmpc.scenarios.schema import Scenario


def fingerprint(scenario: Scenario) -> str:
    """The same for two cells only if their settings and their files' contents are."""
    # Defaults are left out, so that a setting added later does not orphan older journals.
    settings = json.dumps(scenario.model_dump(exclude_defaults=True), sort_keys=True)
    digest = hashlib.sha256(settings.encode())
    for table, _, key in (path_key.partition(".") for path_key in (*PATH_KEYS, *PLUGIN_KEYS)):
        name = getattr(getattr(scenario, table), key, None)
        if f"{table}.{key}" in PLUGIN_KEYS:
            name = plugin_file(name)
        if isinstance(name, str | Path) and os.access(name, os.R_OK) and Path(name).is_file():
            digest.update(Path(name).read_bytes())
    return digest.hexdigest()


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

    def append(self, key: str, run: RunSummary) -> None:
        entry = {"format": FORMAT, "fingerprint": key, "summary": plain(run)}
        line = json.dumps(entry | {"detail": plain(run.detail)})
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
