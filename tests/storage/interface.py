"""Everything that users can name. `python -m tests.storage.interface` records additions."""

import inspect
import json
from dataclasses import fields, is_dataclass
from pathlib import Path

from typer.main import get_command

import dmpc
from dmpc.cli.commands import app
from dmpc.registry import ALGORITHMS, PLANTS, plant_part
from dmpc.scenarios.reading import bundled_scenarios, table_model
from network.catalogue import WIRES

RECORD = Path(__file__).with_name("interface.json")


def arguments(function):
    """A positional one has its place, and one that may be left out a question mark."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        return []
    return [
        f"{place}:" * (p.kind < p.KEYWORD_ONLY)
        + p.name
        + "?" * (p.default is not p.empty or p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD))
        for place, p in enumerate(parameters)
    ]


def is_ours(value):
    return getattr(value, "__module__", "").startswith(("dmpc", "nodes", "network", "plants"))


def python_names(name, value):
    if inspect.ismodule(value):
        for key, member in vars(value).items():
            home = getattr(member, "__module__", "")
            if key[0] != "_" and callable(member) and home.startswith(value.__name__):
                yield from python_names(f"{name}.{key}", member)
        return
    is_built_by_us = name.endswith(
        ("Result", "Summary", "Scenario", "Status", "Optima", "Identification")
    )
    yield name, [] if is_built_by_us else arguments(value)
    if inspect.isclass(value):
        members = {
            k: v for own in filter(is_ours, value.__mro__[::-1]) for k, v in vars(own).items()
        }
        stored = [key.name for key in fields(value)] if is_dataclass(value) else []
        public = {key for key in (*members, *stored) if not key.startswith(("_", "model_"))}
        yield f"{name} has", sorted(public)
        for key in sorted(public):
            if inspect.isroutine(getattr(value, key, None)):
                yield f"{name}.{key}", arguments(getattr(value, key))


def scenario_keys(model, prefix=""):
    for key, field in model.model_fields.items():
        if inner := table_model(field.annotation):
            yield from scenario_keys(inner, f"{prefix}{key}.")
        elif not field.exclude:
            yield prefix + key


def interface():
    found = {"algorithms": [*ALGORITHMS], "networks": [*WIRES], "scenarios": [*bundled_scenarios()]}
    for name, command in get_command(app).commands.items():
        found[f"command {name}"] = [option for p in command.params for option in p.opts]
    for kind in PLANTS:
        found[f"keys of {kind}"] = list(scenario_keys(plant_part(kind, "scenario")))
        found[f"kpi of {kind}"] = [key.name for key in fields(plant_part(kind, "kpi"))]
    for name in sorted(dmpc.__all__):
        found.update(python_names(f"dmpc.{name}", getattr(dmpc, name)))
    return found


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(parts)}" for name, parts in interface().items())
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
