"""Cells in series, with a converter that moves charge between any one of them and the pack.

The structure is that of Danielson (2018), section 5, which gives no numbers.
"""

import numpy as np

from plants.blocks import Blocks
from plants.units.settings import BatterySettings
from plants.units.system import UnitSystem

_CURRENT_WEIGHT = 1e-3


def battery(settings: BatterySettings, step_s: float) -> UnitSystem:
    """The state is the share of full charge. An input is the share of a step for which it runs."""
    cells, rng = settings.size, np.random.default_rng(settings.layout_seed)
    per_ampere = step_s / 3600 / settings.capacity_ah
    direct = per_ampere * settings.balancing_a * np.array([[settings.efficiency, -1.0]])
    through_pack = direct[:, ::-1] / cells
    starts, spread = rng.uniform(-1, 1, cells), rng.standard_normal(cells)
    response = 1 + settings.mismatch * spread
    return UnitSystem(
        "cell",
        cells,
        states=(["charge"], []),
        inputs=(["charging", "discharging"], []),
        matrices={
            "A": Blocks(np.eye(1)),
            "B": Blocks(direct + through_pack, through_pack),
            "Q": Blocks(np.eye(1) * (1 - 1 / cells), -np.eye(1) / cells),
            "R": Blocks(_CURRENT_WEIGHT * np.eye(2)),
            "D": Blocks(to_shared=np.ones((1, 2))),
        },
        bounds={
            "x_min": np.array([0.05]),
            "x_max": np.array([0.95]),
            "u_min": np.zeros(2),
            "u_max": np.full(2, np.inf),
            "y_max": np.array([settings.converters]),
        },
        initial=0.5 + settings.imbalance * starts,
        load=-per_ampere * settings.load_a * response,
        noise=np.zeros(cells),
        response=response,
    )
