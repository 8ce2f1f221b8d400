"""Errors of the runtime."""


class RankError(RuntimeError):
    """An exception ended one of the ranks."""

    def __init__(self, rank: int, cause: str) -> None:
        super().__init__(rank, cause)
        self.rank = rank
        self.cause = cause

    def __str__(self) -> str:
        return f"rank {self.rank} failed: {self.cause}"


class DisagreementError(ValueError):
    """The ranks of one job were asked for different things."""


class WorkerError(RuntimeError):
    """A worker process could not start, or died."""


class DeadlineError(Exception):
    """The step's time ran out during an exchange, so the round is abandoned."""


def describe(error: BaseException) -> str:
    """An exception on one line, with the place that raised it."""
    trace = error.__traceback__
    while trace is not None and trace.tb_next is not None:
        trace = trace.tb_next
    place = f" ({trace.tb_frame.f_code.co_filename}:{trace.tb_lineno})" if trace else ""
    return f"{type(error).__name__}: {error}{place}"
