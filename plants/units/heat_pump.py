"""One outdoor unit that heats many zones through like indoor units.

The sizes are those of Panahi, Kashani and Danielson (2023), who give no matrices. These are our
own: first-order lags with the signs and time constants that the physics suggests, about an
operating point. Temperatures are in kelvin, and all else in shares of its value there. The outdoor
unit is sized to its zones, so it feels their mean.
"""

import numpy as np

from plants.blocks import Blocks
from plants.profile import Floats
from plants.units.settings import HeatPumpSettings
from plants.units.system import UnitSystem, held_over

_ZONE_KJ_PER_K, _ZONE_LOSS_KW_PER_K, _COIL_KW_PER_K, _COIL_KW = 900.0, 0.1, 0.2, 3.0
_ZONE_S = _ZONE_KJ_PER_K / (_ZONE_LOSS_KW_PER_K + _COIL_KW_PER_K)
_TO_ZONE = _ZONE_S / _ZONE_KJ_PER_K

# Each state's time constant in seconds, and what it settles to. The shared part sees units' means.
_INDOOR = {
    "flow": (30, {"valve": 0.8, "condensing": 0.02, "evaporating": -0.01}),
    "two_phase": (90, {"flow": 0.9, "fan": -0.3, "coil": 0.03, "condensing": -0.03}),
    "coil": (150, {"two_phase": 8, "condensing": 0.7, "zone": 0.3, "fan": -4}),
    "zone": (_ZONE_S, {"coil": _COIL_KW_PER_K * _TO_ZONE, "fan": 0.6 * _COIL_KW * _TO_ZONE}),
}
_OUTDOOR = {
    "condensing": (120, {"compressor": 14, "flow": -7, "coil": 0.3, "evaporating": 0.2}),
    "evaporating": (80, {"compressor": -6, "flow": 3, "outdoor_coil": 0.6}),
    "wetted": (100, {"flow": 0.8, "compressor": -0.3, "outdoor_fan": -0.3, "receiver": -0.1}),
    "outdoor_coil": (200, {"evaporating": 0.4, "wetted": -3, "outdoor_fan": 4}),
    "superheat": (60, {"wetted": -10, "outdoor_coil": 0.5, "evaporating": -0.5}),
    "discharge": (90, {"condensing": 1.2, "evaporating": -0.8, "superheat": 0.9, "shell": 0.2}),
    "shell": (900, {"discharge": 0.6, "compressor": 5}),
    "receiver": (400, {"two_phase": -0.6, "wetted": -0.5}),
}
_INPUTS = ["valve", "fan"], ["compressor", "outdoor_fan"]
_INPUT_WEIGHTS = np.array([0.1, 1.0]), np.array([10.0, 1.0])
# Dry gas at the compressor's inlet, no overheating at its outlet, and no heavy frost.
_OUTPUT_LIMITS = {
    "superheat": (-3.0, np.inf),
    "discharge": (-np.inf, 8.0),
    "evaporating": (-2.0, np.inf),
}


def heat_pump(settings: HeatPumpSettings, step_s: float) -> UnitSystem:
    zones, rng = settings.size, np.random.default_rng(settings.layout_seed)
    (a, b), own, shared = _sampled(zones, step_s), len(_INDOOR), len(_OUTDOOR)
    in_zone = np.array([name == "zone" for name in _INDOOR], dtype=np.float64)

    def for_zones(values: Floats) -> Floats:
        return np.append(np.outer(values, in_zone), np.zeros(shared))

    starts, loads, spread = rng.uniform(-1, 0.5, zones), *rng.standard_normal((2, zones))
    lower, upper = np.array(list(_OUTPUT_LIMITS.values())).T
    return UnitSystem(
        "zone",
        zones,
        states=(list(_INDOOR), list(_OUTDOOR)),
        inputs=_INPUTS,
        matrices={
            "A": a,
            "B": b,
            "Q": Blocks(np.diag(in_zone)),
            "R": Blocks(np.diag(_INPUT_WEIGHTS[0]), shared=zones * np.diag(_INPUT_WEIGHTS[1])),
            "C": Blocks(shared=np.eye(shared)[[list(_OUTDOOR).index(n) for n in _OUTPUT_LIMITS]]),
        },
        bounds={
            "u_min": np.full(4, -0.5),
            "u_max": np.full(4, 0.5),
            "y_min": lower,
            "y_max": upper,
        },
        initial=for_zones(settings.initial_error_k * starts),
        load=for_zones(settings.load_kw * loads * step_s / _ZONE_KJ_PER_K),
        noise=for_zones(np.full(zones, 0.005)),
        response=np.append(np.repeat(1 + settings.mismatch * spread, own), np.ones(shared)),
    )


def _sampled(zones: int, step_s: float) -> tuple[Blocks, Blocks]:
    """The mean unit with the outdoor one, and a unit's deviation from the mean, move apart."""
    lags, own = _INDOOR | _OUTDOOR, len(_INDOOR)
    names, states = [*lags, *_INPUTS[0], *_INPUTS[1]], len(lags)
    rates = np.array(
        [
            [(gains.get(other, 0) - (other == name)) / lag_s for other in names]
            for name, (lag_s, gains) in lags.items()
        ]
    )
    mean = np.hsplit(held_over(rates[:, :states], rates[:, states:], step_s), [states])
    apart = held_over(rates[:own, :own], rates[:own, states : states + len(_INPUTS[0])], step_s)
    blocks = []
    for both, alone in zip(mean, np.hsplit(apart, [own]), strict=True):
        width = alone.shape[1]
        other = (both[:own, :width] - alone) / zones
        blocks.append(
            Blocks(
                alone + other,
                other,
                both[:own, width:],
                both[own:, :width] / zones,
                both[own:, width:],
            )
        )
    return blocks[0], blocks[1]
