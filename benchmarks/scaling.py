"""How time and memory grow with zones and ranks, and what the MPI layer costs. Two minutes."""

import json
import sys
import time
from collections.abc import Iterator
from itertools import pairwise

from common import MPIRUN, duration, print_machine, print_table, run_command

# isort: split
import numpy as np

import dmpc
from network.launcher import detect_launch
from network.message import Message
from nodes.cluster import Cluster
from nodes.job import run_job

ROUNDS = 2000


def solve_s(family: str, algorithm: str, zones: str) -> float:
    problem = getattr(dmpc.families, family)(int(zones), 1)
    result = dmpc.solve(problem, algorithm=algorithm, repeat=5)
    assert result.status == "solved"
    return result.solve_seconds


class Echo:
    def receive(self, message: Message) -> None:
        self.last = message

    def reply(self, topic: str) -> Message:
        return self.last


def our_round_s(values: str) -> float:
    """A scatter and a gather, with half the values on the other rank."""

    def lead(cluster: Cluster) -> float:
        cluster.deploy(2, lambda _: Echo())
        message, started = Message.of_rows("echo", np.ones((2, int(values)))), time.perf_counter()
        for _ in range(ROUNDS):
            cluster.deliver(message)
            cluster.collect("echo")
        return (time.perf_counter() - started) / ROUNDS

    return run_job(lead, expected=())


def bare_round_s(values: str) -> float:
    from mpi4py import MPI

    world, whole, own = MPI.COMM_WORLD, np.ones(2 * int(values)), np.ones(int(values))
    world.Barrier()
    started = time.perf_counter()
    for _ in range(ROUNDS):
        world.Scatter(whole, own)
        world.Gather(own, whole)
    return (time.perf_counter() - started) / ROUNDS


def measure(*arguments: object, ranks: int = 1, tries: int = 3) -> tuple[float, float]:
    """The best seconds, and the megabytes, of one of the functions above in fresh processes."""
    launcher = (MPIRUN, "-n", str(ranks)) if ranks > 1 else ()
    runs = [
        run_command(*launcher, sys.executable, __file__, *map(str, arguments)) for _ in range(tries)
    ]
    return min(json.loads(output) for _, _, output in runs), runs[0][1]


def by_size() -> Iterator[tuple[str, ...]]:
    for family, algorithm in (
        ("office", "central"),
        ("office", "pdas-compact"),
        ("office_with_mass", "central"),
    ):
        sizes = (1000, 10_000, 100_000)
        found = [measure("solve_s", family, algorithm, zones, tries=2) for zones in sizes]
        growth = " and ".join(f"{b[0] / a[0]:.1f}" for a, b in pairwise(found))
        times = (duration(seconds) for seconds, _ in found)
        yield f"`{algorithm}`, `{family}`", *times, growth, f"{found[-1][1] / 1e3:.1f} GB"


def by_ranks() -> Iterator[tuple[str, ...]]:
    case = ("solve_s", "office", "pdas-compact", 10_000)
    one, two = (measure(*case, ranks=ranks, tries=5)[0] for ranks in (1, 2))
    yield "`pdas-compact`, 10,000 zones", duration(one), duration(two), f"{one / two:.2f}"


def by_message() -> Iterator[tuple[str, ...]]:
    for values in (10, 1000, 100_000):
        ours, bare = (measure(name, values, ranks=2)[0] for name in ("our_round_s", "bare_round_s"))
        yield f"{values:,}", f"{ours * 1e6:.0f} µs", f"{bare * 1e6:.1f} µs", f"{ours / bare:.1f}"


if __name__ == "__main__":
    if len(sys.argv) > 1:
        answer = globals()[sys.argv[1]](*sys.argv[2:])
        if detect_launch().rank == 0:
            print(answer)
    else:
        print_machine()
        sizes = ("1,000 zones", "10,000", "100,000", "Growth for ten times", "Peak memory")
        print_table(("Solver", *sizes), by_size())
        print_table(("Case", "One rank", "Two ranks", "Speed-up"), by_ranks())
        print_table(("Values a rank", "Our round", "Bare mpi4py", "Ratio"), by_message())
