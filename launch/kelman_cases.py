"""The three cases of Kelman's section 2.5: a flat tariff, dear afternoons, and a peak charge.

The parameters are those of Table 2.1. The thesis does not give its loads, so these are made up:
four perimeter zones that lose heat at night, and a core that gains it all day.
"""

import numpy as np

import dmpc
from dmpc.hvac import AirSystem, AirZone, add_air_system

STEP_S, HORIZON = 1800.0, 48
HOURS = np.arange(HORIZON + 1) * STEP_S / 3600
DEAR = (HOURS >= 12) & (HOURS < 16.5)
CASES = {"flat": (0.108, 0.0), "dear afternoon": (0.54, 0.0), "peak charge": (0.108, 1.0)}


def day(afternoon_per_kwh, peak_per_kw):
    model, zones = dmpc.Model(STEP_S), []
    occupied = (HOURS >= 6.5) & (HOURS <= 18.5)
    outdoor = model.forecast("outdoor", 20 - 10 * np.cos((HOURS - 1.5) * np.pi / 12))
    price = model.forecast("price", np.where(DEAR, afternoon_per_kwh, 0.108))
    lower = model.forecast("lower", np.where(occupied, 21, 12))
    upper = model.forecast("upper", np.where(occupied, 24, 32))
    least = model.forecast("least_flow", np.where(occupied, 0.025, 0))
    loads = [-0.6 + 2.6 * np.exp(-(((HOURS - at) / 3.5) ** 2)) for at in (12, 13, 14, 15)]
    loads.append(0.3 + 3.5 * np.exp(-(((HOURS - 13) / 4.5) ** 4)))
    for number, load in enumerate(loads, 1):
        with model.leaf(name := f"zone-{number}"):
            air = model.state("air", 18.0, lower=lower, upper=upper)
            zones.append(AirZone(name, air, 1000.0, model.forecast("load", load), 1.5, least))
    system = AirSystem("vav", fan=0.065, least_flow=0.0, most_flow=7.5, least_outdoor_share=0.1)
    add_air_system(model, system, zones, outdoor, price, 0.018, peak_per_kw)
    return model


def solved():
    return {name: dmpc.solve(day(*case), horizon=HORIZON) for name, case in CASES.items()}


def main():
    print("| Case | Status | Cost | kWh | Peak kW | kWh from 12:00 to 16:30 | Mean °C at noon |")
    print("|---" * 7 + "|")
    for name, result in solved().items():
        power = result.signals["electric_kw"]
        noon_c = np.mean([result.signals[f"zone-{number}.air"][24] for number in range(1, 6)])
        figures = result.objective, power.sum() / 2, power.max(), power[DEAR[:-1]].sum() / 2, noon_c
        print(f"| {name} | {result.status} | " + " | ".join(f"{x:.2f}" for x in figures) + " |")


if __name__ == "__main__":
    main()
