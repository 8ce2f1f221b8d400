"""The exceptions that dmpc raises."""

from collections.abc import Collection
from difflib import get_close_matches


class DmpcError(Exception):
    """The base of every error that dmpc raises on purpose."""


class InputError(DmpcError, ValueError):
    """Bad input. The message names the file, the place and the cause."""


class RunError(DmpcError, RuntimeError):
    """A run failed on good input: a rank raised, or the results could not be written."""


def unknown(what: str, name: str, known: Collection[str]) -> str:
    """A message for a name that is not on offer, with the nearest one that is."""
    by_lower_case = {option.lower(): option for option in known}
    nearest = get_close_matches(name.lower(), by_lower_case, n=1)
    hint = f"did you mean {by_lower_case[nearest[0]]!r}?" if nearest else None
    return f"unknown {what} {name!r}; {hint or 'choose from ' + ', '.join(known)}"
