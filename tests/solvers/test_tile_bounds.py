"""The tile kernels index raw pointers, so nothing else would notice them overrun an array."""

import numpy as np

import dmpc
from dmpc.linalg import tiles
from tests.reference import random_problem

GUARD_ROWS = 256


def test_kernels_stay_inside_their_arrays(monkeypatch):
    guards = []

    def guarded_zeros(*shape):
        rows = np.full((int(np.prod(shape)) + 2 * GUARD_ROWS, tiles.WIDTH), np.nan)
        guards.extend([rows[:GUARD_ROWS], rows[-GUARD_ROWS:]])
        inside = rows[GUARD_ROWS:-GUARD_ROWS]
        inside[:] = 0.0
        return inside.reshape(*shape, tiles.WIDTH)

    monkeypatch.setattr(tiles, "aligned_zeros", guarded_zeros)
    soft = [dmpc.families.office(9), dmpc.families.office_with_mass(17)]
    for problem in [*soft, *map(random_problem, range(40))]:
        for algorithm in ("central", "pdas-compact"):
            result = dmpc.solve(problem, algorithm=algorithm)
            assert result.status == "infeasible" or (result.status, result.handover) == (
                "solved",
                None,
            )
    # A stray write would leave a number here, and a stray read would have spoilt an answer.
    assert len(guards) > 100
    assert all(np.isnan(guard).all() for guard in guards)
