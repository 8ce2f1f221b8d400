"""A test that gives a fit what a thermostat at rest withholds: large, unrelated moves of each zone.

Each zone's setpoint jumps between two levels. The short holds show the air's heat capacity and the
long ones the mass's. No two zones have them in the same order, which tells the walls apart, and the
order does not repeat with the day, which tells the setpoints' effect from the sun's and people's.
"""

import numpy as np

from dmpc.identification.logs import Logs
from dmpc.identification.records import NO_SCALE
from dmpc.results.identification import StepTest, ZoneFit, ZoneSteps

STEP_K = 2.0
HOLDS_H = (2, 4, 6, 12, 24)
DAYS = 20
"""The last quarter is held out of the fit."""


def propose_step_test(zones: list[ZoneFit], logs: Logs, sun_is_known: bool) -> StepTest | None:
    """For the zones with a parameter that is not determined. None if there are none."""
    open_zones = [zone for zone in zones if zone.undetermined]
    if not open_zones:
        return None
    needs = []
    if unscaled := [zone.name for zone in open_zones if NO_SCALE in zone.remarks]:
        needs.append(
            f"log the heat, or the airflow and supply temperature, of {', '.join(unscaled)}: "
            "without them no test gives the parameters a scale"
        )
    if not sun_is_known:
        needs.append("give the weather of the test's days with --weather, for the apertures")
    steps = [_steps(zone.name, logs, seed) for seed, zone in enumerate(open_zones)]
    return StepTest(days=DAYS, step_k=STEP_K, holds_h=list(HOLDS_H), zones=steps, needs=needs)


def _steps(name: str, logs: Logs, seed: int) -> ZoneSteps:
    temperature = logs.signal("temperature", name)
    assert temperature is not None
    usual_c = round(2 * float(np.median(temperature.values[temperature.real]))) / 2
    draw = np.random.default_rng(seed)
    holds_h = np.concatenate([draw.permutation(HOLDS_H) for _ in range(DAYS)])
    starts_h = np.cumsum(holds_h) - holds_h
    return ZoneSteps(
        name=name,
        setpoints=logs.setpoints(name),
        low_c=usual_c - STEP_K,
        high_c=usual_c + STEP_K,
        changes_h=starts_h[starts_h < 24 * DAYS].tolist(),
    )
