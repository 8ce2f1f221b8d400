"""A note for each key that the user set and that has no effect."""

import logging
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from pydantic import BaseModel

from dmpc.scenarios.reading import Document, bundled_scenarios, value_at
from dmpc.scenarios.uses import Job

logger = logging.getLogger("dmpc")


def note_unused_keys(document: Document, changes: Mapping[str, Any], jobs: Sequence[Job]) -> None:
    """Note the user's keys that none of the jobs uses.

    Parameters
    ----------
    document
        The scenario as it was read. A key in it counts if it is not at its default.
    changes
        The dotted keys that options set. Each counts, whatever its value.
    jobs
        One run or solve, or all the cells of a sweep.
    """
    for key in _keys_set(document, changes, jobs[0].settings):
        reasons = set()
        for job in jobs:
            if (reason := why_unused(key, job)) is None:
                break
            reasons.add(reason)
        else:
            cause = reasons.pop() if len(reasons) == 1 else "none of these runs uses it"
            logger.warning("%s has no effect: %s", key, cause)


def why_unused(key: str, job: Job) -> str | None:
    """The reason why a job has no use for a dotted key, or None if it has one."""
    return next((why for name, why in job.unused() if f"{key}.".startswith(f"{name}.")), None)


def _keys_set(document: Document, changes: Mapping[str, Any], settings: BaseModel) -> list[str]:
    listed = dict(_dotted(document.tables, settings))
    defaults = {key: [_default(key, settings)] for key in listed}
    # The values of a bundled scenario are defaults too, in it or in a copy such as `init` prints.
    for text in bundled_scenarios().values():
        bundled = Document("", tomllib.loads(text))
        values = dict(_dotted(bundled.tables, settings))
        if bundled.plant_kind({}) == document.plant_kind({}) and values.keys() <= listed.keys():
            for key, value in values.items():
                defaults[key].append(value)
    changed = [key for key, value in listed.items() if value not in defaults[key]]
    return list(dict.fromkeys([*changed, *dict(_dotted(changes, settings))]))


def _dotted(
    tables: Mapping[str, Any], settings: Any, prefix: str = ""
) -> Iterator[tuple[str, Any]]:
    """Each value by its dotted key. A dict that is a value, and not a table, stays whole."""
    for name, value in tables.items():
        if isinstance(value, Mapping) and isinstance(value_at(prefix + name, settings), BaseModel):
            yield from _dotted(value, settings, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _default(key: str, settings: BaseModel) -> Any:
    table, _, name = key.rpartition(".")
    field = getattr(type(value_at(table, settings)), "model_fields", {}).get(name)
    return field and field.default
