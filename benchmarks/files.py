"""Memory over a long run, and the time to read ten times the data. About seven minutes.

With `--reading`, only the files are timed. With `--cpu`, their times are the processor's, for a
machine that is busy with other work. The logs are made up.
"""

import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from common import DMPC, duration, print_machine, print_table, run_command

# isort: split
import numpy as np
import pandas as pd

from dmpc.identification.survey import survey
from plants.tables.options import FileOptions
from plants.tables.series import read_series
from plants.tables.units import TEMPERATURE

ROWS = (10_000, 100_000, 1_000_000)
LONG_POINTS = 50
ISO, NIAGARA = "%Y-%m-%d %H:%M:%S", "%d-%b-%y %I:%M:%S %p CST"
clock = time.process_time if "--cpu" in sys.argv else time.perf_counter


def long_runs(folder: Path) -> Iterator[tuple[str, ...]]:
    run_command(DMPC, "run", "office", "--steps=1")  # Compiling takes memory too.
    for days in (7, 36, 365):
        options = (f"--steps={96 * days}", f"--out={folder / str(days)}")
        seconds, megabytes, _ = run_command(DMPC, "run", "office", *options)
        yield str(days), f"{megabytes:.0f} MB", duration(seconds)


def wide_log(rows: int) -> pd.DataFrame:
    values = np.random.default_rng(0).normal(72, 2, (rows, 4)).round(2)
    times = pd.date_range("2015-01-01", periods=rows, freq="5min", name="time")
    return pd.DataFrame(values, times, [f"zone {n} (°F)" for n in range(4)])


def long_log(rows: int) -> pd.DataFrame:
    times = pd.date_range("2015-01-01", periods=rows // LONG_POINTS, freq="5min", name="time")
    points = [f"VAV-{n}.ZN-T" for n in range(LONG_POINTS)] * len(times)
    values = np.random.default_rng(0).normal(72, 2, rows).round(2)
    return pd.DataFrame({"point": points, "value (°F)": values}, times.repeat(LONG_POINTS))


def read_wide(path: Path) -> None:
    series = read_series(path, FileOptions())
    for column in series.columns:
        series.in_order(column, series.table.values(column, TEMPERATURE))


def read_long(path: Path) -> None:
    assert len(survey(path, [path], FileOptions()).used()) == LONG_POINTS


def reading_s(read: Callable[[Path], None], path: Path) -> float:
    started = clock()
    read(path)
    return clock() - started


def readings(folder: Path) -> Iterator[tuple[str, ...]]:
    # A workbook of a million rows would be past the limit on a file's size.
    for title, make, read, stamp, counts in (
        ("CSV, ISO dates", wide_log, read_wide, ISO, ROWS),
        ("CSV, `07-May-22 1:15:00 PM CST`", wide_log, read_wide, NIAGARA, ROWS),
        (f"CSV, a long table of {LONG_POINTS} points", long_log, read_long, ISO, ROWS),
        ("xlsx", wide_log, read_wide, None, ROWS[:2]),
    ):
        path, seconds = folder / ("log.csv" if stamp else "log.xlsx"), []
        for rows in counts:
            make(rows).to_csv(path, date_format=stamp) if stamp else make(rows).to_excel(path)
            seconds.append(min(reading_s(read, path) for _ in range(2)))
        growth = " and ".join(f"{ratio:.1f}" for ratio in np.divide(seconds[1:], seconds[:-1]))
        yield title, *map(duration, seconds), *[""] * (len(ROWS) - len(counts)), growth


if __name__ == "__main__":
    print_machine()
    with tempfile.TemporaryDirectory() as scratch:
        if "--reading" not in sys.argv:
            print_table(("Days", "Peak memory", "Time"), long_runs(Path(scratch)))
        print_table(("File", *(f"{n:,} rows" for n in ROWS), "Growth"), readings(Path(scratch)))
