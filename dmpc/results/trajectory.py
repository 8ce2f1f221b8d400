"""What happened at each step of a run. Earlier rows go to disk, so that memory stays flat."""

from __future__ import annotations

import csv
import io
import os
import tempfile
import weakref
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from math import ceil, prod
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from dmpc.errors import RunError
from dmpc.results.base import FORMAT
from network.message import Floats

if TYPE_CHECKING:
    import pandas as pd

Block = dict[str, Floats]
"""Some steps in a row, by column."""

# Columns of whole numbers.
_COUNTS = (
    "iterations", "solved", "deadline_missed", "fallback", "handover", "distributed", "method",
    "stand_ins",
)  # fmt: skip
# Where a point of a picture stands for several steps, it shows their worst.
_WORST = ("network_s", "deadline_missed", "fallback")
_BLOCK_VALUES = 2**16


class Trajectory:
    """States are at a step's start, and flows and powers are its means."""

    is_fixed = True  # A checkpoint stores it apart from the rest of the state.

    def __init__(self, steps: int, names: Mapping[str, list[str]]) -> None:
        self.steps, self.names = steps, names
        """`names` are those of the zones, cells or ramps, for a column with a value for each."""
        self.words: dict[str, list[str]] = {}
        """For a column that was given text: each distinct text. The column holds their indices."""
        self._shapes: dict[str, tuple[int, ...]] = {}
        self._latest: list[Block] = []
        self._latest_values = 0
        self._stored: list[tuple[int, dict[str, int]]] = []
        """For each block on disk: its steps, and where each of its columns begins."""
        self._file: Any = None

    def __len__(self) -> int:
        return self.steps

    def __getitem__(self, column: str) -> Floats:
        """(steps,), or (steps, names). NaN in the steps that gave it no value."""
        return np.concatenate([block[column] for block in self.blocks([column])])

    def __reduce__(self) -> tuple[Any, ...]:
        return _of_blocks, (self.steps, self.names, list(self.blocks()))

    @property
    def columns(self) -> list[str]:
        return list(self._shapes)

    def record(self, values: Mapping[str, float | Floats | str]) -> None:
        """The next step."""
        numbers = {
            column: self._index_of(column, value) if isinstance(value, str) else value
            for column, value in values.items()
        }
        self.extend({key: np.array(value, np.float64)[None] for key, value in numbers.items()})

    def extend(self, block: Block) -> None:
        if self._latest_values >= _BLOCK_VALUES:
            self._store()
        self._shapes |= {column: values.shape[1:] for column, values in block.items()}
        self._latest.append(block)
        self._latest_values += sum(values.size for values in block.values())

    def clear(self) -> None:
        self._shapes, self._latest, self._latest_values, self._stored = {}, [], 0, []

    def blocks(self, columns: list[str] | None = None) -> Iterator[Block]:
        shapes = {column: self._shapes[column] for column in columns or self._shapes}
        for steps, places in self._stored:
            yield {
                column: self._read(places.get(column), (steps, *shape))
                for column, shape in shapes.items()
            }
        if self._latest:
            yield {column: self._joined(column) for column in shapes}

    def thinned(self, most_steps: int) -> Block:
        """For pictures: the means over as many steps at a time as leave at most so many."""
        span = ceil(self.steps / most_steps)
        count, done = ceil(self.steps / span), 0
        sums = {column: np.zeros((count, *shape)) for column, shape in self._shapes.items()}
        for block in self.blocks():
            points = (done + np.arange(len(block["time_s"]))) // span
            sizes, done = np.minimum(span, self.steps - points * span), done + len(points)
            for column, values in block.items():
                if column in _WORST:
                    np.maximum.at(sums[column], points, values)
                else:
                    np.add.at(sums[column], points, (values.T / sizes).T)
        return sums | {"time_s": self["time_s"][::span]}

    @classmethod
    def from_csv(cls, lines: Iterable[str]) -> Self:
        rows = filter(None, csv.reader(lines))
        titles = next(rows, ["format"])
        places: dict[str, list[int]] = {}
        for place, title in enumerate(titles):
            if title != "format":
                places.setdefault(title.partition(":")[0], []).append(place)
        named = {column: own for column, own in places.items() if titles[own[0]] != column}
        names = {c: [titles[place].partition(":")[2] for place in own] for c, own in named.items()}
        trajectory = cls(0, names)
        while some := list(islice(rows, ceil(_BLOCK_VALUES / len(titles)))):
            table = np.array([[float(cell or "nan") for cell in row] for row in some])
            trajectory.extend({c: table[:, named.get(c, own[0])] for c, own in places.items()})
            trajectory.steps += len(table)
        return trajectory

    def to_pandas(self) -> pd.DataFrame:
        import pandas as pd

        table = pd.DataFrame(
            np.vstack(list(map(self._rows, self.blocks()))), columns=self._titles()
        )
        return table.astype(dict.fromkeys(self._count_titles(), int))

    def csv_lines(self) -> Iterator[str]:
        header, titles = io.StringIO(), self._titles()
        csv.writer(header, lineterminator="\n").writerow([*titles, "format"])
        yield header.getvalue()
        counts = [titles.index(title) for title in self._count_titles()]
        for block in self.blocks():
            for row in self._rows(block).tolist():
                for place in counts:
                    row[place] = int(row[place])
                yield ",".join(map(repr, [*row, FORMAT])).replace("nan", "") + "\n"

    def _index_of(self, column: str, word: str) -> int:
        words = self.words.setdefault(column, [])
        if word not in words:
            words.append(word)
        return words.index(word)

    def _count_titles(self) -> list[str]:
        return [title for title in self._titles() if title.partition(":")[0] in _COUNTS]

    def _in_order(self) -> list[str]:
        return sorted(self._shapes, key=lambda column: len(self._shapes[column]))

    def _titles(self) -> list[str]:
        """The user's name comes second, so that a spreadsheet never takes it for a formula."""
        return [
            title
            for column in self._in_order()
            for title in (
                [f"{column}:{n}" for n in self.names[column]] if self._shapes[column] else [column]
            )
        ]

    def _rows(self, block: Block) -> Floats:
        return np.column_stack([block[column] for column in self._in_order()])

    def _joined(self, column: str) -> Floats:
        shape = self._shapes[column]
        return np.concatenate(
            [
                block[column]
                if column in block
                else np.full((len(block["time_s"]), *shape), np.nan)
                for block in self._latest
            ]
        )

    def _read(self, place: int | None, shape: tuple[int, ...]) -> Floats:
        if place is None:
            return np.full(shape, np.nan)
        return np.frombuffer(os.pread(self._file.fileno(), 8 * prod(shape), place)).reshape(shape)

    def _store(self) -> None:
        places = {}
        try:
            if self._file is None:
                self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            for column in self._shapes:
                places[column], data = self._file.tell(), self._joined(column).tobytes()
                while data:
                    data = data[self._file.write(data) :]
        except OSError as error:
            raise RunError(
                f"{tempfile.gettempdir()}: cannot hold the trajectory: {error.strerror}; "
                "TMPDIR names another folder"
            ) from None
        self._stored.append((sum(len(block["time_s"]) for block in self._latest), places))
        self._latest, self._latest_values = [], 0


def _of_blocks(steps: int, names: Mapping[str, list[str]], blocks: list[Block]) -> Trajectory:
    trajectory = Trajectory(steps, names)
    for block in blocks:
        trajectory.extend(block)
    return trajectory
