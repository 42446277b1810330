"""A hint to the processor that a value will be read soon. Waiting for memory is half of a pursuit's time."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload


def prefetch(array: np.ndarray, row: Any) -> None:
    """Start loading `array[row]`. It changes no result, and a row out of bounds does no harm."""


@intrinsic
def _emit_prefetch(_typing_context: Any, array: Any, row: Any) -> tuple[Any, Any]:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = context.make_array(signature.args[0])(context, builder, arguments[0])
        offset = builder.mul(arguments[1], builder.extract_value(values.strides, 0))
        address = cgutils.pointer_add(builder, values.data, offset, cgutils.voidptr_t)
        flag = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, flag, flag, flag])
        hint = builder.module.declare_intrinsic("llvm.prefetch", fnty=kind)
        builder.call(hint, [address, flag(0), flag(3), flag(1)])  # to read, into every cache level, as data
        return context.get_dummy_value()

    return types.void(array, types.intp), generate


@overload(prefetch, jit_options={"forceinline": True, "_nrt": False})  # type: ignore[typeddict-unknown-key]
def _compiled_prefetch(array, row):  # type: ignore[no-untyped-def]  # numba compares the two signatures
    return lambda array, row: _emit_prefetch(array, np.intp(row))
