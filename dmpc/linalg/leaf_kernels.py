"""Each leaf's own problem, solved exactly for given hub inputs, a tile at a time.

Active sets are revised all at once, which is quick but can cycle. A tile that has not settled
after a few tries goes on by a primal method, which moves to the first bound in its way and so
always descends. No lane's result depends on its neighbours.
"""

from typing import Any

import numpy as np

from dmpc.linalg.compiler import inlined, kernel
from dmpc.linalg.lanes import any_of, filled, rows, total, where
from dmpc.linalg.riccati import (
    add_curvature,
    held_at,
    reduce_backwards,
    roll_forwards,
    scratch_rows,
)
from dmpc.linalg.tiles import (
    COST,
    COSTATE,
    HARD,
    HOLDING,
    LOWER,
    OWING,
    SET,
    SHIFT,
    STIFFNESS,
    STUCK,
    UNMET,
    UPPER,
    Shape,
    Z,
    model_parts,
    penalty,
    sizes,
    stage_rows,
)
from network.message import Floats

_BOLD_TRIES = 12
_HYSTERESIS, _ROUNDING = 1e-10, 1e-14
_HARD_TOLERANCE = 1e-8
# The forces on a free input must cancel to this share, or rounding has spoilt the leaf's answer.
_BALANCE = 3e-7
# In that test, the weight that stands in for that of an input which has none.
_NOMINAL_WEIGHT = 1e-6


@inlined
def _clip(z: Any, stage: Any, w: int, j: int) -> Any:
    lower, upper = stage[LOWER * w + j], stage[UPPER * w + j]
    return where(z > upper, upper, where(z < lower, lower, z))


@inlined
def _propose(shape: Shape, horizon: int, model: Any, stages: Any, size: Any, wishes: Any) -> Any:
    """Write the sets that equation 4.7 asks for.

    Returns who wants a change, who saturates, and who has a free input that is out of balance.
    """
    n, p, _, w = sizes(shape)
    _, b, _, r, _, _, leaf = model_parts(shape, model)
    changing = saturating = unbalanced = size != size
    for k in range(horizon):
        stage = stages + k * stage_rows(shape)
        for j in range(w):
            z, side = stage[Z * w + j], stage[SET * w + j]
            lower, upper = stage[LOWER * w + j], stage[UPPER * w + j]
            scale = size + abs(z)
            if j < p:
                force = stage[COST * w + j]
                for i in range(p):
                    force += r[j * p + i] * stage[Z * w + i]
                forces = scale * where(r[j * p + j] > 0.0, r[j * p + j], _NOMINAL_WEIGHT)
                for i in range(n):
                    term = b[i * p + j] * stage[5 * w + COSTATE * n + i]
                    force, forces = force + term, forces + abs(term)
                leaving = side * force > _HYSTERESIS * scale
                holds = (side * force < 0.0) | (lower == upper)
                unbalanced = unbalanced | (~holds & (abs(force) > _BALANCE * forces))
            else:
                stiff_slack = _HYSTERESIS / (1.0 + penalty(leaf, j - p)) + _ROUNDING
                leaving = side * (held_at(stage, w, j) - z) > stiff_slack * scale
            slack = _HYSTERESIS * scale
            entering = where(z > upper + slack, 1.0, where(z < lower - slack, -1.0, 0.0))
            wish = where(side == 0.0, entering, where(leaving & (lower < upper), 0.0, side))
            wishes[k * w + j] = wish
            changing = changing | (wish != side)
            if j < p:
                saturating = saturating | (abs(wish) > abs(side))
    return changing, saturating, unbalanced


@inlined
def _grant(shape: Shape, horizon: int, stages: Any, wishes: Any, saturating: Any) -> None:
    """A leaf whose inputs are past their limits holds those, and changes nothing else."""
    _, p, _, w = sizes(shape)
    for k in range(horizon):
        sets = stages + k * stage_rows(shape) + SET * w
        for j in range(w):
            urgent = where(sets[j] == 0.0, wishes[k * w + j], sets[j]) if j < p else sets[j]
            sets[j] = where(saturating, urgent, wishes[k * w + j])


@inlined
def _start_descent(
    shape: Shape, horizon: int, model: Any, stages: Any, point: Any, who: Any
) -> None:
    """A feasible point and its sets: the inputs clipped, and the states that they lead to."""
    n, p, _, w = sizes(shape)
    a, b, _, _, _, _, _ = model_parts(shape, model)
    for k in range(horizon):
        stage, here = stages + k * stage_rows(shape), point + k * w
        for j in range(w):
            z = stage[Z * w + j]
            if j >= p:
                for i in range(p):
                    z += b[(j - p) * p + i] * (here[i] - stage[Z * w + i])
                for i in range(n if k else 0):
                    z += a[(j - p) * n + i] * (
                        here[p + i - w] - stage[Z * w + p + i - stage_rows(shape)]
                    )
            here[j] = _clip(z, stage, w, j) if j < p else z
            side = where(
                z <= stage[LOWER * w + j], -1.0, where(z >= stage[UPPER * w + j], 1.0, 0.0)
            )
            stage[SET * w + j] = where(who, side, stage[SET * w + j])


