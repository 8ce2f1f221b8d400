"""The two halves of a distributed algorithm."""

from __future__ import annotations

from typing import TYPE_CHECKING, Protocol, TypeVar

from network.message import Message

if TYPE_CHECKING:
    from nodes.link import Link

Outcome_co = TypeVar("Outcome_co", covariant=True)


class Leaf(Protocol):
    """A run of leaves, held as arrays on one rank. It speaks only when the hub asks.

    No leaf's result may depend on which others share its rank. Treat a message's arrays as
    read-only: in one process they are the hub's own.
    """

    def receive(self, message: Message) -> None:
        """Take a scatter or a broadcast. Leaves outside `message.heard` must not act on it."""

    def reply(self, topic: str) -> Message:
        """Answer a gather, with one piece for each leaf."""


class Hub(Protocol[Outcome_co]):
    """The half that leads the rounds."""

    def decide(self, link: Link) -> Outcome_co:
        """Talk to the leaves through `link` until there is an answer or time runs out."""
