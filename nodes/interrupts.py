"""Ctrl-C ends a job with `KeyboardInterrupt`, whatever a library makes of it.

CasADi turns an interrupt into a `RuntimeError` or a `SystemError`, Ipopt into a failed solve, and a
bare `except` in a plug-in into nothing. So the signal's handler remembers what it raised.
"""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from types import FrameType

_raised: list[BaseException] = []


class _Remembering:
    """Stands in front of the program's own handler."""

    def __init__(self, handler: Callable[[int, FrameType | None], object]) -> None:
        self._handler = handler

    def __call__(self, number: int, frame: FrameType | None) -> None:
        try:
            self._handler(number, frame)
        except BaseException as interrupt:
            _raised.append(interrupt)
            raise


def raise_if_interrupted() -> None:
    """Call this after a library that may have swallowed an interrupt."""
    if _raised:
        raise _raised[0] from None


@contextmanager
def interruptible() -> Iterator[None]:
    """If an interrupt is raised inside, that is how the block ends.

    The program's own handler stays in charge: one that raises nothing interrupts nothing.
    """
    handler = signal.getsignal(signal.SIGINT)
    if not (callable(handler) and _is_main_thread()):
        yield
        return
    is_outermost = not isinstance(handler, _Remembering)
    remembering = _Remembering(handler) if is_outermost else handler
    try:
        signal.signal(signal.SIGINT, remembering)
        yield
    finally:
        try:
            if signal.getsignal(signal.SIGINT) is remembering:
                signal.signal(signal.SIGINT, handler)
            raise_if_interrupted()
        finally:
            if is_outermost:
                _raised.clear()


@contextmanager
def ignoring_interrupts() -> Iterator[None]:
    """For an orderly stop, which a second Ctrl-C must not break."""
    if not _is_main_thread():
        yield
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


@contextmanager
def deferring_interrupts(stop: Callable[[], None]) -> Iterator[None]:
    """For a library whose callbacks must not raise: Ctrl-C calls `stop`, and acts at the end."""
    handler, received = signal.getsignal(signal.SIGINT), []
    if not (callable(handler) and _is_main_thread()):
        yield
        return

    def defer(number: int, frame: FrameType | None) -> None:
        received.append(number)
        with suppress(Exception):  # The library may be at a stage that it cannot be stopped in.
            stop()

    try:
        signal.signal(signal.SIGINT, defer)
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if received:
            handler(received[0], None)


@contextmanager
def holding_interrupts() -> Iterator[None]:
    """Ctrl-C waits until the block ends. A process that is started inside never gets one."""
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
