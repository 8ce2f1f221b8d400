"""The data links: when a station may send, and how long its frame takes.

Station 0 is the hub, or the router that stands for it. Sizes are bytes of NPDU.
"""

from abc import ABC, abstractmethod
from math import ceil
from random import Random
from typing import ClassVar

from network.errors import NetworkSetupError
from network.settings import NetworkSettings


class Medium(ABC):
    DEFAULT_BAUD: ClassVar[int]
    MOST_APDU_BYTES: ClassVar[int] = 480
    CONCURRENT_REQUESTS: ClassVar[int] = 1
    SHARED: ClassVar[bool] = True
    """Whether other people's frames compete with ours for the one line."""
    REPLY_WINDOW_S: ClassVar[float] = 0.0
    """If not zero, the sender of a request holds the line this long for the reply."""
    REPLY_TIMEOUT_S: ClassVar[float] = 0.0
    """How long it holds the line if nothing at all comes back."""

    def __init__(
        self, settings: NetworkSettings, stations: int, other_traffic: float, seed: str
    ) -> None:
        self.settings, self.stations = settings, stations
        self.bit_s = 1 / (settings.baud or self.DEFAULT_BAUD)
        self.free_s = 0.0
        """When the last frame ended."""

    @staticmethod
    @abstractmethod
    def most_leaves(settings: NetworkSettings) -> int: ...

    @abstractmethod
    def frame(self, npdu_bytes: int, broadcast: bool = False) -> tuple[float, int]:
        """The seconds for which a frame takes the line, and its bytes there."""

    @abstractmethod
    def next_turn(self, station: int, ready_s: float) -> tuple[float, int]:
        """When a station could start a frame, and a ticket for `take_turn`."""

    @abstractmethod
    def longest_wait_s(self) -> float:
        """For a turn and then for arrival, on an idle line."""

    def take_turn(self, ticket: int) -> None:  # noqa: B027
        """Note that a station has used the turn that it was offered."""

    def hold_until(self, end_s: float) -> None:
        self.free_s = end_s

    def flight_s(self) -> float:
        """From the end of a frame to its arrival."""
        return 0.0

    def lose_token(self, time_s: float) -> None:  # noqa: B027
        """Stall the line as its protocol would. One without a token carries on."""


class TokenRing(Medium):
    """A token that visits the stations in order. Where it is follows from the clock.

    Pass p hands the token to station p mod `stations`. Idle passes cost no events.
    """

    def __init__(
        self, settings: NetworkSettings, stations: int, other_traffic: float, seed: str
    ) -> None:
        super().__init__(settings, stations, other_traffic, seed)
        self.pass_s = self._token_bits() * self.bit_s
        self._lap_s = stations * self.pass_s
        self._pass = self._frames_sent = 0
        self._taken_s = 0.0
        """All the time so far that was not spent passing the token."""
        self._silent_until_s = 0.0

    @abstractmethod
    def _token_bits(self) -> float: ...

    @abstractmethod
    def _recovery_s(self) -> float: ...

    def _frames_per_token(self) -> int:
        return 1

    def _laps_s(self, laps: int) -> float:
        """How long so many idle laps take, from the first."""
        return laps * self._lap_s

    def _laps_in(self, span_s: float) -> int:
        """The fewest laps that take this long."""
        return ceil(span_s / self._lap_s)

    def longest_wait_s(self) -> float:
        return self._lap_s

    def next_turn(self, station: int, ready_s: float) -> tuple[float, int]:
        if ready_s < self._silent_until_s:
            ready_s = self._silent_until_s
        lap, holder = divmod(self._pass, self.stations)
        if (
            station == holder
            and ready_s <= self.free_s
            and self._frames_sent < self._frames_per_token()
        ):
            return self.free_s, self._pass
        lap += station <= holder
        first_lap_s = self._taken_s + station * self.pass_s
        start_s = first_lap_s + self._laps_s(lap)
        if start_s < ready_s:
            lap = max(lap, self._laps_in(ready_s - first_lap_s))
            start_s = first_lap_s + self._laps_s(lap)
        return start_s, lap * self.stations + station

    def take_turn(self, ticket: int) -> None:
        self._frames_sent = self._frames_sent + 1 if ticket == self._pass else 1
        self._pass = ticket

    def hold_until(self, end_s: float) -> None:
        lap, holder = divmod(self._pass, self.stations)
        self.free_s = end_s
        self._taken_s = end_s - self._laps_s(lap) - holder * self.pass_s

    def lose_token(self, time_s: float) -> None:
        self._silent_until_s = max(time_s, self.free_s) + self._recovery_s()


