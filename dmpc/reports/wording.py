"""Small pieces of English that the sentences share."""

from collections.abc import Sequence

_MOST_LISTED = 6


def listed(names: Sequence[str], conjunction: str = "and") -> str:
    """As in "a, b and c". A long list is cut short, and says by how many."""
    if len(names) > _MOST_LISTED:
        names = [*names[: _MOST_LISTED - 1], f"{len(names) - _MOST_LISTED + 1} more"]
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} {conjunction} {names[-1]}"


def agreeing(names: Sequence[str], singular: str, plural: str) -> str:
    """The names, and the form of a verb that suits their number."""
    return f"{listed(names)} {singular if len(names) == 1 else plural}"


def counted(count: int, singular: str, plural: str = "") -> str:
    """As in "1 step" and "2 steps"."""
    return f"{count:,} {singular if count == 1 else plural or singular + 's'}"
