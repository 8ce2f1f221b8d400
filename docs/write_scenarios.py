"""Writes scenarios.md from the schema. Run it after changing a setting; a test says when."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from dmpc.registry import PLANTS, plant_part
from dmpc.scenarios.reading import table_model

PAGE = Path(__file__).with_name("scenarios.md")
OPENING = """# Scenario reference

Every key of a [scenario](commands.md#scenarios), by `plant.kind`. A bundled scenario may depart
from these defaults; `dmpc init NAME` prints its values. `format = 1`, above the first table, is the
version of the file format. `docs/write_scenarios.py` writes this page from the schema.
"""
BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}
TYPES = {"string": "text", "boolean": "true, false", "array": "list", "object": "table"}

Rows = dict[str, str]


def allowed(schema: dict[str, Any]) -> str:
    if choices := schema.get("anyOf"):
        return " or ".join(allowed(own) for own in choices if own.get("type") != "null")
    if "enum" in schema:
        return ", ".join(f"`{value}`" for value in schema["enum"])
    bounds = (f" {sign} {schema[key]:,.10g}" for key, sign in BOUNDS.items() if key in schema)
    return TYPES.get(schema["type"], schema["type"]) + ",".join(bounds)


def tables(model: type[BaseModel], path: str, title: str) -> Iterator[tuple[str, str, Rows]]:
    """Each one's heading, what it is for, and the lines of its keys."""
    schemas, rows, inner = model.model_json_schema()["properties"], {}, []
    for key, field in model.model_fields.items():
        if field.exclude:
            continue
        meaning = " ".join((field.description or "").split())
        if own := table_model(field.annotation):
            name = f"{path}.{key}".lstrip(".")
            is_list = schemas[key].get("type") == "array"
            (heading, _, keys), *deeper = tables(
                own, name, f"[[{name}]]" if is_list else f"[{name}]"
            )
            inner += [(heading, meaning, keys), *deeper]
            continue
        default = (
            "" if field.default is None else f"`{json.dumps(field.get_default(), default=str)}`"
        )
        cells = f"`{key}`", "required" if field.is_required() else default, allowed(schemas[key])
        rows[key] = f"| {' | '.join(cells)} | {meaning} |"
    yield title, "", rows
    yield from inner


def lines() -> Iterator[str]:
    """A table that an earlier kind has too is given only where it differs."""
    yield OPENING
    yield "Kinds: " + ", ".join(f"[`{kind}`](#{kind})" for kind in PLANTS) + ".\n"
    earlier: dict[str, dict[str, Rows]] = {}
    for kind in PLANTS:
        yield f"## `{kind}`\n"
        same: dict[str, list[str]] = {}
        for title, meaning, rows in list(tables(plant_part(kind, "scenario"), "", ""))[1:]:
            others = earlier.setdefault(title, {})
            shared = {other: len(rows.items() & own.items()) for other, own in others.items()}
            like = max(shared, key=shared.__getitem__, default="")
            base = others[like] if like and 3 * shared[like] >= len(rows) else {}
            others[kind] = rows
            if base == rows:
                same.setdefault(like, []).append(f"`{title}`")
                continue
            if base:
                lacking = ", ".join(f"`{key}`" for key in base if key not in rows)
                meaning += (
                    f"As in `{like}`{f', without {lacking}' * bool(lacking)}. New or changed:"
                )
            yield f"### `{title}`\n" + f"\n{meaning}\n" * bool(meaning)
            yield "| Key | Default | Allowed | Means |\n|---|---|---|---|"
            yield from (row for key, row in rows.items() if base.get(key) != row)
            yield ""
        yield from (f"As in `{like}`: {', '.join(titles)}.\n" for like, titles in same.items())


def page() -> str:
    return "\n".join(lines())


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
