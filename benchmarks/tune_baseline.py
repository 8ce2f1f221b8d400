"""Tunes Guideline 36 Trim and Respond: the least cost within a limit on discomfort.

    python benchmarks/tune_baseline.py office|summer|winter

`office` gives the defaults. The two seasons go into baseline.json, for energyplus.py. Each takes
up to twenty minutes.
"""

import json
import sys
from collections.abc import Callable
from itertools import product
from pathlib import Path
from typing import Any

import common  # noqa: F401

# isort: split
import numpy as np

import dmpc
from dmpc.studies.building_loop import BuildingLoop, build_plant
from dmpc.studies.closed_loop import build_loop
from nodes.cluster import Cluster
from plants.building.simulator import Building

Keys = dict[str, Any]
TUNED = Path(__file__).with_name("baseline.json")
WEEKS = {"summer": "07-15", "winter": "01-15"}
# In a week. MPC keeps within these too.
MOST_DISCOMFORT_KH = {"summer": 0.285, "winter": 0.1405}
OFFICE_DAYS = ("01-15", "05-15", "07-15", "09-15")
# The guideline's own time step, so that requests are never stale.
BASELINE = {"controller.algorithm": "trim-respond-g36", "run.step_s": 120.0}

# The least, the start and the most; all are searched on a logarithmic scale.
RESET = {
    "g36.sp0_c": (13, 21, 26),
    "g36.sp_trim_k": (0.005, 0.1, 1),
    "g36.sp_res_k": (-0.005, -0.2, -2),
    "g36.sp_res_max_k": (-0.02, -0.6, -4),
    "g36.td_s": (30, 600, 7200),
    "g36.cooling_offset_k": (0.02, 0.5, 2.5),
    "g36.loop_band_k": (0.02, 0.3, 2),
    "g36.cool_down_h": (0.05, 1, 8),
}
THERMOSTATS = {"recovery_k_per_h": (0.3, 2, 30), "comfort_margin_k": (0.02, 0.2, 1.5)}
MARGINS = [
    f"controller.{key}"
    for key in ("g36.cooling_offset_k", "comfort_margin_k", "recovery_k_per_h", "g36.cool_down_h")
]
# Down and up: first in long strides, and then in short ones.
STRIDES = ((0.7, 1.4), (0.87, 1.15))


def week(season: str, step_s: float = 900.0, days: int = 7) -> Keys:
    steps = round(days * 86_400 / step_s)
    return {"plant.start_day": WEEKS[season], "plant.start_weekday": "monday", "run.steps": steps}


def search(space: Keys, score: Callable[[Keys], float], rounds: int) -> Keys:
    """An evolution strategy that keeps its best. The last two numbers pick I and the trim rule."""
    least, start, most = np.array(list(space.values()), dtype=float).T
    span = np.log(most / least)

    def keys(x: np.ndarray) -> Keys:
        values = (float(f"{value:.2g}") for value in least * np.exp(span * x[:-2]))
        return dict(zip((f"controller.{key}" for key in space), values, strict=True)) | {
            "controller.g36.ignored_requests": int(2.99 * x[-2]),
            "controller.g36.trim": "always" if x[-1] > 0.5 else "unless-responding",
        }

    draw, first = np.random.default_rng(0), np.append(np.log(start / least) / span, [0.1, 0.45])
    tried = [(score(keys(first)), first)]
    for spread in np.geomspace(0.25, 0.04, rounds):
        centre = np.mean([x for _, x in tried[:3]], axis=0)
        for _ in range(10):
            x = np.clip(centre + spread * draw.standard_normal(len(centre)), 0, 1)
            tried.append((score(keys(x)), x))
        tried.sort(key=lambda entry: entry[0])
        print(f"{tried[0][0]:.2f} {keys(tried[0][1])}", flush=True)
    return keys(tried[0][1])


def penalised(kpi: Any, most_discomfort_kh: float) -> float:
    return kpi.cost * (1 + 0.2 * np.log(max(kpi.discomfort_kh / most_discomfort_kh, 1)))


def tune_office() -> None:
    def day(start_day: str, keys: Keys) -> Any:
        return dmpc.run("office", overrides={"plant.start_day": start_day} | keys).kpi

    def score(keys: Keys) -> float:
        keys = keys | {"controller.algorithm": "trim-respond-g36"}
        days = [day(start_day, keys) for start_day in OFFICE_DAYS]
        # The last term is for the setting that never cools, whose cost is too low to penalise.
        return sum(penalised(kpi, 0.05) + 10 * max(kpi.discomfort_kh - 0.05, 0) for kpi in days)

    search(RESET, score, rounds=20)


def tune_season(season: str) -> None:
    """First on the fitted models, which are quick, and then its margins in EnergyPlus itself."""
    real = build_loop(dmpc.load_scenario("office-energyplus", week(season)), Cluster())
    real.close()
    limit_kh = MOST_DISCOMFORT_KH[season]

    class StandIn(BuildingLoop):
        def _build_plant(self, scenario: Any) -> Building:
            believed = scenario.model_copy(update={"plant": real.building.settings})
            building = build_plant(believed, Building)
            building.loads = real.building.loads
            return building

    def score(keys: Keys) -> float:
        scenario = dmpc.load_scenario("office-energyplus", week(season, 120, 3) | BASELINE | keys)
        return penalised(StandIn(scenario, Cluster()).run().kpi, limit_kh * 3 / 5)

    best = refined(season, search(RESET | THERMOSTATS, score, rounds=16), limit_kh)
    stored = json.loads(TUNED.read_text()) if TUNED.exists() else {}
    TUNED.write_text(json.dumps(stored | {season: best}, indent=2) + "\n")


def refined(season: str, best: Keys, most_discomfort_kh: float) -> Keys:
    """One margin at a time, for as long as the cost in EnergyPlus falls."""

    def score(keys: Keys) -> float:
        kpi = dmpc.run("office-energyplus", overrides=week(season, 120) | BASELINE | keys).kpi
        print(kpi, keys, flush=True)
        return penalised(kpi, most_discomfort_kh)

    least = score(best)
    for factors, key in product(STRIDES, MARGINS):
        before = least
        for factor in factors:
            while True:
                trial = best | {key: float(f"{best[key] * factor:.2g}")}
                if (cost := score(trial)) > least * 0.998:
                    break
                best, least = trial, cost
            if least < before:
                break
    return best


if __name__ == "__main__":
    tune_office() if sys.argv[1] == "office" else tune_season(sys.argv[1])
