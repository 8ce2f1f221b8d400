"""The local optima of Kelman's small HVAC problems (Tables 2.4 and 2.6 to 2.8), beside ours.

    mpirun -n 2 python launch/kelman_optima.py [STARTS]

The thesis does not say how its bounds extend to the longer horizons of Table 2.8. Here the band
narrows only at the last step.
"""

import os
import sys

import dmpc
from dmpc.hvac import AirSystem, AirZone, add_air_system

STEP_S, OUTDOOR_C, ELECTRICITY, FUEL = 1800.0, 16.0, 0.108, 0.018
TABLE_2_4 = [0.095, 0.113, 0.133, 0.143, 0.177, 0.21]
TABLE_2_6 = [0.11738, 0.11751, 0.11753, 0.11779, 0.11783, 0.11796]
TABLE_2_7 = {
    "euler": [0.042325, 0.042458],
    "trapezoidal": [0.052022, 0.052419],
    "exact": [0.052458],
}
TABLE_2_8 = {"euler": [2, 6, 9, 17, 42], "trapezoidal": [2, 6, 3, 1, 1], "exact": [1, 1, 1, 1, 1]}
DUAL_DUCT = AirSystem("dual-duct", fan=0.08, least_outdoor_flow=0.015)


def dual_duct(loads=(3.0, 4.5, 6.0), outdoor_c=OUTDOOR_C, scenarios=(1, 2, 3, 4)):
    """Tables 2.2 and 2.3."""
    model, zones = dmpc.Model(STEP_S), []
    for number, load in enumerate(loads, 1):
        with model.leaf(name := f"zone-{number}"):
            air = model.state("air", 22.0, lower=21.0, upper=24.0)
        zones.append(AirZone(name, air, 100.0, load, most_flow=2.0))
    add_air_system(model, DUAL_DUCT, zones, outdoor_c, ELECTRICITY, FUEL, scenarios=scenarios)
    return model


def vav(loads=(1 / 3, 1 / 2, 2 / 3), method="trapezoidal"):
    """Tables 2.2 and 2.5."""
    model, zones = dmpc.Model(STEP_S, method), []
    for number, load in enumerate(loads, 1):
        with model.leaf(name := f"zone-{number}"):
            air = model.state("air", 26.0, lower=19.0, upper=26.0)
            model.bound(air, 21.0, 24.0, steps="last")
        zones.append(AirZone(name, air, 8000.0, load, most_flow=6.0, least_flow=0.005))
    system = AirSystem("vav", fan=0.4, least_outdoor_flow=0.015)
    add_air_system(model, system, zones, OUTDOOR_C, ELECTRICITY, FUEL)
    return model


def costs(model, horizon, starts):
    return [found.objective for found in dmpc.multistart(model, horizon, starts=starts).optima]


def main(starts=400):
    lines = ["| Table | Ours | Published |", "|---|---|---|"]

    def add(name, ours, published):
        lines.append(f"| {name} | {', '.join(ours)} | {', '.join(map(str, published))} |")

    add("2.4", [f"{cost:.6f}" for cost in costs(dual_duct(), 2, starts)], TABLE_2_4)
    add("2.6", [f"{cost:.5f}" for cost in costs(vav(), 2, starts)], TABLE_2_6)
    counts = {}
    for method, published in TABLE_2_7.items():
        found = [costs(vav((1 / 3, 2 / 3), method), horizon, starts) for horizon in range(2, 7)]
        add(f"2.7, {method}", [f"{cost:.6f}" for cost in found[0]], published)
        counts[method] = [str(len(optima)) for optima in found]
    for method, published in TABLE_2_8.items():
        add(f"2.8, {method}", counts[method], published)
    if os.environ.get("PMI_RANK", os.environ.get("OMPI_COMM_WORLD_RANK", "0")) == "0":
        print("\n".join(lines))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
