"""The matrices of a python-control or SciPy system."""

from typing import Any

import numpy as np

from dmpc.errors import InputError
from dmpc.modelling.arguments import positive_number
from network.message import Floats


def matrices_of(system: Any, step_s: float | None) -> tuple[list[Floats], float, bool]:
    """A, B, C and D, the step, and whether the system is discrete."""
    if not hasattr(system, "A") and hasattr(system, "to_ss"):
        system = system.to_ss()
    if not all(hasattr(system, key) for key in ("A", "B", "C", "D", "dt")):
        raise InputError(f"system: should be a state-space object, not {type(system).__name__}")
    if step_s is not None:
        step_s = positive_number(step_s, "step_s:")
    # Continuous is None in SciPy and 0 in python-control; True is discrete with no stated step.
    own_s = None if isinstance(system.dt, bool) else system.dt
    if own_s and step_s and not np.isclose(own_s, step_s):
        raise InputError(f"step_s: the system's own step is {own_s:g} s, not {step_s:g}")
    if not (system.dt or step_s):
        raise InputError("step_s: a continuous system needs one")
    matrices = [np.array(getattr(system, key), dtype=np.float64, ndmin=2) for key in "ABCD"]
    for key, matrix in zip("ABCD", matrices, strict=True):
        if not np.isfinite(matrix).all():
            raise InputError(f"system: its {key} holds a number that is not finite")
    return matrices, own_s or step_s or 1.0, bool(system.dt)


def discrete_matrices(system: Any, step_s: float | None) -> list[Floats]:
    """A continuous system is sampled with a zero-order hold."""
    from scipy.signal import cont2discrete

    matrices, own_step_s, is_discrete = matrices_of(system, step_s)
    return matrices if is_discrete else list(cont2discrete(tuple(matrices), own_step_s)[:4])
