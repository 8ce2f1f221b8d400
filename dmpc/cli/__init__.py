"""The `dmpc` command. Heavy libraries are imported only by the command that needs them."""

import io
import logging
import os
import sys

from dmpc.errors import InputError, RunError
from network.launcher import detect_launch
from nodes.errors import RankError, describe

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def main() -> None:
    if not any(name in os.environ for name in _THREAD_VARIABLES):
        os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
    leads = detect_launch().rank == 0
    if not leads:  # Rank 0 speaks for all.
        sys.stdout = sys.stderr = open(os.devnull, "w")  # noqa: SIM115
    if isinstance(sys.stdout, io.TextIOWrapper):  # Not every terminal has a "·".
        sys.stdout.reconfigure(errors="replace")
    _show_notes()
    status = _exit_status()
    # Some launchers kill the job at the first failing rank, before rank 0 has said why.
    sys.exit(status if leads else 0)


def _exit_status() -> int | str | None:
    try:
        from dmpc.cli.commands import app

        app(prog_name="dmpc")
    except SystemExit as exit_request:
        if exit_request.code == 130:  # Typer's answer to Ctrl-C.
            return _fail("interrupted", 130)
        return exit_request.code
    except KeyboardInterrupt:
        return _fail("interrupted", 130)
    except InputError as error:
        return _fail(error, 2)
    except RunError as error:
        return _fail(error, 1)
    except Exception as error:
        return _fail(RankError(0, describe(error)), 1)
    return 0


def _fail(message: object, status: int) -> int:
    print(f"error: {message}", file=sys.stderr)
    return status


class _Notes(logging.Handler):
    """Says each thing once, on whatever standard error is at that moment."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (text := record.getMessage()) not in self._said:
            self._said.add(text)
            print(f"note: {text}", file=sys.stderr, flush=True)


def _show_notes() -> None:
    logging.getLogger("dmpc").addHandler(_Notes())
