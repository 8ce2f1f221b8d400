"""What a hub that gathers its leaves' readings does about a leaf that is silent."""

import logging
from collections.abc import Callable

import numpy as np

from network.message import Floats, Mask, Message
from nodes.link import Link

logger = logging.getLogger("dmpc")

MOST_STAND_IN_STEPS = 10
"""However long the horizon, errors in a prediction that nothing corrects keep growing."""
_MOST_NOTES = 3
_MOST_NAMES = 5
_TAKES_PREDICTION = "at %.10g s, %s did not answer, so the hub used its prediction as a stand-in"
_TAKES_MEAN = (
    "at %.10g s the hub had no recent data from %s, so it used the other units' mean as a stand-in"
)
_NO_PLAN = (
    "at %.10g s the hub had no recent data from %s; it makes no plans while that is so, "
    "and every leaf goes over to its fallback"
)


def stand_in_steps(horizon: int) -> int:
    """For how many steps a stand-in serves: while the forecast that the leaf last sent lasts."""
    return min(horizon, MOST_STAND_IN_STEPS)


def steps_on(table: Floats, steps: int = 1) -> Floats:
    """A table with a row for each step, as seen so many steps later. Its last row repeats."""
    return table[np.minimum(np.arange(len(table)) + steps, len(table) - 1)]


class LatestHeard:
    """Gathers a topic once a step, and for a few steps stands in for a leaf that is silent.

    The stand-in is what the hub expected the leaf to say. After that the hub knows nothing of the
    leaf, and a plan that counted on it could be worse than none, so the hub makes no plan.

    Parameters
    ----------
    topic
        What to gather.
    most_steps
        For how many steps in a row a stand-in may be used.
    alike
        Whether the leaves are like units. The mean of those that answer then takes the place of
        a stand-in that has expired, and the hub goes on planning for them.
    """

    def __init__(
        self, topic: str, most_steps: int = MOST_STAND_IN_STEPS, *, alike: bool = False
    ) -> None:
        self._topic, self._most_steps, self._alike = topic, most_steps, alike
        self._latest: Message | None = None
        """Last step's pieces and stand-ins, with NaN for a leaf that has never been heard."""
        self._expected: Message | None = None
        self._steps_silent = np.array(np.inf)
        """For each leaf. It is infinite for one that has never been heard."""
        self._noted: dict[str, list[list[int]]] = {}
        """For each kind of note, the leaves that each such note has been about."""

    def gather(
        self, link: Link, one_step_on: Callable[[Message], Message] = lambda message: message
    ) -> Message | None:
        """Each leaf's piece, or its stand-in. None if there is too little to plan on.

        `one_step_on` moves the forecasts in a message on, after a step that left no prediction.
        """
        # Time passes for the stand-ins even if the deadline ends the gather.
        self._steps_silent = self._steps_silent + 1
        self._latest = self._expected or (self._latest and one_step_on(self._latest))
        self._expected = None
        message = link.gather(self._topic, setup=True)
        heard, sizes = message.heard, message.piece_sizes
        self._steps_silent = np.where(heard, 0, self._steps_silent)
        data = np.where(np.repeat(heard, sizes), message.data, (self._latest or message).data)
        self._latest = Message(self._topic, data, sizes)
        if not heard.any():
            return None
        expired = self._steps_silent > self._most_steps
        if expired.any():
            if not self._alike:
                self._note(link, expired, _NO_PLAN)
                return None
            # The first step may be a single solve, whose answer must be to the problem as stated.
            if link.start_s == 0:
                return None
            self._note(link, expired, _TAKES_MEAN)
            rows = message.rows()
            data = np.where(expired[:, None], rows[heard].mean(axis=0), self._latest.rows()).ravel()
        if np.isnan(data).any():
            return None
        self._note(link, ~heard & ~expired, _TAKES_PREDICTION)
        link.stand_ins = int(np.count_nonzero(~heard))
        return Message(self._topic, data, sizes)

    def expect(self, message: Message) -> None:
        """Say what the leaves will report at the next step, if they follow this step's plan."""
        self._expected = message

    def _note(self, link: Link, leaves: Mask, note: str) -> None:
        """Name each leaf once. On a lossy network every leaf has its turn, so the notes stop."""
        earlier = self._noted.setdefault(note, [])
        if not leaves.any() or len(earlier) == _MOST_NOTES:
            return
        if new := sorted(set(np.flatnonzero(leaves).tolist()).difference(*earlier)):
            earlier.append(new)
            names = ", ".join(link.wire.names[leaf] for leaf in new[:_MOST_NAMES])
            if len(new) > _MOST_NAMES:
                names += f" and {len(new) - _MOST_NAMES} more"
            logger.warning(note, link.start_s, names)
