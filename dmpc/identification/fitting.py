"""A zone's parameters by least squares on one-step prediction errors, within physical limits.

Errors one step ahead stay unbiased under feedback, which every occupied building has.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from dmpc.identification.response import Parameters, Record, Response, Source
from network.message import Floats, Ints, Mask

# The least, the usual and the most. Air alone holds 3 kJ/m2K, and 0.5 m of concrete 1,000.
PHYSICAL = {
    "air": (3.0, 40.0, 500.0),
    "mass": (10.0, 200.0, 3000.0),
    "outdoors": (0.05, 1.0, 20.0),
    "to_mass": (0.5, 9.0, 50.0),
}
_USUAL_WALL, _MOST_WALL = 0.8, 30.0
# As strong as one reading: enough to keep what the data say nothing of at its usual value.
_PULL_TO_USUAL = 1.0
_DAY_S = 86_400
_STANDARD_ERRORS = 2.0
_DETERMINED_WITHIN = 0.3
_AT_A_LIMIT = 0.02


class Estimate(NamedTuple):
    value: float
    margin: float
    """Half the width of a 95% interval."""
    determined: bool


@dataclass(frozen=True)
class Fit:
    parameters: Parameters
    physical: dict[str, Estimate]
    sources: dict[str, Estimate]
    walls: dict[str, Estimate]


def fit_zone(record: Record, training: Mask, rivals: Collection[str] = ()) -> Fit:
    """Of the sources that are `rivals`, one is kept. So are only the walls that the data show."""
    used = record.trusted & training
    fit = _fit(record, used, None)
    heat = {n: fit.sources[n].value * record.sources[n].w_per_m2[used].std() for n in rivals}
    losers = sorted(heat, key=lambda name: heat[name])[:-1]
    record = replace(record, sources={n: s for n, s in record.sources.items() if n not in losers})
    while True:
        # Dropping the weaker half at a time lets a true wall stand out from those like it.
        doubt = {n: wall.margin / max(wall.value, 1e-9) for n, wall in fit.walls.items()}
        doubtful = sorted((name for name in doubt if doubt[name] > 2 / 3), key=lambda n: -doubt[n])
        dropped = doubtful[: (len(doubtful) + 1) // 2] + [n for n in doubt if doubt[n] > 20]
        if not (dropped or losers):
            return fit
        kept = {name: t for name, t in record.neighbours_c.items() if name not in dropped}
        record, losers = replace(record, neighbours_c=kept), []
        fit = _fit(record, used, fit.parameters)


class _Unknowns:
    """The physical parameters as logarithms, then the sizes, all about their usual values."""

    def __init__(self, record: Record) -> None:
        self._sources, self._walls = list(record.sources), list(record.neighbours_c)
        wall = Source(np.empty(0), _USUAL_WALL, _MOST_WALL)
        sizes = [*record.sources.values(), *[wall] * len(self._walls)]
        least, self._middle, most = np.array(list(PHYSICAL.values())).T
        self.scale = np.array([size.usual for size in sizes])
        self.lower = np.concatenate([np.log(least / self._middle), 0 * self.scale, [0, 0, -10]])
        self.upper = np.concatenate(
            [np.log(most / self._middle), [size.most / size.usual for size in sizes], [1, 1, 10]]
        )
        expected = [1.0 if size.expected else 0.01 for size in sizes]
        self.usual = np.concatenate([0 * least, expected, [0.5, 0.1, 0.0]])

    def parameters(self, x: Floats) -> Parameters:
        air, mass, outdoors, to_mass = (self._middle * np.exp(x[:4])).tolist()
        sizes = iter((x[4:-3] * self.scale).tolist())
        sources, walls = ({n: next(sizes) for n in names} for names in (self._sources, self._walls))
        return Parameters(air, mass, outdoors, to_mass, sources, walls, *x[-3:].tolist())

    def vector(self, own: Parameters) -> Floats:
        sizes = [own.sources[n] for n in self._sources] + [own.walls[n] for n in self._walls]
        physical = np.log([getattr(own, name) for name in PHYSICAL] / self._middle)
        observer = [own.air_correction, own.mass_correction, own.initial_mass_k]
        x = np.concatenate([physical, sizes / self.scale, observer])
        return np.clip(x, self.lower + 1e-6, self.upper - 1e-6)


def _fit(record: Record, used: Mask, start: Parameters | None) -> Fit:
    unknowns = _Unknowns(record)
    spread_k = max(float(np.diff(record.temperature_c)[used[1:]].std()), 1e-3)

    def residuals(x: Floats) -> Floats:
        with np.errstate(all="ignore"):
            errors = Response(record, unknowns.parameters(x)).surprises_k[used] / spread_k
        pull = _PULL_TO_USUAL * (x - unknowns.usual)
        return np.append(np.clip(np.nan_to_num(errors, nan=1e3), -1e3, 1e3), pull)

    x = unknowns.vector(start) if start else unknowns.usual
    for _ in range(1 if start else 2):  # The first fit shows how large the errors are.
        result = least_squares(
            residuals, x, bounds=(unknowns.lower, unknowns.upper), ftol=1e-5, max_nfev=40
        )
        x, errors = result.x, result.fun[: used.sum()]
        spread_k = max(spread_k * float(errors.std()), 1e-3)
    days = (np.flatnonzero(used) * record.step_s // _DAY_S).astype(np.int64)
    margins = _STANDARD_ERRORS * _standard_errors(result.jac[: len(errors)], errors, days)
    return _judged(unknowns, x, margins)


def _standard_errors(slopes: Floats, errors: Floats, days: Ints) -> Floats:
    """Errors within a day go together, so the days count as the independent samples."""
    inverse = np.linalg.inv(slopes.T @ slopes + 1e-6 * np.eye(slopes.shape[1]))
    scores = np.add.reduceat(slopes * errors[:, None], np.unique(days, return_index=True)[1])
    by_day = np.diag(inverse @ scores.T @ scores @ inverse)
    return np.sqrt(np.maximum(by_day, np.diag(inverse) * errors.var()))


def _judged(unknowns: _Unknowns, x: Floats, margins: Floats) -> Fit:
    own = unknowns.parameters(x)
    below_most = x < unknowns.upper - _AT_A_LIMIT
    inside = below_most & (x > unknowns.lower + _AT_A_LIMIT)
    physical = {
        name: Estimate(
            value := getattr(own, name),
            float(value * margins[at]),
            bool(inside[at] and margins[at] < _DETERMINED_WITHIN),
        )
        for at, name in enumerate(PHYSICAL)
    }
    # A size may be none, so it also counts as known if it is surely small.
    known = below_most & (margins < _DETERMINED_WITHIN * np.maximum(x, 1 / 3))
    sizes = iter(zip(x[4:], margins[4:], known[4:], unknowns.scale, strict=False))
    sources, walls = (
        {
            name: Estimate(float(size * scale), float(margin * scale), bool(sure))
            for name, (size, margin, sure, scale) in zip(names, sizes, strict=False)
        }
        for names in (own.sources, own.walls)
    )
    return Fit(own, physical, sources, walls)
