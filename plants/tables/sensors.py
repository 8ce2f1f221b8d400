"""Readings that no working sensor gives."""

import numpy as np

from plants.profile import Floats, Mask

_LEAST_STUCK_S = 1800.0
_AROUND = 3


def stuck(times_s: Floats, values: Floats, longest_s: float, jump: float = np.inf) -> Mask:
    """Where a reading does not move for `longest_s`, or rests on a value that it jumps to and from.

    Many controllers show a fixed value while a sensor is off. The readings on the way there and
    back are marked too.
    """
    starts = np.flatnonzero(np.append(True, values[1:] != values[:-1]))
    lasts = np.append(starts[1:], len(values)) - 1
    length_s, level = times_s[lasts] - times_s[starts], values[starts]
    before = values[np.maximum(starts - _AROUND, 0)]
    after = values[np.minimum(lasts + _AROUND, len(values) - 1)]
    there, back = abs(level - before) > jump, abs(level - after) > jump
    jumped = (there | back) & np.isin(level, level[there & back & (length_s >= _LEAST_STUCK_S)])
    marked = np.zeros(len(values), dtype=np.bool_)
    for run in np.flatnonzero(jumped | (length_s >= longest_s)).tolist():
        margin = (_AROUND - 1) * bool(jumped[run])
        marked[max(starts[run] - margin, 0) : lasts[run] + 1 + margin] = True
    return marked
