"""Small measures of a vector."""

import numpy as np

from network.message import Floats


def largest(values: Floats) -> float:
    return float(np.abs(values).max(initial=0.0))
