"""What the MPI launcher, if any, says about this process. Loads no MPI library."""

import os
from dataclasses import dataclass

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
    for launcher, size, rank in _LAUNCHERS:
        if os.environ.get(size, "").isdigit() and os.environ.get(rank, "").isdigit():
            if size == "PMI_SIZE" and "MPI_LOCALNRANKS" in os.environ:
                launcher = HYDRA
            return Launch(launcher, int(os.environ[size]), int(os.environ[rank]))
    return Launch("no launcher", size=1, rank=0)
