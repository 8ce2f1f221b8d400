"""The `dmpc` command, with an algorithm that fails or hangs on the ranks named in FAIL_ON."""

import os
import sys
import time
from pathlib import Path

from dmpc.algorithms import active_sets
from dmpc.cli import main
from network.launcher import detect_launch

RANK = str(detect_launch().rank)
revise_sets = active_sets.revise_sets


def faulty(qp, sets, iterate):
    if qp.form.leaves > 2:  # Not the problem that warms the kernels up.
        if RANK in os.environ["HANG_ON"]:
            time.sleep(600)
        if RANK in os.environ["FAIL_ON"]:
            Path(f"failed-{RANK}").touch()
            raise ZeroDivisionError("planted")
    return revise_sets(qp, sets, iterate)


active_sets.revise_sets = faulty
sys.argv[1:] = ["run", "office", "--algorithm", "pdas"]
main()
