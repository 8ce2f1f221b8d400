"""The MPI transport: tagged buffers between ranks."""

import logging
import os
import re
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NoReturn

from network.codec import Buffer
from network.launcher import HYDRA, OPEN_MPI, Launch, LauncherMismatchError

# A blocking MPI wait spins and hides signals, which starves the other ranks of a small machine.
# So we poll: yielding the core while an answer is likely, and then sleeping.
_EAGER_S = 2e-3
_LONGEST_NAP_S = 2e-3
_PATIENCE_S = 30.0


class MpiTransport:
    """Buffers from one rank to another arrive in the order sent, whatever their tags."""

    is_fixed = True  # No part of a checkpoint.

    def __init__(self, launch: Launch) -> None:
        import mpi4py

        mpi4py.rc.initialize = False
        mpi4py.rc.finalize = True
        from mpi4py import MPI

        library = MPI.get_vendor()[0]
        # Checked first, because some libraries crash in Init under a foreign launcher.
        if launch.launcher == (HYDRA if library == "Open MPI" else OPEN_MPI):
            raise _mismatch(launch, library)
        if not MPI.Is_initialized():
            MPI.Init_thread(MPI.THREAD_FUNNELED)
        if MPI.COMM_WORLD.Get_size() != launch.size:
            raise _mismatch(launch, library)
        self._mpi = MPI
        # A communicator of our own leaves a user's MPI calls alone.
        self._comm, joining = MPI.COMM_WORLD.Idup()
        if not _poll(joining.Test, _PATIENCE_S):
            logging.getLogger("dmpc.activity").warning(
                "rank %d is waiting for the others: under mpirun, every rank must call dmpc",
                launch.rank,
            )
            _poll(joining.Test, float("inf"))
        self._status = MPI.Status()
        self._sends: list[MPI.Request] = []
        self.rank: int = self._comm.Get_rank()
        self.size: int = self._comm.Get_size()

    def send(self, rank: int, tag: int, buffer: Buffer = b"") -> None:
        """Start a send. It completes during a later `receive` or `flush`."""
        self._sends = [request for request in self._sends if not request.Test()]
        self._sends.append(self._comm.Isend([buffer, self._mpi.BYTE], rank, tag))

    def flush(self, timeout_s: float = float("inf")) -> bool:
        """Wait for every send to complete, and say whether all did."""
        return _poll(lambda: self._mpi.Request.Testall(self._sends), timeout_s)

    def receive(self, timeout_s: float = float("inf")) -> tuple[int, int, bytearray]:
        """The sender, tag and content of the next buffer from any rank. Raises TimeoutError."""
        status = self._status
        if not _poll(lambda: self._comm.Iprobe(status=status), timeout_s):
            raise TimeoutError
        buffer = bytearray(status.Get_count(self._mpi.BYTE))
        rank, tag = status.Get_source(), status.Get_tag()
        request = self._comm.Irecv([buffer, self._mpi.BYTE], rank, tag)
        if not _poll(request.Test, max(timeout_s, 1.0)):
            raise TimeoutError
        return rank, tag, buffer

    def abort(self, exit_status: int) -> NoReturn:
        """End every rank at once."""
        # MPICH would leave its shared memory behind, until the machine restarts.
        with suppress(OSError):
            maps = Path("/proc/self/maps").read_text()
            for name in set(re.findall(r"/dev/shm/mpich_\w+$", maps, re.MULTILINE)):
                Path(name).unlink(missing_ok=True)
        self._comm.Abort(exit_status)


@cache
def connect(launch: Launch) -> MpiTransport:
    """The process's one transport."""
    return MpiTransport(launch)


def _poll(done: Callable[[], bool], timeout_s: float) -> bool:
    start = time.monotonic()
    while not done():
        waited_s = time.monotonic() - start
        if waited_s > timeout_s:
            return False
        if waited_s < _EAGER_S:
            os.sched_yield()
        else:
            time.sleep(min(waited_s / 50, _LONGEST_NAP_S))
    return True


def _mismatch(launch: Launch, library: str) -> LauncherMismatchError:
    return LauncherMismatchError(
        f"the launcher and the MPI library do not match: {launch.launcher} started "
        f"{launch.size} processes, but mpi4py loaded {library}, which cannot join them into one "
        f"job. Use that library's launcher ({Path(sys.executable).with_name('mpirun')} for the "
        f"bundled one), or `--ranks {launch.size}` without a launcher"
    )
