"""The exceptions that dmpc raises."""

from collections.abc import Collection
from difflib import get_close_matches


class DmpcError(Exception):
    """The base of every error that dmpc raises on purpose. Catch it to catch them all."""


class InputError(DmpcError, ValueError):
    """An argument, a setting or a file is wrong.

    The message names the file, the place and the cause. A command exits with status 2 on it.
    """


class RunError(DmpcError, RuntimeError):
    """A run failed on good input: a rank or the plant failed, or results could not be written.

    A command exits with status 1 on it. A missed deadline or an unsolved step is no such failure,
    and is counted in the result.
    """


def unknown(what: str, name: str, known: Collection[str]) -> str:
    """A message for a name that is not on offer, with the nearest one that is."""
    by_lower_case = {option.lower(): option for option in known}
    nearest = get_close_matches(name.lower(), by_lower_case, n=1)
    hint = f"did you mean {by_lower_case[nearest[0]]!r}?" if nearest else None
    return f"unknown {what} {name!r}; {hint or 'choose from ' + ', '.join(known)}"
