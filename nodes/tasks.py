"""Independent tasks, spread over MPI ranks or local processes."""

import logging
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor, as_completed
from contextlib import closing, suppress
from multiprocessing.connection import Connection
from multiprocessing.synchronize import Event
from typing import TypeVar

from nodes.cluster import Cluster
from nodes.errors import WorkerError
from nodes.host import Tag
from nodes.interrupts import holding_interrupts, raise_if_interrupted

Result = TypeVar("Result")

_POLL_S = 0.02


def run_tasks(
    tasks: Sequence[Callable[[], Result]], cluster: Cluster, processes: int
) -> Iterator[tuple[int, Result]]:
    """Each task's index and result, as it finishes. Ranks, if there are any, replace processes."""
    if cluster.ranks > 1:
        results = _on_ranks(tasks, cluster)
    elif min(processes, len(tasks)) > 1 and _can_start_workers():
        results = _on_processes(tasks, min(processes, len(tasks)))
    else:
        results = ((index, task()) for index, task in enumerate(tasks))
    with closing(results):
        for result in results:
            raise_if_interrupted()  # A task may have taken it for a failure of its own.
            yield result


def _can_start_workers() -> bool:
    main = sys.modules["__main__"]
    if multiprocessing.current_process().daemon:
        cause = "a worker of a multiprocessing.Pool cannot start processes"
    elif getattr(main, "__file__", None) == "<stdin>":
        cause = "other processes cannot import a script that came from standard input"
    else:
        return True
    logging.getLogger("dmpc.activity").warning("jobs is taken as 1, because %s", cause)
    return False


def _on_ranks(
    tasks: Sequence[Callable[[], Result]], cluster: Cluster
) -> Generator[tuple[int, Result], None, None]:
    waiting = deque(enumerate(tasks))
    idle = [*range(1, cluster.ranks), 0]
    running: dict[int, int] = {}
    while waiting or running:
        while waiting and idle:
            rank = idle.pop(0)
            running[rank], task = waiting.popleft()
            if rank:
                cluster.send(rank, Tag.TASK, pickle.dumps(task))
            else:  # In a thread, so that this rank goes on handing out work.
                own = in_thread(task)
        if 0 in running and own.done():
            idle.append(0)
            yield running.pop(0), own.result()
            continue
        try:
            rank, buffer = cluster.receive(timeout_s=0.0)
        except TimeoutError:
            time.sleep(_POLL_S)
            continue
        idle.append(rank)
        yield running.pop(rank), pickle.loads(buffer)


def in_thread(task: Callable[[], Result]) -> Future[Result]:
    """An executor's thread would keep an interrupted process alive until the task ended."""
    future: Future[Result] = Future()
    future.set_running_or_notify_cancel()

    def work() -> None:
        try:
            future.set_result(task())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    return future


def _on_processes(
    tasks: Sequence[Callable[[], Result]], processes: int
) -> Generator[tuple[int, Result], None, None]:
    if getattr(multiprocessing.current_process(), "_inheriting", False):
        # We are a worker that is importing a script without a guard. Our parent will say so.
        raise SystemExit(1)
    context = multiprocessing.get_context("spawn")
    lifeline, held_end = context.Pipe(duplex=False)
    started = context.Event()
    pool = ProcessPoolExecutor(processes, context, _live_while_held, (lifeline, started))
    try:
        with holding_interrupts():  # Or a worker that is still starting would print a traceback.
            futures = {pool.submit(task): index for index, task in enumerate(tasks)}
        for future in as_completed(futures):
            yield futures[future], future.result()
        pool.shutdown()
    except BrokenExecutor:
        if started.is_set():
            raise WorkerError("a worker process died, perhaps for lack of memory") from None
        raise WorkerError(
            "the worker processes ended while importing the main script. Each imports it again, "
            'so a script that passes jobs must do its work under `if __name__ == "__main__":`'
        ) from None
    finally:
        held_end.close()
        pool.shutdown()


def _live_while_held(lifeline: Connection, started: Event) -> None:
    """End this worker when its parent lets go, or dies in any way."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    started.set()

    def watch() -> None:
        with suppress(EOFError):
            lifeline.recv_bytes()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