@inlined
def _descend(shape: Shape, horizon: int, stages: Any, wishes: Any, point: Any, reach: Any) -> None:
    """Move `point` towards the minimiser as far as the first change of set, and make that change.

    Inputs are released only on arrival.
    """
    _, p, _, w = sizes(shape)
    length = filled(2.0)
    for k in range(horizon):
        stage = stages + k * stage_rows(shape)
        for j in range(w):
            side, wish, start = stage[SET * w + j], wishes[k * w + j], point[k * w + j]
            bound = where(side + wish > 0.0, stage[UPPER * w + j], stage[LOWER * w + j])
            share = (bound - start) / (stage[Z * w + j] - start)
            share = where((share > 0.0) & (share <= 1.0), share, 0.0)
            blocks = (wish != side) & (side == 0.0) if j < p else wish != side
            reach[k * w + j] = where(blocks, share, 2.0)
            length = where(reach[k * w + j] < length, reach[k * w + j], length)
    for k in range(horizon):
        stage = stages + k * stage_rows(shape)
        for j in range(w):
            at = k * w + j
            point[at] += where(length < 1.0, length, 1.0) * (stage[Z * w + j] - point[at])
            stage[SET * w + j] = where(reach[at] <= length, wishes[at], stage[SET * w + j])


@inlined
def _cost(shape: Shape, horizon: int, model: Any, stages: Any, size: Any) -> Any:
    """Each leaf's cost. Also notes whether its hard bounds are still unmet."""
    n, p, _, w = sizes(shape)
    _, _, _, r, q, q_last, leaf = model_parts(shape, model)
    cost, unmet = filled(0.0), size != size
    for k in range(horizon):
        stage = stages + k * stage_rows(shape)
        z, own = stage + Z * w, q_last if k == horizon - 1 else q
        for i in range(p):
            slope = stage[COST * w + i]
            for j in range(p):
                slope += 0.5 * r[i * p + j] * z[j]
            cost += slope * z[i]
        for i in range(n):
            slope = stage[COST * w + p + i]
            for j in range(n):
                slope += 0.5 * own[i * n + j] * z[p + j]
            excess = abs(stage[SET * w + p + i]) * (z[p + i] - held_at(stage, w, p + i))
            cost += slope * z[p + i] + 0.5 * penalty(leaf, i) * excess * excess
            gap = abs(excess - stage[5 * w + SHIFT * n + i])
            unmet = unmet | (gap > _HARD_TOLERANCE * (size + abs(z[p + i])))
    leaf[UNMET] = where(unmet, leaf[HARD], 0.0)
    return cost


@kernel
def row_counts(shape: Shape, horizon: int) -> tuple[int, int]:
    """Of one stage of a tile, and of the scratch that `solve_tiles` needs."""
    return stage_rows(shape), scratch_rows(shape, horizon) + 4 * horizon * sizes(shape)[3]


