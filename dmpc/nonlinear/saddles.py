"""The second-order test of a stationary point, and the way off one that is no minimum."""

import numpy as np

from dmpc.linalg.vectors import largest
from dmpc.nonlinear.judge import Judge
from dmpc.nonlinear.newton import NoStepError
from dmpc.nonlinear.program import Point, Start
from network.message import Floats

# Downward curvature counts if it is above this, in scaled units, and above the Hessian's rounding.
_LEAST_CURVATURE, _ROUNDING = 1e-4, 1e-12
_HELD_CURVATURE = 1e12
# The shares of the variables' sizes that are tried as the length of the move.
_LENGTHS = (0.3, 0.03, 0.003)
# The barrier of the descent is this small beside the move's gain, or it could undo the move.
_SHARE_OF_FALL, _LARGEST_BARRIER = 1e-2, 1e-5


def point_below(judge: Judge, point: Point) -> Start | None:
    """A point to go on from if this one is a saddle or a maximum, and None if it seems a minimum.

    The latest derivatives must be those at `point`. A bound holds its variable as a spring would
    whose stiffness is the force on it over its distance, just as in the barrier method.
    """
    newton, case = judge.newton, judge.case
    sizes, _, cost = newton.scales
    gradient = newton.scale_slopes()
    multipliers = point.rows * newton.scales.rows / cost
    pull = gradient + newton.transposed @ multipliers
    gaps = np.where(pull > 0, point.x - case.lower, case.upper - point.x) / sizes
    held = np.minimum(np.abs(pull) / np.maximum(gaps, 1 / _HELD_CURVATURE), _HELD_CURVATURE)
    held[case.lower == case.upper] = _HELD_CURVATURE
    rounding = _ROUNDING * np.abs(newton.slopes.curvature) * sizes**2 / cost
    try:
        direction = newton.way_down(held + rounding + _LEAST_CURVATURE)
    except NoStepError:
        return None
    if direction is None:
        return None

    def lagrangian(x: Floats) -> float:
        value, violation = newton.evaluate(x)
        return value + float(point.rows @ violation)

    move, here = sizes * direction / largest(direction), lagrangian(point.x)
    for length in _LENGTHS:
        tries = [np.clip(point.x + way * move, case.lower, case.upper) for way in (length, -length)]
        falls = np.nan_to_num([here - lagrangian(x) for x in tries], nan=0.0)
        if falls.max() > _LEAST_CURVATURE * length**2 * cost / 4:
            barrier = min(_SHARE_OF_FALL * falls.max() / cost, _LARGEST_BARRIER)
            return Start(point._replace(x=tries[int(falls.argmax())]), barrier)
    return None
