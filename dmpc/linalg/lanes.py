"""Eight leaves at a time, for compiled kernels.

A kernel is written as if for one leaf. Each of its numbers is a vector with a lane for each of
eight leaves, which LLVM maps to the processor's own vector instructions. Inside a kernel:

- `rows(array)` views a float64 array as such vectors, to be indexed, assigned and offset by `+`;
- `+ - * /`, `abs` and comparisons work lane by lane, also against plain numbers;
- masks combine with `& | ~`, and `where`, `any_of` and `total` do as in NumPy.
"""

import operator
from collections.abc import Callable
from itertools import product
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 8

# Its functions are called without their first parameter, which Numba's own annotation misses.
_built_in: Callable[[Any], Callable[..., Any]] = intrinsic

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_MASK = ir.VectorType(ir.IntType(1), WIDTH)
_INDEX = ir.IntType(32)
_STACK_ROWS = 32


class _LaneType(types.Type):
    pass


_LANES, _FLAGS, _ROWS = _LaneType("lanes"), _LaneType("lane mask"), _LaneType("lane rows")
_LLVM_TYPES = {_LANES: _VECTOR, _FLAGS: _MASK, _ROWS: _VECTOR.as_pointer()}


@register_model(_LaneType)
class _LaneModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _LaneType) -> None:
        super().__init__(manager, kind, _LLVM_TYPES[kind])  # type: ignore[no-untyped-call]


def _widen(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _LANES:
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_VECTOR(ir.Undefined), number, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, WIDTH)(None))


def _define(function: Any, result: Any, takes: tuple[Any, ...], emit: Callable[..., Any]) -> None:
    """Give an operator a meaning. Where it `takes` lanes, a plain number is widened."""

    def accepts(kind: Any, wanted: Any) -> bool:
        if wanted == _LANES:
            return kind == _LANES or isinstance(kind, types.Number)
        return kind == wanted if isinstance(wanted, _LaneType) else isinstance(kind, wanted)

    def result_for(*kinds: Any) -> Any:
        ours = any(isinstance(kind, _LaneType) for kind in kinds)
        return result if ours and all(map(accepts, kinds, takes)) else None

    typers = (
        lambda a: result_for(a),
        lambda a, b: result_for(a, b),
        lambda a, b, c: result_for(a, b, c),
    )
    type_callable(function)(lambda _: typers[len(takes) - 1])

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = zip(values, signature.args, takes, strict=True)
        return emit(
            builder,
            *(_widen(context, builder, v, k) if t == _LANES else v for v, k, t in operands),
        )

    choices = [(_LANES, types.Number) if wanted == _LANES else (wanted,) for wanted in takes]
    for kinds in product(*choices):
        if any(isinstance(kind, _LaneType) for kind in kinds):
            lower_builtin(function, *kinds)(lower)


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=("contract",))


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(sign, a, b)


def _absolute(builder: Any, a: Any) -> Any:
    signature = ir.FunctionType(_VECTOR, [_VECTOR])
    name = f"llvm.fabs.v{WIDTH}f64"
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), [a])


def _store(builder: Any, pointer: Any, index: Any, value: Any) -> None:
    builder.store(value, builder.gep(pointer, [index]), align=8)


def _sum(builder: Any, a: Any) -> Any:
    parts = [builder.extract_element(a, _INDEX(lane)) for lane in range(WIDTH)]
    while len(parts) > 1:
        half = len(parts) // 2
        parts = [builder.fadd(x, y) for x, y in zip(parts[:half], parts[half:], strict=True)]
    return parts[0]


def _any(builder: Any, mask: Any) -> Any:
    bits = ir.IntType(WIDTH)
    return builder.icmp_unsigned("!=", builder.bitcast(mask, bits), bits(0))


def where(mask: Any, chosen: Any, otherwise: Any) -> Any:
    raise TypeError("only for compiled kernels")


def any_of(mask: Any) -> bool:
    raise TypeError("only for compiled kernels")


def total(lanes: Any) -> float:
    raise TypeError("only for compiled kernels")


for _name, _operation in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    for _function in (getattr(operator, _name), getattr(operator, f"i{_name}")):
        _define(_function, _LANES, (_LANES, _LANES), _arithmetic(_operation))
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}.items():
    _define(getattr(operator, _name), _FLAGS, (_LANES, _LANES), _comparison(_sign))
_define(operator.neg, _LANES, (_LANES,), lambda builder, a: builder.fneg(a))
_define(abs, _LANES, (_LANES,), _absolute)
_define(operator.and_, _FLAGS, (_FLAGS, _FLAGS), lambda builder, a, b: builder.and_(a, b))
_define(operator.or_, _FLAGS, (_FLAGS, _FLAGS), lambda builder, a, b: builder.or_(a, b))
_define(operator.invert, _FLAGS, (_FLAGS,), lambda builder, a: builder.not_(a))
_define(where, _LANES, (_FLAGS, _LANES, _LANES), lambda builder, m, a, b: builder.select(m, a, b))
_define(any_of, types.boolean, (_FLAGS,), _any)
_define(total, types.float64, (_LANES,), _sum)
_define(operator.add, _ROWS, (_ROWS, types.Integer), lambda builder, p, i: builder.gep(p, [i]))
_define(operator.setitem, types.none, (_ROWS, types.Integer, _LANES), _store)
_define(
    operator.getitem,
    _LANES,
    (_ROWS, types.Integer),
    lambda builder, p, i: builder.load(builder.gep(p, [i]), align=8),
)


@_built_in
def rows(_: Any, array: Any) -> Any:
    """A contiguous array whose last axis is the lanes. The caller must keep it alive."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        return builder.bitcast(data, _VECTOR.as_pointer())

    return _ROWS(array), emit


@_built_in
def filled(_: Any, number: Any) -> Any:
    """The same number in every lane."""
    return _LANES(number), lambda context, builder, _, values: _widen(
        context, builder, values[0], number
    )


@_built_in
def bit_pairs(_: Any, array: Any, row: Any, pair: Any) -> Any:
    """From a row of bytes, one for each lane, the number in one of their four pairs of bits."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word, bytes_ = ir.IntType(8 * WIDTH), ir.VectorType(ir.IntType(8), WIDTH)
        data = context.make_array(array)(context, builder, values[0]).data
        address = builder.gep(builder.bitcast(data, word.as_pointer()), [values[1]])
        shifted = builder.lshr(builder.load(address, align=1), builder.shl(values[2], word(1)))
        pairs = builder.and_(builder.bitcast(shifted, bytes_), bytes_([3] * WIDTH))
        return builder.uitofp(pairs, _VECTOR)

    return _LANES(array, types.int64, types.int64), emit


@_built_in
def registers(_: Any, shape: Any, spare: Any) -> Any:
    """Scratch rows: registers if the leaves' shape is known when compiling, or else `spare`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if isinstance(shape[0], types.Array):
            return values[1]
        return cgutils.alloca_once(builder, _VECTOR, size=_STACK_ROWS)

    return _ROWS(shape, spare), emit
