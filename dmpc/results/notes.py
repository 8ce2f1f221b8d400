"""Notes for the user, kept so that a result can store them.

A note is a warning on the `dmpc` logger itself. Messages about the process go to its child
`dmpc.activity`, and are shown but not kept.
"""

import json
import logging
import os
import pickle
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from nodes.cluster import Cluster
from nodes.host import Tag

logger = logging.getLogger("dmpc")

MOST_NOTES = 200
_OVERFLOW = f"there were more notes than these {MOST_NOTES}, which were shown but not stored"


@dataclass
class _Notebook:
    shown: bool
    """Whether its notes also go on to the user's logging handlers."""
    texts: list[str] = field(default_factory=list)

    def add(self, text: str) -> None:
        if text not in self.texts and len(self.texts) <= MOST_NOTES:
            self.texts.append(text if len(self.texts) < MOST_NOTES else _OVERFLOW)


_notebook: ContextVar[_Notebook | None] = ContextVar("notebook", default=None)
_spools: dict[int, int] = {}
"""By process id: the descriptor of the file to which that process's forks write their notes."""


@contextmanager
def taking_notes(*, shown: bool = True) -> Iterator[None]:
    """Keep the notes that this thread makes, from none. Under MPI, every rank enters it.

    Parameters
    ----------
    shown
        False keeps them from the logging handlers, for a worker whose parent will repeat them.
    """
    token = _notebook.set(_Notebook(shown))
    try:
        yield
    finally:
        _notebook.reset(token)


@contextmanager
def including_forks() -> Iterator[None]:
    """Also keep the notes of the processes that are forked in this block."""
    with tempfile.TemporaryFile("a+b") as spool:
        _spools[os.getpid()] = spool.fileno()
        try:
            yield
        finally:
            del _spools[os.getpid()]


def gather_notes(cluster: Cluster) -> None:
    """Show and keep the notes that the other ranks have made."""
    others = range(1, cluster.ranks)
    for rank in others:
        cluster.send(rank, Tag.TASK, pickle.dumps(notes_so_far))
    answers = dict(cluster.receive() for _ in others)
    repeat_notes(text for rank in others for text in pickle.loads(answers[rank]))


def notes_so_far() -> list[str]:
    """Each note once, in the order in which they were made."""
    if (notebook := _notebook.get()) is None:
        return []
    if (spool := _spools.get(os.getpid())) is not None:
        # What follows the last line break is still being written.
        for line in os.pread(spool, os.fstat(spool).st_size, 0).split(b"\n")[:-1]:
            notebook.add(json.loads(line))
    return list(notebook.texts)


def repeat_notes(texts: Iterable[str]) -> None:
    """Show and keep those that are new, of notes that were made elsewhere."""
    notebook = _notebook.get()
    for text in texts:
        if notebook is None or text not in notebook.texts:
            logger.warning("%s", text)


def resume_notes(earlier: list[str]) -> None:
    """Take up the notes of the part of a run that came before a checkpoint, in their order."""
    repeat_notes(earlier)
    if notebook := _notebook.get():
        later, notebook.texts = notebook.texts, []
        for text in (*earlier, *later):
            notebook.add(text)


def _tap_logger() -> None:
    """A handler would not do: levels, filters and `logging.disable` stop a record before it."""
    is_enabled_for, handle = logger.isEnabledFor, logger.handle

    def is_wanted(level: int) -> bool:
        return level >= logging.WARNING or is_enabled_for(level)

    def keep_and_handle(record: logging.LogRecord) -> None:
        notebook = _notebook.get()
        if record.levelno >= logging.WARNING:
            if (spool := _spools.get(os.getppid())) is not None:
                os.write(spool, json.dumps(record.getMessage()).encode() + b"\n")
            elif notebook:
                notebook.add(record.getMessage())
                if not notebook.shown:
                    return
        if is_enabled_for(record.levelno):
            handle(record)

    vars(logger).update(isEnabledFor=is_wanted, handle=keep_and_handle)


_tap_logger()
