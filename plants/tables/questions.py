"""What only the user can settle about some files, gathered so that one message asks it all."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from plants.errors import PlantDataError
from plants.tables.names import listed

_MOST_SHOWN, _MOST_FILES_SHOWN, _MOST_COLUMNS_SHOWN = 20, 8, 30


@dataclass(frozen=True)
class Question:
    text: str
    """The place, the cause and the cure."""
    path: Path | None = None
    key: str | None = None
    """The key of the mapping file that answers it, if one does."""
    column: str | None = None
    """The title of the column, for a key that belongs to one."""

    def __str__(self) -> str:
        return f"{self.path}: {self.text}" if self.path else self.text


@dataclass(eq=False)
class Questions:
    """A reader that has asked one goes on with a guess, to find the rest. Then `settle` raises."""

    asked: list[Question] = field(default_factory=list)
    titles: dict[Path, list[str]] = field(default_factory=dict)
    """The columns found in each file."""

    def add(self, question: Question) -> None:
        """The points of a long table share a clock, which is asked about once."""
        key = question.key
        is_repeat = key and key != "select" and self.has(question.path, key, question.column)
        if not is_repeat and question not in self.asked:
            self.asked.append(question)

    def has(self, path: Path | None, key: str, column: str | None = None) -> bool:
        return any((own.path, own.key, own.column) == (path, key, column) for own in self.asked)

    def add_failure(self, path: Path, error: PlantDataError) -> None:
        self.add(Question(str(error).removeprefix(f"{path}: "), path))

    @contextmanager
    def gathering(self, path: Path) -> Iterator[None]:
        """A failure within joins the questions, and the reader goes on to the next column."""
        try:
            yield
        except PlantDataError as error:
            self.add_failure(path, error)

    def of(self, path: Path) -> list[Question]:
        return [question for question in self.asked if question.path == path]

    def settle(self, source: Path, has_mapping: bool = True) -> None:
        """Raise a PlantDataError with every question, if there are any, about a file or folder."""
        if not self.asked:
            return
        lines = self._lines()
        if len(lines) > _MOST_SHOWN:
            lines[_MOST_SHOWN:] = [f"and {len(lines) - _MOST_SHOWN:,} more"]
        hint = f"`dmpc inspect {source}` shows how it is read, and writes a mapping file to edit."
        hints = [hint] * has_mapping
        if len(lines) == 1 and len(self.titles) <= 1:
            line = lines[0] if self.asked[0].path else f"{source}: {lines[0]}"
            raise PlantDataError(" ".join([f"{line}.", *self._found(), *hints]))
        count = f"{len(lines)} things need" if len(lines) > 1 else "one thing needs"
        head = f"{source}: {count} to be settled:"
        points = [f"- {line}" for line in lines]
        raise PlantDataError("\n  ".join([head, *points, *self._found(), *hints]))

    def _lines(self) -> list[str]:
        """One answer serves all the files of an export, so it is asked for once."""
        alike: dict[object, list[Question]] = {}
        for question in self.asked:
            is_shared = question.key not in (None, "select") and not question.column
            alike.setdefault(question.key if is_shared else question, []).append(question)
        return [
            f"{first}" + f" (and the same for {len(rest)} more of the files)" * bool(rest)
            for first, *rest in alike.values()
        ]

    def _found(self) -> list[str]:
        troubled = {question.path for question in self.asked}
        paths = [path for path in self.titles if path in troubled or None in troubled]
        lines = [
            f"The columns of {path.name} are {listed(self.titles[path], _MOST_COLUMNS_SHOWN)}."
            for path in paths[:_MOST_FILES_SHOWN]
        ]
        more = len(paths) - _MOST_FILES_SHOWN
        return lines + [f"There are {more:,} more files."] * (more > 0)
