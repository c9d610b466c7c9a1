"""Sixteen float32 values held in vector registers.

Numba vectorises long loops, but cannot keep a short row of sums in registers across a loop over
scattered cells, which is what every sparse-by-dense product here needs. The type is plain LLVM IR, so
it compiles to whatever vectors the processor has. A *panel* is a C-contiguous float32 array with
``WIDTH`` columns; rows are not bounds-checked.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic as _intrinsic
from numba.extending import models, overload, register_model

# An intrinsic is called without its first parameter, which no annotation can say.
intrinsic: Any = _intrinsic

WIDTH = 16
_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _is_panel(array: Any) -> bool:
    return array.dtype == types.float32 and array.ndim == 2 and array.layout == "C"


def _row_pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    row = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [row])


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """Return one number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        scalar = context.cast(builder, arguments[0], signature.args[0], types.float32)
        first = builder.insert_element(_VECTOR(ir.Undefined), scalar, cgutils.int32_t(0))
        return builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, WIDTH)(None))

    return _LANES(value), generate


@intrinsic
def load(_: Any, panel: Any, row: Any) -> Any:
    """Return a row of a panel."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_row_pointer(context, builder, signature, arguments), align=4)

    return (_LANES(panel, row), generate) if _is_panel(panel) else None


@intrinsic
def store(_: Any, panel: Any, row: Any, lanes: Any) -> Any:
    """Overwrite a row of a panel."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _row_pointer(context, builder, signature, arguments), align=4)
        return context.get_dummy_value()

    return (types.none(panel, row, lanes), generate) if _is_panel(panel) else None


def _define(python_operator: Any, instruction: str) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(*arguments, flags=("contract",))

        return _LANES(left, right), generate

    # Numba wants the two signatures alike down to their annotations, and a lambda can have none.
    overload(python_operator)(
        lambda left, right: (lambda left, right: apply(left, right)) if left == right == _LANES else None
    )


_define(operator.add, "fadd")
_define(operator.mul, "fmul")
