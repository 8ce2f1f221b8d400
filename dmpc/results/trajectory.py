"""What happened at each step of a run."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Self

import numpy as np

from network.message import Floats

if TYPE_CHECKING:
    import pandas as pd

_COUNTS = ("iterations", "solved", "deadline_missed", "fallback", "handover")


@dataclass(frozen=True, eq=False)
class Trajectory:
    """States are at a step's start, and flows and powers are its means."""

    steps: int
    names: Mapping[str, list[str]]
    """For a column that has a value for each zone, cell or ramp: their names."""
    columns: dict[str, Floats] = field(default_factory=dict)

    def __len__(self) -> int:
        return self.steps

    def __getitem__(self, column: str) -> Floats:
        """(steps,), or (steps, names)."""
        return self.columns[column]

    def record(self, step: int, values: Mapping[str, float | Floats]) -> None:
        """A column is NaN in the steps that give it no value."""
        for column, value in values.items():
            if column not in self.columns:
                self.columns[column] = np.full((self.steps, *np.shape(value)), np.nan)
            self.columns[column][step] = value

    @classmethod
    def from_pandas(cls, table: pd.DataFrame) -> Self:
        keys: dict[str, list[str]] = {}
        for key in table:
            keys.setdefault(key.partition(":")[0], []).append(key)
        named = {column: own for column, own in keys.items() if own != [column]}
        return cls(
            len(table),
            {column: [key.partition(":")[2] for key in own] for column, own in named.items()},
            {
                column: table[named.get(column, column)].to_numpy(dtype=np.float64)
                for column in keys
            },
        )

    def to_pandas(self) -> pd.DataFrame:
        import pandas as pd

        plain = {column: values for column, values in self.columns.items() if values.ndim == 1}
        # The user's name comes second, so that a spreadsheet never takes it for a formula.
        named = [
            pd.DataFrame(values, columns=[f"{column}:{name}" for name in self.names[column]])
            for column, values in self.columns.items()
            if column not in plain
        ]
        return pd.concat([pd.DataFrame(plain).astype(dict.fromkeys(_COUNTS, int)), *named], axis=1)
