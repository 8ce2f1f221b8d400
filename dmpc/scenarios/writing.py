"""A scenario as commented TOML. The comments are the schema's own descriptions."""

from collections.abc import Iterator
from typing import Any

import tomli_w
from pydantic import BaseModel

from dmpc.scenarios.reading import table_model


def to_toml(settings: BaseModel) -> str:
    return "\n".join(_lines(settings, "", commented=True)) + "\n"


def _lines(table: BaseModel, prefix: str, commented: bool) -> Iterator[str]:
    fields = {key: field for key, field in type(table).model_fields.items() if not field.exclude}
    nested = {key: model for key, f in fields.items() if (model := table_model(f.annotation))}
    for key, field in fields.items():
        value = getattr(table, key)
        if key in nested:
            continue
        if commented and field.description:
            yield from _comment(field.description)
        if value is not None:
            yield f"{key} = {_literal(value)}"
        elif commented and field.examples:
            yield f"# {key} = {_literal(field.examples[0])}"
    for key, model in nested.items():
        value, name = getattr(table, key), prefix + key
        if isinstance(value, BaseModel):
            yield from ("", f"[{name}]", *_lines(value, f"{name}.", commented))
            continue
        yield from ("", *_comment(fields[key].description or ""))
        for index, entry in enumerate(value):
            yield from (f"[[{name}]]", *_lines(entry, f"{name}.", commented=index == 0), "")
        if not value:
            example = model.model_validate((fields[key].examples or [{}])[0])
            for line in (f"[[{name}]]", *_lines(example, f"{name}.", commented)):
                yield f"# {line}"


def _comment(text: str) -> list[str]:
    return [f"# {line}" for line in text.splitlines()]


def _literal(value: Any) -> str:
    """On one line, which tomli-w does not offer for lists and tables."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_literal(k)} = {_literal(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_literal, value)) + "]"
    return tomli_w.dumps({"_": value}).removeprefix("_ = ").rstrip("\n")
