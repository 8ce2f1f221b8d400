"""How long the commands take, as a user runs them. About five minutes."""

import tempfile
import time
from collections.abc import Iterator

from common import DMPC, duration, print_machine, print_table, run_command

# isort: split
import dmpc

ALGORITHMS = "pdas,admm,dual-decomposition,explicit,trim-respond,central"


def best_of(count: int, *command: str) -> float:
    return min(run_command(DMPC, *command)[0] for _ in range(count))


def simulation_s(**options: object) -> float:
    """Without start-up, which would flatter every ratio."""
    seconds = []
    for _ in range(3):
        started = time.perf_counter()
        dmpc.run("office", algorithm="pdas", **options)
        seconds.append(time.perf_counter() - started)
    return min(seconds)


def rows() -> Iterator[tuple[str, str, str]]:
    yield "`dmpc --help`", duration(best_of(5, "--help")), "0.5 s"
    for algorithm in ("pdas", "pdas-compact"):
        step = (DMPC, "run", "office", "--algorithm", algorithm, "--steps", "1")
        with tempfile.TemporaryDirectory() as cache:
            first_s, second_s = (run_command(*step, NUMBA_CACHE_DIR=cache)[0] for _ in range(2))
        yield f"First-use compilation, `{algorithm}`", duration(first_s - second_s), "40 s"
    day_s = best_of(3, "run", "office", "--algorithm", "pdas", "--delay", "0.03")
    yield "`office` day with `pdas`, whole command", duration(day_s), "10 s"

    ideal_s, mstp_s = simulation_s(network="ideal"), simulation_s(network="mstp")
    yield "That day over `mstp`, against `ideal`", f"{mstp_s / ideal_s:.1f} times", "3 times"
    larger_s = simulation_s(network="mstp", size=150)
    yield "150 zones against 15, over `mstp`", f"{larger_s / mstp_s:.1f} times", "15 times"
    sweep_s = best_of(1, "sweep", "office", "--algorithm", ALGORITHMS, "--delay", "0,0.03,0.1,0.4")
    yield "Six algorithms at four delays", duration(sweep_s), "90 s"
    large = ("run", "office", "--algorithm", "central", "--size", "10000")
    seconds, megabytes, _ = run_command(DMPC, *large)
    measured = f"{megabytes:,.0f} MB ({duration(seconds)})"
    yield "`office` day with `central` on 10,000 zones", measured, "1 GB"


if __name__ == "__main__":
    print_machine()
    print_table(("What", "Measured", "Target"), rows())
