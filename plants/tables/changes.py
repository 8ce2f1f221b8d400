"""Between UTC and wall clocks, which skip an hour in spring and repeat one in autumn."""

from datetime import datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from plants.profile import Floats
from plants.tables.dates import DAY_S, day_at

HOUR_S = 3600.0
# Between them they have the dates on which most of the world's clocks change.
CHANGING_ZONES = (
    "America/Chicago", "Europe/Berlin", "Europe/London", "Europe/Athens", "Australia/Sydney",
    "Pacific/Auckland",
)  # fmt: skip


def from_utc(utc_s: Floats, zone: str) -> Floats:
    """What the zone's clocks show at these moments."""
    import pandas as pd

    moments = pd.to_datetime(utc_s, unit="s", utc=True)
    shown = moments.tz_convert(zone).tz_localize(None)
    return utc_s + (shown - moments.tz_localize(None)).total_seconds().to_numpy()


def to_utc(shown_s: Floats, zone: str) -> Floats:
    """NaN in the hour that the clocks skip. A time that has been passed is in the repeated hour."""
    import pandas as pd

    if np.sign(np.diff(shown_s)).sum() < 0:  # The newest row comes first.
        return to_utc(shown_s[::-1], zone)[::-1]
    moments = pd.to_datetime(shown_s, unit="s")
    first, second = (
        shown_s + (local.tz_convert(None) - moments).total_seconds().to_numpy()
        for summer in (True, False)
        for local in [moments.tz_localize(zone, np.full(len(moments), summer), "NaT")]
    )
    # Only the repeated hour's own rows count, so that the order of the others does not matter.
    twice = np.flatnonzero(first < second)
    for day in np.unique(shown_s[twice] // DAY_S):
        rows = twice[shown_s[twice] // DAY_S == day]
        passed = rows[1:][shown_s[rows[1:]] <= np.maximum.accumulate(shown_s[rows])[:-1]]
        first[passed] = second[passed]
    return first


def find_change(shown_s: Floats) -> tuple[Floats, int] | None:
    """A change shows as an hour that is skipped or repeated on a day when some clocks change.

    Returns the times in UTC as that zone would have them, and the first row after a change.
    """
    steps = np.diff(shown_s)
    usual_s = np.median(steps) if len(steps) else 0.0
    if not (abs(abs(steps - usual_s) - HOUR_S) < 60).any():
        return None
    for zone in CHANGING_ZONES:
        even_s = to_utc(shown_s, zone)
        odd_before, odd_after = (abs(s - usual_s) > HOUR_S / 2 for s in (steps, np.diff(even_s)))
        if not np.isnan(even_s).any() and odd_after.sum() < odd_before.sum():
            return even_s, int(np.argmax(odd_before & ~odd_after)) + 1
    return None


def counted_hours_s(midnight_s: float, count: int, zone: str | None) -> Floats | None:
    """What clocks show at the start of each hour of a day of 23 or 25, in seconds from midnight.

    None if the day has that length neither in the zone nor, without one, in any usual zone.
    """
    for name in (zone,) if zone else CHANGING_ZONES:
        start, end = (
            datetime.combine(day_at(midnight_s) + timedelta(days), time(), ZoneInfo(name))
            for days in (0, 1)
        )
        if end.timestamp() - start.timestamp() == count * HOUR_S:
            return from_utc(start.timestamp() + HOUR_S * np.arange(count), name) - midnight_s
    return None
