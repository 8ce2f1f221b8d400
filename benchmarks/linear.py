"""The linear MPC methods: growth, gains from symmetry, peers, memory, and other people's problems.

Arguments choose among `growth`, `gains`, `peers` and `collections`; without any, all run. The last
needs DMPC_TEST_DATA, a folder with mpc-abb and mpc-qp.
"""

import os
import sys
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from statistics import median
from unittest.mock import patch

from common import duration, print_machine, print_table

# isort: split
from unit_peers import peer_times

import dmpc
from dmpc.linear.condensed import Decomposition
from dmpc.linear.stages import StageForm
from dmpc.studies.unit_loop import build_system, first_problem

TOLERANCE = 1e-6
PLANTS = {"battery": 100, "heat-pump": 32}


def problem(plant: str, size: int) -> dmpc.SymmetricProblem:
    scenario = dmpc.load_scenario(plant, {"plant.size": size})
    return first_problem(build_system(scenario), scenario.controller.horizon)


def solve(given: object, algorithm: str, repeat: int = 3, most: int = 20_000) -> dmpc.SolveResult:
    changes = {"controller.tolerance": TOLERANCE, "controller.max_iterations": most}
    return dmpc.solve(given, algorithm=algorithm, repeat=repeat, overrides=changes)


def growth() -> Iterator[tuple[str, ...]]:
    """The time of an iteration, as the difference between a longer and a shorter run."""
    for plant in PLANTS:
        for algorithm, counts in (("admm-symmetric", (10, 60)), ("pdip-symmetric", (1, 4))):
            times = []
            for size in (10, 100, 1000, 10_000):
                given, repeat = problem(plant, size), 1 if size > 1000 else 5
                # A run that is cut short would go on to ask HiGHS if the problem is feasible.
                with patch("dmpc.linear.whole.is_infeasible", return_value=False):
                    short, long = (solve(given, algorithm, repeat, n) for n in counts)
                times.append(
                    (long.solve_seconds - short.solve_seconds)
                    / (long.iterations - short.iterations)
                )
            steepest = max(later / earlier for earlier, later in pairwise(times))
            yield plant, algorithm, *map(duration, times), f"{steepest:.1f}"


def gains() -> Iterator[tuple[str, ...]]:
    for plant, size in PLANTS.items():
        given = problem(plant, size)
        written = sum(m.data.nbytes for m in StageForm(given.expanded()).matrices.explicit)
        stored = given.stored_bytes, Decomposition(given).stored_bytes, written
        for method in ("admm", "pdip"):
            plain, symmetric = solve(given, method, 1), solve(given, f"{method}-symmetric")
            yield (
                *(f"{plant}, {size}", method),
                *(
                    f"{duration(r.solve_seconds)}; {r.iterations}; {r.status}"
                    for r in (plain, symmetric)
                ),
                f"{plain.solve_seconds / symmetric.solve_seconds:.0f}",
                "; ".join(f"{count / 1e3:,.1f}" for count in stored),
            )


def peers() -> Iterator[tuple[str, ...]]:
    for plant in PLANTS:
        given = problem(plant, 1000)
        ours = [solve(given, name, 1, 3000) for name in ("pdip-symmetric", "admm-symmetric")]
        best = min(result.solve_seconds for result in ours if result.status == "solved")
        seconds, name = min(peer_times(given, TOLERANCE, ours[0].objective))
        cells = (f"{duration(r.solve_seconds)}; {r.iterations}; {r.status}" for r in ours)
        yield plant, *cells, f"{duration(seconds)} ({name})", f"{seconds / best:.1f}"


def collections(folder: Path) -> Iterator[tuple[object, ...]]:
    sys.path.insert(0, str(Path(__file__).parents[1]))
    from tests.linear.outside import abb_problems, plain_problems, reference

    sets = [
        [(p, reference(p)[0]) for _, p in source(folder)]
        for source in (abb_problems, plain_problems)
    ]
    limits = {
        "pdip": 100,
        "pdas": 100,
        "admm": 20_000,
        "admm-inverse-free": 50_000,
        "admm-krylov": 1000,
    }
    for algorithm, most in limits.items():
        cells, results, wrong = [], [], 0
        for problems in sets:
            found = [(solve(p, algorithm, 1, most), best) for p, best in problems]
            solved = [(result, best) for result, best in found if result.status == "solved"]
            wrong += sum(
                abs(r.objective - best) > 1e-5 * max(abs(best), 1e-3) for r, best in solved
            )
            cells.append(f"{len(solved)} of {len(found)}")
            results += [result for result, _ in solved]
        typical = (
            median(r.iterations for r in results),
            duration(median(r.solve_seconds for r in results)),
        )
        yield (
            algorithm,
            f"{most:,}",
            *cells,
            wrong,
            sum(bool(r.handover) for r in results),
            *typical,
        )


def main(parts: list[str]) -> None:
    print_machine()
    if "growth" in parts:
        print_table(("Plant", "Method", "10", "100", "1,000", "10,000", "Steepest"), growth())
    if "gains" in parts:
        print_table(
            (
                "Plant",
                "Method",
                "Unstructured",
                "Symmetric",
                "Gain",
                "kB: stated; condensed; written out",
            ),
            gains(),
        )
    if "peers" in parts:
        print_table(
            ("1,000 units", "pdip-symmetric", "admm-symmetric", "Best peer", "Gain"), peers()
        )
    if "collections" in parts and "DMPC_TEST_DATA" in os.environ:
        headings = "Method", "Limit", "ABB", "QPs", "Wrong", "Handed over", "Iterations", "Time"
        print_table(headings, collections(Path(os.environ["DMPC_TEST_DATA"])))


if __name__ == "__main__":
    main(sys.argv[1:] or ["growth", "gains", "peers", "collections"])
