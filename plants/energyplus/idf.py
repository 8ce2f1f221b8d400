"""A building as an IDF."""

import re
from pathlib import Path
from typing import NamedTuple

from plants.energyplus.additions import WARM_UP_DAYS, Addition
from plants.energyplus.building_file import FILE_FIELDS, BuildingFile, Field, is_removed
from plants.errors import PlantDataError

_WARM_UP_FIELD = 7
_COMMENT = re.compile("!.*")
_TELLING_OBJECT = re.compile(r"(?:^|;)\s*(?:zone|globalgeometryrules)\s*,[^;]*;", re.IGNORECASE)


class _Object(NamedTuple):
    fields: list[str]
    """The class comes first."""
    text: str

    @property
    def kind(self) -> str:
        return self.fields[0].lower()


def is_idf(text: str) -> bool:
    """A table may have a column "Zone" too, but no building without surfaces is of any use."""
    return "globalgeometryrules" in text.lower() and bool(
        _TELLING_OBJECT.search(_COMMENT.sub("", text))
    )


class Idf(BuildingFile):
    layout, suffix = "IDF", ".idf"

    def __init__(self, path: Path, text: str) -> None:
        if macro := re.search(r"^##(?:include|fileprefix|def|set1|if)\w*", text, re.MULTILINE):
            raise PlantDataError(f"{path}: it has macros, such as {macro[0]}; run EP-Macro on it")
        *texts, tail = _COMMENT.sub("", text).split(";")
        self._entries = [_Object([f.strip() for f in text.split(",")], text) for text in texts]
        if any(entry.kind.startswith("os:") for entry in self._entries):
            raise PlantDataError(f"{path}: it is an OpenStudio model; export it as an IDF")
        super().__init__(path, (entry.fields[0] for entry in self._entries))
        if tail.strip():
            line = "".join(texts).count("\n") + tail.rstrip().count("\n") + 1
            raise PlantDataError(f"{path}: line {line}: the last object has no semicolon")

    def rewritten(self, added: list[Addition]) -> str:
        """What is kept stays on its line, so that the engine's messages fit the user's file."""
        return "".join(map(self._kept, self._entries)) + "\n" + "".join(map(_written, added))

    def _names(self, kind: str) -> list[str]:
        return self._values(kind, Field(1, "name"))

    def _values(self, kind: str, field: Field) -> list[str]:
        rows = (entry.fields for entry in self._entries if entry.kind == kind)
        return [row[field.place] for row in rows if any(row[field.place : field.place + 1])]

    def _zone_lists(self) -> dict[str, list[str]]:
        rows = (entry.fields for entry in self._entries if entry.kind == "zonelist")
        return {row[1].lower(): row[2:] for row in rows if len(row) > 1}

    def _kept(self, entry: _Object) -> str:
        newlines, fields = "\n" * entry.text.count("\n"), list(entry.fields)
        if is_removed(entry.kind):
            return newlines
        if entry.kind == "building":
            fields = (fields + [""] * _WARM_UP_FIELD)[:_WARM_UP_FIELD]
            fields += map(str, WARM_UP_DAYS.values())
        elif (field := FILE_FIELDS.get(entry.kind)) and field.place < len(fields):
            fields[field.place] = self._beside(fields[field.place])
        else:
            return f"{entry.text};"
        return f"{newlines}{','.join(fields)};"


def _written(addition: Addition) -> str:
    fields = [addition.kind] if addition.name is None else [addition.kind, addition.name]
    for value in addition.fields.values():
        fields += value if isinstance(value, list) else ["" if value is None else str(value)]
    return ", ".join(fields) + ";\n"
