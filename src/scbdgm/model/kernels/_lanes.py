"""Sixteen float32 values held in vector registers.

Numba vectorises long loops, but cannot keep a few rows of sums in registers across a loop. The type is plain LLVM IR,
so it compiles to whatever vectors the processor has. Lanes take ``+ - * /``, with each other or with a number.

A *row* of a C-contiguous array, whatever its shape, is ``WIDTH`` consecutive values. Rows are not bounds-checked.
Only bytes are in another order, that of `byte_positions`.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

WIDTH = 16
Lanes: TypeAlias = Any  # exists only in compiled code

_FLOATS = ir.VectorType(ir.FloatType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(32), WIDTH)
_MANTISSA_BITS, _EXPONENT_BIAS = 23, 127


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


def _broadcast(builder: Any, scalar: Any) -> Any:
    first = builder.insert_element(ir.VectorType(scalar.type, WIDTH)(ir.Undefined), scalar, cgutils.int32_t(0))
    return builder.shuffle_vector(first, first, _INTEGERS(None))


def _as_lanes(context: Any, builder: Any, value: Any, numba_type: Any) -> Any:
    if numba_type == _LANES:
        return value
    return _broadcast(builder, context.cast(builder, value, numba_type, types.float32))


def _lowering(build: Callable[..., Any]) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        operands = [_as_lanes(context, builder, *typed) for typed in zip(arguments, signature.args, strict=True)]
        return build(builder, *operands)

    return generate


def _operation(build: Callable[..., Any], result: Any = _LANES) -> Any:
    """Make a function for compiled code out of one that builds its instructions. Numbers become lanes."""
    type_callable(build)(lambda context: _typer(build.__code__.co_argcount - 1, result))
    lower_builtin(build, types.VarArg(types.Any))(_lowering(build))
    return build


def _typer(n_operands: int, result: Any) -> Callable[..., Any]:
    # Numba reads the number of operands from the signature.
    return (lambda a: result, lambda a, b: result, lambda a, b, c: result)[n_operands - 1]


def _call_llvm(builder: Any, name: str, x: Any) -> Any:
    kind = ir.FunctionType(_FLOATS, [_FLOATS])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f32"), [x])


def _total(builder: Any, x: Any) -> Any:
    for shift in (8, 4, 2, 1):
        x = builder.fadd(x, builder.shuffle_vector(x, x, _INTEGERS([lane ^ shift for lane in range(WIDTH)])))
    return builder.extract_element(x, cgutils.int32_t(0))


def _power_of_two(builder: Any, n: Any) -> Any:
    biased = builder.add(builder.fptosi(n, _INTEGERS), _INTEGERS(_EXPONENT_BIAS))
    return builder.bitcast(builder.shl(biased, _INTEGERS(_MANTISSA_BITS)), _FLOATS)


def _exponent(builder: Any, x: Any) -> Any:
    biased = builder.lshr(builder.bitcast(x, _INTEGERS), _INTEGERS(_MANTISSA_BITS))
    return builder.sitofp(builder.sub(biased, _INTEGERS(_EXPONENT_BIAS)), _FLOATS)


splat = _operation(lambda builder, x: x)  # one number in every lane
larger = _operation(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
smaller = _operation(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
# if_positive(x, a, b) is a where x > 0, and b elsewhere.
if_positive = _operation(lambda builder, x, a, b: builder.select(builder.fcmp_ordered(">", x, _FLOATS(None)), a, b))
magnitude = _operation(lambda builder, x: _call_llvm(builder, "fabs", x))
floor = _operation(lambda builder, x: _call_llvm(builder, "floor", x))
sqrt = _operation(lambda builder, x: _call_llvm(builder, "sqrt", x))
power_of_two = _operation(_power_of_two)  # 2**n for whole n
exponent = _operation(_exponent)  # floor(log2(x)) for positive normal x
total = _operation(_total, types.float32)  # the sum of the lanes


def _define_operator(name: str, instruction: str) -> None:
    generate = _lowering(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=("contract",)))
    for function in (getattr(operator, name), getattr(operator, f"i{name}")):
        type_callable(function)(lambda context: lambda a, b: _LANES if _LANES in (a, b) else None)
        for operands in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
            lower_builtin(function, *operands)(generate)


for _name, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _define_operator(_name, _instruction)


def byte_positions(positions: NDArray) -> NDArray:
    """Return where an array of bytes keeps some values. Each lane of four rows is one word, so one load serves all."""
    rows, lanes = np.divmod(positions, WIDTH)
    return (rows // 4 * WIDTH + lanes) * 4 + rows % 4


def _holds(array: Any, *dtypes: Any) -> bool:
    return array.dtype in dtypes and array.layout == "C"


def _row_pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    row = context.cast(builder, arguments[1], signature.args[1], types.intp)
    vector = ir.VectorType(context.get_data_type(signature.args[0].dtype), WIDTH)
    return builder.gep(builder.bitcast(data, vector.as_pointer()), [row])


def _load(_: Any, array: Any, row: Any) -> Any:
    """Return a row of float32 or of bytes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if array.dtype == types.float32:
            return builder.load(_row_pointer(context, builder, signature, arguments), align=4)
        table, row = arguments
        pointer = _row_pointer(context, builder, signature, (table, builder.and_(row, row.type(-4))))
        words = builder.load(builder.bitcast(pointer, _INTEGERS.as_pointer()), align=1)
        shift = builder.trunc(builder.mul(builder.and_(row, row.type(3)), row.type(8)), cgutils.int32_t)
        return builder.sitofp(builder.and_(builder.lshr(words, _broadcast(builder, shift)), _INTEGERS(255)), _FLOATS)

    return (_LANES(array, row), generate) if _holds(array, types.float32, types.uint8) else None


def _store(_: Any, array: Any, row: Any, lanes: Any) -> Any:
    """Overwrite a row of float32, or of int16 with the nearest whole numbers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer, values = _row_pointer(context, builder, signature, arguments), arguments[2]
        if array.dtype == types.int16:
            # Adding this rounds a float, and leaves the whole number in its lowest bits.
            rounded = builder.bitcast(builder.fadd(values, _FLOATS(1.5 * 2**_MANTISSA_BITS)), _INTEGERS)
            values = builder.trunc(rounded, ir.VectorType(ir.IntType(16), WIDTH))
        builder.store(values, pointer, align=2)
        return context.get_dummy_value()

    return (types.none(array, row, lanes), generate) if _holds(array, types.float32, types.int16) else None


def _add_to(_: Any, array: Any, row: Any, lanes: Any) -> Any:
    """Add to a row of float64."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = _row_pointer(context, builder, signature, arguments)
        sums = builder.load(pointer, align=8)
        builder.store(builder.fadd(sums, builder.fpext(arguments[2], sums.type)), pointer, align=8)
        return context.get_dummy_value()

    return (types.none(array, row, lanes), generate) if _holds(array, types.float64) else None


def _prefetch(_: Any, array: Any, row: Any) -> Any:
    """Start to fetch a row into the level-2 cache. It may lie beyond the array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = builder.bitcast(_row_pointer(context, builder, signature, arguments), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        for_reading, into_level_2, as_data = map(cgutils.int32_t, (0, 2, 1))
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, for_reading, into_level_2, as_data])
        return context.get_dummy_value()

    return (types.none(array, row), generate) if _holds(array, types.float32, types.uint8) else None


# An intrinsic is called without its first parameter, which no annotation can say.
load: Any = intrinsic(_load)
store: Any = intrinsic(_store)
add_to: Any = intrinsic(_add_to)
prefetch: Any = intrinsic(_prefetch)