@kernel
def solve_tiles(
    shape: Shape,
    models: Floats,
    tiles: Floats,
    v: Floats,
    scratch: Floats,
    gradient: Floats,
    curvature: Floats,
    pieces: Floats,
    frozen: bool,
) -> tuple[float, bool, bool]:
    """Returns the leaves' total cost, whether hard bounds are unmet, and whether any leaf is stuck.

    If `gradient` is not empty, it and `curvature` gain that cost's derivatives in v. If `pieces`
    is not empty, it gets c and the constant of each cost = constant + c'v + v'Zv / 2 that the
    hub is owed. If `frozen`, the sets stay as they are.
    """
    n, _, m, w = sizes(shape)
    horizon, step = tiles.shape[1], stage_rows(shape)
    work = rows(scratch)
    wishes = work + scratch_rows(shape, horizon)
    point = wishes + horizon * w
    reach, before = point + horizon * w, point + 2 * horizon * w
    nothing = np.zeros(len(v))
    value, unmet, stuck = 0.0, False, False
    for tile in range(len(tiles)):
        model, stages = rows(models) + tile * models.shape[1], rows(tiles) + tile * horizon * step
        _, _, b_hub, _, _, _, leaf = model_parts(shape, model)
        costates = stages + 5 * w + COSTATE * n
        for k in range(horizon):
            for j in range(w):
                before[k * w + j] = stages[k * step + SET * w + j]
        tries = 0
        while True:
            size = reduce_backwards(shape, horizon, model, stages, v, work)
            roll_forwards(shape, horizon, model, work, stages + Z * w, costates, step)
            changing, saturating, unbalanced = _propose(shape, horizon, model, stages, size, wishes)
            changing = changing & (filled(frozen) == 0.0)
            tries += 1
            if not any_of(changing) or tries > 100 + 20 * horizon * w:
                break
            if tries < _BOLD_TRIES:
                _grant(shape, horizon, stages, wishes, saturating)
            elif tries == _BOLD_TRIES:
                _start_descent(shape, horizon, model, stages, point, changing)
            else:
                _descend(shape, horizon, stages, wishes, point, reach)
        cost = _cost(shape, horizon, model, stages, size)
        spoilt = unbalanced & (filled(frozen) == 0.0)
        leaf[STUCK] = where(changing | spoilt | ~(cost == cost), 1.0, 0.0)
        value += total(cost)
        unmet |= any_of(leaf[UNMET] > 0.0)
        stuck |= any_of(leaf[STUCK] > 0.0)

        if len(gradient):
            for k in range(horizon):
                for j in range(m):
                    for i in range(n):
                        gradient[k * m + j] += total(b_hub[i * m + j] * costates[k * step + i])
            add_curvature(shape, horizon, model, work, curvature)
        if len(pieces):
            changed, holding = leaf[OWING] > 0.0, size != size
            for k in range(horizon):
                for j in range(w):
                    side = stages[k * step + SET * w + j]
                    changed, holding = changed | (before[k * w + j] != side), holding | (side != 0)
            leaf[OWING], leaf[HOLDING] = where(changed, 1.0, 0.0), where(holding, 1.0, 0.0)
            if any_of(changed):
                reduce_backwards(shape, horizon, model, stages, nothing, work)
                roll_forwards(shape, horizon, model, work, wishes, point, w)
                piece = rows(pieces) + tile * (horizon * m + 1)
                for k in range(horizon):
                    for j in range(m):
                        at_zero = at_v = filled(0.0)
                        for i in range(n):
                            at_zero += b_hub[i * m + j] * point[k * w + i]
                            at_v += b_hub[i * m + j] * costates[k * step + i]
                        piece[k * m + j] = at_zero
                        cost -= 0.5 * v[k * m + j] * (at_zero + at_v)
                piece[horizon * m] = cost
    return value, unmet, stuck


@inlined
def _stiffen(leaf: Any, stiffness: float) -> Any:
    """Returns the factor on a shift that keeps its multiplier: zero for soft bounds."""
    carried = leaf[HARD] * leaf[STIFFNESS] / stiffness
    leaf[STIFFNESS] = where(leaf[HARD] > 0.0, stiffness, leaf[STIFFNESS])
    return carried


@kernel
def start_tiles(shape: Shape, models: Floats, tiles: Floats, warm: bool, stiffness: float) -> None:
    """Once new bounds are in: move the sets and shifts a step on, or clear them."""
    n, p, _, w = sizes(shape)
    horizon, step = tiles.shape[1], stage_rows(shape)
    for tile in range(len(tiles)):
        leaf = model_parts(shape, rows(models) + tile * models.shape[1])[6]
        carried = _stiffen(leaf, stiffness)
        leaf[OWING] = 1.0
        for k in range(horizon):
            stage = rows(tiles) + (tile * horizon + k) * step
            later = stage + (step if k < horizon - 1 else 0)
            for j in range(w):
                lower, upper = stage[LOWER * w + j], stage[UPPER * w + j]
                side = later[SET * w + j] if warm else filled(0.0)
                exists = abs(where(side > 0.0, upper, lower)) < np.inf
                stage[SET * w + j] = where(lower == upper, -1.0, where(exists, side, 0.0))
                if j >= p:
                    at = 5 * w + SHIFT * n + j - p
                    shift = where(exists, carried * later[at], 0.0) if warm else filled(0.0)
                    stage[at] = shift
                    stage[LOWER * w + j], stage[UPPER * w + j] = lower - shift, upper - shift


@kernel
def harden_tiles(shape: Shape, models: Floats, tiles: Floats, stiffness: float) -> None:
    """The multiplier update for hard bounds. A multiplier is kept as a shift of its bounds."""
    n, p, _, w = sizes(shape)
    horizon, step = tiles.shape[1], stage_rows(shape)
    for tile in range(len(tiles)):
        leaf = model_parts(shape, rows(models) + tile * models.shape[1])[6]
        carried = _stiffen(leaf, stiffness)
        pressed = leaf[HARD] != leaf[HARD]
        for k in range(horizon):
            stage = rows(tiles) + (tile * horizon + k) * step
            for j in range(p, w):
                at, side = 5 * w + SHIFT * n + j - p, stage[SET * w + j]
                shift = carried * abs(side) * (stage[Z * w + j] - held_at(stage, w, j))
                stage[LOWER * w + j] += stage[at] - shift
                stage[UPPER * w + j] += stage[at] - shift
                stage[at] = shift
                pressed = pressed | (side != 0.0)
        leaf[OWING] = where(pressed & (leaf[HARD] > 0.0), 1.0, leaf[OWING])
