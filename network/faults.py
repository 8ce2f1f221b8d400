"""When each part of a network is down, slow or losing frames."""

from collections.abc import Iterator, Sequence
from difflib import get_close_matches
from math import inf
from random import Random
from typing import NamedTuple

from network.errors import NetworkSetupError
from network.settings import Fault, FaultKind, NetworkSettings

_DAY_S = 86_400.0


class _Spell(NamedTuple):
    kind: FaultKind
    start_s: float
    end_s: float
    leaves: range
    extra_s: float


class TokenLosses:
    """When a trunk loses its token: at set times, and at random."""

    def __init__(self, planned_s: list[float], per_s: float, draw: Random) -> None:
        self._planned_s, self._per_s, self._draw = sorted(planned_s), per_s, draw
        self._random_s = draw.expovariate(per_s) if per_s else inf

    def take_next_s(self) -> float:
        if self._planned_s and self._planned_s[0] <= self._random_s:
            return self._planned_s.pop(0)
        time_s = self._random_s
        self._random_s += self._draw.expovariate(self._per_s) if self._per_s else 0.0
        return time_s


class Faults:
    """The scenario's faults, with whatever it left open drawn from the seed."""

    def __init__(
        self, settings: NetworkSettings, names: Sequence[str], trunks: list[range], seed: int
    ) -> None:
        self._settings, self._seed, self._trunks = settings, seed, trunks
        self._losses = Random(f"{seed} losses")
        self._spells = [
            self._resolve(fault, index, names) for index, fault in enumerate(settings.faults)
        ]
        self.silent: set[int] = set()
        """Real devices that do not answer."""

    @property
    def any(self) -> bool:
        return bool(self._spells or self._settings.loss or self.silent)

    def hub_is_down(self, time_s: float) -> bool:
        return any(s.kind == "hub-outage" and s.start_s <= time_s < s.end_s for s in self._spells)

    def gets_through(self, leaf: int, time_s: float) -> bool:
        """Whether a frame to or from a leaf arrives. Each call is a new draw."""
        if not self.any:
            return True
        if leaf in self.silent or self._losses.random() < self._settings.loss:
            return False
        return not any(spell.kind.endswith("outage") for spell in self._active(leaf, time_s))

    def slowness_s(self, leaf: int, time_s: float) -> float:
        if not self._spells:
            return 0.0
        return sum(s.extra_s for s in self._active(leaf, time_s) if s.kind == "slow-leaf")

    def token_losses(self, trunk: int) -> TokenLosses:
        lost = (s for s in self._spells if s.kind == "lost-token")
        planned = [s.start_s for s in lost if s.leaves == self._trunks[trunk]]
        draw = Random(f"{self._seed} tokens {trunk}")
        return TokenLosses(planned, self._settings.lost_tokens_per_h / 3600, draw)

    def _active(self, leaf: int, time_s: float) -> Iterator[_Spell]:
        return (s for s in self._spells if s.start_s <= time_s < s.end_s and leaf in s.leaves)

    def _resolve(self, fault: Fault, index: int, names: Sequence[str]) -> _Spell:
        draw, place = Random(f"{self._seed} fault {index}"), f"network.faults[{index}]"
        start_s, leaf = draw.random() * _DAY_S, draw.randrange(len(names))
        if fault.start_s is not None:
            start_s = fault.start_s
        if isinstance(fault.leaf, str):
            if fault.leaf not in names:
                nearest = get_close_matches(fault.leaf, names, n=1, cutoff=0)[0]
                raise NetworkSetupError(
                    f"{place}.leaf: no leaf is named {fault.leaf!r}; did you mean {nearest!r}?"
                )
            leaf = names.index(fault.leaf)
        elif fault.leaf is not None:
            leaf = fault.leaf
        for key, number, count in (
            ("leaf", leaf, len(names)),
            ("trunk", fault.trunk, len(self._trunks)),
        ):
            if not 0 <= number < count:
                raise NetworkSetupError(f"{place}.{key}: {number} is not from 0 to {count - 1}")
        if fault.kind in ("leaf-outage", "slow-leaf"):
            leaves = range(leaf, leaf + 1)
        else:
            leaves = range(len(names)) if fault.kind == "hub-outage" else self._trunks[fault.trunk]
        return _Spell(fault.kind, start_s, start_s + fault.duration_s, leaves, fault.extra_s)
