"""From a scenario's file and the user's changes to checked settings."""

import copy
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.resources import files
from os import PathLike, fspath
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from dmpc.errors import InputError, unknown
from dmpc.plugins import plugin_file
from dmpc.registry import PLANTS, plant_part
from dmpc.scenarios.schema import Scenario
from plants.building.zone_list import read_zones
from plants.errors import PlantDataError
from plants.freeway.settings import FreewaySettings
from plants.tables.options import FileOptions
from plants.text import read_nested_text

if TYPE_CHECKING:
    from dmpc.modelling.model import Model

Settings = TypeVar("Settings", bound=BaseModel)
ScenarioSource: TypeAlias = "str | PathLike[str] | Mapping[str, Any] | Scenario | Model"

# Options of the commands and functions, and the keys that they set.
OPTION_KEYS = {
    "algorithm": "controller.algorithm",
    "network": "network.kind",
    "delay": "network.delay_s",
    "loss": "network.loss",
    "size": "plant.size",
    "seed": "run.seed",
    "steps": "run.steps",
    "weather": "plant.weather",
    "zones": "plant.zones",
    "freeway": "plant.file",
    "speed": "emulation.speed",
    "port": "emulation.port",
    "horizon": "controller.horizon",
    "deadline": "run.deadline_s",
}
PATH_KEYS = (
    *(f"plant.{key}" for key in ("weather", "file", "demands", "prices", "loads", "zones", "idf")),
    "plant.files.mapping",
    "network.delay_file",
)
PLUGIN_KEYS = ("plant.kind", "controller.algorithm", "network.kind")


def bundled_scenarios() -> dict[str, str]:
    """Their text, by name. Each opens with a comment that says what it is."""
    entries = sorted(files(__package__).iterdir(), key=lambda entry: entry.name)
    return {
        e.name.removesuffix(".toml"): e.read_text() for e in entries if e.name.endswith(".toml")
    }


def changes_from(overrides: Mapping[str, Any] | None, **options: Any) -> dict[str, Any]:
    """Named options and dotted keys, all as dotted keys."""
    named = {OPTION_KEYS[name]: value for name, value in options.items() if value is not None}
    return {**(overrides or {}), **named}


@dataclass(frozen=True, eq=False)
class _Held:
    """A model among the tables. Copies of them share it, and other ranks get them without it."""

    held: Any

    def __deepcopy__(self, memo: dict[int, Any]) -> "_Held":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return _Held, (None,)


@dataclass(frozen=True)
class Document:
    """Tables that are read but not yet checked, and where they came from."""

    origin: str
    tables: Mapping[str, Any]

    @staticmethod
    def read(source: ScenarioSource) -> "Document":
        if isinstance(source, Scenario):
            tables = source.model_dump(exclude_none=True)
            if held := getattr(source.plant, "model", None):
                tables["plant"]["model"] = held
            return Document("scenario", tables)
        if isinstance(source, Mapping):
            return Document("scenario", source)
        if not isinstance(source, str | PathLike):
            return Document("model", {"plant": {"kind": "model", "model": _Held(source)}})
        if plugin_file(fspath(source)):
            return Document(fspath(source), {"plant": {"kind": fspath(source)}})
        name, bundled = fspath(source), bundled_scenarios()
        if name in bundled:
            return Document(name, tomllib.loads(bundled[name]))
        path = Path(name)
        if not path.suffix and not path.exists():
            raise InputError(f"{name}: no such file, and {unknown('scenario', name, bundled)}")
        tables = _read_toml(path)
        _anchor_paths(tables, path.parent)
        return Document(name, tables)

    def checked(self, model: type[Settings], changes: Mapping[str, Any]) -> Settings:
        tables = copy.deepcopy(dict(self.tables))
        for key, value in changes.items():
            _assign(tables, key, value)
        _anchor_paths(tables, Path())
        if model is Scenario:
            model = self._scenario_class(tables, changes)
        # A delay is asked for to see its effect, which an ideal network would hide.
        asks_for_delay = "network.delay_s" in changes or "network.delay_file" in changes
        chose_kind = "network.kind" in changes
        if asks_for_delay and not chose_kind and tables["network"].get("kind", "ideal") == "ideal":
            tables["network"]["kind"] = "per-value"
        try:
            settings = model.model_validate(tables)
        except ValidationError as error:
            raise InputError(self._explain(model, error.errors()[0], changes)) from None
        if "plant.size" in changes and isinstance(settings, Scenario) and settings.plant.fixed_by:
            cause = f"plant.{settings.plant.fixed_by} describes the plant"
            raise InputError(f"{self.origin}: plant.size cannot be set: {cause}")
        return settings

    def plant_kind(self, changes: Mapping[str, Any]) -> Any:
        plant = self.tables.get("plant")
        kind = plant.get("kind", "building") if isinstance(plant, dict) else "building"
        return changes.get("plant.kind", kind)

    def _scenario_class(self, tables: dict[str, Any], changes: Mapping[str, Any]) -> Any:
        plant, kind = tables.get("plant"), self.plant_kind(changes)
        kind = "model" if plugin_file(kind) else kind
        if not isinstance(kind, str) or kind not in PLANTS:
            raise InputError(f"{self.origin}: plant.kind: {unknown('plant', str(kind), PLANTS)}")
        if kind == "freeway":
            _include_road(tables["plant"], changes)
        elif isinstance(plant, dict) and isinstance(plant.get("zones"), str):
            options = Document(f"{self.origin}: plant.files", plant.get("files", {}))
            plant["zones"] = _listed_zones(Path(plant["zones"]), options.checked(FileOptions, {}))
        return plant_part(kind, "scenario")

    def _explain(self, model: type[BaseModel], error: Any, changes: Mapping[str, Any]) -> str:
        path = error["loc"]
        key = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in path).lstrip(".")
        if error["type"] == "extra_forbidden":
            cause = unknown("key", str(path[-1]), _keys_at(model, path[:-1]))
            if key in changes and key in OPTION_KEYS.values():
                cause = f"{self.origin} has no use for it"
        elif error["type"] == "value_error":
            cause = str(error["ctx"]["error"])
        elif error["type"] == "missing":
            cause = "this key is missing"
        elif error["type"] == "model_type":
            cause = f"should be a table, not {error['input']!r}"
        else:
            cause = f"{error['msg'].removeprefix('Input ')}, not {error['input']!r}"
        option = next((name for name, target in OPTION_KEYS.items() if target == key), None)
        if key in changes:
            return f"{option} ({key}): {cause}" if option else f"{key}: {cause}"
        return ": ".join(part for part in (self.origin, key, cause) if part)


