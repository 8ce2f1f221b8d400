"""`dmpc.inspect`: each file goes to the reader that it would meet in a run or a fit."""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from dmpc.errors import InputError
from dmpc.identification.log_files import SUFFIXES, LogFile, files_in
from dmpc.identification.survey import Survey, survey
from dmpc.inspection import tables
from dmpc.inspection.readings import FileReading, Inspection
from dmpc.inspection.text import to_mapping
from dmpc.scenarios.reading import load_scenario
from plants.building.prices import holds_prices
from plants.building.settings import BuildingSettings
from plants.errors import PlantDataError
from plants.formats import describe
from plants.tables.joining import read_joined_table
from plants.tables.names import listed
from plants.tables.options import FileEntry, FileOptions
from plants.tables.questions import Questions
from plants.tables.table import NoHeaderError, notes_withheld

MAPPING_NAME = "mapping.toml"

_OTHER_SUFFIXES = (".epw", ".idf", ".epjson", ".xml", ".gz")


def inspect(
    path: str | PathLike[str],
    *,
    mapping: str | PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    out: str | PathLike[str] | None = None,
    overwrite: bool = False,
) -> Inspection:
    """Show how a file, or a folder of logs, is read.

    Parameters
    ----------
    path : str or path
        Trend logs, prices, zones, weather, an EnergyPlus model, a freeway or a PeMS export.
    mapping : str or path, optional
        A mapping file to read them with, to see the effect of its corrections.
    overrides : dict, optional
        Keys of a scenario, such as `{"plant.files.time_zone": "America/Chicago"}`.
    out : str or path, optional
        Where to write the reading as a mapping file: a TOML file, or a folder for `mapping.toml`.
        By default none is written.
    overwrite : bool, default False
        Whether `out` may be replaced.

    Returns
    -------
    Inspection
        Each file's layout, times and columns, and the questions that only the user can answer.

    Raises
    ------
    InputError
        If nothing at `path` can be read, or `out` cannot be written.
    """
    changes = {**(overrides or {}), **({"plant.files.mapping": mapping} if mapping else {})}
    plant = load_scenario({"plant": {"kind": "building"}}, changes).plant
    assert isinstance(plant, BuildingSettings)
    try:
        inspection = _inspect(Path(path), plant)
    except PlantDataError as error:
        raise InputError(str(error)) from None
    return inspection if out is None else save_mapping(inspection, Path(out), overwrite)


def save_mapping(inspection: Inspection, out: Path, overwrite: bool) -> Inspection:
    """Nothing is written for files such as weather, which leave nothing to map."""
    if not any(file.entry for file in inspection.files):
        return inspection
    target = out if out.suffix and not out.is_dir() else out / MAPPING_NAME
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with target.open("w" if overwrite else "x", encoding="utf-8") as file:
            file.write(to_mapping(inspection))
    except OSError as error:
        cause = f"cannot be written: {error.strerror}"
        if target.is_file() and not overwrite:
            cause = "it exists; choose another file, or pass --overwrite to replace it"
        raise InputError(f"{target}: {cause}") from None
    return replace(inspection, mapping=str(target))


def _inspect(path: Path, plant: BuildingSettings) -> Inspection:
    if not path.exists():
        raise InputError(f"{path}: no such file or folder")
    logs = files_in(path)
    paths = sorted({*logs, *files_in(path, (*SUFFIXES, *_OTHER_SUFFIXES))})
    if not paths:
        raise InputError(f"{path}: it holds no logs ({', '.join(SUFFIXES)})")
    readings = {own: _of_other_kind(path, own, plant.files) for own in paths}
    rest = [own for own in logs if readings[own] is None]
    found = survey(path, rest, plant.files, [zone.name for zone in plant.zones])
    with notes_withheld():
        readings |= {file.path: _of_table(file, found, plant.files) for file in found.files}
    files = [reading for reading in readings.values() if reading]
    if not any(file.time or file.facts or file.taken_by for file in files):
        causes = map(_why_unread, files)
        raise InputError("\n  ".join(causes) or f"{path}: it holds nothing that dmpc reads")
    zones = dict.fromkeys(point.zone for point in found.used() if point.kind == "temperature")
    needs = []
    if any(file.taken_by == "dmpc identify" for file in files):
        needs = [own.text for own in found.needs(bool(plant.weather)).asked if own.path is None]
    return Inspection(path=str(path), files=files, zones=list(zones), needs=needs)


def _why_unread(file: FileReading) -> str:
    found = f". Its columns are {listed(c.name for c in file.columns)}" * bool(file.columns)
    return f"{file.name}: {'; '.join(file.questions + file.notes)}{found}"


def _of_other_kind(folder: Path, path: Path, options: FileOptions) -> FileReading | None:
    """Weather, EnergyPlus and freeway files, whose formats leave nothing to map."""
    name = path.name if path == folder else path.relative_to(folder).as_posix()
    try:
        found = describe(path, options)
    except PlantDataError as error:
        return _refused(name, path, error)
    return found and FileReading(
        name=name, layout=found.layout, taken_by=found.key, facts=found.facts
    )


def _of_table(file: LogFile, found: Survey, options: FileOptions) -> FileReading:
    if options.for_file(file.path).unused:
        entry = FileEntry(unused=True)
        return FileReading(
            name=file.shown, layout="not read", taken_by=None, notes=[file.passed_over], entry=entry
        )
    if file.passed_over:
        try:
            return tables.of_zones(file.shown, file.path, options)
        except NoHeaderError:
            notes = [file.passed_over]
            return FileReading(name=file.shown, layout="not read", taken_by=None, notes=notes)
        except PlantDataError as error:
            return _refused(file.shown, file.path, error)
    if not file.table and _joins_into_prices(file.path, options):
        return tables.of_prices(file.shown, file.path, options)
    points = [point for point in found.points if point.path == file.path]
    has_temperatures = any(point.kind in ("temperature", "outdoor") for point in points)
    if file.table and not has_temperatures and holds_prices(file.table):
        return tables.of_prices(file.shown, file.path, options)
    return tables.of_log(file, points, [own for own in found.doubts() if own.path == file.path])


def _joins_into_prices(path: Path, options: FileOptions) -> bool:
    """For a zip file or a workbook of several tables, which is no log."""
    try:
        return holds_prices(read_joined_table(path, options, Questions()))
    except PlantDataError:
        return False


def _refused(name: str, path: Path, error: PlantDataError) -> FileReading:
    cause = str(error).removeprefix(f"{path}: ")
    return FileReading(name=name, layout="cannot be read", taken_by=None, questions=[cause])
