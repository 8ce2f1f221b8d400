"""A CasADi expression, evaluated for many elements at once.

CasADi's own virtual machine runs one element at a time. Here each instruction runs over a batch
of elements, which the processor vectorises.
"""

import casadi as ca
import numpy as np

from dmpc.linalg.compiler import kernel
from network.message import Floats, Ints

_BATCH = 64
_OPERATIONS = (
    *("INPUT", "OUTPUT", "CONST", "ADD", "SUB", "MUL", "DIV", "NEG", "SQ", "TWICE", "INV"),
    *("SQRT", "EXP", "LOG", "LOG1P", "FMAX", "FMIN", "LE", "LT", "EQ", "NOT", "IF_ELSE_ZERO"),
)
(
    _INPUT, _OUTPUT, _CONST, _ADD, _SUB, _MUL, _DIV, _NEG, _SQ, _TWICE, _INV,
    _SQRT, _EXP, _LOG, _LOG1P, _FMAX, _FMIN, _LE, _LT, _EQ, _NOT, _IF_ELSE_ZERO,
) = range(len(_OPERATIONS))  # fmt: skip
_CODES = {getattr(ca, f"OP_{name}"): code for code, name in enumerate(_OPERATIONS)}
# exp is very slow where it underflows, and the subnormal numbers beyond slow what follows.
_LEAST_EXPONENT = -200.0


class Tape:
    """`sources` is (inputs, elements) and `targets` is (outputs, elements)."""

    def __init__(self, inputs: ca.SX, outputs: ca.SX, sources: Ints, targets: Ints) -> None:
        function = ca.Function("tape", [inputs], [ca.densify(outputs)], {"cse": True})
        self._sources, self._targets = map(np.ascontiguousarray, (sources, targets.T))
        self._registers = function.sz_w()
        steps = range(function.n_instructions())
        self._function = function
        self._steps = np.array([_step(function, step) for step in steps]).reshape(-1, 4)
        self._constants = np.array(
            [
                function.instruction_constant(s) if self._steps[s, 0] == _CONST else 0.0
                for s in steps
            ]
        )
        self._is_known = bool((self._steps[:, 0] >= 0).all())

    def add_to(self, sums: Floats, known: Floats) -> None:
        """Evaluate on `known[sources]`, and add the results to `sums[targets]`."""
        if self._is_known:
            registers = np.empty((self._registers, _BATCH))
            _run(self._steps, self._constants, self._sources, self._targets, known, sums, registers)
        else:
            # Given a column for each element, a function maps itself over them.
            np.add.at(sums, self._targets, self._function(known[self._sources]).full().T)


def _step(function: ca.Function, step: int) -> tuple[int, int, int, int]:
    """The operation, where its result goes, and its two operands."""
    code = _CODES.get(function.instruction_id(step), -1)
    operands = function.instruction_input(step) or [0]
    first = operands[-1] if code == _INPUT else operands[0]
    return code, function.instruction_output(step)[-1], first, operands[-1]


@kernel
def _run(
    steps: Ints,
    constants: Floats,
    sources: Ints,
    targets: Ints,
    known: Floats,
    sums: Floats,
    w: Floats,
) -> None:
    elements, results = sources.shape[1], np.empty((targets.shape[1], _BATCH))
    for start in range(0, elements, _BATCH):
        first, lanes = np.uint64(start), np.uint64(min(_BATCH, elements - start))
        for step in range(len(steps)):
            code = steps[step, 0]
            o, a, b = (
                np.uint64(steps[step, 1]),
                np.uint64(steps[step, 2]),
                np.uint64(steps[step, 3]),
            )
            if code == _MUL:
                for k in range(lanes):
                    w[o, k] = w[a, k] * w[b, k]
            elif code == _ADD:
                for k in range(lanes):
                    w[o, k] = w[a, k] + w[b, k]
            elif code == _SUB:
                for k in range(lanes):
                    w[o, k] = w[a, k] - w[b, k]
            elif code == _DIV:
                for k in range(lanes):
                    w[o, k] = w[a, k] / w[b, k]
            elif code == _INPUT:
                for k in range(lanes):
                    w[o, k] = known[sources[a, first + k]]
            elif code == _OUTPUT:
                for k in range(lanes):
                    results[o, k] = w[a, k]
            elif code == _CONST:
                for k in range(lanes):
                    w[o, k] = constants[step]
            elif code == _NEG:
                for k in range(lanes):
                    w[o, k] = -w[a, k]
            elif code == _SQ:
                for k in range(lanes):
                    w[o, k] = w[a, k] * w[a, k]
            elif code == _TWICE:
                for k in range(lanes):
                    w[o, k] = 2 * w[a, k]
            elif code == _INV:
                for k in range(lanes):
                    w[o, k] = 1 / w[a, k]
            elif code == _SQRT:
                for k in range(lanes):
                    w[o, k] = np.sqrt(w[a, k])
            elif code == _EXP:
                for k in range(lanes):
                    w[o, k] = 0.0 if w[a, k] < _LEAST_EXPONENT else np.exp(w[a, k])
            elif code == _LOG:
                for k in range(lanes):
                    w[o, k] = np.log(w[a, k])
            elif code == _LOG1P:
                for k in range(lanes):
                    w[o, k] = np.log1p(w[a, k])
            elif code == _FMAX:
                for k in range(lanes):
                    w[o, k] = max(w[a, k], w[b, k])
            elif code == _FMIN:
                for k in range(lanes):
                    w[o, k] = min(w[a, k], w[b, k])
            elif code == _LE:
                for k in range(lanes):
                    w[o, k] = w[a, k] <= w[b, k]
            elif code == _LT:
                for k in range(lanes):
                    w[o, k] = w[a, k] < w[b, k]
            elif code == _EQ:
                for k in range(lanes):
                    w[o, k] = w[a, k] == w[b, k]
            elif code == _NOT:
                for k in range(lanes):
                    w[o, k] = w[a, k] == 0
            elif code == _IF_ELSE_ZERO:
                for k in range(lanes):
                    w[o, k] = w[b, k] if w[a, k] != 0 else 0.0
        # Element by element, so that a sum does not depend on where the batches end.
        for k in range(lanes):
            for output in range(len(results)):
                sums[targets[first + k, output]] += results[output, k]
