"""One table from a folder, a zip file or a workbook whose tables have the same columns."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Self

from plants.errors import PlantDataError
from plants.limits import MOST_CELLS, require_size
from plants.tables.archives import TABLE_SUFFIXES, NoTablesError, tables_in_zip
from plants.tables.names import listed, plain_name
from plants.tables.options import FileOptions
from plants.tables.questions import Questions
from plants.tables.split_dates import with_dates_joined
from plants.tables.table import DataTable, NoHeaderError, NoRowsError, read_each_table
from plants.tables.time_titles import WANTED, is_time
from plants.text import read_bytes

_SUFFIXES = (*TABLE_SUFFIXES, ".zip")
# ERCOT's archive is a zip file of zip files.
_DEEPEST_ZIP = 2


class _Line(int):
    """A line's number that names its file or sheet wherever a message shows it."""

    source: str

    @classmethod
    def of(cls, number: int, source: str) -> Self:
        line = cls(number)
        line.source = source
        return line

    def __str__(self) -> str:
        return f"{int(self)} of {self.source}"


def read_joined_table(path: Path, options: FileOptions, questions: Questions) -> DataTable:
    """A table that has times, with the rows of all the files and sheets at `path`."""
    tables: dict[str, DataTable] = {}
    passed_over: dict[str, PlantDataError] = {}
    size = 0
    for file in _files(path):
        own = options.for_file(file)
        if own.unused and file != path:
            continue
        try:
            for member, raw in _unpacked(file, read_bytes(file)):
                size += len(raw)
                require_size(path, size, "unpacked, it has at least")
                name = member.relative_to(path).as_posix() if member != path else ""
                try:
                    found = read_each_table(member, raw, own, is_time, WANTED, questions)
                except (NoHeaderError, NoRowsError) as error:
                    passed_over[name] = error
                    continue
                tables |= {f"{name} {sheet}".strip(): table for sheet, table in found.items()}
        except NoTablesError as error:
            passed_over[file.name] = error
    if not tables:
        empty = PlantDataError(f"{path}: it holds no table ({', '.join(_SUFFIXES)})")
        raise next(iter(passed_over.values()), empty)
    table = replace(_joined(path, tables), path=path)
    questions.titles = {path: [column.title for column in (*table.columns, *table.left_out)]}
    if len(tables) > 1:
        table.note(f"joined {len(tables):,} tables: {listed(tables, 3)}")
    if passed_over:
        table.note(f"left out, as no table with times: {listed(passed_over, 3)}")
    return with_dates_joined(table)


def _files(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    files = sorted(path.glob("[!.~]*"))
    return [file for file in files if file.suffix.lower() in _SUFFIXES and file.is_file()]


def _unpacked(path: Path, raw: bytes, depth: int = 1) -> Iterator[tuple[Path, bytes]]:
    members = tables_in_zip(path, raw, _SUFFIXES if depth < _DEEPEST_ZIP else TABLE_SUFFIXES)
    if members is None:
        yield path, raw
        return
    for name, content in sorted(members.items()):
        member = path / name.lstrip("/")
        if name.lower().endswith(".zip"):
            yield from _unpacked(member, content, depth + 1)
        else:
            yield path if len(members) == 1 else member, content


def _joined(path: Path, tables: dict[str, DataTable]) -> DataTable:
    (first_name, first), *others = tables.items()
    if not others:
        return first
    for name, table in others:
        if _titles(table) != _titles(first):
            shown = [listed(column.title for column in own.columns) for own in (first, table)]
            raise PlantDataError(
                f"{path}: its tables cannot be joined, since {first_name!r} has the columns "
                f"{shown[0]}, and {name!r} has {shown[1]}; keep those of one kind, or for a "
                "workbook set plant.files.sheet"
            )
    lines: list[int] = [_Line.of(n, name) for name, table in tables.items() for n in table.lines]
    if len(lines) * len(first.columns) > MOST_CELLS:
        raise PlantDataError(f"{path}: its tables are over the limit of {MOST_CELLS:,} cells")
    columns = [
        replace(alike[0], cells=list(chain.from_iterable(column.cells for column in alike)))
        for alike in zip(*(table.columns for table in tables.values()), strict=True)
    ]
    above = list(dict.fromkeys(line for table in tables.values() for line in table.preamble))
    return replace(first, columns=columns, lines=lines, preamble=above)


def _titles(table: DataTable) -> list[tuple[str, str | None]]:
    return [(plain_name(column.title), column.unit) for column in table.columns]
