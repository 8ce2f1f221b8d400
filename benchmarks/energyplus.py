"""MPC beside tuned Trim and Respond, for two weeks in EnergyPlus. About three minutes."""

import json
import time
from collections.abc import Iterator

from common import duration, print_machine, print_table
from tune_baseline import BASELINE, TUNED, WEEKS, week

# isort: split
import dmpc


def rows() -> Iterator[tuple[str, ...]]:
    tuned = json.loads(TUNED.read_text())
    for season in WEEKS:
        controllers = {
            "`trim-respond-g36`, tuned": week(season, 120) | BASELINE | tuned[season],
            "`trim-respond`, untuned": week(season) | {"controller.algorithm": "trim-respond"},
            "`pdas-compact`": week(season),
        }
        baseline = None
        for name, keys in controllers.items():
            started = time.perf_counter()
            kpi = dmpc.run("office-energyplus", overrides=keys).kpi
            baseline = baseline or kpi.cost
            yield (
                season.title(), name, f"{kpi.cost:,.2f}", f"{1 - kpi.cost / baseline:.1%}",
                f"{kpi.energy_kwh:,.0f}", f"{kpi.peak_kw:.0f}", f"{kpi.discomfort_kh:.2f}",
                duration(time.perf_counter() - started),
            )  # fmt: skip


if __name__ == "__main__":
    print_machine()
    headings = ("Week", "Controller", "Cost", "Saving", "kWh", "Peak kW", "K·h a zone", "Time")
    print_table(headings, rows())