class Arcnet(TokenRing):
    DEFAULT_BAUD = 156_250
    # In bit times. Five turnarounds bring a token pass with a short packet to 354 + 11 a byte.
    _TURNAROUND, _INVITATION, _ACK = 31.8, 39, 17

    @staticmethod
    def most_leaves(settings: NetworkSettings) -> int:
        return 254

    def frame(self, npdu_bytes: int, broadcast: bool = False) -> tuple[float, int]:
        data = npdu_bytes + 4
        size = 7 + data if data <= 253 else 8 + max(data, 257)
        bits = 6 + 11 * size + self._TURNAROUND
        if not broadcast:  # A free-buffer enquiry and its ACK go first, and an ACK follows.
            bits += self._INVITATION + 2 * self._ACK + 3 * self._TURNAROUND
            size += 5
        return bits * self.bit_s, size

    def _token_bits(self) -> float:
        return self._INVITATION + self._TURNAROUND

    def _recovery_s(self) -> float:
        """Each of the 255 addresses is invited, and given 205 bit times to answer."""
        return 255 * (self._INVITATION + 205) * self.bit_s


class Mstp(TokenRing):
    DEFAULT_BAUD = 38_400
    BAUDS = (9600, 19_200, 38_400, 57_600, 76_800, 115_200)
    REPLY_WINDOW_S = 0.25
    REPLY_TIMEOUT_S = 0.255
    _TURNAROUND = 40
    _LAPS_BETWEEN_POLLS = 50
    _USAGE_TIMEOUT_S = 0.02
    _NO_TOKEN_S = 0.5

    def __init__(
        self, settings: NetworkSettings, stations: int, other_traffic: float, seed: str
    ) -> None:
        super().__init__(settings, stations, other_traffic, seed)
        if settings.baud not in (None, *self.BAUDS):
            rates = ", ".join(map(str, self.BAUDS))
            raise NetworkSetupError(f"network.baud: mstp runs at {rates}, not at {settings.baud}")
        # Addresses are contiguous from 0, so only the last station has a gap to poll.
        self._gap = settings.max_master + 1 - stations
        self._poll_s = 80 * self.bit_s + self._USAGE_TIMEOUT_S
        self._cycle = self._LAPS_BETWEEN_POLLS + self._gap
        self._cycle_s = self._cycle * self._lap_s + self._gap * self._poll_s

    @staticmethod
    def most_leaves(settings: NetworkSettings) -> int:
        return settings.max_master

    def frame(self, npdu_bytes: int, broadcast: bool = False) -> tuple[float, int]:
        size = 10 + npdu_bytes if npdu_bytes else 8
        return (10 * size + self._TURNAROUND) * self.bit_s, size

    def longest_wait_s(self) -> float:
        return self._lap_s + self._poll_s * (self._gap > 0)

    def _token_bits(self) -> float:
        return 80 + self._TURNAROUND

    def _recovery_s(self) -> float:
        """The station with the lowest address, 0, makes the new token."""
        return self._NO_TOKEN_S

    def _frames_per_token(self) -> int:
        return self.settings.max_info_frames

    def _laps_s(self, laps: int) -> float:
        cycles, rest = divmod(laps, self._cycle)
        polls = rest - self._LAPS_BETWEEN_POLLS if rest > self._LAPS_BETWEEN_POLLS else 0
        return cycles * self._cycle_s + rest * self._lap_s + polls * self._poll_s

    def _laps_in(self, span_s: float) -> int:
        cycles, rest_s = divmod(span_s, self._cycle_s)
        quiet_s = min(rest_s, self._LAPS_BETWEEN_POLLS * self._lap_s)
        laps = quiet_s / self._lap_s + (rest_s - quiet_s) / (self._lap_s + self._poll_s)
        return int(cycles) * self._cycle + ceil(laps)


class SwitchedIp(Medium):
    """Every frame crosses the hub's own port, which is the only place where frames queue."""

    DEFAULT_BAUD = 100_000_000
    MOST_APDU_BYTES = 1476
    CONCURRENT_REQUESTS = 8
    SHARED = False
    _HEADERS = 4 + 8 + 20 + 14  # BVLC, UDP, IP and Ethernet.

    def __init__(
        self, settings: NetworkSettings, stations: int, other_traffic: float, seed: str
    ) -> None:
        super().__init__(settings, stations, other_traffic, seed)
        self.bit_s /= 1 - other_traffic
        self._jitter = Random(f"{seed} jitter")

    @staticmethod
    def most_leaves(settings: NetworkSettings) -> int:
        return 2**22 - 2  # BACnet's device instances, less the hub's and the wildcard.

    def frame(self, npdu_bytes: int, broadcast: bool = False) -> tuple[float, int]:
        size = npdu_bytes + self._HEADERS
        return 8 * size * self.bit_s, size

    def next_turn(self, station: int, ready_s: float) -> tuple[float, int]:
        return max(ready_s, self.free_s), 0

    def longest_wait_s(self) -> float:
        return self.settings.latency_s + 3 * self.settings.jitter_s

    def flight_s(self) -> float:
        return self.settings.latency_s + self.settings.jitter_s * self._jitter.expovariate(1.0)
