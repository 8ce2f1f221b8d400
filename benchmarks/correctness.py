"""Whether a status can be believed: every algorithm on awkward problems, beside Clarabel or Ipopt.

The problems and their judges are those of the property tests, with other seeds. It takes about ten
minutes on two cores, and ends with status 1 if any answer is wrong. To run only some families,
name them: star, linear, nonlinear.
"""

import logging
import sys
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from itertools import product
from pathlib import Path

from common import print_machine, print_table

sys.path.insert(0, str(Path(__file__).parents[1]))

# The module that makes and judges a family's problems, and how many of each kind it makes.
FAMILIES = {
    "star": ("tests.solvers.trials", 90),
    "linear": ("tests.linear.trials", 60),
    "nonlinear": ("tests.nonlinear.trials", 50),
}
FIRST_SEED = 6000
VERDICTS = ("solved", "infeasible", "handed over", "gave up", "wrong solved", "wrong infeasible")


def judged(task: tuple[str, str, int]) -> dict[str, str]:
    module, kind, seed = task
    logging.disable(logging.WARNING)
    return import_module(module).trial(kind, seed)


def run_family(name: str, pool: ProcessPoolExecutor) -> int:
    """Print the family's table, and return how many answers were wrong."""
    module, count = FAMILIES[name]
    seeds = range(FIRST_SEED, FIRST_SEED + count)
    tasks = list(product([module], import_module(module).KINDS, seeds))
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    given_up: dict[str, Counter[str]] = defaultdict(Counter)
    problems = wrong = 0
    for (_, kind, seed), verdicts in zip(tasks, pool.map(judged, tasks, chunksize=6), strict=True):
        problems += bool(verdicts)
        for algorithm, verdict in verdicts.items():
            counts[algorithm][verdict] += 1
            given_up[algorithm][kind] += verdict == "gave up"
            if verdict.startswith("wrong"):
                wrong += 1
                print(f"{verdict}: {algorithm} on {name}, {kind}, seed {seed}", flush=True)

    def row(algorithm: str) -> tuple[object, ...]:
        seen, ((kind, most),) = counts[algorithm], given_up[algorithm].most_common(1)
        hardest = f"{kind} ({most})" if most else ""
        return f"`{algorithm}`", seen.total(), *(seen[verdict] for verdict in VERDICTS), hardest

    print(
        f"{name}: {problems} problems, and {len(tasks) - problems} that the reference left open\n"
    )
    headings = ("Algorithm", "Problems", *map(str.capitalize, VERDICTS), "Gave up most on")
    print_table(headings, map(row, counts))
    return wrong


if __name__ == "__main__":
    print_machine()
    with ProcessPoolExecutor() as workers:
        wrong_answers = sum(run_family(name, workers) for name in sys.argv[1:] or FAMILIES)
    sys.exit(1 if wrong_answers else 0)
