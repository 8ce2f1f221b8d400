"""The seconds that a value takes: constant, drawn at random, or replayed from measurements."""

import math
from collections.abc import Sequence
from random import Random
from statistics import fmean

import numpy as np

from network.settings import NetworkSettings


class DelaySource:
    def __init__(self, settings: NetworkSettings, seed: int, measured: Sequence[float]) -> None:
        self.mean_s = fmean(measured) if measured else settings.seconds_per_value
        self.is_constant = not measured and settings.delay_distribution == "constant"
        self._settings = settings
        self._measured, self._replayed = np.array(measured), 0
        self._random = Random(f"{seed} delays")

    def draw(self) -> float:
        """For the next message."""
        if self.is_constant:
            return self.mean_s
        if len(self._measured):
            self._replayed += 1
            return float(self._measured[(self._replayed - 1) % len(self._measured)])
        kind, spread = self._settings.delay_distribution, self._settings.delay_spread
        if kind == "exponential":
            return self.mean_s * self._random.expovariate(1.0)
        if kind == "uniform":
            return self.mean_s * (1 + spread * math.sqrt(3) * self._random.uniform(-1, 1))
        variance = math.log1p(spread**2)
        return self.mean_s * self._random.lognormvariate(-variance / 2, math.sqrt(variance))
