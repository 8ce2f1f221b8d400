"""An emulation's devices as a table on standard error."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic

from rich import box
from rich.console import Console
from rich.live import Live
from rich.table import Table

from dmpc.cli.progress import progress_bar
from dmpc.emulation.status import EmulationStatus

_HEADINGS = ("Device", "Instance", "Address", "Process", "Mode", "°C", "Coil (kW)")
_LINES_AROUND = 8
_SECONDS_BETWEEN_DRAWS = 0.2


@contextmanager
def status_table() -> Iterator[Callable[[EmulationStatus], None]]:
    """Live on a terminal. Elsewhere it is printed at the start, and when a process changes."""
    console = Console(stderr=True, markup=False, highlight=False, emoji=False)
    if sys.stderr.isatty():
        # Without a thread to refresh it, which a node's fork must not find holding a lock.
        with Live(console=console, auto_refresh=False, transient=True) as live:
            drawn_at = -_SECONDS_BETWEEN_DRAWS

            def draw(status: EmulationStatus) -> None:
                nonlocal drawn_at
                if monotonic() - drawn_at >= _SECONDS_BETWEEN_DRAWS:
                    drawn_at = monotonic()
                    live.update(_table(status, console.height - _LINES_AROUND), refresh=True)

            yield draw
        return
    console.width = 120
    pids: list[int | None] = []
    with progress_bar("steps") as progress:

        def log(status: EmulationStatus) -> None:
            if pids != (now := [device.pid for device in status.devices]):
                pids[:] = now
                console.print(_table(status, len(status.devices)))
            progress(status.steps_done, status.steps)

        yield log


def _table(status: EmulationStatus, most_rows: int) -> Table:
    """If they do not all fit, those that are down or overridden come first."""
    devices = status.devices
    if len(devices) > most_rows:
        urgent = sorted(devices[1:], key=lambda device: device.mode not in ("down", "operator"))
        devices = [devices[0], *urgent[: max(most_rows - 1, 1)]]
    days, minutes = divmod(round(status.time_s / 60), 24 * 60)
    table = Table(
        *_HEADINGS,
        title=f"Day {days + 1}, {minutes // 60:02}:{minutes % 60:02}; "
        f"step {status.steps_done} of {status.steps}",
        caption=f"and {len(status.devices) - len(devices)} more" * (devices is not status.devices),
        box=box.SIMPLE_HEAD,
    )
    for device in devices:
        cells = (device.name, device.instance, device.address, device.pid or "", device.mode)
        numbers = f"{device.temperature_c:.1f}", f"{device.coil_kw:.1f}"
        style = {"down": "red", "operator": "yellow"}.get(device.mode)
        table.add_row(*map(str, cells), *numbers, style=style)
    return table
