"""A building as epJSON: classes, each with its objects by name, each with its fields by key."""

import json
from copy import deepcopy
from pathlib import Path
from typing import Any

from plants.energyplus.additions import WARM_UP_DAYS, Addition
from plants.energyplus.building_file import FILE_FIELDS, BuildingFile, Field, is_removed
from plants.errors import PlantDataError
from plants.limits import require_shallow

Objects = dict[str, dict[str, Any]]


def is_json(text: str) -> bool:
    return text.lstrip().startswith("{")


def is_epjson(text: str) -> bool:
    return is_json(text) and '"Zone"' in text


class EpJson(BuildingFile):
    layout, suffix = "epJSON", ".epJSON"

    def __init__(self, path: Path, text: str) -> None:
        require_shallow(path, text)
        try:
            self._classes: dict[str, Objects] = json.loads(text)
        except json.JSONDecodeError as error:
            raise PlantDataError(f"{path}: line {error.lineno}: not JSON: {error.msg}") from None
        for kind, objects in self._classes.items():
            tables = objects.values() if isinstance(objects, dict) else [objects]
            if not all(isinstance(fields, dict) for fields in tables):
                cause = f"{kind!r} should hold objects by name, each with its fields"
                raise PlantDataError(f"{path}: it is JSON, but not epJSON: {cause}")
        super().__init__(path, self._classes)

    def rewritten(self, added: list[Addition]) -> str:
        kept = {kind: deepcopy(own) for kind, own in self._classes.items() if not is_removed(kind)}
        for kind, objects in kept.items():
            file = FILE_FIELDS.get(kind.lower())
            for fields in objects.values():
                if kind == "Building":
                    fields |= WARM_UP_DAYS
                elif file and file.key in fields:
                    fields[file.key] = self._beside(str(fields[file.key]))
        for kind, name, given in added:
            kept.setdefault(kind, {})[name or f"{kind} 1"] = {
                key: [{"field": item} for item in value] if isinstance(value, list) else value
                for key, value in given.items()
                if value is not None
            }
        return json.dumps(kept, ensure_ascii=False)

    def _of(self, kind: str) -> Objects:
        return self._classes.get(self._kinds.get(kind, kind), {})

    def _names(self, kind: str) -> list[str]:
        return list(self._of(kind))

    def _values(self, kind: str, field: Field) -> list[str]:
        return [str(own[field.key]) for own in self._of(kind).values() if own.get(field.key)]

    def _zone_lists(self) -> dict[str, list[str]]:
        try:
            return {
                name.lower(): [str(member["zone_name"]) for member in own.get("zones", [])]
                for name, own in self._of("zonelist").items()
            }
        except (KeyError, TypeError):
            cause = 'its "zones" should each have a "zone_name"'
            raise PlantDataError(f"{self.path}: ZoneList: {cause}") from None