def load_scenario(source: ScenarioSource, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Read and check a scenario, without running it.

    Parameters
    ----------
    source : str, path, dict, Scenario or Model
        The name of a bundled scenario, a TOML file, a dict of the same tables, a loaded scenario, a
        model, or a model named as `file.py:Name`. Paths in a file are relative to that file.
    overrides : dict, optional
        Values for any of its keys, as `{"table.key": value}`.

    Returns
    -------
    Scenario
        The settings, with every default filled in.

    Raises
    ------
    InputError
        If the file cannot be read, or a key is unknown or has a wrong value.

    Examples
    --------
    >>> dmpc.load_scenario("office", {"controller.horizon": 12}).controller.horizon
    12
    """
    return Document.read(source).checked(Scenario, overrides or {})


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        tables = tomllib.loads(read_nested_text(path))
    except PlantDataError as error:
        raise InputError(str(error)) from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None
    if not tables:
        raise InputError(f"{path}: it sets nothing; `dmpc init office` prints a scenario")
    return tables


def _include_road(plant: dict[str, Any], changes: Mapping[str, Any]) -> None:
    """A road's own TOML file holds keys of `[plant]`, under that heading or under none."""
    name = plant.get("file")
    if "plant.file" in changes:  # The road that is asked for replaces the scenario's.
        for key in ("cells", "ramps", "demands", "upstream_demand_veh_h", "time_step_s"):
            if f"plant.{key}" not in changes:
                plant.pop(key, None)
    if not (isinstance(name, str) and name.lower().endswith(".toml")):
        return
    tables = _read_toml(Path(plant.pop("file")))
    road = tables.get("plant", tables)
    _anchor_paths({"plant": road}, Path(name).parent)
    if not Document(name, road).checked(FreewaySettings, {}).cells:
        raise InputError(f"{name}: it lists no cells")
    plant.update({key: value for key, value in road.items() if f"plant.{key}" not in changes})


def _listed_zones(path: Path, options: FileOptions) -> list[dict[str, Any]]:
    """They go into the scenario itself, so that the one stored with a result is whole."""
    try:
        return [zone.model_dump(exclude_unset=True) for zone in read_zones(path, options)]
    except PlantDataError as error:
        raise InputError(str(error)) from None


def value_at(key: str, settings: Any) -> Any:
    """The value or table that a dotted key names in checked settings, or None if there is none."""
    for name in filter(None, key.split(".")):
        settings = getattr(settings, name, None)
    return settings


def table_model(annotation: Any) -> type[BaseModel] | None:
    """The table that a field holds, alone or in a list."""
    for kind in (annotation, *get_args(annotation)):
        if isinstance(kind, type) and not get_args(kind) and issubclass(kind, BaseModel):
            return kind
    return None


def _keys_at(model: type[BaseModel], path: tuple[str | int, ...]) -> list[str]:
    for part in path:
        if isinstance(part, str):
            model = table_model(model.model_fields[part].annotation) or model
    return list(model.model_fields)


def _assign(tables: dict[str, Any], key: str, value: Any) -> None:
    *parents, last = key.split(".")
    for part in parents:
        tables = tables.setdefault(part, {})
        if not isinstance(tables, dict):
            raise InputError(f"{key}: {part} is not a table")
    tables[last] = plain_value(value)


def plain_value(value: Any) -> Any:
    """A copy in TOML's own types, of what may be a path or a NumPy number."""
    if isinstance(value, PathLike):
        return fspath(value)
    return value.tolist() if hasattr(value, "tolist") else copy.deepcopy(value)


def _anchor_paths(tables: dict[str, Any], folder: Path) -> None:
    for key in (*PATH_KEYS, *PLUGIN_KEYS):
        *parents, last = key.split(".")
        table: Any = tables
        for name in parents:
            table = table.get(name) if isinstance(table, dict) else None
        if not (isinstance(table, dict) and isinstance(table.get(last), str)):
            continue
        if key in PATH_KEYS or plugin_file(table[last]):
            table[last] = str((folder / Path(table[last]).expanduser()).absolute())
