"""What a star method asks before it sends an unfinished answer: would silence do better?"""

from typing import Protocol

from dmpc.problems.qp import Qp
from network.message import Floats
from nodes.link import Link


class Fallback(Protocol):
    """What the actuators do without a command. Values are in the user's units."""

    def is_beaten_by(self, plan: Floats, qp: Qp, state: Floats, link: Link) -> bool:
        """Whether sending `plan` is predicted to cost less than sending nothing.

        `plan` is (N, inputs), with the leaves' inputs and then the hub's. `state` is x(0).
        """
        ...

    def hub_inputs(self, horizon: int, link: Link) -> Floats:
        """The hub's own inputs, (N, inputs), if nothing is sent."""
        ...
