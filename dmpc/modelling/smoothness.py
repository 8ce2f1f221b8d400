"""Finding the operation that gives an expression a corner or a jump, or no value at all."""

from collections.abc import Sequence
from math import isnan

import casadi as ca

from dmpc.modelling.parts import stacked

_ROUGH = {
    getattr(ca, f"OP_{code}"): name
    for code, name in {
        **{name.upper(): name for name in ("fabs", "fmin", "fmax", "sign", "floor", "ceil")},
        **{name.upper(): name for name in ("fmod", "remainder", "copysign")},
        **dict.fromkeys(("LT", "LE", "EQ", "NE", "NOT", "AND", "OR"), "a comparison"),
    }.items()
}


def rough_operation(expression: ca.SX, free: Sequence[ca.SX], known: Sequence[ca.SX]) -> str | None:
    """The first one that acts on a free symbol. Any function of the known ones is fine."""
    function = ca.Function("part", [stacked(free), stacked(known)], [expression])
    is_free = [False] * function.sz_w()
    for step in range(function.n_instructions()):
        code, operands = function.instruction_id(step), function.instruction_input(step)
        if code == ca.OP_OUTPUT:
            continue
        acts = operands[0] == 0 if code == ca.OP_INPUT else any(is_free[at] for at in operands)
        if acts and code in _ROUGH:
            return _ROUGH[code]
        if code == ca.OP_IF_ELSE_ZERO and is_free[operands[0]]:
            return "if_else"
        is_free[function.instruction_output(step)[0]] = acts
    return None


def holds_nan(expression: ca.SX) -> bool:
    """Whether one of its constants is NaN, as a function of Python's `math` makes of a symbol."""
    if expression.is_valid_input():
        return False
    if expression.is_constant():
        return any(map(isnan, ca.DM(expression).nonzeros()))
    function = ca.Function("part", [stacked(ca.symvar(expression))], [expression])
    return any(
        function.instruction_id(step) == ca.OP_CONST and isnan(function.instruction_constant(step))
        for step in range(function.n_instructions())
    )
