"""Payload of `pdas`, `pdas-compact` and `central` on the same problems. No timing is involved."""

from collections.abc import Iterator
from itertools import product
from statistics import fmean

from common import print_table

# isort: split
import dmpc

ALGORITHMS = ("pdas", "pdas-compact", "central")


def open_loop() -> Iterator[tuple[str, ...]]:
    for family, zones in product(("paper", "office"), (100, 1000)):
        problems = [getattr(dmpc.families, family)(zones, seed) for seed in range(20)]
        sizes = [
            [dmpc.solve(problem, algorithm=name).traffic.payload_bytes for problem in problems]
            for name in ALGORITHMS
        ]
        savings = [full / compact for full, compact in zip(*sizes[:2], strict=True)]
        saving = f"{sum(sizes[0]) / sum(sizes[1]):.1f} (least {min(savings):.1f})"
        yield f"`{family}`, {zones:,}", *(f"{fmean(s) / zones:,.0f}" for s in sizes), saving


def closed_loop() -> Iterator[tuple[str, ...]]:
    for zones, name in product((15, 100), ALGORITHMS):
        run = dmpc.run("office", algorithm=name, size=zones, delay=0.03)
        wire = f"{run.network_seconds_mean:.0f} s", f"{run.network_seconds_max:.0f} s"
        yield str(zones), f"`{name}`", *wire, str(run.deadline_misses), f"{run.kpi.cost:.2f}"


if __name__ == "__main__":
    print_table(("Family, zones", *(f"`{name}`" for name in ALGORITHMS), "Saving"), open_loop())
    print_table(("Zones", "Algorithm", "Mean", "Longest", "Missed", "Cost"), closed_loop())
