"""The building's time, as every process of an emulation reads it."""

import time
from dataclasses import dataclass


@dataclass(frozen=True)
class Clock:
    """It is set again at each step. In lockstep it stands at the step's start, and never waits."""

    start_s: float = 0.0
    speed: float | None = None
    started_at: float = 0.0
    """By the machine's monotonic clock."""

    @property
    def now_s(self) -> float:
        return self.start_s + (time.monotonic() - self.started_at) * (self.speed or 0.0)

    def wait_s(self, time_s: float) -> float:
        """Real seconds until then."""
        return max((time_s - self.now_s) / self.speed, 0.0) if self.speed else 0.0

    def at(self, start_s: float) -> "Clock":
        """For the next step. Lost time is not made up, or the nodes would get less of it."""
        now = time.monotonic()
        on_time = self.started_at + (start_s - self.start_s) / self.speed if self.speed else now
        return Clock(start_s, self.speed, max(on_time, now - _SLACK_S))


# So much real lateness is made up, which keeps a real-time run from drifting.
_SLACK_S = 0.02
