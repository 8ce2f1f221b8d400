"""Masses joined by springs, each with a limited force: the test problem of Kelman's chapter 5."""

import numpy as np

from plants.blocks import Blocks
from plants.errors import PlantDataError
from plants.profile import Floats
from plants.units.settings import MassSettings
from plants.units.system import UnitSystem, held_over

_SPRING_PER_S2, _MOST_ACCELERATION, _MOST_TRAVEL_M = 0.25, 0.125, 4.0
_LONGEST_CHAIN, _LONGEST_STEP_S = 1000, 10.0
# Within a step, a mass moves none that is further away than this, to rounding.
_REACH = 24


def masses(settings: MassSettings, step_s: float) -> UnitSystem:
    count, rng = settings.size, np.random.default_rng(settings.layout_seed)
    if step_s > _LONGEST_STEP_S:
        raise PlantDataError(
            f"run.step_s: the masses swing too fast for over {_LONGEST_STEP_S:g} s"
        )
    if not settings.ring and count > _LONGEST_CHAIN:
        raise PlantDataError(
            f"plant.size: a chain has at most {_LONGEST_CHAIN:,} masses; set plant.ring"
        )
    short = min(count, 2 * _REACH + 1)
    first = np.hsplit(_sampled(short, step_s, ring=True)[:2], [2 * short])
    offsets = [at if 2 * at <= short else at - short for at in range(short)]
    a, b = (
        Blocks(
            own,
            neighbours={
                at: m for at, m in zip(offsets[1:], others, strict=True) if np.abs(m).max() > 1e-17
            },
        )
        for own, *others in (np.hsplit(row, short) for row in first)
    )
    starts, spread = rng.uniform(-1, 1, count), rng.standard_normal(count)
    travel = np.array([_MOST_TRAVEL_M, np.inf])
    return UnitSystem(
        "mass",
        count,
        states=(["position", "speed"], []),
        inputs=(["force"], []),
        matrices={"A": a, "B": b, "Q": Blocks(np.eye(2)), "R": Blocks(np.eye(1))},
        bounds={"x_min": -travel, "x_max": travel, "u_min": -np.ones(1), "u_max": np.ones(1)},
        initial=np.outer(starts, [2.0, 0.0]).ravel(),
        load=np.zeros(2 * count),
        noise=np.tile([0.0, settings.kick_m_s], count),
        response=np.repeat(1 + settings.mismatch * spread, 2),
        ends=None if settings.ring else _sampled(count, step_s, ring=False),
    )


def _sampled(count: int, step_s: float, ring: bool) -> Floats:
    ahead = np.roll(np.eye(count), 1, axis=1) if ring else np.eye(count, k=1)
    springs = _SPRING_PER_S2 * (ahead + ahead.T - 2 * np.eye(count))
    rates = np.kron(np.eye(count), [[0, 1], [0, 0]]) + np.kron(springs, [[0, 0], [1, 0]])
    forces = np.kron(np.eye(count), [[0], [_MOST_ACCELERATION]]).astype(np.float64)
    matrix = held_over(rates, forces, step_s)
    return matrix * (np.abs(matrix) > 1e-17)
