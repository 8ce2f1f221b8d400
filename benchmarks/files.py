"""Memory over a long run, and the time to read ten times the data. About eight minutes."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from common import DMPC, duration, print_machine, print_table, run_command

# isort: split
import numpy as np
import pandas as pd

from plants.tables.options import FileOptions
from plants.tables.series import read_series
from plants.tables.units import TEMPERATURE

ROWS = (10_000, 100_000, 1_000_000)
# A workbook of a million rows would be past the limit on a file's size.
STAMPS = {
    "CSV, ISO dates": ("log.csv", "%Y-%m-%d %H:%M:%S", ROWS),
    "CSV, `07-May-22 1:15:00 PM CST`": ("log.csv", "%d-%b-%y %I:%M:%S %p CST", ROWS),
    "xlsx": ("log.xlsx", None, ROWS[:2]),
}


def long_runs(folder: Path) -> Iterator[tuple[str, ...]]:
    run_command(DMPC, "run", "office", "--steps=1")  # Compiling takes memory too.
    for days in (7, 36, 365):
        options = (f"--steps={96 * days}", f"--out={folder / str(days)}")
        seconds, megabytes, _ = run_command(DMPC, "run", "office", *options)
        yield str(days), f"{megabytes:.0f} MB", duration(seconds)


def reading_s(path: Path) -> float:
    started = time.perf_counter()
    series = read_series(path, FileOptions())
    for column in series.columns:
        series.in_order(column, series.table.values(column, TEMPERATURE))
    return time.perf_counter() - started


def readings(folder: Path) -> Iterator[tuple[str, ...]]:
    for title, (name, stamp, counts) in STAMPS.items():
        seconds = []
        for rows in counts:
            values = np.random.default_rng(0).normal(72, 2, (rows, 4)).round(2)
            times = pd.date_range("2015-01-01", periods=rows, freq="5min", name="time")
            log = pd.DataFrame(values, times, [f"zone {n} (°F)" for n in range(4)])
            log.to_csv(folder / name, date_format=stamp) if stamp else log.to_excel(folder / name)
            seconds.append(min(reading_s(folder / name) for _ in range(2)))
        growth = " and ".join(f"{ratio:.1f}" for ratio in np.divide(seconds[1:], seconds[:-1]))
        yield title, *map(duration, seconds), *[""] * (len(ROWS) - len(counts)), growth


if __name__ == "__main__":
    print_machine()
    with tempfile.TemporaryDirectory() as scratch:
        print_table(("Days", "Peak memory", "Time"), long_runs(Path(scratch)))
        print_table(("File", *(f"{n:,} rows" for n in ROWS), "Growth"), readings(Path(scratch)))
