"""Independent tasks, spread over MPI ranks or local processes."""

import multiprocessing
import os
import pickle
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor, as_completed
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import TypeVar

from nodes.cluster import Cluster
from nodes.host import Tag

Result = TypeVar("Result")

_POLL_S = 0.02


def run_tasks(
    tasks: Sequence[Callable[[], Result]], cluster: Cluster, processes: int
) -> Iterator[tuple[int, Result]]:
    """Each task's index and result, as it finishes. Ranks, if there are any, replace processes."""
    if cluster.ranks > 1:
        return _on_ranks(tasks, cluster)
    if min(processes, len(tasks)) > 1:
        return _on_processes(tasks, min(processes, len(tasks)))
    return ((index, task()) for index, task in enumerate(tasks))


def _on_ranks(
    tasks: Sequence[Callable[[], Result]], cluster: Cluster
) -> Iterator[tuple[int, Result]]:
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
) -> Iterator[tuple[int, Result]]:
    context = multiprocessing.get_context("spawn")
    lifeline, held_end = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(processes, context, _live_while_held, (lifeline,))
    try:
        futures = {pool.submit(task): index for index, task in enumerate(tasks)}
        for future in as_completed(futures):
            yield futures[future], future.result()
        pool.shutdown()
    finally:
        held_end.close()
        pool.shutdown()


def _live_while_held(lifeline: Connection) -> None:
    """End this worker when its parent lets go, or dies in any way."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        with suppress(EOFError):
            lifeline.recv_bytes()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
