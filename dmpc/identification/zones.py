"""Between the fitted model and the simulator's zones."""

from typing import Any

import numpy as np

from dmpc.identification.fitting import Fit
from dmpc.identification.response import Record, Response, Source
from network.message import Floats, Mask
from plants.building.loads import GAIN_TO_MASS, STANDBY_SHARE, SUN_TO_MASS
from plants.building.zones import FACADES

AIR_J_PER_M3_K = 1206.0
GAIN = "gain"
SUNLIT = FACADES[:-1]
"""The sources of sun, of which a zone keeps one."""
HOURS_AHEAD = (1, 6)

# Less window than this, for each m2 of floor, is none.
_LEAST_APERTURE = 1e-3


def occupants(occupied: Floats) -> Source:
    """Its parameter is the gain in W/m2 while people are in."""
    shape = STANDBY_SHARE + (1 - STANDBY_SHARE) * occupied
    return Source(shape, usual=20.0, most=200.0, to_mass=GAIN_TO_MASS, expected=True)


def sunshine(on_facades: Floats) -> dict[str, Source]:
    """Each one's parameter is the aperture for each m2 of floor."""
    return {
        facade: Source(on_facades[:, index], usual=0.06, most=1.0, to_mass=SUN_TO_MASS)
        for index, facade in enumerate(SUNLIT)
    }


def facade_of(fit: Fit) -> str:
    return next(facade for facade in SUNLIT if facade in fit.sources)


def zone_keys(fit: Fit, area_m2: float) -> dict[str, Any]:
    """Those of `[[plant.zones]]` that describe the zone's fabric."""
    own, facade = fit.parameters, facade_of(fit)
    sunlit = own.sources[facade] >= _LEAST_APERTURE
    numbers = {
        "air_kj_per_m2_k": own.air,
        "mass_kj_per_m2_k": own.mass,
        "outdoors_w_per_m2_k": own.outdoors,
        "mass_w_per_m2_k": own.to_mass,
        "aperture_m2": own.sources[facade] * area_m2 * sunlit,
    }
    rounded = {key: significant(value) for key, value in numbers.items()}
    return {"area_m2": area_m2, "facade": facade if sunlit else "core", **rounded}


def significant(value: float) -> float:
    return float(f"{value:.4g}")


def steps_in(hours: float, record: Record) -> int:
    return max(round(hours * 3600 / record.step_s), 1)


def prediction_errors_k(
    record: Record, fit: Fit, held_out: Mask, hours: float
) -> tuple[float, float]:
    """Root mean squares: the model's, and that of the guess that nothing changes."""
    steps, readings = steps_in(hours, record), record.temperature_c
    unbroken = np.convolve(record.trusted & held_out, np.ones(steps + 1))[: len(readings)]
    ends = np.flatnonzero(unbroken == steps + 1)
    if not len(ends):
        return np.nan, np.nan
    guesses = Response(record, fit.parameters).predicted_c(steps)[ends], readings[ends - steps]
    model, unchanged = (float(np.sqrt(np.mean((g - readings[ends]) ** 2))) for g in guesses)
    return model, unchanged
