"""How a sweep's cells are grouped and named."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, TypeVar

from dmpc.results.run import Cell

AnyCell = TypeVar("AnyCell", bound=Cell)
Key = TypeVar("Key", bound=Hashable)

# In the order in which they are preferred for a plot's horizontal axis.
_CONDITIONS = ("delay", "size", "loss", "network")
AXIS_TITLES = {
    "algorithm": "Algorithm",
    "network": "Network",
    "delay": "Delay (s a value)",
    "loss": "Frames lost (share)",
}


def value_of(cell: Cell, axis: str) -> Any:
    return cell.varied[axis] if axis in cell.varied else getattr(cell, axis)


def text_of(cell: Cell, axis: str) -> str:
    value = value_of(cell, axis)
    return f"{value:g}" if isinstance(value, float) else str(value)


def varied_conditions(cells: Sequence[Cell], swept: Iterable[str]) -> list[str]:
    """What differs between the cells, apart from algorithm and seed."""
    axes = [*_CONDITIONS, *(cells[0].varied if cells else ())]
    if "network.delay_s" not in swept:  # Then it only follows the network's default.
        axes.remove("delay")
    return [axis for axis in axes if len({text_of(cell, axis) for cell in cells}) > 1]


def label(cell: Cell, axes: Iterable[str]) -> str:
    """Names stand alone; numbers get their key."""
    return ", ".join(
        text_of(cell, axis)
        if axis in ("algorithm", "network")
        else f"{axis.rpartition('.')[2]} {text_of(cell, axis)}"
        for axis in axes
    )


def grouped(cells: Iterable[AnyCell], key: Callable[[AnyCell], Key]) -> dict[Key, list[AnyCell]]:
    groups: dict[Key, list[AnyCell]] = {}
    for cell in cells:
        groups.setdefault(key(cell), []).append(cell)
    return groups
