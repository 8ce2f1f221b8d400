"""Results as tables on a terminal."""

import json
from collections.abc import Iterable, Sequence
from inspect import getdoc

from rich import box
from rich.console import Console
from rich.table import Table

from dmpc.registry import ALGORITHMS
from dmpc.reports import answers, fits, summaries
from dmpc.results.base import Result
from dmpc.results.capacity import CapacityResult
from dmpc.results.identification import Identification
from dmpc.results.run import RunResult
from dmpc.results.solve import SolveResult
from dmpc.results.sweep import SweepResult
from dmpc.scenarios.reading import bundled_scenarios
from network.catalogue import WIRES

_WIDTH_OFF_A_TERMINAL = 120
_COLUMN_GAP = 3
_COUNTS_OF_TROUBLE = ("Missed", "Fallback", "Unsolved")


def print_summary(result: Result) -> None:
    console = _console()
    if isinstance(result, RunResult):
        console.print(answers.of_run(result), _table((), summaries.run_rows(result)))
    elif isinstance(result, SolveResult):
        console.print(_table((), summaries.solve_rows(result)))
    elif isinstance(result, CapacityResult):
        console.print(_table(*summaries.capacity_table(result)))
    elif isinstance(result, Identification):
        console.print(fits.answer(result), _table(*fits.prediction_table(result)))
        console.print(_table(*fits.parameter_table(result)))
        for line in fits.closing_lines(result):
            console.print(line, soft_wrap=True)
    elif isinstance(result, SweepResult):
        console.print(answers.of_sweep(result))
        _print_sweep_table(result, console)
        for line in summaries.failure_lines(result):
            console.print(f"Failed: {line}", soft_wrap=True)


def _print_sweep_table(sweep: SweepResult, console: Console) -> None:
    """Where it is too wide for the terminal, columns that tell nothing new are left out."""
    headings, rows = summaries.sweep_table(sweep)
    columns = dict(enumerate(zip(headings, *rows, strict=True)))
    width = sum(max(map(len, column)) + _COLUMN_GAP for column in columns.values())
    if not console.is_terminal:
        console.width = max(console.width, width)
    elif width > console.width:
        for index, (heading, *cells) in list(columns.items()):
            as_asked = heading == "Method" and cells == [row[0] for row in rows]
            if as_asked or (heading in _COUNTS_OF_TROUBLE and set(cells) <= {"0"}):
                del columns[index]
    shown_headings, *shown_rows = zip(*columns.values(), strict=True)
    console.print(_table(shown_headings, shown_rows))


def print_catalogue(as_json: bool) -> None:
    catalogue = {
        "scenarios": {
            n: text.splitlines()[0].lstrip("# ") for n, text in bundled_scenarios().items()
        },
        "algorithms": {name: entry.summary for name, entry in ALGORITHMS.items()},
        "networks": {name: (getdoc(wire) or "").split("\n")[0] for name, wire in WIRES.items()},
    }
    if as_json:
        print(json.dumps(catalogue, indent=2))
        return
    for heading, entries in catalogue.items():
        _console().print(_table((heading.capitalize(), ""), entries.items(), numeric=False))


def _console() -> Console:
    # Without markup, brackets in users' names stay text.
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = _WIDTH_OFF_A_TERMINAL
    return console


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]], numeric: bool = True) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_header=bool(headings), pad_edge=False)
    for index, heading in enumerate(headings):
        table.add_column(heading, justify="right" if index and numeric else "left", overflow="fold")
    for row in rows:
        table.add_row(*row)
    return table
