"""The command line's options, and the parsing of their text."""

import re
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar

from typer import Argument, Option

from dmpc.errors import InputError

Value = TypeVar("Value")

ScenarioName = Annotated[
    str,
    Argument(metavar="SCENARIO", help="A TOML file, a bundled name, or a model as file.py:Name."),
]
Algorithm = Annotated[str | None, Option(help="`dmpc list` names them.", metavar="NAME")]
Network = Annotated[str | None, Option(help="`dmpc list` names them.", metavar="NAME")]
Delay = Annotated[float | None, Option(help="Seconds a value.")]
Loss = Annotated[float | None, Option(help="The share of frames that are lost.")]
Size = Annotated[int | None, Option(help="The number of zones, or of cells.")]
Seed = Annotated[int | None, Option(help="Seeds noise, forecast errors and faults.")]
Steps = Annotated[int | None, Option(help="Control steps to run; by default one day.")]
Weather = Annotated[Path | None, Option(help="An EPW, TMY3 or NSRDB file.", metavar="FILE")]
Freeway = Annotated[Path | None, Option(help="An Aurora XML or TOML road.", metavar="FILE")]
MappingFile = Annotated[
    Path | None, Option(metavar="FILE", help="What each column is; `dmpc inspect` writes one.")
]
Sets = Annotated[
    list[str] | None,
    Option("--set", metavar="TABLE.KEY=VALUE", help="Set any scenario key. May be repeated."),
]
CommaList = Annotated[str | None, Option(metavar="A,B,...", help="Values to try.")]
Out = Annotated[Path | None, Option(metavar="DIR", help="Save the results in this folder.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace results that are in --out.")]
Json = Annotated[bool, Option("--json", help="Print one JSON document in place of the table.")]
Ranks = Annotated[int | None, Option(min=1, help="Start mpirun with this many ranks.")]
Jobs = Annotated[int | None, Option(min=1, help="Local processes; by default one a core.")]


def comma_list(
    option: str, text: str | None, convert: Callable[[str], Value]
) -> list[Value] | None:
    if text is None:
        return None
    values = []
    for part in text.split(","):
        try:
            values.append(convert(part.strip()))
        except ValueError:
            wanted = "a whole number" if convert is int else "a number"
            raise InputError(f"--{option}: {part!r} is not {wanted}") from None
    return values


def settings(assignments: list[str] | None) -> dict[str, Any]:
    return {key: _value(text) for key, text in map(_assignment, assignments or ())}


def settings_and_axes(assignments: list[str] | None) -> tuple[dict[str, Any], dict[str, list[Any]]]:
    """In a sweep, a value with commas outside brackets and quotes is a list to try."""
    fixed, axes = {}, {}
    for key, text in map(_assignment, assignments or ()):
        values = _value(f"[{text}]")
        if isinstance(values, str):
            values = [_value(part.strip()) for part in text.split(",")]
        if len(values) > 1:
            axes[key] = values
        else:
            fixed[key] = _value(text)
    return fixed, axes


def _assignment(text: str) -> tuple[str, str]:
    key, equals, value = (part.strip() for part in text.partition("="))
    if not equals or not re.fullmatch(r"[^.]+(\.[^.]+)+", key):
        raise InputError(f"--set: {text!r} should look like table.key=value")
    return key, value


def _value(text: str) -> Any:
    """As TOML reads it; but words need no quotes, and .5 needs no zero."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return float(text) if re.fullmatch(r"-?(\.\d+|\d+\.)", text) else text
