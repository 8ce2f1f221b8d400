"""A linear plant of like units, with the aim that it is scored by."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import linalg

from plants.blocks import Blocks
from plants.indicators import CostKpi
from plants.profile import Floats

_NOISE_STREAM = 4
# Each piece of a step costs a pass over all the units, so a step keeps only so many moments apart.
_MOST_MOMENTS = 100


@dataclass(frozen=True, eq=False)
class UnitSystem:
    """x(k+1) = A x + B u + d. Bounds are one unit's entries, and then the shared part's."""

    unit_name: str
    units: int
    states: tuple[Sequence[str], Sequence[str]]
    inputs: tuple[Sequence[str], Sequence[str]]
    """The names of a unit's, and of the shared part's."""
    matrices: dict[str, Blocks]
    """A, B, Q and R, and C and D if it bounds any outputs."""
    bounds: dict[str, Floats]
    initial: Floats
    load: Floats
    """The part of d that is forecast."""
    noise: Floats
    """The standard deviation of the rest."""
    response: Floats
    """Each state's true response to the inputs, over the model's."""
    ends: Floats | None = None
    """For a chain: [A B] written out, which its two ends make differ from the ring's."""

    def names(self, signals: tuple[Sequence[str], Sequence[str]]) -> list[str]:
        return [f"{unit}.{name}" for unit in self.unit_names for name in signals[0]] + list(
            signals[1]
        )

    @property
    def unit_names(self) -> list[str]:
        return [f"{self.unit_name}-{number}" for number in range(1, self.units + 1)]


class SwitchedInputs(NamedTuple):
    """Each input's value before and after the moment in a step at which it switches."""

    before: Floats
    moments: Floats
    """As shares of the step, from 0 to 1."""
    after: Floats

    def pieces(self) -> Iterator[tuple[float, Floats]]:
        """Each stretch in which no input switches: its share of the step, and the inputs."""
        moments = np.where(self.before == self.after, 0.0, self.moments)
        is_inside = (moments > 0) & (moments < 1)
        if len(inside := np.unique(moments[is_inside])) > _MOST_MOMENTS:
            spacing = (inside[-1] - inside[0]) / (_MOST_MOMENTS - 1)
            rounded = inside[0] + spacing * np.rint((moments - inside[0]) / spacing)
            moments = np.where(is_inside, rounded, moments)
        for start, end in pairwise(np.union1d(moments, [0.0, 1.0]).tolist()):
            yield end - start, np.where(moments <= start, self.after, self.before)


class UnitPlant:
    def __init__(self, system: UnitSystem, seed: int) -> None:
        self.system, self.state = system, system.initial
        self._rng = np.random.default_rng([seed, _NOISE_STREAM])
        sizes = {"x": tuple(map(len, system.states)), "u": tuple(map(len, system.inputs))}
        sizes["y"] = 0, len(system.bounds.get("y_max", ()))
        spaces = {"A": "xx", "B": "xu", "Q": "xx", "R": "uu", "C": "yx", "D": "yu"}
        self._matrices = {
            key: system.matrices.get(key, Blocks()).filled(*(sizes[s] for s in spaces[key]))  # type: ignore[arg-type]
            for key in spaces
        }
        self._limits = {}
        for key, short in system.bounds.items():
            own = sizes[key[0]][0]
            self._limits[key] = np.append(np.tile(short[:own], system.units), short[own:])
        self._cost = self._violation = self._worst = 0.0

    def advance(self, inputs: SwitchedInputs) -> Floats:
        """One step. Returns the mean inputs, which stop at their limits whatever they are told.

        The states follow that mean. Costs and bounds are taken of each input that was in force.
        """
        system, x = self.system, self.state
        mean, cost = np.zeros_like(inputs.after), 0.0
        for share, commands in inputs.pieces():
            u = np.clip(commands, self._limits["u_min"], self._limits["u_max"])
            mean += share * u
            cost += share * float(u @ self._times("R", u))
            self._score_bounds("y", self._times("C", x) + self._times("D", u), share)
        if system.ends is None:
            free, driven = self._times("A", x), self._times("B", mean)
        else:
            free, driven = system.ends[:, : len(x)] @ x, system.ends[:, len(x) :] @ mean
        noise = system.noise * self._rng.standard_normal(len(x))
        self.state = free + system.response * driven + system.load + noise
        self._cost += float(self.state @ self._times("Q", self.state)) + cost
        self._score_bounds("x", self.state, 1.0)
        return mean

    def _score_bounds(self, space: str, values: Floats, share: float) -> None:
        least, most = (self._limits.get(f"{space}_{side}") for side in ("min", "max"))
        broken = np.abs(values - np.clip(values, least, most))
        self._violation += share * float(broken.sum())
        self._worst = float(broken.max(initial=self._worst))

    def kpi(self) -> CostKpi:
        return CostKpi(self._cost, self._violation, self._worst)

    def _times(self, key: str, vector: Floats) -> Floats:
        return self._matrices[key].times(vector, self.system.units)


def held_over(rates: Floats, drive: Floats, step_s: float) -> Floats:
    """[A B] of dx/dt = rates x + drive u, with u held over a step."""
    top = np.hstack([rates, drive])
    return linalg.expm(step_s * np.vstack([top, np.zeros((drive.shape[1], top.shape[1]))]))[
        : len(rates)
    ]
