"""The simulator's zone on an even grid of time, with an observer. For each m2 of floor:

    air dT/dt  = outdoors (T_out - T) + to_mass (M - T) + sum of walls (T_j - T) + heat to the air
    mass dM/dt = to_mass (T - M) + heat to the mass

Each reading corrects T and M by a share of the surprise in it.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import expm
from scipy.signal import lfilter

from network.message import Floats, Mask


@dataclass(frozen=True, eq=False)
class Source:
    """Heat of unknown size: W/m2 for each unit of a parameter, as a mean over each step."""

    w_per_m2: Floats
    usual: float
    """The parameter's size in an ordinary office."""
    most: float
    to_mass: float = 0.0
    expected: bool = False
    """Whether a fit starts from the usual size, rather than from none."""


@dataclass(frozen=True, eq=False)
class Record:
    """One zone's history. Temperatures are at each step's start, and have no holes."""

    step_s: float
    temperature_c: Floats
    trusted: Mask
    """Where the reading is real, and so is all that led up to it."""
    outdoor_c: Floats
    known_w_per_m2: Floats
    """Heat to the air whose size is known. It sets the scale of every parameter."""
    sources: dict[str, Source] = field(default_factory=dict)
    neighbours_c: dict[str, Floats] = field(default_factory=dict)


@dataclass(frozen=True)
class Parameters:
    """In kJ/m2K and W/m2K."""

    air: float
    mass: float
    outdoors: float
    to_mass: float
    sources: dict[str, float]
    walls: dict[str, float]
    air_correction: float
    mass_correction: float
    initial_mass_k: float
    """Over the first reading."""


def over_steps(values: Floats) -> Floats:
    """The mean over each step, of values at its start and its end."""
    return (values + np.append(values[1:], values[-1])) / 2


class Response:
    def __init__(self, record: Record, own: Parameters) -> None:
        self._level_c = record.temperature_c[0]
        self._readings = record.temperature_c - self._level_c
        to_air = record.known_w_per_m2 + own.outdoors * (
            over_steps(record.outdoor_c) - self._level_c
        )
        to_mass = np.zeros_like(to_air)
        for name, size in own.sources.items():
            source = record.sources[name]
            to_air += size * (1 - source.to_mass) * source.w_per_m2
            to_mass += size * source.to_mass * source.w_per_m2
        for name, wall in own.walls.items():
            to_air += wall * (over_steps(record.neighbours_c[name]) - self._level_c)
        losses = own.outdoors + own.to_mass + sum(own.walls.values())
        flows = np.array([[-losses, own.to_mass, 1, 0], [own.to_mass, -own.to_mass, 0, 1]])
        rates = np.vstack([flows / [[1000 * own.air], [1000 * own.mass]], np.zeros((2, 4))])
        self._retention, gain = np.hsplit(expm(rates * record.step_s)[:2], 2)
        self._drive = gain @ np.array([to_air, to_mass])
        self._correction = np.array([own.air_correction, own.mass_correction])
        pull = self._retention @ self._correction
        self._expected = _states(
            self._retention - np.outer(pull, [1, 0]),
            self._drive + np.outer(pull, self._readings),
            np.array([0.0, own.initial_mass_k]),
        )

    @property
    def surprises_k(self) -> Floats:
        """Each reading less what was expected of it, a step before."""
        return self._readings - self._expected[0]

    def predicted_c(self, steps: int) -> Floats:
        """Each reading as foreseen `steps` before it, given the inputs since. NaN at first."""
        free = _states(self._retention, self._drive, np.zeros(2))
        corrected = self._expected + np.outer(self._correction, self.surprises_k)
        carried = np.linalg.matrix_power(self._retention, steps)[0] @ (corrected - free)
        predicted = np.full(len(carried), np.nan)
        predicted[steps:] = self._level_c + free[0, steps:] + carried[:-steps]
        return predicted


def _states(matrix: Floats, drive: Floats, start: Floats) -> Floats:
    """x(k + 1) = matrix x(k) + drive(k), for two states, as one recursive filter."""
    kicks = np.column_stack([start, drive[:, :-1]])
    (a, b), (c, d) = matrix
    kicks[:, 1:] += np.array([[-d, b], [c, -a]]) @ kicks[:, :-1]
    return lfilter([1.0], [1.0, -(a + d), a * d - b * c], kicks)
