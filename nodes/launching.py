"""Starting `mpirun` for the user."""

import os
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn


def become_mpirun(ranks: int, module: str, arguments: Sequence[str]) -> NoReturn:
    """Replace this process, so that signals and the exit status are the launcher's own."""
    search = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    launcher = shutil.which("mpirun", path=search)
    if launcher is None:
        raise FileNotFoundError("there is no mpirun beside this Python or on PATH")
    # -P keeps the user's folder off the import path.
    os.execv(launcher, [launcher, "-n", str(ranks), sys.executable, "-P", "-m", module, *arguments])
