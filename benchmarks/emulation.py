"""How long `dmpc emulate` takes, and how much memory its processes hold. About two minutes."""

import subprocess
import tempfile
import time
from contextlib import suppress

import psutil
from common import DMPC, duration, print_machine, print_table, run_command


def emulated_day(zones: int) -> tuple[str, ...]:
    """Resident memory counts a shared page in every process, and proportional memory once."""
    options = ("office", "--algorithm=pdas-compact", f"--size={zones}")
    run_s = min(run_command(DMPC, "run", *options)[0] for _ in range(2))
    with tempfile.TemporaryDirectory() as folder:
        command = (DMPC, "emulate", *options, "--port=0", f"--points={folder}/points.csv")
        started, peaks = time.perf_counter(), [0, 0, 0]
        main = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        while main.poll() is None:
            with suppress(psutil.Error):
                held = [own.memory_full_info() for own in (main, *main.children(recursive=True))]
                now = len(held), sum(own.pss for own in held), sum(own.rss for own in held)
                peaks = list(map(max, peaks, now))
                main.wait(2)
    if main.returncode:
        raise RuntimeError(f"{' '.join(command)} failed")
    seconds, (processes, *memory) = time.perf_counter() - started, peaks
    return (
        str(zones + 1), str(processes), duration(seconds), f"{seconds / run_s:.1f}",
        *(f"{size / 1e6:,.0f} MB" for size in memory),
    )  # fmt: skip


if __name__ == "__main__":
    print_machine()
    headings = ("Devices", "Processes", "A day", "Times `dmpc run`", "Memory", "Sum of resident")
    print_table(headings, map(emulated_day, (15, 100)))
