"""Koehler's Tables 4.3 (HVAC) and 4.4 (random network flow), with our figures beside the published.

    python launch/koehler_tables.py [largest number of leaves]

Each figure is a mean of ten problems, solved to 1e-8 in at most 10,000 iterations, at 0.03 s a
value. Like the thesis, the seconds count the iterations only, not the states and forecasts.
"""

import sys
from statistics import fmean

import dmpc

DELAY_S = 0.03
SIZES = (5, 10, 50, 100, 500, 1000)
# For each size: iterations, and seconds on the wire where the table has them.
PUBLISHED = {
    "paper": {
        "pdas": [(1.2, 4.9), (1.3, 10.1), (2.5, 94.5), (2.7, 203.3), (3.4, 1280), (4.0, 3000)],
        "admm": [(30.4, 100), (59.4, 374), (368, 1.1e4), (563, 3.4e4), (1290, 3.9e5), (1500, 9e5)],
        "dual-decomposition": [
            (397, 1900),
            (1700, 1.6e4),
            (6900, 3.1e5),
            (8500, 7.7e5),
            None,
            None,
        ],
    },
    "network_flow": {
        "pdas": [(1.1, 3.9), (1.4, 10.1), (2.1, 77), (2.0, 146), (2.0, 750), (2.0, 1500)],
        "admm": [(45.5, 137), (54.8, 329), (48.3, 1400), (49.2, 2900), (52, 1.6e4), (52.7, 3.2e4)],
        "dual-decomposition": [(683, None), (719, None), (329, None), (278, None), None, None],
    },
}


def measured(family: str, algorithm: str, leaves: int) -> tuple[float, float] | None:
    """None if any of the ten did not finish."""
    results = [
        dmpc.solve(
            getattr(dmpc.families, family)(leaves, seed),
            algorithm=algorithm,
            delay=DELAY_S,
            overrides={"controller.max_iterations": 10_000},
        )
        for seed in range(10)
    ]
    if any(result.status != "solved" for result in results):
        return None
    seconds = (r.network_seconds - DELAY_S * r.traffic.setup_values for r in results)
    return fmean(result.iterations for result in results), fmean(seconds)


def cell(figures: tuple[float, float | None] | None) -> str:
    if figures is None:
        return "not finished"
    iterations, seconds = (f"{float(f'{x:.3g}'):,g}" if x else "" for x in figures)
    return f"{iterations}; {seconds} s" if seconds else iterations


def main(largest: int) -> None:
    for family, columns in PUBLISHED.items():
        print(f"\n{family}: iterations; seconds on the wire\n")
        print("| Leaves |", " | ".join(f"`{name}` | published" for name in columns), "|")
        print("|---" * 7 + "|")
        for row, leaves in enumerate(size for size in SIZES if size <= largest):
            pairs = [
                (measured(family, name, leaves), theirs[row]) for name, theirs in columns.items()
            ]
            cells = (cell(figures) for pair in pairs for figures in pair)
            print(f"| {leaves:,} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else max(SIZES))
