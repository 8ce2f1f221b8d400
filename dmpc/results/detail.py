"""One step in close-up, small enough to store with every run."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from network.wires.base import SeenFrame
from nodes.recording import Recording, SeenExchange

_MOST_EXCHANGES, _MOST_FRAMES, _MOST_ERRORS = 150, 240, 120


@dataclass(frozen=True)
class StepDetail:
    """Times are seconds from the start of the step, which is `time_s` into the run."""

    time_s: float
    exchanges: list[SeenExchange]
    """The first ones, if there were many; `exchange_count` has them all."""
    exchange_count: int
    frames: list[SeenFrame]
    """The first ones, on a bus."""
    errors: list[tuple[float, float]]
    """Seconds on the wire, and the relative residual then."""

    @classmethod
    def of(cls, recording: Recording) -> Self:
        def from_step_start(seen: Any) -> Any:
            start_s, end_s = (t - recording.start_s for t in (seen.start_s, seen.end_s))
            return seen._replace(start_s=round(start_s, 6), end_s=round(end_s, 6))

        errors = [point for point in recording.errors if np.isfinite(point[1])]
        if len(errors) > _MOST_ERRORS:
            kept = np.unique(np.geomspace(1, len(errors), _MOST_ERRORS).round().astype(int)) - 1
            errors = [errors[index] for index in kept]
        return cls(
            recording.start_s,
            list(map(from_step_start, recording.exchanges[:_MOST_EXCHANGES])),
            len(recording.exchanges),
            list(map(from_step_start, recording.frames[:_MOST_FRAMES])),
            errors,
        )

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        return cls(
            stored["time_s"],
            [SeenExchange(*entry) for entry in stored["exchanges"]],
            stored["exchange_count"],
            [SeenFrame(*entry) for entry in stored["frames"]],
            [(seconds, error) for seconds, error in stored["errors"]],
        )
