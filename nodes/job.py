"""The life cycle of a job: rank 0 leads, the others serve, and all end together."""

import pickle
import sys
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import NoReturn, TypeVar

from network import codec
from network.launcher import detect_launch
from network.mpi import MpiTransport, connect
from nodes import snapshot
from nodes.agreement import require_agreement, state_arguments
from nodes.cluster import REFUSAL, Cluster
from nodes.errors import DisagreementError, RankError, describe
from nodes.host import Tag
from nodes.interrupts import ignoring_interrupts, interruptible, raise_if_interrupted

Result = TypeVar("Result")

FAILED = 1
INTERRUPTED = 130

# How long a failing rank waits for the others to stop in good order before it aborts them.
_GRACE_S = 1.5


def run_job(
    lead: Callable[[Cluster], Result],
    expected: tuple[type[Exception], ...],
    arguments: Mapping[str, object] | None = None,
) -> Result:
    """Call on every rank. Rank 0 runs `lead`, and every rank gets its result or its exception.

    Under MPI, an exception that is not `expected` becomes a `RankError`, and ranks whose
    `arguments` differ get a `DisagreementError`.
    """
    launch = detect_launch()
    if launch.size == 1:
        with interruptible():
            return lead(Cluster())
    with interruptible():
        transport = connect(launch)

    def lead_if_agreed(cluster: Cluster) -> Result:
        require_agreement(cluster, arguments or {})
        return lead(cluster)

    if transport.rank == 0:
        outcome = _lead(transport, lead_if_agreed, (DisagreementError, *expected))
    else:
        outcome = _serve(transport, arguments or {})
    if isinstance(outcome, BaseException):
        raise outcome
    return outcome  # type: ignore[return-value]


def _lead(
    transport: MpiTransport,
    lead: Callable[[Cluster], object],
    expected: tuple[type[Exception], ...],
) -> object:
    outcome: object
    try:
        with interruptible():
            outcome = lead(Cluster(transport))
        farewell = pickle.dumps(outcome)
    except BaseException as error:
        known = isinstance(error, (RankError, KeyboardInterrupt, *expected))
        outcome = error if known else RankError(0, describe(error))
        farewell = pickle.dumps(outcome)
    failure = outcome if isinstance(outcome, BaseException) else None
    with ignoring_interrupts():
        for rank in range(1, transport.size):
            transport.send(rank, Tag.STOP, farewell)
        give_up_at = time.monotonic() + (_GRACE_S if failure else float("inf"))
        running = transport.size - 1
        try:
            while running:
                rank, tag, buffer = transport.receive(give_up_at - time.monotonic())
                running -= tag == Tag.STOPPED
                if tag == Tag.FAILURE and failure is None:  # It failed on the last message.
                    failure = RankError(rank, buffer.decode()) if buffer else KeyboardInterrupt()
        except TimeoutError:
            assert failure is not None
            _abort(transport, failure)
        transport.flush()
    return failure or outcome


def _serve(transport: MpiTransport, arguments: Mapping[str, object]) -> object:
    try:
        with interruptible():
            farewell = _answer_until_stopped(transport, arguments)
    except BaseException as error:
        with ignoring_interrupts():
            farewell = _report_failure(transport, error)
    with ignoring_interrupts():
        transport.send(0, Tag.STOPPED)
        transport.flush()
    return pickle.loads(farewell)


def _answer_until_stopped(transport: MpiTransport, arguments: Mapping[str, object]) -> bytearray:
    while True:
        raise_if_interrupted()
        _, tag, buffer = transport.receive()
        if tag == Tag.STOP:
            return buffer
        if tag == Tag.ARGUMENTS:
            transport.send(0, Tag.ANSWER, state_arguments(arguments))
        elif tag == Tag.DEPLOY:
            host = pickle.loads(buffer)
            transport.send(0, Tag.ANSWER)
        elif tag == Tag.DELIVER:
            host.deliver(codec.decode(buffer)[0])
        elif tag == Tag.COLLECT:
            transport.send(0, Tag.ANSWER, codec.encode(*host.collect(buffer.decode())))
        elif tag in (Tag.CAPTURE, Tag.RESTORE):
            try:
                if tag == Tag.RESTORE:
                    snapshot.restore(host, buffer)
                transport.send(0, Tag.ANSWER, snapshot.capture(host) if tag == Tag.CAPTURE else b"")
            except snapshot.SnapshotError as error:
                transport.send(0, Tag.ANSWER, REFUSAL + str(error).encode())
        elif tag == Tag.TASK:
            with interruptible():
                result = pickle.loads(buffer)()
            transport.send(0, Tag.ANSWER, pickle.dumps(result))


def _report_failure(transport: MpiTransport, error: BaseException) -> bytearray:
    """Let the hub speak for us, so that there is one message however many ranks fail."""
    interrupted = isinstance(error, KeyboardInterrupt)
    transport.send(0, Tag.FAILURE, b"" if interrupted else describe(error).encode())
    # If the hub is too busy to answer, the lowest failing rank speaks first and ends the rest.
    give_up_at = time.monotonic() + _GRACE_S * (1 + transport.rank / transport.size)
    with suppress(TimeoutError):
        while True:
            _, tag, buffer = transport.receive(give_up_at - time.monotonic())
            if tag == Tag.STOP:
                return buffer
    _abort(transport, error if interrupted else RankError(transport.rank, describe(error)))


def _abort(transport: MpiTransport, error: BaseException) -> NoReturn:
    interrupted = isinstance(error, KeyboardInterrupt)
    text = f"rank {transport.rank} was interrupted" if interrupted else error
    print(f"error: {text}", file=sys.__stderr__, flush=True)
    transport.abort(INTERRUPTED if interrupted else FAILED)
