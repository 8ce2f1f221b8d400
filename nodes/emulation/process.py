"""A node's process, and the local wiring between it and the plant: calls over a pipe.

Nodes are forked, so they start at once and share the libraries and kernels that are loaded.
"""

import asyncio
import gc
import inspect
import multiprocessing
import signal
import weakref
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any, Protocol

from nodes.errors import describe

# A process that is frozen, rather than dead, is ended after this long.
_PATIENCE_S = 60.0
_STOPPING_S = 3.0

_PLANT_ENDS: "weakref.WeakSet[Connection]" = weakref.WeakSet()


class Node(Protocol):
    """Its other public methods, plain or coroutines, are what the plant calls."""

    async def stop(self) -> None: ...


class NodeError(RuntimeError):
    """A node raised an exception."""


class NodeProcess:
    def __init__(self, name: str, build: Callable[[], Node]) -> None:
        self.name, self._build = name, build
        self._process: Any = None

    @property
    def pid(self) -> int | None:
        """None while it is down."""
        return self._process.pid if self._process and self._process.is_alive() else None

    def start(self) -> None:
        self.stop()
        context = multiprocessing.get_context("fork")
        self._pipe, theirs = context.Pipe()
        _PLANT_ENDS.add(self._pipe)
        self._process = context.Process(target=_live, args=(self._build, theirs), daemon=True)
        self._process.start()
        theirs.close()

    def ask(self, method: str, *arguments: Any) -> None:
        """Each call needs an `answer`. Several nodes can work on theirs at once."""
        with suppress(OSError):
            self._pipe.send((method, arguments))

    def answer(self, patient: bool = False) -> Any:
        """None if the process is down."""
        try:
            if not self._pipe.poll(None if patient else _PATIENCE_S):
                raise EOFError
            succeeded, value = self._pipe.recv()
        except (EOFError, OSError):
            self._process.kill()
            self.stop()
            return None
        if not succeeded:
            raise NodeError(f"{self.name} failed: {value}")
        return value

    def call(self, method: str, *arguments: Any) -> Any:
        self.ask(method, *arguments)
        return self.answer()

    def hang_up(self) -> None:
        """It then stops by itself, as it does if the plant's process dies."""
        if self._process:
            self._pipe.close()

    def stop(self) -> None:
        self.hang_up()
        if self._process:
            self._process.join(_STOPPING_S)
            self._process.kill()
            self._process.join()


def _live(build: Callable[[], Node], pipe: Connection) -> None:
    gc.freeze()  # Or collecting would copy every page that is shared with the parent.
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The plant's process stops us in good order.
    for end in list(_PLANT_ENDS):
        end.close()
    asyncio.new_event_loop().run_until_complete(_serve(build, pipe))


async def _serve(build: Callable[[], Node], pipe: Connection) -> None:
    loop, node = asyncio.get_running_loop(), None
    # What reaches the loop's handler is the library's trouble with a malformed packet.
    loop.set_exception_handler(lambda loop, context: None)
    calls: asyncio.Queue[tuple[str, Any]] = asyncio.Queue()
    ending = asyncio.Event()

    def listen() -> None:
        try:
            calls.put_nowait(pipe.recv())
        except (EOFError, OSError):
            loop.remove_reader(pipe.fileno())
            ending.set()

    async def work() -> None:
        nonlocal node
        while True:
            method, arguments = await calls.get()
            try:
                node = node or build()
                value = getattr(node, method)(*arguments)
                outcome = True, await value if inspect.isawaitable(value) else value
            except Exception as error:
                outcome = False, describe(error)
            with suppress(OSError):
                pipe.send(outcome)

    loop.add_reader(pipe.fileno(), listen)
    loop.add_signal_handler(signal.SIGTERM, ending.set)
    worker = loop.create_task(work())
    await ending.wait()
    worker.cancel()
    if node:
        with suppress(TimeoutError):
            await asyncio.wait_for(node.stop(), _STOPPING_S / 2)
