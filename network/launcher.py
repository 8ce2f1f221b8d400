"""What the MPI launcher, if any, says about this process. Loads no MPI library."""

import multiprocessing
import os
import stat
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

OPEN_MPI, HYDRA = "Open MPI's mpirun", "MPICH's mpirun"

# The launcher, and its variables for the job's size and this process's rank.
_LAUNCHERS = (
    (OPEN_MPI, "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("a PMI launcher", "PMI_SIZE", "PMI_RANK"),
    ("srun with PMIx", "SLURM_STEP_NUM_TASKS", "PMIX_RANK"),
)


class LauncherMismatchError(RuntimeError):
    """The processes were started by a launcher that the MPI library cannot talk to."""


@dataclass(frozen=True)
class Launch:
    launcher: str
    size: int
    rank: int


def detect_launch() -> Launch:
    """A process that a rank starts inherits the launcher's variables, but runs alone."""
    for launcher, size, rank in _LAUNCHERS:
        if os.environ.get(size, "").isdigit() and os.environ.get(rank, "").isdigit():
            if _is_child_of_a_rank(rank):
                break
            if size == "PMI_SIZE" and "MPI_LOCALNRANKS" in os.environ:
                launcher = HYDRA
            return Launch(launcher, int(os.environ[size]), int(os.environ[rank]))
    return Launch("no launcher", size=1, rank=0)


def _is_child_of_a_rank(rank_variable: str) -> bool:
    """A wrapper between the launcher and us, such as a shell, is no rank: it has not loaded MPI."""
    if multiprocessing.current_process().name != "MainProcess":
        return True
    if (descriptor := os.environ.get("PMI_FD", "")).isdigit():
        try:
            if not stat.S_ISSOCK(os.fstat(int(descriptor)).st_mode):
                return True
        except OSError:  # Our parent kept the line to the launcher for itself.
            return True
    setting = f"{rank_variable}={os.environ[rank_variable]}".encode()
    with suppress(OSError):  # Only Linux has /proc.
        ancestor = Path(f"/proc/{os.getppid()}")
        while setting in (ancestor / "environ").read_bytes().split(b"\0"):
            if b"/mpi4py/MPI." in (ancestor / "maps").read_bytes():
                return True
            parent_id = (ancestor / "stat").read_bytes().rpartition(b")")[2].split()[1]
            ancestor = Path(f"/proc/{int(parent_id)}")
    return False
